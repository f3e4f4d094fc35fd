"""Space discretisations, each given by its symbol.

A mode with angle theta per point has the eigenvalue -sigma * symbol(theta, alpha) / h^alpha.
A symbol is 0 at theta = 0, analytic elsewhere, and rises all the way to pi. Whole solves rely on that,
to interpolate between modes and to find the dead ones. A skew beta adds i beta odd(theta, alpha) to the symbol.
Both take the arrays of any library, and alpha may be one too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.types import Array
from . import jumps
from .elementary import cos, power, sin, tan
from .jumps import Jumps


@dataclass(frozen=True)
class Scheme:
    symbol: Callable[[Array, float], Array]
    order: float
    alpha_above: float  # the scheme takes alpha in (alpha_above, 2]
    odd: Callable[[Array, float], Array] | None = None  # without it, the scheme takes no skew
    jumps: Jumps | None = None  # without them, it takes no zero exterior
    is_upwind: bool = False  # whether the drift carries the value of the point that it comes from, not a mean
    keeps_sign: bool = False  # whether no jump along an axis has a negative rate
    infinite_at: float | None = None  # an alpha that the scheme refuses, and near which its error is large

    def takes(self, alpha: float) -> bool:
        return self.alpha_above < alpha <= 2 and alpha != self.infinite_at

    @property
    def is_three_point(self) -> bool:
        """Whether at alpha = 2 it is the three-point Laplacian."""
        return math.isclose(self.symbol(np.array([math.pi]), 2.0)[0], 4)


def _centered(theta: Any, alpha: Any) -> Any:
    return power(2 * sin(theta / 2), alpha)


def _tilt(theta: Any, alpha: Any, shift: Any) -> Any:
    """cos(phi) - tan(alpha pi / 2) sin(phi), as one sine that keeps its digits as alpha nears 1."""
    lead = (alpha - 1) * math.pi / 2
    return sin((shift - alpha / 2) * theta + lead) / sin(lead)


def _grunwald(theta: Any, alpha: Any) -> Any:
    return _centered(theta, alpha) * _tilt(theta, alpha, jumps.grunwald_shift(alpha))


def _weighted_grunwald(theta: Any, alpha: Any) -> Any:
    tilt = alpha / 2 * _tilt(theta, alpha, 1) + (1 - alpha / 2) * _tilt(theta, alpha, 0)
    return _centered(theta, alpha) * tilt


def _odd_shifted(theta: Any, alpha: Any, shift: Any) -> Any:
    lead = (alpha - 1) * math.pi / 2
    return _centered(theta, alpha) * cos((shift - alpha / 2) * theta + lead) / -sin(lead)


def _odd_grunwald(theta: Any, alpha: Any) -> Any:
    return _odd_shifted(theta, alpha, jumps.grunwald_shift(alpha))


def _odd_weighted_grunwald(theta: Any, alpha: Any) -> Any:
    return alpha / 2 * _odd_shifted(theta, alpha, 1) + (1 - alpha / 2) * _odd_shifted(theta, alpha, 0)


def _odd_spectral(theta: Any, alpha: Any) -> Any:
    return power(theta, alpha) * tan(alpha * math.pi / 2)


SCHEMES = {
    "grunwald": Scheme(_grunwald, 1, 0, _odd_grunwald, jumps.grunwald, is_upwind=True, keeps_sign=True, infinite_at=1),
    "weighted-grunwald": Scheme(
        _weighted_grunwald, 2, 1, _odd_weighted_grunwald, jumps.weighted_grunwald, infinite_at=1
    ),
    "centered": Scheme(_centered, 2, 0, None, jumps.centered, keeps_sign=True),
    "spectral": Scheme(power, math.inf, 0, _odd_spectral, jumps.spectral),
}
FORMS = ("isotropic", "directional")
