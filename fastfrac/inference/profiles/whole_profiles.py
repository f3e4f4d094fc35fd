"""Estimating alpha and sigma from profiles that have a value at every point of the grid.

In an orthonormal basis of modes, mode k at time t is a_k exp(-rate_k t) plus noise. The amplitudes a_k are
unknowns like the rest, so the first profile counts as noisy. They enter linearly and are projected out,
which leaves a search over alpha and one rate. All of it is done in units taken from the data.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...runtime.types import Array
from ...space.box import Box
from ..uncertainty import FALSE_ALARM, NEGLIGIBLE, UNEVEN_NOISE, is_correlated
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

_SEARCH_MODES = 500
_SINGULAR = 1e-14  # of the largest curvature
_NO_CURVATURE = 1e-200  # its inverse would overflow when it is squared
_VISIBLE = 14  # variances above the largest power that noise would give a mode
_CORRELATED = 2.5  # standard deviations


@dataclass(frozen=True)
class _Decays:
    """Amplitudes (times by modes) of decaying modes. The rate of each is exp(log_rate + alpha * log_wave)."""

    times: Array
    log_wave: Array
    data: Array

    def curves(self, alpha: float, log_rate: float) -> tuple[Array, Array]:
        """Each mode's decay as a unit vector, and that vector's derivative by the log of its rate."""
        exponent = -np.outer(self.times, np.exp(np.minimum(log_rate + alpha * self.log_wave, LARGEST_EXPONENT)))
        unit = np.exp(np.maximum(exponent, -LARGEST_EXPONENT))
        unit /= np.linalg.norm(unit, axis=0)
        slope = np.where(exponent > -LARGEST_EXPONENT, exponent * unit, 0)
        return unit, slope - unit * (unit * slope).sum(axis=0)

    def misfit(self, alpha: float, log_rate: float) -> Array:
        unit, _ = self.curves(alpha, log_rate)
        return np.asarray(self.data - unit * (unit * self.data).sum(axis=0))

    def cost(self, point: tuple[float, float]) -> float:
        return float((self.misfit(*point) ** 2).sum())

    def refine(self, start: tuple[float, float], free_alpha: bool) -> tuple[float, float]:
        """The nearest minimum of the misfit, to round-off."""
        from scipy.optimize import least_squares

        def point(x: Array) -> tuple[float, float]:
            return (float(x[0]) if free_alpha else start[0]), float(x[-1])

        def jacobian(x: Array) -> Array:
            unit, slope = self.curves(*point(x))
            by_rate = -slope * (unit * self.data).sum(axis=0) - unit * (slope * self.data).sum(axis=0)
            return np.stack([(by_rate * self.log_wave).ravel(), by_rate.ravel()][not free_alpha :], axis=1)

        def residuals(x: Array) -> Array:
            return self.misfit(*point(x)).ravel()

        own = slice(not free_alpha, None)
        bounds = LOWER_BOUNDS[own], UPPER_BOUNDS[own]
        with np.errstate(all="ignore"):
            found = least_squares(residuals, start[own], jacobian, bounds, xtol=1e-13, ftol=1e-14, gtol=1e-15)
        return point(found.x)

    def best(self, alphas: list[float]) -> tuple[float, float]:
        """The best of local searches from a coarse grid, on the strongest modes first."""
        strongest = np.argsort(-(self.data**2).sum(axis=0))[:_SEARCH_MODES]
        few = _Decays(self.times, self.log_wave[strongest], self.data[:, strongest])
        log_rates = np.arange(-10, 6 - math.log(self.times[self.times > 0].min()), 0.75).clip(
            max=LARGEST_FIRST_LOG_RATE
        )
        starts = [min(((alpha, log_rate) for log_rate in log_rates), key=few.cost) for alpha in alphas]
        found = [few.refine(start, len(alphas) > 1) for start in sorted(starts, key=few.cost)[:2]]
        return self.refine(min(found, key=self.cost), len(alphas) > 1)

    def covariances(
        self, point: tuple[float, float], variance: float, on_points: Callable[[Array], Array]
    ) -> list[Array]:
        """Of alpha and the log rate, for noise of one size and for noise as found; none if the data fixes nothing.

        Noise adds to each squared amplitude. The usual formula would count that as information, although
        it only adds scatter, so these are sandwich forms with the noise taken out of the curvature.
        """
        unit, slope = self.curves(*point)
        amplitudes = (unit * self.data).sum(axis=0)
        levers = np.stack([self.log_wave, np.ones_like(self.log_wave)])
        scatter, curvature = (
            (levers * (slope**2).sum(axis=0) * (amplitudes**2 - noise)) @ levers.T for noise in (0, variance)
        )
        least, most = np.linalg.eigvalsh(curvature)
        if not least > max(_SINGULAR * most, _NO_CURVATURE):
            return []
        scores = np.array([on_points(lever * slope * amplitudes) for lever in levers]) * on_points(self.misfit(*point))
        scores = scores.reshape(2, -1) * math.sqrt(len(self.times) / (len(self.times) - 1))
        inverse = np.linalg.inv(curvature)
        return [inverse @ middle @ inverse for middle in (variance * scatter, scores @ scores.T)]


def estimate(box: Box, t: Array, u: Array) -> Estimate:
    """`u` has a profile for each time. The best fit, its errors and its doubts, beside the best with alpha = 2."""
    span = float(np.ptp(t))
    modes = _orthonormal(box, u)
    wave = np.sqrt(reduce(np.add.outer, [(line.angles(np.arange(line.n)) / line.spacing) ** 2 for line in box.lines]))
    free = box.pin(np.ones(box.shape, bool))
    decaying = free & (wave > 0)
    data = modes[:, decaying]
    level = modes[:, free & (wave == 0)]
    freedom = int(free.sum()) * (len(t) - 1) - 2
    if freedom < 1 or not data.size or np.ptp(data, axis=0).max() < NOISE_FLOOR * math.sqrt(box.size):
        raise ValueError(NOTHING_TO_FIT)

    change = data.var(axis=0)
    reference = math.exp(np.log(wave[decaying]) @ change**2 / (change**2).sum())
    decays = _Decays((t - t.min()) / span, np.log(wave[decaying] / reference), data)
    ordinary = decays.best([2.0])
    point = decays.best(FIRST_ALPHAS)
    if point[0] > 2 or decays.cost(ordinary) < decays.cost(point):
        point = ordinary
    lost = float(((level - level.mean(axis=0)) ** 2).sum())
    variance = max((decays.cost(point) + lost) / freedom, NOISE_FLOOR**2)

    def on_points(amplitudes: Array, constant: Array | float = 0.0) -> Array:
        whole = np.zeros(amplitudes.shape[:-1] + box.shape)
        whole[..., decaying] = amplitudes
        whole[..., free & (wave == 0)] = constant
        return _orthonormal(box, whole, inverse=True)

    # Of alpha, the log rate and log sigma.
    gradients = np.array([[1, 0], [0, 1], [-math.log(reference), 1]])
    views = [
        np.sqrt(np.abs((gradients @ c * gradients).sum(axis=1))) for c in decays.covariances(point, variance, on_points)
    ]
    even, as_found = views or [np.full(3, math.inf)] * 2
    uneven = (as_found > UNEVEN_NOISE * even).any()
    errors = np.maximum(even, as_found) if uneven else even
    inflation = (errors[0] / even[0]) ** 2 if uneven else 1.0

    def model(alpha: float, log_rate: float) -> Model:
        unit, _ = decays.curves(alpha, log_rate)
        initial = on_points((unit * data).sum(axis=0) * unit[np.argmin(t)], level.mean(axis=0))
        sigma = math.exp(log_rate - alpha * math.log(reference)) / span
        return Model(alpha, sigma, initial, decays.cost((alpha, log_rate)) + lost)

    # The largest of n squared normal deviates is near 2 log n.
    amplitudes = (decays.curves(*point)[0] * data).sum(axis=0)
    is_visible = amplitudes**2 > variance * (2 * math.log(len(amplitudes)) + _VISIBLE)
    has_two_modes = len(np.unique(decays.log_wave[is_visible].round(SAME_WAVE_DIGITS))) > 1
    loses_mass, has_a_pattern, has_a_faint_pattern = _contradictions(decays, point, lost)
    # Noise that is large in a few places also favours some modes, but leaves its neighbours independent.
    has_a_pattern = has_a_pattern and is_correlated(on_points(decays.misfit(*point)).reshape(-1), _CORRELATED)
    return Estimate(
        model(*point),
        model(*ordinary),
        errors,
        freedom,
        inflation,
        has_two_modes,
        loses_mass,
        has_a_pattern,
        has_a_faint_pattern,
    )


def _orthonormal(box: Box, u: Array, inverse: bool = False) -> Array:
    for axis, line in enumerate(box.lines, -box.ndim):
        roots = np.sqrt(line.norms(np.arange(line.n))).reshape(-1, *[1] * (-1 - axis))
        u = line.transform(u * roots, axis, inverse=True) if inverse else line.transform(u, axis) / roots
    return u


def _contradictions(decays: _Decays, point: tuple[float, float], lost: float) -> tuple[bool, bool, bool]:
    """Noise is as strong in every mode, whereas what the model misses sits in the slow ones."""
    from scipy.special import fdtrc

    per_mode = len(decays.times) - 1
    misfit = (decays.misfit(*point) ** 2).sum(axis=0)[np.argsort(decays.log_wave, kind="stable")]
    fast = misfit[len(misfit) // 2 :]
    floor = NEGLIGIBLE**2 * float((decays.data**2).sum())

    def stands_out(excess: float, count: int) -> bool:
        ratio = excess / count / max(float(fast.mean()), NOISE_FLOOR**2)
        return bool(ratio > 2 and fdtrc(count * per_mode, len(fast) * per_mode, ratio) < FALSE_ALARM)

    counts = [count for count in (2, 8, 32, len(misfit) // 2) if 0 < count <= len(misfit) // 2]
    patterns = [excess for count in counts if stands_out(excess := float(misfit[:count].sum()), count)]
    return lost > floor and stands_out(lost, 1), max(patterns, default=0) > floor, bool(patterns)
