"""A race in which each solver gets the loosest tolerance that is accurate enough."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fastfrac.runtime.types import Array

from .report import duration, ratio
from .timing import race, timed

_TOLERANCES = [10 ** (-k / 2) for k in range(4, 18)]
_SLOW = 2.0  # seconds, from which a job is timed only once

Solver = Callable[[float], Array]  # from a tolerance to the states
Tolerances = dict[str, float]


def lead(ours: Solver, peers: dict[str, Solver], tolerances: Tolerances, error: float) -> list[str]:
    """Our time, the best peer, its time, and the ratio. All must agree to `error` of the peak.

    A peer's search begins at what `tolerances` holds from a smaller grid, as one run may take minutes.
    """
    expected = ours(error / 1000)
    jobs = {}
    times = {}
    for name, solver in {"fastfrac": ours, **peers}.items():
        loosest = math.inf if solver is ours else tolerances.get(name, math.inf)
        for rtol in (rtol for rtol in _TOLERANCES if rtol <= loosest):
            times[name], states = timed(partial(solver, rtol))
            if np.abs(states - expected).max() <= error * expected.max():
                jobs[name] = partial(solver, rtol)
                tolerances[name] = rtol
                break
        else:
            raise AssertionError(f"{name} never comes within {error}")
    times |= race({name: job for name, job in jobs.items() if times[name] < _SLOW}, 2)
    own = times.pop("fastfrac")
    best = min(times, key=times.__getitem__)
    return [duration(own), best, duration(times[best]), ratio(times[best] / own)]
