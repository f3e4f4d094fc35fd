"""The functions phi_k(z) = sum over j of z^j / (j + k)!, for z <= 0."""

import math

import numpy as np

from ...runtime.types import Array

# exp() of anything lower counts for nothing beside the other terms, and would head for subnormal numbers.
_LOWEST_EXPONENT = -200.0
_SERIES_TERMS = 18


def phis(z: Array, last: int) -> list[Array]:
    """phi_0 = exp, phi_1, ..., phi_last, for last >= 1."""
    values = [np.exp(np.maximum(z, _LOWEST_EXPONENT))]
    inverse = 1 / np.minimum(z, -1.0)
    for k in range(last):
        values.append((values[-1] - 1 / math.factorial(k)) * inverse)

    # That recurrence cancels near 0. There the series gives the last, and the recurrence runs backwards.
    near = z > -1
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
