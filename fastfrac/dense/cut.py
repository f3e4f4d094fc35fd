"""The zero exterior: the infinite stencil, cut to the free points of the grid."""

import math
from functools import reduce

import numpy as np
from scipy import special

from ..runtime.types import Array
from ..space.operator import Operator
from .stencils import SHIFTS

_STEP = 0.2  # in log t


def stencil(A: Operator) -> Array:
    """The weight of every offset, from 1 - n to n - 1 along an axis with n free points."""
    counts = [max(line.mode_count, 1) for line in A.box.lines]
    if not A.is_sum_of_axes:
        return _isotropic(A, counts)[np.ix_(*(np.abs(np.arange(1 - n, n)) for n in counts))]
    weights = np.zeros([2 * n - 1 for n in counts])
    for axis, (n, h) in enumerate(zip(counts, A.box.spacing, strict=True)):
        through_the_middle = tuple(slice(None) if other == axis else m - 1 for other, m in enumerate(counts))
        weights[through_the_middle] += A.strength.along(axis) / h**A.alpha * _along(A.scheme, A.alpha, A.skews[axis], n)
    return weights


def rows(weights: Array) -> Array:
    """A view whose first axes pick a free point, and whose last are its row of A."""
    windows = np.lib.stride_tricks.sliding_window_view(weights, [(m + 1) // 2 for m in weights.shape])
    return np.flip(windows, tuple(range(weights.ndim)))


def _along(scheme: str, alpha: float, skew: float, n: int) -> Array:
    offsets, k = np.arange(1 - n, n), np.arange(1, n + 1)
    if scheme in SHIFTS:
        g = np.r_[1, np.cumprod((k - 1 - alpha) / k)]
        upwards = sum(w * np.where(offsets + p >= 0, g[offsets + p], 0) for p, w in SHIFTS[scheme](alpha).items())
        return np.asarray(((1 - skew) * upwards + (1 + skew) * np.flip(upwards)) / (-2 * math.cos(alpha * math.pi / 2)))
    if scheme == "centered":
        middle = math.gamma(alpha + 1) / math.gamma(alpha / 2 + 1) ** 2
        return np.asarray(-middle * np.r_[1, np.cumprod((k - 1 - alpha / 2) / (k + alpha / 2))][np.abs(offsets)])
    integrals = _power_times_wave(alpha, n)[np.abs(offsets)]
    return np.asarray(
        (integrals.real + skew * math.tan(alpha * math.pi / 2) * np.sign(offsets) * integrals.imag) / -np.pi
    )


def _power_times_wave(alpha: float, n: int) -> Array:
    """The integral of theta^alpha exp(i d theta) from 0 to pi for d < n, summed over half waves."""
    nodes, weights = special.roots_jacobi(20, 0, alpha)
    first = (np.pi / 2) ** (alpha + 1) * weights @ np.exp(0.5j * np.pi * (nodes + 1))
    d, halves = np.arange(1, n), np.zeros(n - 1, complex)
    for node, weight in zip(*special.roots_legendre(16), strict=True):
        halves += np.pi / 2 * weight * (np.pi * (d + (node + 1) / 2)) ** alpha * np.exp(0.5j * np.pi * (node + 1))
    sums = np.cumsum(np.r_[first, halves * (-1) ** d])[:-1]
    return np.asarray(np.r_[np.pi ** (alpha + 1) / (alpha + 1), sums / d ** (alpha + 1)])


def _isotropic(A: Operator, counts: list[int]) -> Array:
    """For offsets from 0 on, as an integral over the time of a simple random walk."""
    half, speeds = A.alpha / 2, [A.stretch(axis) / h**2 for axis, h in enumerate(A.box.spacing)]
    fastest = max(speeds)
    speeds = [speed / fastest for speed in speeds]
    t = np.exp(np.arange(-36, 40 + 2 * math.log(max(counts)) - math.log(min(filter(None, speeds))), _STEP))
    weights, kernels = _STEP * t**-half, [_walk(speed * t, n) for speed, n in zip(speeds, counts, strict=True)]
    axes = "ijk"[: len(counts)]
    result = np.einsum(f"t,{','.join('t' + a for a in axes)}->{axes}", weights, *kernels, optimize=True)
    earlier, later = weights[0] * t[0] / math.expm1(_STEP * (1 - half)), weights[-1] / math.expm1(_STEP * half)
    # The chance of having left is taken from its series while it is small.
    logs = (
        np.where(s * t < 1e-3, s * t * (s * t - (s * t) ** 3 / 4 - 2), np.log(kernel[:, 0]))
        for s, kernel in zip(speeds, kernels, strict=True)
    )
    result.flat[0] = weights @ np.expm1(reduce(np.add, logs)) - later - 2 * sum(speeds) * earlier
    for axis, speed in enumerate(speeds):
        result[tuple(slice(1, 2) if other == axis else 0 for other in range(len(counts)))] += speed * earlier
    return np.asarray(result * (A.strength.typical * fastest**half / -math.gamma(-half)))


def _walk(t: Array, n: int) -> Array:
    """The chance of each distance below n, after each time."""
    x, square = 2 * t[:, None], 4 * np.arange(n) ** 2.0
    late = np.maximum(x, 1e9)
    limit = np.exp((1 - square) / (8 * late)) / np.sqrt(2 * np.pi * late)
    return np.asarray(np.where(x < 1e9, special.ive(np.arange(n), np.minimum(x, 1e9)), limit))
