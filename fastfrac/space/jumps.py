"""Each scheme as a random walk on an endless line, with unit spacing and sigma = 1.

A function here gives the rate of all jumps of at least d points, for d from 1 to `count`: first of those towards +x,
then of those towards -x. Unlike the stencil, these sums leave no round-off on a constant.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from ..runtime.types import Array
from .elementary import is_above

Jumps: TypeAlias = Callable[[float, float, int], tuple[Array, Array]]  # of alpha, the skew and the count

_NEAR = 64  # points; longer jumps need only a few nodes of quadrature


def centered(alpha: float, skew: float, count: int) -> tuple[Array, Array]:
    d = np.arange(count, dtype=float)
    ratios = (d - alpha / 2) / (d + alpha / 2)
    ratios[0] = math.gamma(alpha + 1) / math.gamma(alpha / 2 + 1) ** 2 / 2
    rates = np.cumprod(ratios, out=ratios)
    return rates, rates


def grunwald_shift(alpha: Any) -> Any:
    """By how many points the Grünwald sum is shifted, so that no rate is negative."""
    return is_above(alpha, 1)


def grunwald(alpha: float, skew: float, count: int) -> tuple[Array, Array]:
    return _grunwald_sums(alpha, skew, count, grunwald_shift(alpha))


def _grunwald_sums(alpha: float, skew: float, count: int, shifted: float) -> tuple[Array, Array]:
    """`shifted` is the weight of the sum that is shifted by one point."""
    k = np.arange(1, count + 1)
    sums = -np.cumprod(np.r_[1, (k - alpha) / k])  # of the weights g_j for j > k
    far = shifted * sums[1:] + (1 - shifted) * sums[:-1]
    near = np.zeros(count)
    near[0] = shifted
    scale = 2 * math.sin((alpha - 1) * math.pi / 2)
    return ((1 + skew) * far + (1 - skew) * near) / scale, ((1 - skew) * far + (1 + skew) * near) / scale


def weighted_grunwald(alpha: float, skew: float, count: int) -> tuple[Array, Array]:
    return _grunwald_sums(alpha, skew, count, alpha / 2)


def spectral(alpha: float, skew: float, count: int) -> tuple[Array, Array]:
    """The integral of theta^alpha exp(i d theta) / (1 - exp(i theta)) from 0 to pi, by way of i infinity."""
    d = np.arange(1.0, count + 1)
    zeta = np.cumsum(d[::-1] ** -(alpha + 1))[::-1] + special.zeta(alpha + 1, count + 1)
    from_pi = np.zeros(count, complex)
    for part, nodes in ((slice(_NEAR), 100), (slice(_NEAR, _NEAR**2), 5), (slice(_NEAR**2, None), 2)):
        for y, weight in zip(*special.roots_laguerre(nodes), strict=True):
            from_pi[part] += weight * (np.pi + 1j * y / d[part]) ** alpha / (1 + np.exp(-y / d[part]))
    from_pi[::2] *= -1
    integral = (1j ** (alpha + 1) * math.gamma(alpha + 1) * zeta - 1j * from_pi / d) / -np.pi
    odd = skew * math.tan(alpha * math.pi / 2) * integral.imag
    return integral.real - odd, integral.real + odd
