"""The source and the walls' share of the forcing, in the coordinates of the algebra."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....runtime.types import Array
from ....transforms.compiled import aligned_zeros
from ...algebra.base import Algebra
from ...algebra.scalar.terms import Weighted
from ...problem.problem import Problem
from ...problem.wall_data import Condition
from ...safeguards.base import Safeguard


class Reading(NamedTuple):
    """What the user's functions gave at one time."""

    t: float
    source: float  # a Separable's time factor
    walls: list[Array]  # of those that change


class Sources:
    """What changes with time by one number is transformed once."""

    def __init__(self, problem: Problem, algebra: Algebra, safeguards: Sequence[Safeguard] = ()) -> None:
        self._safeguards = safeguards
        self._problem = problem
        self._algebra = algebra
        walls = problem.walls
        self.t: float | None = None
        self.terms: Weighted = []  # at that time: the source if there is one, and then the walls
        self._states: dict[object, Array] = {}
        self._read: deque[Reading] = deque()  # ahead of the steps
        if problem.profile is not None:
            self._transformed("source", problem.profile)
        if walls.constant:
            self._transformed("walls", problem.split(walls.source(walls.constant, 0.0)))

    def at(self, t: float) -> Weighted:
        """The user's functions are called once for each new time, and the result is valid until the next."""
        problem = self._problem
        if t != self.t:
            self.t = None
            self.terms = []
            ahead = self._read.popleft() if self._read and self._read[0].t == t else None
            if problem.has_general_source:
                self.terms.append(self._of_the_function(t))
            elif problem.has_source:
                self.terms.append((ahead.source if ahead else self._time_factor(t), self._states["source"]))
            if problem.walls.constant:
                self.terms.append((1.0, self._states["walls"]))
            for index, condition in enumerate(problem.walls.changing):
                self.terms.append(self._of_a_wall(condition, ahead.walls[index] if ahead else self._wall(condition, t)))
            self.t = t
        return self.terms

    def read_ahead(self, times: list[float]) -> list[Reading]:
        """Call the functions now. If `at` is then asked for these times, in this order, it does not call them again."""
        problem = self._problem
        for t in times:
            factor = self._time_factor(t) if problem.has_source else 0.0
            self._read.append(Reading(t, factor, [self._wall(c, t).copy() for c in problem.walls.changing]))
        return list(self._read)

    def _time_factor(self, t: float) -> float:
        factor = self._problem.time_factor(t)
        self._show(None, t, factor)
        return factor

    def _wall(self, condition: Condition, t: float) -> Array:
        values = self._problem.walls.at(condition, t)
        self._show(condition, t, values)
        return values

    def _of_the_function(self, t: float) -> tuple[float, Array]:
        field = self._problem.source(t)
        self._show(None, t, field)
        self._transformed("source", field)
        return 1.0, self._states["source"]

    def _of_a_wall(self, condition: Condition, values: Array) -> tuple[float, Array]:
        problem = self._problem
        is_a_number = not problem.box.ranks.anywhere(values.ndim > 0 or np.iscomplexobj(values)) or (
            problem.box.ndim == 1 == values.ndim and not np.iscomplexobj(values)
        )
        key = condition, is_a_number
        if not is_a_number or key not in self._states:
            zeros = np.zeros(problem.shape, np.result_type(problem.dtype, float))
            field = problem.walls.add_source(condition, np.ones(()) if is_a_number else values, zeros)
            self._transformed(key, problem.split(field))
        return values.item() if is_a_number else 1.0, self._states[key]

    def _show(self, wall: Condition | None, t: float, values: Array | float) -> None:
        for safeguard in self._safeguards:
            safeguard.see_forcing(wall, t, values)

    def _transformed(self, key: object, field: Array) -> None:
        if key not in self._states:
            self._states[key] = aligned_zeros(self._algebra.shape)
        self._algebra.forward(field.astype(float, copy=False), self._states[key])
