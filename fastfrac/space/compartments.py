"""The parts of a closed medium that each keep their own mass.

A is 0 on one field for each, but only to round-off, which a long time would multiply. So solvers take the means apart.
"""

import numpy as np

from ..runtime.types import Array
from .operator import Operator


class Compartments:
    """There is one, unless a sigma of 0 cuts the box apart."""

    def __init__(self, A: Operator) -> None:
        self._box = box = A.box
        self._labels = None
        self.count = 1
        self._volumes = box.integrate(np.ones(box.local_shape))
        if A.strength.has_zeros:
            self.count, labels = _connected(A)
            self._labels = labels[box.local_slice]
            self._volumes = self._totals(np.ones(box.local_shape))

    def means(self, u: Array) -> Array:
        """At each point of one field, the mean over its compartment. It broadcasts against the field."""
        if self._labels is None:
            return np.asarray(self._box.integrate(u) / self._volumes)
        return np.asarray((self._totals(u) / self._volumes)[self._labels])

    def matrix(self) -> Array:
        """Of `means`, on a small grid."""
        shape = self._box.shape
        units = np.eye(self._box.size).reshape(-1, *shape)
        return np.array([np.broadcast_to(self.means(unit), shape).ravel() for unit in units]).T

    def _totals(self, u: Array) -> Array:
        assert self._labels is not None
        return self._box.ranks.total(np.bincount(self._labels.ravel(), (u * self._box.weights()).ravel(), self.count))


def _connected(A: Operator) -> tuple[int, Array]:
    """How many compartments there are, and the one of each point of the whole grid."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    box = A.box

    def whole(flags: Array | bool) -> Array:
        return np.concatenate(box.ranks.share(np.broadcast_to(flags, box.local_shape)))

    points = np.arange(box.size).reshape(box.shape)
    is_live = whole(True if A.strength.values is None else A.strength.values > 0)
    starts = []
    ends = []
    for axis, line in enumerate(box.lines):
        is_moving = whole(_is_moving(A, axis))
        diffuses = is_live & np.roll(is_live, -1, axis) & (A.strength.along(axis) > 0)
        is_linked = diffuses | is_moving | np.roll(is_moving, -1, axis)
        is_linked.swapaxes(0, axis)[-1] &= line.walls.periodic
        starts.append(points[is_linked])
        ends.append(np.roll(points, -1, axis)[is_linked])
    if A.strength.values is not None and not A.is_three_point:  # jumps cross whatever lies between
        starts.append(points[is_live][:-1])
        ends.append(points[is_live][1:])
    edges = np.concatenate(starts), np.concatenate(ends)
    count, labels = connected_components(coo_array((np.ones(len(edges[0])), edges), (box.size,) * 2), directed=False)
    return count, labels.reshape(box.shape)


def _is_moving(A: Operator, axis: int) -> Array | bool:
    """Whether there is a drift at a point, or through one of its faces."""
    velocity = A.velocities[axis]
    if velocity.values is None:
        return velocity.fastest > 0
    n = A.box.local_shape[axis]
    moves = velocity.values.swapaxes(0, axis) != 0
    return np.asarray(moves[:n] | moves[-n:]).swapaxes(0, axis)
