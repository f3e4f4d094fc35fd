"""Five parameters from a breakthrough curve: calibrate beside curve_fit on a Fourier sum."""

import numpy as np
from scipy.optimize import curve_fit
from scipy.stats import levy_stable

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report
from .report import duration, ratio
from .timing import check_equal, race

_TRUTH = np.array([1.5, 0.3, 1.0, -0.6, 3.0])
_SENSOR = 8.0
_PERIOD = 512
_WAVENUMBERS = 2 * np.pi / _PERIOD * np.arange(1, 500)  # the rest have died out by the first measurement


def _density(t: Array, alpha: float, sigma: float, drift: float, skew: float, scale: float) -> Array:
    return scale * levy_stable.pdf(_SENSOR, alpha, skew, loc=drift * t, scale=(sigma * t) ** (1 / alpha))


def _fourier_sum(t: Array, alpha: float, sigma: float, drift: float, skew: float, scale: float) -> Array:
    rates = sigma * _WAVENUMBERS**alpha
    phases = _SENSOR * _WAVENUMBERS - np.outer(t, drift * _WAVENUMBERS + skew * np.tan(alpha * np.pi / 2) * rates)
    return scale / _PERIOD * (1 + 2 * np.einsum("tk,tk->t", np.exp(-np.outer(t, rates)), np.cos(phases)))


def against_curve_fit() -> None:
    t, grid = np.linspace(2, 30, 60), ff.Grid(2048, (-_PERIOD / 2, _PERIOD / 2), "periodic", "node")
    u, guess = _density(t, *_TRUTH), ff.FractionalDiffusion(grid, 1.8, 0.5, "spectral", drift=0.8)

    def ours() -> Array:
        free = ["alpha", "sigma", "drift", "skew", "scale"]
        return np.array(list(ff.calibrate(guess, grid.point(0), t, _SENSOR, u, free=free).values.values()))

    def theirs() -> Array:
        bounds = [1.01, 0, -9, -1, 0], [2, 99, 9, 1, 99]
        return curve_fit(_fourier_sum, t, u, (1.8, 0.5, 0.8, 0, 1), bounds=bounds)[0]

    for job in (ours, theirs):
        check_equal(job.__name__, job() / _TRUTH, 1, 1e-3)
    times = race({"ours": ours, "theirs": theirs})
    row = [
        f"{np.abs(ours() / _TRUTH - 1).max():.0e}",
        *map(duration, times.values()),
        ratio(times["theirs"] / times["ours"]),
    ]
    report.publish("calibrate", report.table(["largest relative error", "`calibrate`", "`curve_fit`", "lead"], [row]))
