"""Estimating alpha and sigma from measured profiles, with no knowledge of how they began."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...diffusion import FractionalDiffusion
from ...grid import Grid
from ...runtime import checks
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from ...runtime.underflow import ignoring_underflow
from ...space import labelled
from ...space.box import Box, box_of
from ...space.operator import operator_of
from ...stepping.problem.job import Job
from ..model import Forecast
from ..model import Model as Equation
from ..result import verdict
from ..sensors import SLACK, Solved
from ..uncertainty import CONTRADICTION
from . import doubts, scattered_profiles, whole_profiles
from .estimate import NOISE_FLOOR, Estimate, Model

_FEWEST_POINTS = 5  # along each axis, to tell nodes from cells
_CLEARLY_BETTER = 15  # variances, by which nodes must fit better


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
    ordinary_p_value: float  # the chance that ordinary diffusion gives so much better a fit; NaN for no verdict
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
        return (
            f"alpha = {self.alpha:.6g} +/- {self.alpha_stderr:.2g}\n"
            f"sigma = {self.sigma:.6g} +/- {self.sigma_stderr:.2g} (95%: {low:.3g} to {high:.3g})\n"
            f"residual = {self.residual:.3g} (rms)\n"
            f"ordinary diffusion (alpha = 2): sigma = {self.ordinary_sigma:.6g}, "
            f"residual = {self.ordinary_residual:.3g}; {verdict(self.ordinary_p_value)}\n"
            f"scheme: {self.scheme}; name it when you solve with these values, as the default is another"
        )


def fit(grid: Grid, times: ArrayLike, profiles: ArrayLike, *, x: ArrayLike | None = None) -> Fit:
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
        A field for each time, of shape ``(len(times), *grid.shape)``. NaN is a gap. A profile with no data is set
        aside, with a warning.
    x : array_like, optional
        On a line, the place of each column of `profiles`, if those are not the grid's points. They may be uneven.

    Returns
    -------
    Fit
        It has `alpha` in (0, 2] and `sigma`, with `alpha_stderr`, `sigma_stderr` and the 95% `sigma_interval`; the
        rms `residual`; the best fit with alpha = 2 as `ordinary_sigma` and `ordinary_residual`, and the
        `ordinary_p_value` of that hypothesis, which is NaN if the data contradicts the model;
        the fitted `initial` state; its `scheme`; and its `warnings`.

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
    return fit_with_forecasts(grid, times, profiles, x)[0]


@ignoring_underflow
def fit_with_forecasts(
    grid: Grid, times: ArrayLike, profiles: ArrayLike, x: ArrayLike | None
) -> tuple[Fit, list[Forecast]]:
    """Those of the fit, and of ordinary diffusion."""
    from scipy.special import fdtrc

    box = box_of(grid)
    t, axes, u, messages = _checked(box, times, profiles, x)
    size = float(np.nanmax(np.abs(u)))
    weights = box.weights() * math.prod(box.spacing)
    if x is not None:
        weights = np.diff(np.r_[box.bounds[0][0], (axes[0][1:] + axes[0][:-1]) / 2, box.bounds[0][1]])
    is_whole = x is None and not np.isnan(u).any()
    if is_whole:
        found = whole_profiles.estimate(box, t, u / size)
    else:
        found = scattered_profiles.estimate(box, t, axes, u / size, np.broadcast_to(weights, u.shape[1:]))

    def forecast(model: Model) -> Forecast:
        A = operator_of(FractionalDiffusion(grid, model.alpha, model.sigma, "spectral"))
        return Forecast(Solved(model.initial, Job(float(t.max()), t_start=float(t.min()))), Equation(A), size)

    contradictions = _on_nodes_instead(box, t, u / size, found) if is_whole else []
    if not contradictions and (found.loses_mass or found.has_a_pattern):
        model = forecast(found.best)(t.reshape(-1, *[1] * box.ndim), np.ix_(*axes))
        contradictions = doubts.contradictions(found, t, axes, weights, u, model)
    messages += contradictions + doubts.weaknesses(found)
    for message in messages:
        warn_accuracy(message)

    best = found.best
    ordinary = found.ordinary
    freedom = found.freedom
    gain = max(ordinary.cost - best.cost, 0) / (max(best.cost / freedom, NOISE_FLOOR**2) * found.inflation)
    result = Fit(
        alpha=best.alpha,
        sigma=best.sigma,
        alpha_stderr=float(found.errors[0]),
        sigma_stderr=float(found.errors[2]) * best.sigma,
        residual=size * math.sqrt(best.cost / freedom),
        ordinary_sigma=ordinary.sigma,
        ordinary_residual=size * math.sqrt(ordinary.cost / (freedom + 1)),
        ordinary_p_value=math.nan if contradictions else float(fdtrc(1, freedom, gain)),
        warnings=tuple(messages),
        initial=size * best.initial,
    )
    return result, [forecast(best), forecast(ordinary)]


def _on_nodes_instead(box: Box, t: Array, u: Array, found: Estimate) -> list[str]:
    """Data from np.linspace has its first and last points on the walls, not half a step from them."""
    has_walls = not all(line.walls.periodic for line in box.lines)
    is_in_doubt = has_walls and (found.has_a_faint_pattern or found.loses_mass)
    if box.centering == "node" or min(box.shape) < _FEWEST_POINTS or not is_in_doubt:
        return []
    nodes = Box(box.shape, box.bounds, box.boundary, "node")
    try:
        other = whole_profiles.estimate(nodes, t, u)
    except ValueError:
        return []
    cost = other.best.cost + float(((u - nodes.pin(u.copy())) ** 2).sum())
    if other.loses_mass or other.has_a_pattern or (found.best.cost - cost) * other.freedom < _CLEARLY_BETTER * cost:
        return []
    return [
        f"{CONTRADICTION}, but fits it if the first and last points lie on the walls, as those of np.linspace "
        'do; use --centering node, or centering="node" in Grid'
    ]


def _checked(
    box: Box, times: ArrayLike, profiles: ArrayLike, x: ArrayLike | None
) -> tuple[Array, list[Array], Array, list[str]]:
    """The times, the places along each axis, the profiles that hold data, and a warning of any that hold none."""
    box.refuse_if_split("fit")
    t = checks.finite("times", checks.numeric("times", times))
    given = labelled.in_order_of(t, profiles)
    given = np.ma.filled(given.astype(float), np.nan) if isinstance(given, np.ma.MaskedArray) else given
    u = checks.numeric("profiles", box.aligned("profiles", given) if x is None else given)
    checks.finite("profiles", np.where(np.isnan(u), 0, u))
    axes = list(box.axes) if x is None else [checks.finite("x", checks.numeric("x", x))]
    if any(map(np.iscomplexobj, (t, u, *axes))):
        raise TypeError("times and profiles must be real, got complex values")
    if t.ndim != 1 or len(np.unique(t)) < 2:
        raise ValueError(f"times must list at least two different times, got {t.tolist()}")
    if x is not None and (box.ndim > 1 or axes[0].ndim != 1 or len(np.unique(axes[0])) != axes[0].size):
        raise ValueError("x must list different places on a 1-D grid; for other data use calibrate")
    if u.shape != (shape := (len(t), *map(len, axes))):
        raise ValueError(f"profiles has shape {u.shape}, but needs one profile per time: {shape}")
    if x is not None:
        low, high = box.bounds[0]
        order = np.argsort(axes[0])
        axes = [axes[0][order].astype(float)]
        u = u[:, order]
        if axes[0][0] < low - SLACK * box.spacing[0] or axes[0][-1] > high + SLACK * box.spacing[0]:
            raise ValueError(f"x goes from {axes[0][0]:g} to {axes[0][-1]:g}, outside the bounds, [{low:g}, {high:g}]")
    has_data = np.nan_to_num(u).reshape(len(t), -1).any(axis=1)
    if not has_data.any():
        raise ValueError("profiles are all zero or NaN, so there is nothing to fit")
    if len(np.unique(t[has_data])) < 2:
        raise ValueError(f"only the profile at t={t[has_data][0]:g} holds data, so there is nothing to fit")
    return t[has_data].astype(float), axes, u[has_data].astype(float), doubts.empty_profiles(t[~has_data])
