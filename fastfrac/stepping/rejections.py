"""Why a step failed by far, when a shorter one would not be the cure."""

import math
from collections.abc import Callable

import numpy as np

from ..runtime.types import Array
from .ladder import FIRST_LEVEL, Ladder
from .magnitudes import ROUND_OFF, Magnitudes
from .problem import Problem
from .pulses.edges import EdgeFinder
from .pulses.signals import Signals
from .pulses.timeline import Timeline
from .tolerance import Tolerance

_NOTHING = 1e-280  # so near underflow that it counts as 0
_STEEP = 100  # e-folds per span


class Diagnosis:
    """Looks at the forcing while the state is held at the start of the step, which needs no transform."""

    def __init__(
        self, problem: Problem, timeline: Timeline, magnitudes: Magnitudes, reaction: Callable[[float, Array], Array]
    ) -> None:
        self._problem, self._timeline, self._largest, self._reaction = problem, timeline, magnitudes.largest, reaction
        self._signals, self._span = Signals(problem), timeline.end - timeline.start
        self._first_step = Ladder(self._span).length_of(FIRST_LEVEL)

    def edges(self, t: float, u: Array, dt: float) -> list[float]:
        """The jumps in time within the step that the search before the run did not show."""
        segment = self._timeline.segment(t)

        def values(time: float) -> Array:
            sums = self._problem.box.ranks.total(self._signals.digest(self._forcing(time, u)))
            return np.where(np.isfinite(sums), sums, 0)

        finder = EdgeFinder(values, self._timeline.resolution, soft=False)
        first, last = finder.sample(max(t, segment.first)), finder.sample(min(t + dt, segment.last))
        edges = finder.between(first, last, most=2)
        return edges if edges and np.array_equal(first[1], values(first[0])) else []  # random numbers have none

    def find_scales(self, tolerance: Tolerance, t: float, u: Array, dt: float, sizes: Array, errors: Array) -> None:
        """A relative error means nothing for a field that is rising from 0, or that holds only round-off."""
        reached = np.maximum(sizes, errors)
        is_new = (tolerance.peak < np.maximum(1e-3 * sizes, _NOTHING)) & (reached > 0)
        is_rising = is_new | (tolerance.expected > 0)
        is_stable = ((errors <= 2 * sizes) | (sizes == 0)).all()
        if is_rising.any() and is_stable and np.isfinite(reached).all():
            expected, times = self._end_of_rise(t, u, dt, reached)
            tolerance.expected[is_rising] = np.maximum(tolerance.expected, expected)[is_rising]
            tolerance.expected_by[is_new] = np.maximum(times, t + 1e-3 * self._first_step)[is_new]
        if self._problem.has_reaction and len(self._problem.operators) > 1:
            time = max(t, self._timeline.segment(t).first)
            nudged = u * (1 + ROUND_OFF * np.random.default_rng(0).uniform(-1, 1, u.shape))
            change = self._reaction(time, nudged).copy() - self._reaction(time, u.copy())
            tolerance.noise = np.nan_to_num(self._largest(change))

    def _end_of_rise(self, start: float, u: Array, dt: float, sizes: Array) -> tuple[Array, Array]:
        """What `sizes`, reached in the step just tried, become while their forcing rises steeply; and by when."""
        t = min(start + dt, self._timeline.segment(start).last)
        first = highest = self._largest(self._forcing(t, u))
        rising, times = first > 0, np.full(sizes.shape, start + dt)
        while rising.any() and t < (later := min(start + 1.2 * (t - start), self._timeline.end)):
            forcing = self._largest(self._forcing(later, u))
            rising &= (forcing > highest * math.exp(_STEEP * (later - t) / self._span)) & np.isfinite(forcing)
            highest, times[rising], t = np.where(rising, forcing, highest), later, later
        duration = np.clip(times - start, dt, max(dt, self._first_step))
        return np.where(first > 0, sizes / first * highest, sizes) * (duration / dt), times

    def _forcing(self, t: float, u: Array) -> Array:
        problem = self._problem
        forcing = problem.forcing(t)
        return np.add(forcing, self._reaction(t, u.copy()), forcing) if problem.has_reaction else forcing
