"""The values that a run's source gave, so that a second run need not call it."""

from collections.abc import Callable

import numpy as np

from ...runtime.types import Array
from ..problem import Problem, Source
from ..separable import Separable
from ..wall_data import Condition
from .base import Watch

_MOST_TIMES = 256
_FEWEST_TIMES = 16
_MOST_VALUES = 2**21


class SourceRecord(Watch):
    """Keeps every value at first, and then ever fewer. It keeps none of a large field."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size = problem.members * problem.box.size if problem.has_general_source else 1
        self._room = min(_MOST_VALUES // size, _MOST_TIMES)
        self._values: dict[float, Array] = {}
        self._calls = 0
        self._stride = 1

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        if wall is not None or self._room < _FEWEST_TIMES:
            return
        self._calls += 1
        if self._calls % self._stride == 0:
            self._values[t] = np.array(values)
            if len(self._values) > self._room:
                self._values = dict(list(self._values.items())[::2])
                self._stride *= 2

    @property
    def times(self) -> list[float]:
        return sorted(self._values)

    def replay(self) -> Source | None:
        """A source that is linear between the kept values, if there are any."""
        if not self._values:
            return None
        problem = self._problem
        at = self._interpolation()

        def joined(state: Array) -> Array:
            return state[0] + 1j * state[1] if problem.is_complex else state

        if problem.profile is not None:
            return Separable(at, joined(problem.profile))
        return lambda t, *coords: joined(at(t))

    def _interpolation(self) -> Callable[[float], Array]:
        times = np.array(self.times)
        values = [self._values[t] for t in times]
        places = np.arange(len(times))

        def at(t: float) -> Array:
            place = float(np.interp(t, times, places))
            before = values[int(place)]
            after = values[min(int(place) + 1, len(values) - 1)]
            return np.asarray(before + place % 1 * (after - before))

        return at
