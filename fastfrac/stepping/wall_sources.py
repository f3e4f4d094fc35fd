"""The source that a wall's value or inflow amounts to, by transforms."""

import math
from collections.abc import Mapping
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
        source = self._returning(self._pull({wall: values}), None)
        if self._A.strength.values is not None:
            source *= self._leak_ratio
        if wall.axis in self._fluxes:
            self._fluxes[wall.axis].add_from_wall(wall.side, values, source)
        return self._box.pin(source)

    def lift(self, by_wall: Mapping[Wall, Array]) -> Array:
        """The solution of the three-point Laplace equation that has these values, and 0 at other absorbing walls."""
        box, lines = self._box, self._box.lines
        absorbing = [
            Wall(axis, side) for axis, line in enumerate(lines) for side in (0, 1) if line.walls.signs[side] < 0
        ]
        given = [by_wall.get(wall, np.zeros(1)) for wall in absorbing]
        lows, highs = box.ranks.largest(np.array([(-values.min(), values.max()) for values in given])).T
        axis, are_level = absorbing[0].axis, (-lows == highs).all() and all(self._A.stretch(w.axis) for w in absorbing)
        if are_level and not np.ptp(highs):
            return np.broadcast_to(highs[0], box.local_shape)
        if not (are_level and absorbing[-1].axis == axis):
            pull = self._pull(by_wall)
            return self._lifting(pull, pull)
        part = box.local_slice[axis]
        straight = np.arange(part.start + lines[axis].walls.offset, part.stop)
        straight *= (highs[1] - highs[0]) / lines[axis].intervals
        straight += highs[0]
        return np.broadcast_to(straight.reshape(-1, *[1] * (box.ndim - 1 - axis)), box.local_shape)

    def _pull(self, by_wall: Mapping[Wall, Array]) -> Array:
        """What the walls add to the three-point Laplacian."""
        pull, on_walls = np.zeros(self._box.local_shape), self._box.centering == "node"
        for wall, values in by_wall.items():
            rate = (2 - on_walls) * self._A.stretch(wall.axis) / self._box.spacing[wall.axis] ** 2
            pull[self._box.layer(wall, on_walls)] += rate * values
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
