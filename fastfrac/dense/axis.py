"""The operator along one axis, with sigma = 1: its rows, its matrix and its action on single waves."""

import math
from functools import reduce

import numpy as np

from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space.operator import Operator
from ..space.walls import Line
from .stencils import STENCILS, skewed


class Axis:
    def __init__(self, line: Line, scheme: str, alpha: float) -> None:
        self.line, self.scheme, self.alpha = line, scheme, alpha
        if scheme not in STENCILS:
            raise ValueError(
                f"scheme {scheme!r} has no dense stencil; add one to STENCILS in fastfrac/dense/stencils.py"
            )
        stencil = STENCILS[scheme]
        self.stencil = None if stencil is None else stencil(alpha, line.period) / line.spacing**alpha
        self.weights = line.weights(np.arange(line.n))

    @cached_property
    def _reflections(self) -> tuple[Array, Array]:
        return self.line.reflect(np.arange(self.line.period))

    def row(self, j: int) -> Array:
        assert self.stencil is not None
        points, signs = self._reflections
        return np.asarray(np.bincount(points, signs * np.roll(self.stencil, j), self.line.n) * abs(signs[j]))

    def matrix(self) -> Array:
        if self.stencil is not None:
            rows = np.empty((self.line.n, self.line.n))
            for j in range(self.line.n):
                rows[j] = self.row(j)
            return rows
        ranks = np.arange(self.line.mode_count)
        waves = self.waves(ranks)
        return np.asarray((waves.T * self.rates(ranks)) @ (waves * self.weights))

    def waves(self, ranks: Array) -> Array:
        """Rows of the sampled waves that the walls allow, of unit weighted length; rank 0 is the slowest."""
        walls = self.line.walls
        half_points = 2 * np.arange(self.line.n) + round(2 * walls.offset) * (not walls.periodic)
        # Phases are counted in whole numbers, so that fast waves are as accurate as slow ones.
        eighths = 8 * self.line.intervals
        phases = np.multiply.outer(self._quarter_waves(ranks), half_points)
        is_sine = (ranks > 0) & (ranks % 2 == 0) if walls.periodic else np.full(len(ranks), walls.signs[0] < 0)
        phases -= is_sine[:, None] * (eighths // 4)
        waves = np.cos(phases % eighths * (2 * np.pi / eighths))
        waves *= np.abs(self.line.reflect(np.arange(self.line.n))[1])
        return np.asarray(waves / np.sqrt(waves**2 @ self.weights)[:, None])

    def rates(self, ranks: Array) -> Array:
        """What the operator multiplies those waves by."""
        quarter_waves, intervals = self._quarter_waves(ranks), self.line.intervals
        if self.stencil is None:
            return -((quarter_waves * np.pi / (2 * (self.line.high - self.line.low))) ** self.alpha)
        # The stencil sums to 0, so cos may be replaced by cos - 1 = -2 sin^2, which does not cancel.
        lags = np.arange(self.line.period)
        sines = ((q * lags + 2 * intervals) % (4 * intervals) - 2 * intervals for q in quarter_waves)
        return np.array([-2 * np.sum(self.stencil * np.sin(s * (np.pi / (4 * intervals))) ** 2) for s in sines])

    def turned(self, ranks: Array, skew: float, velocity: float) -> Array:
        """What a skew, and a drift that no stencil carries, make of those waves on a periodic axis."""
        n, pairs = self.line.n, (ranks + 1) // 2
        if self.stencil is None:
            k = 2 * np.pi * pairs / (self.line.high - self.line.low)
            speeds = velocity * k + skew * math.tan(self.alpha * math.pi / 2) * k**self.alpha
        else:
            odd = skewed(self.scheme, self.alpha, n, skew) / self.line.spacing**self.alpha - self.stencil
            speeds = np.array([-odd @ np.sin(pair * np.arange(n) % n * (2 * np.pi / n)) for pair in pairs])
        has_partner, is_cosine = (pairs > 0) & (2 * pairs < n), ranks % 2 == 1
        partners = self.waves(np.where(has_partner, np.where(is_cosine, ranks + 1, ranks - 1), 0))
        return np.asarray(partners * (has_partner * np.where(is_cosine, speeds, -speeds))[:, None])

    def _quarter_waves(self, ranks: Array) -> Array:
        """How many quarter wavelengths of each wave lie between the walls."""
        if self.line.walls.periodic:
            return np.asarray(4 * ((ranks + 1) // 2))
        return np.asarray(2 * ranks + self.line.walls.signs.count(-1))


def axes_of(A: Operator) -> list[Axis]:
    return [Axis(line, A.scheme, A.alpha) for line in A.box.lines]


def combine_rates(A: Operator, rates: list[Array]) -> Array:
    """The eigenvalues of the diffusion on products of waves, from each axis's own; they broadcast."""
    power, sigma = 1.0 if A.is_sum_of_axes else 2 / A.alpha, A.strength.typical
    terms = [np.abs(A.strength.along(axis) / (sigma or 1) * rate) ** power for axis, rate in enumerate(rates)]
    return -sigma * reduce(np.add, terms) ** (1 / power)
