"""Checks against the stencil that need no matrix, for grids too large for a dense solve."""

import math

import numpy as np

from ..dense.axis import Axis, axes_of, combine_rates
from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from ..space.operator import Operator
from .linear import Function
from .report import Comparison

EPS = float(np.finfo(float).eps)

_SLOW_WAVES = 8  # which hold most of a smooth solution
_FAST_WAVES = 5  # evenly spaced in the logarithm, up to the fastest
_SLOW_RANKS_ACROSS = 3  # along the other axes, so that the slow waves stay slow
_COLUMN_PLACES = (0, 0.37, 1)  # shares of each axis: both walls, and a point with no symmetry
_LONGEST_TABULATED_AXIS = 4096  # a table of all its waves takes 128 MiB

# Round-off, in ulps of |A| times the data. It grows with the number of terms that are summed.
_ULPS_OF_ENTRIES = 20
_ULPS_OF_WAVES = 50
_ULPS_OF_RANDOM_DATA = 100


def norm_bound(A: Operator, axes: list[Axis] | None = None) -> float:
    """About the largest sum of magnitudes in a row of A. Its `axes` are costly, so pass any at hand."""
    of_axes = sum(
        (math.pi / axis.line.spacing) ** A.alpha if axis.stencil is None else np.abs(axis.stencil).sum()
        for axis in axes or axes_of(A)
    )
    largest_sigma = A.strength.typical * math.sqrt(A.strength.contrast)
    skewed = 1 + max(map(abs, A.skews)) * abs(math.tan(A.alpha * math.pi / 2))
    drift = sum(4 * v.fastest / h for v, h in zip(A.velocities, A.box.spacing, strict=True))
    return largest_sigma * float(of_axes) * skewed + drift + A.fastest_decay


def largest(values: Array) -> float:
    return float(np.abs(values).max())


class Probe:
    """A few waves on the grid, slow and fast, with the rate at which the stencil says that each decays."""

    def __init__(self, A: Operator) -> None:
        self.A = A.spreading()
        self.axes = axes_of(self.A)
        random = np.random.default_rng(0)
        self.ranks: list[Array] = []
        for index, axis in enumerate(self.axes):
            last = max(axis.line.mode_count - 1, 0)
            slow = np.arange(_SLOW_WAVES)
            if index > 0:
                slow = np.r_[0, random.integers(0, _SLOW_RANKS_ACROSS, _SLOW_WAVES - 1)]
            fast = np.geomspace(_SLOW_WAVES, last + 1, _FAST_WAVES).astype(int)
            self.ranks.append(np.minimum(np.r_[slow, fast], last))
        chosen = list(zip(self.axes, self.ranks, strict=True))
        self.waves = [axis.waves(ranks) for axis, ranks in chosen]
        self.rates = combine_rates(self.A, [axis.rates(ranks) for axis, ranks in chosen])

    def field(self, amplitudes: Array | None = None, waves: list[Array] | None = None) -> Array:
        """The sum of the waves, by default each with the amplitude 1."""
        amplitudes = np.ones(len(self.rates)) if amplitudes is None else amplitudes
        axes = AXIS_NAMES[: len(self.axes)]
        formula = f"k,{','.join('k' + axis for axis in axes)}->{axes}"
        return np.asarray(np.einsum(formula, amplitudes, *(waves or self.waves), optimize=True))

    def amplitudes(self, u: Array) -> Array:
        """Of each wave in u, scaled to the size of u's values."""
        *others, last = (waves * axis.weights for waves, axis in zip(self.waves, self.axes, strict=True))
        partial = u @ last.T
        while others:
            partial = np.einsum("...jk,kj->...k", partial, others.pop())
        return np.asarray(partial / math.sqrt(self.A.box.size))

    def check_operator(self, fast: Function) -> list[Comparison]:
        """`fast` applies A. It is tried on the waves, and then in the widest way that the grid affords."""
        box = self.A.box
        ulp = EPS * norm_bound(self.A, self.axes)
        waves = self.field()
        error = largest(fast(waves) - self.field(self.rates))
        found = [Comparison(f"A on {len(self.rates)} waves", error, _ULPS_OF_WAVES * ulp * largest(waves))]
        has_a_stencil = self.axes[0].stencil is not None
        if has_a_stencil and self.A.is_sum_of_axes:
            places = [tuple(round(share * (n - 1)) for n in box.shape) for share in _COLUMN_PLACES]
            error = max(self._column_error(fast, place) for place in places)
            found.append(Comparison(f"{len(places)} columns of A", error, _ULPS_OF_ENTRIES * ulp))
        elif max(box.shape) <= _LONGEST_TABULATED_AXIS:
            u = np.random.default_rng(0).standard_normal(box.shape)
            error = largest(fast(u) - self._through_all_waves(u))
            found.append(Comparison("A on random data", error, _ULPS_OF_RANDOM_DATA * ulp))
        elif not has_a_stencil:
            eigenvalues = self.A.all_eigenvalues()[tuple(line.free for line in box.lines)]
            error = largest(np.sort(eigenvalues, None) - np.sort(self._all_rates(), None))
            found.append(Comparison("all eigenvalues", error, _ULPS_OF_ENTRIES * ulp))
        return found

    def _all_rates(self) -> Array:
        rates = np.ix_(*(axis.rates(np.arange(axis.line.mode_count)) for axis in self.axes))
        return combine_rates(self.A, list(rates))

    def _through_all_waves(self, u: Array) -> Array:
        """Each product moves its axis to the end, so that a whole round restores the order."""
        tables = [axis.waves(np.arange(axis.line.mode_count)) for axis in self.axes]
        for axis, waves in zip(self.axes, tables, strict=True):
            u = np.tensordot(u, waves * axis.weights, (0, 1))
        u *= self._all_rates()
        for waves in tables:
            u = np.tensordot(u, waves, (0, 0))
        return u

    def _column_error(self, fast: Function, place: tuple[int, ...]) -> float:
        """A spreads a single point along each axis as that axis's stencil does."""
        unit = np.zeros(self.A.box.shape)
        unit[place] = 1
        self.A.box.pin(unit)
        difference = fast(unit)
        for index, (axis, j) in enumerate(zip(self.axes, place, strict=True)):
            column = axis.row(j) * axis.weights[j] / axis.weights
            line: tuple[int | slice, ...] = (*place[:index], slice(None), *place[index + 1 :])
            difference[line] -= self.A.strength.along(index) * unit[place] * column
        return largest(difference)
