"""What a calibration found."""

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..diffusion import FractionalDiffusion
from ..plots.fits import draw_fit
from ..runtime.accuracy import without_warnings
from ..runtime.types import Array, Json
from ..space.operator import Operator
from ..stepping.problem.job import Job
from .sensors import Sensors, broadcast

_SIGNIFICANCE = 0.01  # of the test of ordinary diffusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Forecast:
    A: Operator
    u0: Array
    job: Job
    scale: float

    def __call__(self, t: object, x: object) -> Array:
        times, places, _ = broadcast(self.A.box, t, x)
        if not times.size:
            return times
        with np.errstate(all="ignore"):
            sensors = Sensors(self.A, self.u0, self.job, times.reshape(-1), [along.reshape(-1) for along in places])
            return self.scale * sensors.values(self.A, self.job.time_order).reshape(times.shape)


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

    def predict(self, t: ArrayLike, x: ArrayLike | tuple[ArrayLike, ...]) -> Array:
        """The fitted solution, with its scale, at any times and places. They broadcast, as in `calibrate`."""
        return self.forecasts[0](t, x)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The data, the fit and ordinary diffusion on two scales, with the residuals. It needs the plot extra."""
        with without_warnings():
            figure = draw_fit(*self.measured, self.forecasts, {}, on_screen=path is None)
        if path is not None:
            figure.savefig(path)
        return figure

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
    return (
        "no verdict" if math.isnan(p_value) else f"{'not ' * (p_value >= _SIGNIFICANCE)}ruled out (p = {p_value:.2g})"
    )
