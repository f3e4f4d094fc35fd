"""Long jumps on an open line, for alpha from 1 to 2: a release is a stable law.

Its Fourier integral is taken along a ray that is turned a little off the axis, where it no longer oscillates without
end. With the peak's own shift taken out, one set of nodes serves every alpha and skew.
"""

import math
from functools import cache, lru_cache

import numpy as np

from ...runtime.types import Array
from ...space import points
from ...space.operator import Operator

LEAST_ALPHA = 1.0
_TURN = math.pi / 20  # of the ray; the trapezoid rule's error is exp(-2 pi _TURN / _STEP)
_STEP = 0.05  # in the logarithm of the wavenumber
_WAVENUMBERS = 1e-10, 45.0
_FURTHEST = 1e7  # spreads from the peak, beyond which the density counts as 0
_DENSITY = 40  # nodes of the table, to a unit of asinh(z)
_POINTS = 8  # between which it is interpolated


def response(A: Operator, x: Array, t: Array, is_flux: bool) -> Array:
    """To a release of unit mass, with the axes of `x` and of `t`."""
    v = A.velocities[0].given
    (skew,) = A.skews
    spread = (A.strength.typical * t) ** (1 / A.alpha)
    ahead = x[:, None] - v * t
    values = _density(A.alpha, skew, ahead / spread - _lean(A.alpha, skew)) * (np.exp(-A.decay * t) / spread)
    return np.asarray(values * (1 + ahead / (A.alpha * v * t)) if is_flux else values)


def _lean(alpha: float, skew: float) -> float:
    return skew * math.tan(alpha * math.pi / 2)


def _density(alpha: float, skew: float, z: Array) -> Array:
    table = _table(alpha, skew)
    positions = np.arcsinh(z.clip(-_FURTHEST, _FURTHEST)) * _DENSITY + len(table) // 2
    indices, weights = points.lagrange(positions, len(table), _POINTS)
    return np.where(np.abs(z) < _FURTHEST, np.einsum("...n,...n->...", table[indices], weights), 0)


@lru_cache(4)
def _table(alpha: float, skew: float) -> Array:
    """The difference from Cauchy's law is integrated, as it vanishes at the wavenumber 0."""
    z, k, waves = _nodes()
    bend = 1j * _lean(alpha, skew) * k * np.expm1((alpha - 1) * np.log(k))
    sides = np.exp(np.array([-bend, bend]) - k**alpha) - np.exp(-k)
    behind, ahead = sides.view(float) @ waves + 1 / (math.pi * (1 + z**2))
    return np.concatenate([behind[:0:-1], ahead])


@cache
def _nodes() -> tuple[Array, Array, Array]:
    """The places from 0 on, the wavenumbers, and the weights of their real and imaginary parts for each place."""
    z = np.sinh(np.arange(math.asinh(_FURTHEST) * _DENSITY + _POINTS) / _DENSITY)
    k = np.exp(np.arange(math.log(_WAVENUMBERS[0]), math.log(_WAVENUMBERS[1]), _STEP) - 1j * _TURN)
    terms = np.exp(-1j * np.outer(k, z)) * k[:, None] * (_STEP / math.pi)
    terms[np.abs(terms) < 1e-100] = 0  # subnormal numbers are slow
    return z, k, np.stack([terms.real, -terms.imag], axis=1).reshape(2 * len(k), len(z))
