"""The drift, -div(v u), by its fluxes through the faces between points."""

import numpy as np

from ..runtime.types import Array
from .box import Wall
from .operator import Operator
from .schemes import SCHEMES


class Flux:
    """Along one axis. A point changes by `before`, `own` and `after` times the point before it, itself and the next."""

    def __init__(self, A: Operator, axis: int) -> None:
        """From the flux through each face. A reflecting wall lets nothing through, unless it is an outlet."""
        self.axis = axis
        self._box = A.box
        box = A.box
        line = A.box.lines[axis]
        part = A.box.local_slice[axis]
        v = on_faces(A, axis)
        forwards = np.maximum(v, 0)
        backwards = np.minimum(v, 0)
        is_upwind = SCHEMES[A.scheme].is_upwind
        # The flux through a face is these times the points on its low and its high side.
        low, high = (forwards.copy(), backwards.copy()) if is_upwind else (v / 2, v / 2)
        self.outflow = 0.0  # through the outlets, as a rate for a uniform field
        for side, is_here in enumerate((part.start == 0, part.stop == line.n)):
            if not is_here or line.walls.periodic:
                continue
            face = -side
            outer, inner = ((low, high), (high, low))[side]
            if line.walls.signs[side] > 0:
                outer[face] = 0
                inner[face] = (backwards, forwards)[side][face] * (Wall(axis, side).name in A.outlets)
                share = np.prod(box.local_shape) / box.local_shape[axis] * line.n / box.size
                self.outflow += float(np.abs(inner[face]).mean() * share) / (line.high - line.low)
            elif not is_upwind:
                outer[face] = v[face]
                inner[face] = 0
        self.outflow = box.ranks.total(self.outflow)
        weights = line.weights(np.arange(part.start, part.stop)).reshape(-1, *[1] * (box.ndim - 1))
        rows = [low[:-1], high[:-1] - low[1:], -high[1:]]
        if A.is_adjoint:
            rows[0], rows[2] = np.roll(rows[2], 1, 0), np.roll(rows[0], -1, 0)
        self.before, self.own, self.after = (np.moveaxis(row / (weights * line.spacing), 0, axis) for row in rows)

    def add(self, u: Array, out: Array) -> None:
        """To `out`, the drift of one field, whose nodes on absorbing walls are 0."""
        first, last = self._box.beyond(u, self.axis)
        before, own, after, u, out = (a.swapaxes(0, self.axis) for a in (self.before, self.own, self.after, u, out))
        scratch = own * u
        out += scratch
        out[1:] += np.multiply(before[1:], u[:-1], scratch[1:])
        out[:-1] += np.multiply(after[:-1], u[1:], scratch[1:])
        if first is not None:
            out[:1] += before[:1] * first.swapaxes(0, self.axis)
        if last is not None:
            out[-1:] += after[-1:] * last.swapaxes(0, self.axis)

    def add_from_wall(self, side: int, values: Array, out: Array) -> None:
        """To `out`, what the drift brings from an absorbing wall that has these `values`."""
        layer = self._box.layer(Wall(self.axis, side), self._box.lines[self.axis].walls.points_on_walls)
        out[layer] += (self.before, self.after)[side][layer] * values


def inward_speeds(A: Operator, wall: Wall) -> Array:
    """Of the drift through a wall, or 0 where it points out. They are shaped like this rank's layer at the wall."""
    through = np.moveaxis(on_faces(A, wall.axis)[[-wall.side]], 0, wall.axis)
    layer = np.broadcast_to(0, A.box.local_shape)[A.box.layer(wall)]
    return np.asarray(np.maximum(through * (1 - 2 * wall.side), layer))


def on_faces(A: Operator, axis: int) -> Array:
    """The drift along an axis, with that axis first."""
    box = A.box
    velocity = A.velocities[axis]
    n = box.local_shape[axis]
    v = velocity.values
    if v is None:
        return np.full((n + 1, *[1] * (box.ndim - 1)), velocity.uniform)
    if v.shape[axis] == n:
        longer = box.with_neighbours(v, axis)
        return np.asarray((longer[:-1] + longer[1:]) / 2)
    faces = np.moveaxis(v, axis, 0).copy()
    _, last = box.beyond(v, axis)
    if last is not None:  # a face that is given twice has one flux
        faces[-1:] = np.moveaxis(last, axis, 0)
    return faces
