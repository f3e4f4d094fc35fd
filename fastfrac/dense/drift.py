"""The drift as sparse matrices: from points to the values on faces, and from fluxes back to points."""

from typing import Any

import numpy as np

from ..runtime.types import Array
from ..space.box import Wall
from ..space.operator import Operator


def is_carried_by_waves(A: Operator, axis: int) -> bool:
    """The spectral scheme has no stencil for a uniform drift on a periodic axis."""
    return A.scheme == "spectral" and A.box.lines[axis].walls.periodic and A.velocities[axis].values is None


class Drift:
    """Along one axis. `matrix` acts on all points, those on absorbing walls included."""

    def __init__(self, A: Operator, axis: int) -> None:
        from scipy import sparse

        self._A, self._axis, line = A, axis, A.box.lines[axis]
        n, faces = line.n, np.arange(line.n + 1)
        self._v = v = self._velocity()
        through_the_walls = (np.maximum(v[..., :1], 0), np.maximum(-v[..., -1:], 0))
        self.inward_speeds = [np.moveaxis(speeds, -1, axis) for speeds in through_the_walls]
        # The share of the low side in the value on each face; and whether each side is a point, or what lies beyond.
        share = np.where(v > 0, 1.0, 0.0) if A.scheme == "grunwald" else np.full(v.shape, 0.5)
        sides = [faces - 1, faces]
        for side, sign in enumerate(line.walls.signs):
            face, is_leaving = share[..., -side], v[..., -side] * (2 * side - 1) > 0
            if sign > 0:
                face[...] = side
                v[..., -side] *= is_leaving & (Wall(axis, side).name in A.outlets)
            elif sign < 0 and A.scheme != "grunwald":
                face[...] = 1 - side
        self._shares = share, 1 - share
        points = np.moveaxis(np.arange(A.box.size).reshape(A.box.shape), axis, -1)
        index, shape = np.arange(v.size).reshape(v.shape), (v.size, A.box.size)

        def picking(weights: Array, side: int) -> Any:
            exists = line.walls.periodic | ((sides[side] >= 0) & (sides[side] < n))
            columns = points[..., sides[side] % n]
            return sparse.csr_array(((weights * exists).ravel(), (index.ravel(), columns.ravel())), shape)

        volumes = np.broadcast_to(line.weights(np.arange(n)) * line.spacing, points.shape).ravel()
        entering, leaving = (
            sparse.csr_array((1 / volumes, (points.ravel(), part.ravel())), shape[::-1])
            for part in (index[..., :-1], index[..., 1:])
        )
        self._gain = entering - leaving
        self.matrix = self._gain @ (picking(v * share, 0) + picking(v * (1 - share), 1))

    def from_wall(self, side: int, values: Array) -> Array:
        box, layer = self._A.box, self._A.box.layer(Wall(self._axis, side))
        if box.lines[self._axis].walls.points_on_walls:
            field = np.zeros(box.shape)
            field[layer] = values
            return np.asarray(self.matrix @ field.ravel()).reshape(box.shape)
        fluxes = np.zeros(self._v.shape)
        fluxes[..., -side] = (self._v * self._shares[side])[..., -side] * np.moveaxis(values, self._axis, -1)[..., 0]
        return np.asarray(self._gain @ fluxes.ravel()).reshape(box.shape)

    def _velocity(self) -> Array:
        """On the faces, with this axis last."""
        box, line, given = self._A.box, self._A.box.lines[self._axis], self._A.velocities[self._axis].given
        v = np.moveaxis(np.full(box.shape, given) if isinstance(given, float) else given, self._axis, -1)
        if v.shape[-1] > line.n:
            return np.array(v[..., np.arange(line.n + 1) % (line.n + (not line.walls.periodic))])
        mode: Any = "wrap" if line.walls.periodic else "clip"
        return np.asarray(
            (v.take(np.arange(-1, line.n), -1, mode=mode) + v.take(np.arange(line.n + 1), -1, mode=mode)) / 2
        )


def drifts(A: Operator) -> dict[int, Drift]:
    moving = (axis for axis, velocity in enumerate(A.velocities) if velocity.fastest)
    return {axis: Drift(A, axis) for axis in moving if not is_carried_by_waves(A, axis)}
