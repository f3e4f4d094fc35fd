"""On a long line, the slow waves are solved for on a coarse copy of the medium, and a preconditioner does the rest."""

import math
from dataclasses import replace

import numpy as np

from ....runtime.types import Array
from ....space.box import Box
from ....space.media import Strength, Velocity
from .iterations import Map
from .medium import Medium

_SHORTEST_LINE = 2**16
_CELLS_IN_A_BLOCK = 512  # at least, or the coarse matrices would cost more than a solve
_MOST_BLOCKS = 1024
_RESOLVED = 0.1  # of a block's own rate; with a larger shift, the waves that matter are shorter than a block
_LAYERS = 8  # times log(contrast), for the sum of the jumps in log(sigma); a rougher medium has no coarse likeness


def coarsened(medium: Medium, rate: float) -> Medium | None:
    """None unless it would help in solving with this shift plus decay."""
    A = medium.A
    box = A.box
    is_a_long_line = box.ndim == 1 and box.size >= _SHORTEST_LINE and box.ranks.size == 1 and box.centering == "cell"
    if not is_a_long_line or A.strength.has_zeros or A.sink or A.exterior == "zero" or not A.keeps_sign:
        return None
    count = min(box.size // _CELLS_IN_A_BLOCK, _MOST_BLOCKS)
    coarse = Box(count, box.bounds, box.boundary)
    least_sigma = A.strength.typical / math.sqrt(A.strength.contrast)
    if rate > _RESOLVED * least_sigma * (math.pi / coarse.spacing[0]) ** A.alpha:
        return None
    strength = A.strength
    if strength.values is not None:
        logarithms = np.log(strength.values)
        if np.abs(np.diff(logarithms)).sum() > _LAYERS * math.log(strength.contrast):
            return None
        strength = Strength(strength.typical, None, np.exp(_means(logarithms, count)), strength.contrast)
    (velocity,) = A.velocities
    if velocity.values is not None:
        velocity = Velocity(velocity.fastest, None, _means(velocity.values, count))
    return Medium(replace(A, box=coarse, strength=strength, velocities=(velocity,)), medium.backend, 1)


def corrected(precondition: Map, coarse: Medium, shift: float, its_preconditioner: Map) -> Map:
    """The residual's means over blocks are changed first, so that the preconditioner is exact on the coarse grid."""
    count = coarse.box.size
    identity = np.eye(count)
    approximate = np.array([its_preconditioner(unit) for unit in identity]).T
    change = np.linalg.inv((shift * identity - coarse.matrix) @ approximate) - identity

    def solve(residual: Array) -> Array:
        changed = np.repeat(change @ _means(residual, count), np.diff(_bounds(len(residual), count)))
        changed += residual
        return precondition(changed)

    return solve


def _bounds(size: int, count: int) -> Array:
    return np.arange(count + 1) * size // count


def _means(values: Array, count: int) -> Array:
    bounds = _bounds(len(values), count)
    return np.asarray(np.add.reduceat(values, bounds[:-1]) / np.diff(bounds))
