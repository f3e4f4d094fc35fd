"""Checking the steps of a run against a far more careful run, which does not share its blind spots."""

from dataclasses import replace

import numpy as np

from ..runtime.types import Array
from ..solution import Solution
from ..stepping.adaptive import AdaptiveSteps
from ..stepping.job import Job
from ..stepping.launch import launch
from ..stepping.problem import Problem
from ..stepping.pulses.search import Signal, unseen_pulse
from ..stepping.pulses.signals import Signals

_THOROUGHNESS = 8  # times as many samples as a run's own search takes
_STEP_WORK = 2**21  # steps times points that are spent on short steps alone


def careful_run(A: object, u0: Array, fast: Solution, job: Job) -> tuple[Array, Array]:
    """The states and peaks of the same job with a tighter tolerance, short steps, and a finer search for pulses."""
    steps = min(max(_STEP_WORK // u0.size, 32), 256)
    careful = replace(
        job,
        rtol=min(max(job.rtol / 30, 1e-12), 1e-6),
        atol=None,
        max_step=min((job.t_end - job.t_start) / steps, job.max_step or np.inf) or None,
    )
    run = launch(A, u0, careful, keep_outputs=True, signals=lambda problem: _signals(problem, fast))
    assert isinstance(run, AdaptiveSteps)
    return run.all_states(), run.tolerance.peak


def pulse_between_steps(problem: Problem, fast: Solution, job: Job) -> float | None:
    """The time of a pulse that the fixed steps of `fast` pass over, if there is one."""
    return unseen_pulse(_signals(problem, fast), job.schedule)


def _signals(problem: Problem, fast: Solution) -> list[Signal]:
    """Unlike a run's own search, this one looks at the reaction too."""
    signals = Signals(problem)
    found = signals.of_source(fast.parameters["t_start"], _THOROUGHNESS)
    if problem.has_reaction:
        # A stimulus may act on some values of u only, so the held state has all that the run had, and more.
        first, last = problem.initial.astype(float), problem.split(fast.final).astype(float)
        shares = np.random.default_rng(0).random((2, *first.shape))
        held = first + shares[0] * (last - first) + 1e-3 * shares[1] * (np.abs(last).max() or 1)
        found.append(signals.of_reaction(held, _THOROUGHNESS))
    return found
