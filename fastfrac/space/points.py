"""Between places and the points of a grid: a point release, and values at sensors."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..runtime import checks
from ..runtime.types import Array
from .box import AXIS_NAMES, Box


def release(box: Box, place: Sequence[object], mass: float) -> Array:
    """A field with this mass, shared among the nearest points so that its centre is at `place`."""
    if len(place) != box.ndim:
        raise TypeError(f"a point needs one coordinate per axis: expected {box.ndim}, got {len(place)}")
    box.ranks.require_memory(8 * math.prod(box.local_shape), f"a field of {box.size} points")
    indices = []
    shares = []
    for name, given, line, own in zip(AXIS_NAMES, place, box.lines, box.local_slice, strict=False):
        if not line.low <= (x := checks.real(name, given)) <= line.high:
            raise ValueError(f"{name}={x:g} is outside the grid's bounds, [{line.low:g}, {line.high:g}]")
        position = (x - line.low) / line.spacing - line.walls.offset
        pair = math.floor(position) + np.arange(2)
        index = pair % line.n if line.walls.periodic else pair.clip(0, line.n - 1)
        share = (1 - np.abs(pair - position)) / line.weights(index)
        is_own = (index >= own.start) & (index < own.stop)
        indices.append(index[is_own] - own.start)
        shares.append(share[is_own] / line.spacing)
    u = np.zeros(box.local_shape)
    np.add.at(u, np.ix_(*indices), mass * math.prod(np.ix_(*shares)))
    return u


def interpolation(box: Box, places: Sequence[Array], width: int) -> tuple[Array, Array]:
    """For each place, where in u.ravel() the nearest points are, `width` along each axis; and their weights."""
    indices = np.zeros((len(places[0]), 1), int)
    weights = np.ones((len(places[0]), 1))
    for line, x in zip(box.lines, places, strict=True):
        position = (x - line.low) / line.spacing - line.walls.offset
        nearest, shares = lagrange(position, line.n, width, line.walls.periodic)
        indices = (line.n * indices[..., None] + nearest[:, None]).reshape(len(x), -1)
        weights = (weights[..., None] * shares[:, None]).reshape(len(x), -1)
    return indices, weights


def lagrange(positions: Array, n: int, width: int, wraps: bool = False) -> tuple[Array, Array]:
    """Among the points 0 to n - 1, the `width` nearest to each position, and their weights; along a new last axis."""
    count = min(width, n)
    first = np.floor(positions - count / 2 + 1).astype(int)
    first = first if wraps else first.clip(0, n - count)
    offsets = positions - first - (count - 1) / 2
    weights = np.vander(offsets.reshape(-1), count) @ _from_powers(count)
    return (first[..., None] + np.arange(count)) % n, weights.reshape(*positions.shape, count)


@cache
def _from_powers(count: int) -> Array:
    return np.linalg.inv(np.vander(np.arange(count) - (count - 1) / 2))
