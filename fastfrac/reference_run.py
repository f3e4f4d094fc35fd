"""Checking the steps of a run against a far more careful run, which does not share its blind spots."""

from dataclasses import replace
from typing import Any

import numpy as np

from .checks import Array
from .driver import collect
from .solution import Solution
from .solver.launch import launch
from .solver.options import Options
from .solver.problem import Problem
from .solver.schedule import Schedule
from .solver.search import Signal, unseen_pulse
from .solver.signals import Signals

_THOROUGHNESS = 8  # times as many samples as a run's own search takes
_STEP_WORK = 2**21  # steps times points that are spent on short steps alone


def careful_run(A: Any, u0: Array, fast: Solution, options: Options) -> Solution:
    """The same job with a tighter tolerance, short steps, and a finer search for pulses."""
    start, end = fast.parameters["t_start"], fast.parameters["t_end"]
    steps = min(max(_STEP_WORK // u0.size, 32), 256)
    careful = replace(
        options,
        rtol=min(max(options.rtol / 30, 1e-12), 1e-6),
        atol=None,
        max_step=min((end - start) / steps, options.max_step or np.inf) or None,
    )
    return collect(launch(A, u0, end, careful, signals=lambda problem: _signals(problem, fast)))


def pulse_between_steps(problem: Problem, fast: Solution) -> float | None:
    """The time of a pulse that the fixed steps of `fast` pass over, if there is one."""
    schedule = Schedule(fast.parameters["t_start"], fast.parameters["t_end"], fast.parameters["dt"], fast.t)
    times = (unseen_pulse(signal, schedule) for signal in _signals(problem, fast))
    return next((t for t in times if t is not None), None)


def _signals(problem: Problem, fast: Solution) -> list[Signal]:
    """Unlike a run's own search, this one looks at the reaction too."""
    signals = Signals(problem)
    found = [signals.of_source(fast.parameters["t_start"], _THOROUGHNESS)]
    if problem.has_reaction:
        # A stimulus may act on some values of u only, so the held state has all that the run had, and more.
        first, last = problem.initial.astype(float), problem.split(fast.final).astype(float)
        shares = np.random.default_rng(0).random((2, *first.shape))
        held = first + shares[0] * (last - first) + 1e-3 * shares[1] * (np.abs(last).max() or 1)
        found.append(signals.of_reaction(held, _THOROUGHNESS))
    return [signal for signal in found if signal is not None]
