"""Space discretisations, each given by its symbol.

A mode with angle theta per point has the eigenvalue -sigma * symbol(theta, alpha) / h^alpha.
A symbol is 0 at theta = 0, analytic elsewhere, and rises all the way to pi. Whole solves rely on that,
to interpolate between modes and to find the dead ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.types import Array


@dataclass(frozen=True)
class Scheme:
    symbol: Callable[[Array, float], Array]
    order: float
    alpha_above: float  # the scheme takes alpha in (alpha_above, 2]


def _centered(theta: Array, alpha: float) -> Array:
    return np.asarray((2 * np.sin(theta / 2)) ** alpha)


def _tilt(theta: Array, alpha: float, shift: int) -> Array:
    """cos(phi) - tan(alpha pi / 2) sin(phi), as one sine that keeps its digits as alpha nears 1."""
    lead = (alpha - 1) * math.pi / 2
    return np.sin((shift - alpha / 2) * theta + lead) / math.sin(lead)


def _grunwald(theta: Array, alpha: float) -> Array:
    return _centered(theta, alpha) * _tilt(theta, alpha, 1)


def _weighted_grunwald(theta: Array, alpha: float) -> Array:
    tilt = alpha / 2 * _tilt(theta, alpha, 1) + (1 - alpha / 2) * _tilt(theta, alpha, 0)
    return _centered(theta, alpha) * tilt


SCHEMES = {
    "grunwald": Scheme(_grunwald, order=1, alpha_above=1),
    "weighted-grunwald": Scheme(_weighted_grunwald, order=2, alpha_above=1),
    "centered": Scheme(_centered, order=2, alpha_above=0),
    "spectral": Scheme(lambda theta, alpha: theta**alpha, order=math.inf, alpha_above=0),
}
FORMS = ("isotropic", "directional")
