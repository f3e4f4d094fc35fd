"""The Mittag-Leffler functions, which take the place of exp under a Caputo derivative of order in (0, 1).

E(z) is the inverse Laplace transform at 1 of s^(order - 1) / (s^order - z), by the trapezoid rule on a parabola.
z has no positive real part.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....runtime.types import Array

_NODES = 16
_TABLE_LENGTH = 2**13
_SERIES_BELOW = 0.1
_SERIES_TERMS = 17
_EXPANSION_ABOVE = 300.0
_EXPANSION_TERMS = 8
_CLEAR_OF_A_NODE = 0.3  # for a pole; nearer, the rule with shifted nodes is taken if that is further from it


@dataclass(frozen=True)
class MittagLeffler:
    """The factors of the first state and of a constant source. Here dt stands for t^order."""

    order: float

    def __call__(self, z: Array, dt: float) -> Sequence[Array]:
        """By the series near 0, the asymptotic expansion far out, and the contour between them."""
        order = self.order
        size = np.abs(z)
        near = size < _SERIES_BELOW
        far = (size > _EXPANSION_ABOVE) & (not np.iscomplexobj(z))
        between = ~(near | far)
        gain = np.empty_like(z)
        series = _polynomial(z[near], special.rgamma(order * np.arange(1, _SERIES_TERMS) + 1))
        gain[near] = 1 + z[near] * series
        inverse = 1 / z[far]
        gain[far] = -inverse * _polynomial(inverse, special.rgamma(1 - order * np.arange(1, _EXPANSION_TERMS)))
        real = _from_the_table if z.size > _TABLE_LENGTH else _on_the_axis
        gain[between] = (_off_the_axis if np.iscomplexobj(z) else real)(order, z[between])
        filling = (gain - 1) / np.where(near, 1, z)
        filling[near] = series
        return gain, dt * filling


def _polynomial(x: Array, coefficients: Array) -> Array:
    total = np.zeros_like(x)
    for coefficient in coefficients[::-1]:
        total *= x
        total += coefficient
    return total


@functools.cache
def _contour(offset: float) -> tuple[Array, Array]:
    """The nodes s, and their weights with exp(s)."""
    y = (np.arange(-_NODES, _NODES + 1) + offset) * (3 / _NODES)
    scale = math.pi * _NODES / 12
    s = scale * (1 + 1j * y) ** 2
    return s, np.exp(s) * (1 + 1j * y) * (3 * scale / (_NODES * math.pi))


def _on_the_axis(order: float, z: Array) -> Array:
    """Nodes come in conjugate pairs, so half of them and real arithmetic will do."""
    s, weights = (part[_NODES:] for part in _contour(0.0))
    poles = s**order
    total = np.zeros_like(z)
    gap, square = np.empty((2, *z.shape))
    for pole, residue in zip(poles, weights * poles / s * np.where(s.imag, 2, 1), strict=True):
        np.multiply(np.subtract(pole.real, z, gap), gap, square)
        square += pole.imag**2
        gap *= residue.real
        gap += residue.imag * pole.imag
        total += np.divide(gap, square, gap)
    return total


def _from_the_table(order: float, z: Array) -> Array:
    """The same from cubics in log(-z), at a third of the cost."""
    per_unit, coefficients = _table(order)
    position = np.log(z * (-1 / _SERIES_BELOW)) * per_unit
    piece = position.astype(np.intp)
    position -= piece
    total = coefficients[0].take(piece)
    for row in coefficients[1:]:
        total *= position
        total += row.take(piece)
    return np.asarray(total)


@functools.lru_cache(4)
def _table(order: float) -> tuple[float, Array]:
    """The pieces to a unit of log(-z), and each one's coefficients from the highest down."""
    per_unit = _TABLE_LENGTH / math.log(_EXPANSION_ABOVE / _SERIES_BELOW)
    nodes = np.array([0.04, 0.31, 0.69, 0.96])
    z = -_SERIES_BELOW * np.exp(np.add.outer(nodes, np.arange(_TABLE_LENGTH + 1)) / per_unit)
    return per_unit, np.linalg.solve(np.vander(nodes), _on_the_axis(order, z))


def _off_the_axis(order: float, z: Array) -> Array:
    """A wave that travels may have a pole beside the parabola. That is taken out, and added exactly."""
    has_pole = np.abs(np.angle(z)) < order * math.pi
    pole = np.where(has_pole, z, -1) ** np.where(has_pole, 1 / order, 1)
    residue = has_pole / order
    totals = []
    distances = []
    for offset in (0.0, 0.5):  # the pole may be too close to a node of one rule
        total = residue * np.exp(pole)
        distance = np.full(z.shape, np.inf)
        with np.errstate(all="ignore"):
            for s, weight in zip(*_contour(offset), strict=True):
                total += weight * (s ** (order - 1) / (s**order - z) - residue / (s - pole))
                distance = np.minimum(distance, np.abs(s - pole))
        totals.append(total)
        distances.append(distance)
    return np.asarray(np.where(distances[0] > np.minimum(distances[1], _CLEAR_OF_A_NODE), *totals))
