"""Estimating alpha and sigma from profiles with gaps, or at uneven places. Nothing is interpolated.

The first state is a sum of the slowest modes, whose amplitudes are unknowns like the rest. They enter linearly and are
projected out. Akaike's criterion picks how many there are.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from ...runtime.types import Array
from ...space.box import Box
from ..uncertainty import FALSE_ALARM, NEGLIGIBLE, covariance, is_white
from .estimate import (
    FIRST_ALPHAS,
    LARGEST_EXPONENT,
    LARGEST_FIRST_LOG_RATE,
    LOWER_BOUNDS,
    NOISE_FLOOR,
    NOTHING_TO_FIT,
    SAME_WAVE_DIGITS,
    UPPER_BOUNDS,
    Estimate,
    Model,
)

_MOST_MODES = 1500
_LARGEST_TABLE = 2**25
_SEARCH_MODES = 150
_MODES_PER_VALUE = Fraction(3, 5)  # at most, so that enough is left to tell the noise
_DEAD = -100  # an exponent
_RIDGE = 1e-11  # of the largest diagonal entry, as a gap can hide a combination of modes
_MOST_EVALUATIONS = 40
_MODE_COUNTS = [round(4 * 1.3**k) for k in range(25)]  # that are compared
_PAST_THE_BEST = 3  # times the best count so far, at which that comparison ends
_RANK_CUT = 1e-7  # of the largest singular value, as the slopes are exact
_VISIBLE = 40  # variances, for the power of a mode
_SCATTER_MARGIN = 1.5  # as the scatter is itself an estimate

Point = tuple[float, float]  # alpha, and the logarithm of the rate at the reference wavenumber


class _Profiles:
    def __init__(self, box: Box, t: Array, axes: Sequence[Array], u: Array) -> None:
        """Tabulates the slowest modes at the measured places."""
        self._box = box
        self.span = float(np.ptp(t))
        self._times = (t - t.min()) / self.span
        self.is_measured = ~np.isnan(u.reshape(len(t), -1))
        self.u = np.nan_to_num(u).reshape(len(t), -1)
        places = self.u.shape[1]
        count = int(self.is_measured.sum())
        self.most = min(
            _MOST_MODES,
            _LARGEST_TABLE // places,
            math.isqrt(2 * _LARGEST_TABLE // len(t)),
            math.floor(_MODES_PER_VALUE * count),
        )
        slowest = [line.slowest(self.most) for line in box.lines]
        squares = ((line.angles(k) / line.spacing) ** 2 for line, k in zip(box.lines, slowest, strict=True))
        waves = np.sqrt(reduce(np.add.outer, squares))
        order = np.argsort(waves, None, kind="stable")[: self.most]
        self._numbers = [k[index] for k, index in zip(slowest, np.unravel_index(order, waves.shape), strict=True)]
        self.waves = waves.reshape(-1)[order]
        self.most = len(order)
        if count - self.most < 3 or len(np.unique(self.waves[self.waves > 0])) < 2:
            raise ValueError(NOTHING_TO_FIT)
        self._table = self._modes_at(axes)
        self._products = np.array([self._table[rows].T @ self._table[rows] for rows in self.is_measured])
        amplitudes = self.u @ self._table
        change = (amplitudes.var(axis=0) * (self.waves > 0)) ** 2 + 1e-300 * (self.waves > 0)
        self.reference = math.exp(np.log(np.where(self.waves > 0, self.waves, 1)) @ change / change.sum())
        self._log_waves = np.log(np.where(self.waves > 0, self.waves / self.reference, 1))

    def solved(self, point: Point, modes: int, with_slopes: bool = False) -> tuple[Array, Array, Array]:
        """The amplitudes, the misfit, and its slopes by the two parameters once the amplitudes have followed."""
        from scipy.linalg import cho_factor, cho_solve

        log_waves = self._log_waves[:modes]
        table = self._table[:, :modes]
        exponents = -np.outer(
            self._times,
            np.exp(np.minimum(point[1] + point[0] * log_waves, LARGEST_EXPONENT)) * (self.waves[:modes] > 0),
        )
        decays = np.exp(exponents) * (exponents > _DEAD)
        matrix = np.einsum("tk,tl,tkl->kl", decays, decays, self._products[:, :modes, :modes])
        matrix[np.diag_indices(modes)] += _RIDGE * matrix.diagonal().max()
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)

        def projected(values: Array) -> tuple[Array, Array]:
            amplitudes = np.zeros(modes)
            rest = values
            for _ in range(2):
                amplitudes = amplitudes + cho_solve(factor, (rest @ table * decays).sum(axis=0), check_finite=False)
                rest = values - (decays * amplitudes) @ table.T * self.is_measured
            return amplitudes, rest[self.is_measured]

        amplitudes, misfit = projected(self.u)
        levers = [log_waves, 1.0] * with_slopes
        slopes = [
            -projected((exponents * decays * amplitudes * lever) @ table.T * self.is_measured)[1] for lever in levers
        ]
        return amplitudes, misfit, np.transpose(slopes)

    def cost(self, point: Point, modes: int) -> float:
        return float((self.solved(point, modes)[1] ** 2).sum())

    def refined(self, start: Point, modes: int, free_alpha: bool, tolerance: float) -> Point:
        """The nearest minimum of the misfit, with so many modes."""
        from scipy.optimize import least_squares

        def point(x: Array) -> Point:
            return (float(x[0]) if free_alpha else start[0]), float(x[-1])

        own = slice(not free_alpha, None)
        bounds = LOWER_BOUNDS[own], UPPER_BOUNDS[own]
        found = least_squares(
            lambda x: self.solved(point(x), modes)[1],
            start[own],
            lambda x: self.solved(point(x), modes, True)[2][:, own],
            bounds,
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-15,
            max_nfev=_MOST_EVALUATIONS,
        )
        return point(found.x)

    def searched(self, alphas: Sequence[float], modes: int) -> Point:
        modes = min(modes, _SEARCH_MODES)
        log_rates = np.arange(-9, 6 - math.log(self._times[self._times > 0].min()), 1.5)
        start = min(
            ((alpha, min(rate, LARGEST_FIRST_LOG_RATE)) for alpha in alphas for rate in log_rates),
            key=lambda p: self.cost(p, modes),
        )
        return self.refined(start, modes, len(alphas) > 1, 1e-4)

    def model(self, point: Point, modes: int) -> Model:
        amplitudes, misfit, _ = self.solved(point, modes)
        initial = np.zeros(self._box.shape)
        initial[tuple(k[:modes] for k in self._numbers)] = amplitudes
        for axis, line in enumerate(self._box.lines):
            norms = line.norms(np.arange(line.n)).reshape(-1, *[1] * (initial.ndim - 1 - axis))
            initial = line.transform(initial * norms, axis, inverse=True)
        sigma = math.exp(point[1] - point[0] * math.log(self.reference)) / self.span
        return Model(point[0], sigma, initial, float(misfit @ misfit))

    def _modes_at(self, axes: Sequence[Array]) -> Array:
        table = np.ones((1, self.most))
        for line, k, x in zip(self._box.lines, self._numbers, axes, strict=True):
            positions = (x - line.low) / line.spacing - line.walls.offset
            table = (table[:, None] * line.modes(k, positions)).reshape(-1, self.most)
        return table


def estimate(box: Box, t: Array, axes: Sequence[Array], u: Array, weights: Array) -> Estimate:
    """`u` has a row per time on the product of `axes`, and NaN for a gap. `weights` integrate such a row."""
    from scipy.special import chdtrc

    data = _Profiles(box, t, axes, u)
    count = int(data.is_measured.sum())
    point = data.searched(FIRST_ALPHAS, min(data.most, u[0].size))
    scores = {}
    for modes in sorted({min(modes, data.most) for modes in (*_MODE_COUNTS, u[0].size)}):
        nearby = data.refined(point, modes, True, 1e-3)
        variance = max(data.cost(nearby, modes) / count, NOISE_FLOOR)
        scores[modes, nearby] = count * math.log(variance) + 2 * modes * count / max(count - modes - 3, 1)
        point = nearby if modes > _SEARCH_MODES else point
        if modes > max(_PAST_THE_BEST * min(scores, key=scores.__getitem__)[0], _SEARCH_MODES):
            break
    modes, point = min(scores, key=scores.__getitem__)
    point = data.refined(point, modes, True, 1e-12)
    ordinary = data.refined(data.searched([2.0], modes), modes, False, 1e-10)
    if point[0] > 2 or data.cost(ordinary, modes) < data.cost(point, modes):
        point = ordinary

    amplitudes, misfit, slopes = data.solved(point, modes, True)
    freedom = count - modes - 2
    spread, is_lost = covariance(slopes, misfit, freedom, None, _RANK_CUT)
    gradients = np.array([[1, 0], [0, 1], [-math.log(data.reference), 1]])
    errors = np.sqrt(np.abs((gradients @ spread * gradients).sum(axis=1))) + (math.inf if is_lost.any() else 0)
    variance = max(float(misfit @ misfit) / freedom, NOISE_FLOOR**2)
    is_visible = (amplitudes**2 * count / len(t) > _VISIBLE * variance) & (data.waves[:modes] > 0)

    rows = np.zeros(data.u.shape)
    shares = weights.reshape(-1) * data.is_measured
    rows[data.is_measured] = misfit
    # Each value's own scatter, from its neighbours, so that neither a pattern nor uneven noise distorts the test.
    scatter = (shares[:, 1:-1] * np.diff(rows, 2)) ** 2 / 6 * (count / freedom)
    lost = (shares * rows).sum(axis=1)
    mass = np.abs(shares * data.u).sum(axis=1).max()
    is_clear = (
        chdtrc(len(t), (lost**2).sum() / (scatter.sum(axis=1).max(initial=0) * _SCATTER_MARGIN + 1e-300)) < FALSE_ALARM
    )
    return Estimate(
        data.model(point, modes),
        data.model(ordinary, modes),
        errors,
        freedom,
        1.0,
        has_two_modes=len(np.unique((data.waves[:modes][is_visible] / data.reference).round(SAME_WAVE_DIGITS))) > 1,
        loses_mass=bool(box.is_closed and is_clear and np.ptp(lost) > NEGLIGIBLE * mass),
        has_a_pattern=not is_white(misfit, (data.u - np.nanmedian(u))[data.is_measured]),
        has_a_faint_pattern=False,
    )
