"""The source that a wall's value or inflow amounts to, by transforms."""

import math
from functools import partial

import numpy as np

from ..runtime.threads import cached_property
from ..runtime.types import DOUBLE, Array
from ..space.box import Wall
from ..space.flux import Flux
from ..space.operator import Numbers, Operator
from ..transforms import planning
from ..transforms.base import Apply
from .krylov.medium import Medium


class FastWalls:
    """`values` are those of one field, and are shaped like its layer of points at the wall."""

    def __init__(self, A: Operator, backend: str, threads: int) -> None:
        self._A, self._box, self._backend, self._threads = A, A.box, backend, threads

    def of_inflow(self, wall: Wall, values: Array) -> Array:
        line, source = self._box.lines[wall.axis], np.zeros(self._box.local_shape)
        source[self._box.layer(wall)] = values * ((1 + line.walls.points_on_walls) / line.spacing)
        return self._box.pin(source)

    def of_values(self, wall: Wall, values: Array) -> Array:
        source = self._returning(self._pull(wall, values), None)
        if self._A.strength.values is not None:
            source *= self._leak_ratio
        if wall.axis in self._fluxes:
            self._fluxes[wall.axis].add_from_wall(wall.side, values, source)
        return self._box.pin(source)

    def lift(self, wall: Wall, values: Array) -> Array:
        """The solution of the three-point Laplace equation that has these values, and 0 at other absorbing walls."""
        box, line = self._box, self._box.lines[wall.axis]
        is_level = all(other.walls.conserving or axis == wall.axis for axis, other in enumerate(box.lines))
        low, high = box.ranks.largest(np.array([-values.min(), values.max()]))
        if not (is_level and -low == high and self._A.stretch(wall.axis)):
            return self._lifting(self._pull(wall, values), None)
        if not line.walls.symmetric:
            return np.broadcast_to(high, box.local_shape)
        part, step = box.local_slice[wall.axis], high / line.intervals * (1 if wall.side else -1)
        first = high * (1 - wall.side) + step * (part.start + line.walls.offset)
        straight = np.linspace(first, first + step * (part.stop - part.start - 1), part.stop - part.start)
        return np.broadcast_to(straight.reshape(-1, *[1] * (box.ndim - 1 - wall.axis)), box.local_shape)

    def _pull(self, wall: Wall, values: Array) -> Array:
        """What the wall adds to the three-point Laplacian."""
        line, pull = self._box.lines[wall.axis], np.zeros(self._box.local_shape)
        on_walls = line.walls.points_on_walls
        pull[self._box.layer(wall, on_walls)] = values * ((2 - on_walls) * self._A.stretch(wall.axis) / line.spacing**2)
        return self._box.pin(pull)

    @cached_property
    def _fluxes(self) -> dict[int, Flux]:
        return {axis: Flux(self._A, axis) for axis in self._A.flux_axes}

    @cached_property
    def _returning(self) -> Apply:
        return self._over_the_laplacian(self._A.spreading())

    @cached_property
    def _lifting(self) -> Apply:
        return self._over_the_laplacian(None)

    def _over_the_laplacian(self, A: Operator | None) -> Apply:
        factor = partial(_ratio, A, self._A.laplacian())
        return planning.plan(self._box, factor, self._backend, self._threads, DOUBLE)

    @cached_property
    def _leak_ratio(self) -> Array:
        """What leaves a point through the walls comes back at the walls' values, at a rate that follows sigma."""
        A, box, medium = self._A, self._box, Medium(self._A, self._backend, self._threads)
        assert A.strength.values is not None
        ones = box.pin(np.ones(box.local_shape))
        uniform = medium.planned(A.spreading())(ones, None)
        noise = 1e-14 * A.strength.typical * (math.pi / min(box.spacing)) ** A.alpha
        local = A.strength.values / A.strength.typical
        return np.asarray(np.divide(medium.spread(ones), uniform, out=local, where=np.abs(uniform) > noise))


def _ratio(A: Operator | None, laplacian: Operator, numbers: Numbers) -> Array:
    below = laplacian.eigenvalues_of(numbers)
    above = -1.0 if A is None else A.eigenvalues_of(numbers)
    return np.asarray(np.divide(above, below, out=np.zeros(below.shape), where=below != 0))
