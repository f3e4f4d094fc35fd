"""The source that a wall's value or inflow amounts to, straight from its definition."""

from collections.abc import Callable, Mapping

import numpy as np

from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space.box import Wall
from ..space.operator import Operator
from .algebra import System
from .assembly import assemble
from .drift import drifts

Uniform = Callable[[Operator], Callable[[Array], Array]]  # from an operator with a uniform sigma to a map of fields


def times_the_matrix(A: Operator) -> Callable[[Array], Array]:
    matrix = assemble(A)
    return lambda u: (matrix @ u.ravel()).reshape(u.shape)


def by_elimination(A: Operator) -> Callable[[Array], Array]:
    return System(A, 1).steady_state(keeps_mass=False)


class DenseWalls:
    """On a grid too large for matrices, `times` and `steady` are maps that were checked against the stencil."""

    def __init__(self, A: Operator, times: Uniform = times_the_matrix, steady: Uniform = by_elimination) -> None:
        self._A, self._box, self._times, self._steady, self._drifts = A, A.box, times, steady, drifts(A)

    def of_inflow(self, wall: Wall, values: Array) -> Array:
        line, source = self._box.lines[wall.axis], np.zeros(self._box.shape)
        source[self._box.layer(wall)] = values / (line.spacing * line.weights(np.zeros(1)))
        return self._box.pin(source)

    def of_values(self, wall: Wall, values: Array) -> Array:
        source = np.zeros(self._box.shape)
        if self._A.strength.along(wall.axis):
            source -= self._spreading(self.lift({wall: values})) * self._leak_ratio
        if wall.axis in self._drifts:
            source += self._drifts[wall.axis].from_wall(wall.side, values)
        return self._box.pin(source)

    def lift(self, by_wall: Mapping[Wall, Array]) -> Array:
        pull = np.zeros(self._box.shape)
        for wall, values in by_wall.items():
            line = self._box.lines[wall.axis]
            distance = line.spacing * (line.walls.offset or 1)  # from the wall to the first free point
            layer = self._box.layer(wall, line.walls.points_on_walls)
            pull[layer] += self._A.stretch(wall.axis) * values / (distance * line.spacing)
        return self._laplace(self._box.pin(pull)) if pull.any() else pull

    @cached_property
    def _spreading(self) -> Callable[[Array], Array]:
        return self._times(self._A.spreading())

    @cached_property
    def _laplace(self) -> Callable[[Array], Array]:
        return self._steady(self._A.laplacian())

    @cached_property
    def _leak_ratio(self) -> Array | float:
        """What a uniform field loses through the walls, over what it loses with a uniform sigma."""
        A, box = self._A, self._box
        if A.strength.values is None:
            return 1.0
        roots = np.sqrt(A.strength.values / A.strength.typical)
        varied = roots * (self._spreading(box.pin(roots.copy())) - self._times(A.closed())(roots))
        uniform = self._spreading(box.pin(np.ones(box.shape)))
        return np.asarray(
            np.divide(varied, uniform, out=roots**2, where=np.abs(uniform) > 1e-13 * np.abs(uniform).max())
        )
