"""The exponential Adams method: predict, evaluate, correct, evaluate.

The forcing is replaced by the polynomial through its last few values, which phi functions integrate exactly. It is of
sixth order and takes two evaluations a step, but it needs a smooth past, and is stable only for shorter steps.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..algebra.scalar.phi import Phi

POINTS = 5  # of the past, with the start of the step
# The corrector changes the prediction by the predictor's error, which goes as dt^6. Its own is this share of that.
ERROR_SHARE = 0.25
ERROR_ORDER = POINTS + 1


class Weights(NamedTuple):
    factors: list[Phi]  # of the state, of the forcing at each past point, and of the correction
    extrapolation: list[float]  # of the past forcings, to the end of the step


def weights(times: Sequence[float], dt: float) -> Weights:
    """For a step of `dt` from the first of `times`, which go back from there."""
    return _weights(tuple(round((t - times[0]) / dt, 13) for t in times), dt)


@functools.lru_cache(64)
def _weights(nodes: tuple[float, ...], dt: float) -> Weights:
    def integral(polynomial: list[float]) -> Phi:
        """That of exp(z (1 - s)) s^m from 0 to 1 is m! phi_(m+1)(z)."""
        return Phi(1.0, (0.0, *(dt * math.factorial(m) * c for m, c in enumerate(polynomial))))

    past = [_lagrange(node, nodes) for node in nodes]
    return Weights([Phi(1.0, (1.0,)), *map(integral, past), integral(_lagrange(1.0, nodes))], list(map(sum, past)))


def _lagrange(node: float, nodes: Sequence[float]) -> list[float]:
    """The coefficients, from the constant up, of the polynomial that is 1 at `node` and 0 at the other `nodes`."""
    polynomial = [1.0]
    for other in nodes:
        if other != node:
            pairs = zip([0.0, *polynomial], [*polynomial, 0.0], strict=True)
            polynomial = [(lower - other * same) / (node - other) for lower, same in pairs]
    return polynomial
