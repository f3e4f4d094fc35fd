"""The infinite stencils of the difference schemes, folded onto one period of the continued data.

A folded stencil c gives (A u)_j = sigma / h^alpha * sum over d of c[d] u[j + d], d running over a period.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ..runtime.types import Array

_DIRECT_TERMS = 4096


def _fold(head: Array, tail_scale: float, lag: float, alpha: float, period: int) -> Array:
    """The sums, over each residue modulo `period`, of the series that starts with `head`.

    Its later terms are tail_scale * Gamma(x - alpha/2) / Gamma(x + 1 + alpha/2) with x = k - lag. They decay
    too slowly to be cut off, so their expansion in 1/x is summed by Hurwitz's zeta function.
    """
    sums = np.bincount(np.arange(len(head))[::-1] % period, head[::-1], period)  # small terms first
    x = len(head) + np.arange(period) - lag
    tail = np.zeros(period)
    for power, weight in ((alpha + 1, 1.0), (alpha + 3, alpha * (alpha + 1) * (alpha + 2) / 24)):
        tail += weight * special.zeta(power, x / period) / float(period) ** power
    return sums + tail_scale * np.roll(tail, len(head))


def _both_ways(one_sided: Array, skew: float = 0.0) -> Array:
    return (1 - skew) * one_sided + (1 + skew) * np.roll(one_sided[::-1], 1)


def _shifted_grunwald(alpha: float, period: int, weights: dict[int, float], skew: float = 0.0) -> Array:
    k = np.arange(1, _DIRECT_TERMS)
    g = np.concatenate([[1.0], np.cumprod((k - 1 - alpha) / k)])
    folded = _fold(g, special.rgamma(-alpha), alpha / 2, alpha, period)
    one_sided = sum((weight * np.roll(folded, -shift) for shift, weight in weights.items()), np.zeros(period))
    return _both_ways(one_sided, skew) / (2 * math.sin((alpha - 1) * math.pi / 2))


def _centered(alpha: float, period: int) -> Array:
    k = np.arange(1, _DIRECT_TERMS)
    middle = -math.gamma(alpha + 1) / math.gamma(alpha / 2 + 1) ** 2
    head = middle * np.concatenate([[0.5], np.cumprod((k - 1 - alpha / 2) / (k + alpha / 2))])
    tail_scale = math.gamma(alpha + 1) * special.rgamma(alpha / 2) * special.rgamma(1 - alpha / 2)
    return _both_ways(_fold(head, tail_scale, 0.0, alpha, period))


# The weight of each shift, in the schemes that are made of one-sided sums.
SHIFTS: dict[str, Callable[[float], dict[int, float]]] = {
    "grunwald": lambda alpha: {1 if alpha > 1 else 0: 1.0},
    "weighted-grunwald": lambda alpha: {1: alpha / 2, 0: 1 - alpha / 2},
}


def skewed(scheme: str, alpha: float, period: int, skew: float = 0.0) -> Array:
    return _shifted_grunwald(alpha, period, SHIFTS[scheme](alpha), skew)


# None: the scheme is defined by its modes, not by a stencil.
STENCILS: dict[str, Callable[[float, int], Array] | None] = {
    "grunwald": partial(skewed, "grunwald"),
    "weighted-grunwald": partial(skewed, "weighted-grunwald"),
    "centered": _centered,
    "spectral": None,
}
