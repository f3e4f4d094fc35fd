"""The source and the walls' share of the forcing, in the coordinates of the algebra."""

from collections.abc import Sequence

import numpy as np

from ....runtime.types import Array
from ....transforms.compiled import aligned_zeros
from ...algebra.base import Algebra
from ...algebra.scalar.terms import Weighted
from ...problem.problem import Problem
from ...problem.wall_data import Condition
from ...safeguards.base import Safeguard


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
            if problem.has_general_source:
                self.terms.append(self._of_the_function(t))
            elif problem.has_source:
                factor = problem.time_factor(t)
                self._show(None, t, factor)
                self.terms.append((factor, self._states["source"]))
            if problem.walls.constant:
                self.terms.append((1.0, self._states["walls"]))
            self.terms += [self._of_a_wall(condition, t) for condition in problem.walls.changing]
            self.t = t
        return self.terms

    def _of_the_function(self, t: float) -> tuple[float, Array]:
        field = self._problem.source(t)
        self._show(None, t, field)
        self._transformed("source", field)
        return 1.0, self._states["source"]

    def _of_a_wall(self, condition: Condition, t: float) -> tuple[float, Array]:
        problem = self._problem
        values = problem.walls.at(condition, t)
        self._show(condition, t, values)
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
