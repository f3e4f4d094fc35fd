"""Finding a steady state of a reaction: Newton's method, and runs in time that bring a poor guess near."""

import math
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...runtime.accuracy import without_warnings
from ...runtime.types import Array
from ..problem.job import Job
from ..runs.launch import launch
from ..safeguards.base import Stop
from .newton import Newton

_RTOL = 1e-3  # of the runs, which only have to get near
_LONGER = 8  # by which each run outlasts the one before
_LONGEST = 1e9  # times what the transport takes; a slower change would be lost in its round-off
_FAILED = (
    "a run from the guess blows up, so there may be none, or it reaches values at which the reaction is not finite"
)
_MOST_STEPS = 3000  # of one run; it needs more only if it oscillates


def steady_state(A: object, guess: Array, job: Job) -> Array:
    """The one near the guess, or else the one that a run from it settles on, or else any that Newton's method finds."""
    problem = job.problem(A, guess)
    with np.errstate(all="ignore"), without_warnings():
        newton = Newton(problem, job)
        start = problem.box.pin(problem.initial.astype(float))
        if not newton.is_finite_at(start):
            raise ValueError("the reaction is not finite at the guess, which is 0 by default; give another guess")
        span = 1 / newton.fastest_rate(start)
        far_root = None
        u = guess
        cause = "a run from the guess never settles, so u may grow for ever"
        while span * newton.slowest_rate < _LONGEST:
            root = newton.root(start)
            if root is not None and newton.belongs_to(root, start):
                return problem.join(root, np.empty_like(guess))
            far_root = root if far_root is None else far_root
            try:
                u = _later(A, u, replace(job, t_end=span, t_eval=None, rtol=_RTOL))
            except SolverError as error:
                cause = str(error) if "oscillat" in str(error) else _FAILED
                u = error.u
                break
            start = problem.box.pin(np.array(problem.split(u)))
            span *= _LONGER
    if far_root is not None:
        return problem.join(far_root, np.empty_like(guess))
    raise SolverError(
        f"found no steady state: {cause}. Try a guess nearer to one, or raise the reaction in small steps, each from "
        "the state before; solve shows what u does in time",
        math.inf,
        u,
    )


def _later(A: object, u: Array, job: Job) -> Array:
    run = launch(A, u, job)

    def limit(t: float) -> None:
        if run.counts["steps"] > _MOST_STEPS:
            raise Stop("a run from the guess keeps changing, as an oscillation does")

    run.observers.append(limit)
    return run.state_at(job.t_end)
