"""The functions phi_k(z) = sum over j of z^j / (j + k)!, for z with no positive real part."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....runtime.types import Array

# exp() of anything lower counts for nothing beside the other terms, and would head for subnormal numbers.
LOWEST_EXPONENT = -200.0
FADED = 1e-8  # of a field's peak; what has decayed further is held to an absolute error
_SERIES_TERMS = 18


def phis(z: Array, last: int) -> list[Array]:
    """phi_0 = exp, phi_1, ..., phi_last, for last >= 1."""
    near = np.abs(z) < 1
    values = [np.exp(np.maximum(z, LOWEST_EXPONENT))]
    inverse = 1 / np.where(near, -1.0, z)
    for k in range(last):
        values.append((values[-1] - 1 / math.factorial(k)) * inverse)

    # That recurrence cancels near 0. There the series gives the last, and the recurrence runs backwards.
    if near.any():
        small = z[near]
        series = np.zeros_like(small)
        for j in range(_SERIES_TERMS, 0, -1):
            series *= small
            series += 1 / math.factorial(j - 1 + last)
        for k in range(last, 0, -1):
            values[k][near] = series
            series = series * small + 1 / math.factorial(k - 1)
    return values


class Phi(NamedTuple):
    """The sum over k of weights[k] * phi_k(share * z), for k from 0 to at most 6."""

    share: float
    weights: tuple[float, ...]


@dataclass(frozen=True)
class PhiFactors:
    """Factors that are sums of phi functions. Told so, the compiled kernel computes them as it goes, without tables."""

    of: Callable[[float], Sequence[Phi]]  # of dt

    def __call__(self, z: Array, dt: float) -> Sequence[Array]:
        wanted = self.of(dt)
        tables = {
            share: phis(share * z, max(len(phi.weights) for phi in wanted) - 1)
            for share in {phi.share for phi in wanted}
        }
        terms = (
            [w * table for w, table in zip(weights, tables[share], strict=False) if w] for share, weights in wanted
        )
        return [functools.reduce(np.add, parts or [0 * z]) for parts in terms]
