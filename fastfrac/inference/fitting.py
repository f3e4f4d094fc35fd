"""Estimating alpha and sigma from measured profiles.

In an orthonormal basis of modes, mode k at time t is a_k exp(-rate_k t) plus noise. The amplitudes a_k are
unknowns like the rest, so the first profile counts as noisy. They enter linearly and are projected out,
which leaves a search over alpha and one rate. All of it is done in units taken from the data.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ..grid import Grid
from ..runtime import checks
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from ..runtime.underflow import ignoring_underflow
from ..space import labelled
from ..space.box import Box, box_of

_LEAST_ALPHA = 0.01
_NOISE_FLOOR = 1e-13  # of the largest value; round-off is not white, so it must not pass for information
_FALSE_ALARM = 5e-5
_NEGLIGIBLE = 1e-3  # a misfit below this share of the data is no contradiction, however significant
_UNEVEN_NOISE = 1.25  # errors from the residuals scatter, so they count only if they are larger by this much
_SEARCH_MODES = 500


@dataclass(frozen=True, repr=False)
class Fit:
    """Residuals are root-mean-square, per degree of freedom, and so estimate the noise in the units of u."""

    alpha: float
    sigma: float
    alpha_stderr: float
    sigma_stderr: float
    residual: float
    ordinary_sigma: float  # the best fit with alpha = 2
    ordinary_residual: float
    ordinary_p_value: float  # the chance that ordinary diffusion gives so much better a fractional fit
    warnings: tuple[str, ...]
    initial: Array = field(compare=False)  # the fitted state at the earliest time
    scheme: str = "spectral"  # a forecast must use the same

    @property
    def sigma_interval(self) -> tuple[float, float]:
        """95%. Symmetric in log sigma, which keeps it true in any unit of x."""
        factor = math.exp(min(1.96 * self.sigma_stderr / self.sigma, 700))
        return self.sigma / factor, self.sigma * factor

    def __repr__(self) -> str:
        low, high = self.sigma_interval
        verdict = "ruled out" if self.ordinary_p_value < 0.01 else "not ruled out"
        return (
            f"alpha = {self.alpha:.6g} +/- {self.alpha_stderr:.2g}\n"
            f"sigma = {self.sigma:.6g} +/- {self.sigma_stderr:.2g} (95%: {low:.3g} to {high:.3g})\n"
            f"residual = {self.residual:.3g} (rms)\n"
            f"ordinary diffusion (alpha = 2): sigma = {self.ordinary_sigma:.6g}, "
            f"residual = {self.ordinary_residual:.3g}; {verdict} (p = {self.ordinary_p_value:.2g})\n"
            f"scheme: {self.scheme}; name it when you solve with these values, as the default is another"
        )


@dataclass(frozen=True)
class _Decays:
    """Amplitudes (times by modes) of decaying modes. The rate of each is exp(log_rate + alpha * log_wave)."""

    times: Array
    log_wave: Array
    data: Array

    def curves(self, alpha: float, log_rate: float) -> tuple[Array, Array]:
        """Each mode's decay as a unit vector, and that vector's derivative by the log of its rate."""
        exponent = -np.outer(self.times, np.exp(np.minimum(log_rate + alpha * self.log_wave, 300)))
        unit = np.exp(np.maximum(exponent, -300))
        unit /= np.linalg.norm(unit, axis=0)
        slope = np.where(exponent > -300, exponent * unit, 0)
        return unit, slope - unit * (unit * slope).sum(axis=0)

    def misfit(self, alpha: float, log_rate: float) -> Array:
        unit, _ = self.curves(alpha, log_rate)
        return np.asarray(self.data - unit * (unit * self.data).sum(axis=0))

    def cost(self, point: tuple[float, float]) -> float:
        return float((self.misfit(*point) ** 2).sum())

    def refine(self, start: tuple[float, float], free_alpha: bool) -> tuple[float, float]:
        from scipy.optimize import least_squares

        def point(x: Array) -> tuple[float, float]:
            return (float(x[0]) if free_alpha else start[0]), float(x[-1])

        def jacobian(x: Array) -> Array:
            unit, slope = self.curves(*point(x))
            by_rate = -slope * (unit * self.data).sum(axis=0) - unit * (slope * self.data).sum(axis=0)
            return np.stack([(by_rate * self.log_wave).ravel(), by_rate.ravel()][not free_alpha :], axis=1)

        # alpha may pass 2 here, as a search slows down near a bound.
        bounds = [_LEAST_ALPHA, -60][not free_alpha :], [4, 60][not free_alpha :]
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda x: self.misfit(*point(x)).ravel(), start[not free_alpha :], jacobian, bounds,
                xtol=1e-13, ftol=1e-14, gtol=1e-15,
            )  # fmt: skip
        return point(found.x)

    def best(self, alphas: list[float]) -> tuple[float, float]:
        """The best of local searches from a coarse grid, on the strongest modes first."""
        strongest = np.argsort(-(self.data**2).sum(axis=0))[:_SEARCH_MODES]
        few = _Decays(self.times, self.log_wave[strongest], self.data[:, strongest])
        log_rates = np.arange(-10, 6 - math.log(self.times[self.times > 0].min()), 0.75).clip(max=59)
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
        amplitudes, levers = (unit * self.data).sum(axis=0), np.stack([self.log_wave, np.ones_like(self.log_wave)])
        scatter, curvature = (
            (levers * (slope**2).sum(axis=0) * (amplitudes**2 - noise)) @ levers.T for noise in (0, variance)
        )
        least, most = np.linalg.eigvalsh(curvature)
        if not least > max(1e-14 * most, 1e-200):
            return []
        scores = np.array([on_points(lever * slope * amplitudes) for lever in levers]) * on_points(self.misfit(*point))
        scores = scores.reshape(2, -1) * math.sqrt(len(self.times) / (len(self.times) - 1))
        inverse = np.linalg.inv(curvature)
        return [inverse @ middle @ inverse for middle in (variance * scatter, scores @ scores.T)]


@ignoring_underflow
def fit(grid: Grid, times: ArrayLike, profiles: ArrayLike) -> Fit:
    """Estimate alpha and sigma of u_t = -sigma (-Laplacian)^(alpha/2) u from measured profiles.

    The model is the spectral scheme, exact in time. The noise is taken to be independent, and present in the first
    profile too. Data that cannot fix alpha, or that contradicts the model, gives an AccuracyWarning.

    Parameters
    ----------
    grid : Grid
        Where the profiles were measured, and the walls.
    times : array_like
        When they were measured. At least two times must differ.
    profiles : array_like
        A field for each time, of shape ``(len(times), *grid.shape)``.

    Returns
    -------
    Fit
        It has `alpha` in (0, 2] and `sigma`, with `alpha_stderr`, `sigma_stderr` and the 95% `sigma_interval`; the
        rms `residual`; the best fit with alpha = 2 as `ordinary_sigma` and `ordinary_residual`, and the
        `ordinary_p_value` of that hypothesis; the fitted `initial` state; its `scheme`; and its `warnings`.

    Examples
    --------
    >>> import numpy as np
    >>> import fastfrac as ff
    >>> grid = ff.Grid(80, bounds=(0, 40))
    >>> A = ff.FractionalDiffusion(grid, alpha=1.4, sigma=0.6, scheme="spectral")
    >>> run = ff.solve(A, lambda x: np.exp(-((x - 15) ** 2)), t_end=8, t_eval=[0, 1, 8])
    >>> result = ff.fit(grid, run.t, run.u)
    >>> round(result.alpha, 6), round(result.sigma, 6)
    (1.4, 0.6)
    """
    from scipy.special import fdtrc

    box = box_of(grid)
    t, u = _checked(box, times, profiles)
    span, size = float(np.ptp(t)), float(np.abs(u).max())
    modes = _orthonormal(box, u / size)
    wave = np.sqrt(reduce(np.add.outer, [(line.angles(np.arange(line.n)) / line.spacing) ** 2 for line in box.lines]))
    free = box.pin(np.ones(box.shape, bool))
    decaying = free & (wave > 0)
    data, level = modes[:, decaying], modes[:, free & (wave == 0)]
    freedom = int(free.sum()) * (len(t) - 1) - 2
    if freedom < 1 or not data.size or np.ptp(data, axis=0).max() < _NOISE_FLOOR * math.sqrt(box.size):
        raise ValueError("profiles have too few points, or keep their shape, so there is nothing to fit")

    change = data.var(axis=0)
    reference = math.exp(np.log(wave[decaying]) @ change**2 / (change**2).sum())
    decays = _Decays((t - t.min()) / span, np.log(wave[decaying] / reference), data)
    ordinary = decays.best([2.0])
    point = decays.best([0.3, 0.7, 1.1, 1.5, 1.9])
    if point[0] > 2 or decays.cost(ordinary) < decays.cost(point):
        point = ordinary
    lost = float(((level - level.mean(axis=0)) ** 2).sum())
    cost, ordinary_cost = decays.cost(point) + lost, decays.cost(ordinary) + lost
    variance = max(cost / freedom, _NOISE_FLOOR**2)

    def sigma_at(alpha: float, log_rate: float) -> float:
        return math.exp(log_rate - alpha * math.log(reference)) / span

    def on_points(amplitudes: Array, constant: Array | float = 0.0) -> Array:
        whole = np.zeros(amplitudes.shape[:-1] + box.shape)
        whole[..., decaying], whole[..., free & (wave == 0)] = amplitudes, constant
        return _orthonormal(box, whole, inverse=True)

    # Of alpha, the log rate and log sigma.
    gradients = np.array([[1, 0], [0, 1], [-math.log(reference), 1]])
    views = [
        np.sqrt(np.abs((gradients @ c * gradients).sum(axis=1))) for c in decays.covariances(point, variance, on_points)
    ]
    even, as_found = views or [np.full(3, math.inf)] * 2
    uneven = (as_found > _UNEVEN_NOISE * even).any()
    errors = np.maximum(even, as_found) if uneven else even
    inflation = (errors[0] / even[0]) ** 2 if uneven else 1.0
    found = _contradictions(box, decays, point, level, u) + _weaknesses(decays, point, variance, errors[0], errors[1])
    for message in found:
        warn_accuracy(message)

    unit, _ = decays.curves(*point)
    return Fit(
        alpha=point[0],
        sigma=sigma_at(*point),
        alpha_stderr=float(errors[0]),
        sigma_stderr=float(errors[2]) * sigma_at(*point),
        residual=size * math.sqrt(cost / freedom),
        ordinary_sigma=sigma_at(*ordinary),
        ordinary_residual=size * math.sqrt(ordinary_cost / (freedom + 1)),
        ordinary_p_value=float(fdtrc(1, freedom, max(ordinary_cost - cost, 0) / (variance * inflation))),
        warnings=tuple(found),
        initial=size * on_points((unit * data).sum(axis=0) * unit[np.argmin(t)], level.mean(axis=0)),
    )


def _checked(box: Box, times: ArrayLike, profiles: ArrayLike) -> tuple[Array, Array]:
    box.refuse_if_split("fit")
    profiles = labelled.aligned(
        "profiles", labelled.in_order_of(checks.numeric("times", times), profiles), box.lines, box.local_slice
    )
    t, u = (checks.finite(name, checks.numeric(name, v)) for name, v in (("times", times), ("profiles", profiles)))
    if np.iscomplexobj(t) or np.iscomplexobj(u):
        raise TypeError("times and profiles must be real, got complex values")
    if t.ndim != 1 or len(np.unique(t)) < 2:
        raise ValueError(f"times must list at least two different times, got {t.tolist()}")
    if u.shape != (len(t), *box.shape):
        raise ValueError(f"profiles has shape {u.shape}, but needs one profile per time: {(len(t), *box.shape)}")
    if not u.any():
        raise ValueError("profiles are all zero, so there is nothing to fit")
    return t.astype(float), u.astype(float)


def _orthonormal(box: Box, u: Array, inverse: bool = False) -> Array:
    for axis, line in enumerate(box.lines, -box.ndim):
        roots = np.sqrt(line.norms(np.arange(line.n))).reshape(-1, *[1] * (-1 - axis))
        u = line.transform(u * roots, axis, inverse=True) if inverse else line.transform(u, axis) / roots
    return u


def _weaknesses(decays: _Decays, point: tuple[float, float], variance: float, *errors: float) -> list[str]:
    unit, _ = decays.curves(*point)
    # The largest of n squared normal deviates is near 2 log n.
    visible = (unit * decays.data).sum(axis=0) ** 2 > variance * (2 * math.log(unit.shape[1]) + 14)
    if len(np.unique(decays.log_wave[visible].round(9))) < 2:
        cause = "at most one mode stands out of the noise, and one decay rate fits any alpha; use a sharper profile"
    elif errors[0] > 0.2 or errors[1] > 0.5 or point[0] < 2 * _LEAST_ALPHA:
        cause = "too few modes decay measurably between these times; use a sharper profile, other times or less noise"
    else:
        return []
    return [f"the data cannot fix alpha: {cause}"]


def _contradictions(box: Box, decays: _Decays, point: tuple[float, float], level: Array, u: Array) -> list[str]:
    """Noise is as strong in every mode, whereas what the model misses sits in the slow ones."""
    from scipy.special import fdtrc

    per_mode = len(u) - 1
    misfit = (decays.misfit(*point) ** 2).sum(axis=0)[np.argsort(decays.log_wave, kind="stable")]
    floor = _NEGLIGIBLE**2 * float((decays.data**2).sum())

    def stands_out(excess: float, count: int, rest: Array) -> bool:
        ratio = excess / count / max(float(rest.mean()), _NOISE_FLOOR**2)
        return excess > floor and ratio > 2 and fdtrc(count * per_mode, len(rest) * per_mode, ratio) < _FALSE_ALARM

    found = []
    if level.size and stands_out(float(((level - level.mean(axis=0)) ** 2).sum()), 1, misfit[len(misfit) // 2 :]):
        mass = box.integrate(u)
        found.append(
            f"the data contradicts the model: its mass varies between {mass.min():.4g} and {mass.max():.4g}, "
            "but these walls conserve mass; look for decay, a source or absorbing walls"
        )
    counts = [count for count in (2, 8, 32, len(misfit) // 2) if 0 < count <= len(misfit) // 2]
    if any(stands_out(float(misfit[:count].sum()), count, misfit[len(misfit) // 2 :]) for count in counts):
        found.append(
            "the data contradicts the model: the residual is a pattern rather than noise, so the estimates and their "
            "errors are unreliable; look for a drifting plume, a source, other walls, or noise that is correlated"
        )
    return found
