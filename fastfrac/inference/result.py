"""What a calibration found."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..diffusion import FractionalDiffusion
from ..plots.fits import draw_fit
from ..runtime import checks
from ..runtime.accuracy import without_warnings
from ..runtime.types import Array, Json
from .model import Forecast

SIGNIFICANCE = 0.01  # of the test of ordinary diffusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def quantile(level: float, freedom: float) -> float:
    """The standard errors within which the truth lies with this probability."""
    from scipy.special import ndtri, stdtrit

    share = (1 + level) / 2
    return float(ndtri(share) if math.isinf(freedom) else stdtrit(freedom, share))


@dataclass(frozen=True)
class Band:
    """How a forecast changes with each fitted number, and how far those may be off."""

    nudged: list[tuple[Forecast, float]]  # with the size of each nudge
    covariance: Array
    freedom: float

    def reach(self, curve: Array, t: object, x: object, level: float) -> Array:
        with without_warnings():
            slopes = np.array([(forecast(t, x) - curve) / nudge for forecast, nudge in self.nudged])
        variances = np.einsum("i...,ij,j...->...", slopes, self.covariance, slopes)
        return np.asarray(quantile(level, self.freedom) * np.sqrt(np.abs(variances)))


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of `calibrate`, which lists its members. Residuals are root-mean-square, in the units of u."""

    values: Json
    stderr: Json
    intervals: Json
    A: FractionalDiffusion
    residual: float
    ordinary_values: Json
    ordinary_residual: float
    ordinary_p_value: float  # NaN if the data contradicts the model, or ordinary diffusion is not a case of it
    warnings: tuple[str, ...]
    forecasts: tuple[Forecast, ...] = field(kw_only=True)  # by the fit, and by ordinary diffusion
    measured: tuple[Array, list[Array], Array] = field(kw_only=True)
    covariance: Array = field(kw_only=True)
    aic: float = field(kw_only=True)
    uncertainty: Band = field(kw_only=True)

    def predict(self, t: ArrayLike, x: ArrayLike | tuple[ArrayLike, ...] | None = None) -> Array:
        """The fitted curve, scale * observed + background, at any times and places. They broadcast."""
        self._require_places(x)
        return self.forecasts[0](t, x)

    def band(
        self, t: ArrayLike, x: ArrayLike | tuple[ArrayLike, ...] | None = None, level: float = 0.95
    ) -> tuple[Array, Array]:
        """The low and the high end of the confidence band of `predict`. It leaves out the noise of new data."""
        if not 0 < checks.real("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level:g}")
        curve = self.predict(t, x)
        reach = self.uncertainty.reach(curve, t, x, level)
        return curve - reach, curve + reach

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The data, the fit and ordinary diffusion on two scales, with the residuals. It needs the plot extra."""
        with without_warnings():
            figure = draw_fit(*self.measured, self.forecasts, {}, on_screen=path is None)
        if path is not None:
            figure.savefig(path)
        return figure

    def _require_places(self, x: object) -> None:
        if x is None and not callable(getattr(self.forecasts[0].experiment, "observe", None)):
            raise TypeError("x is missing; it may be left out only if observe is a function")

    def __repr__(self) -> str:
        """The summary that the command prints."""
        lines = []
        for name in self.values:
            value, error, interval = (
                np.array(each[name], ndmin=1) for each in (self.values, self.stderr, self.intervals)
            )
            parts = zip(value, error, interval.reshape(-1, 2), strict=True)
            shown = (f"{v:.6g} +/- {e:.2g} (95%: {low:.4g} to {high:.4g})" for v, e, (low, high) in parts)
            lines.append(f"{name} = {', '.join(shown)}")
        return "\n".join(
            [
                *lines,
                f"residual = {self.residual:.5g} (rms)",
                f"ordinary diffusion (alpha = 2): residual = {self.ordinary_residual:.5g}; "
                + verdict(self.ordinary_p_value),
            ]
        )


def verdict(p_value: float) -> str:
    return "no verdict" if math.isnan(p_value) else f"{'not ' * (p_value >= SIGNIFICANCE)}ruled out (p = {p_value:.2g})"
