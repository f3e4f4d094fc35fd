"""Fitting a point release at t = 0, on a grid that is chosen for it and then checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..diffusion import FractionalDiffusion
from ..grid import Grid
from ..runtime.accuracy import warn_accuracy, without_warnings
from ..runtime.threads import blas_threads
from ..runtime.types import Array, Json
from ..space.box import Boundary
from ..space.operator import operator_of
from ..stepping.problem.job import Job
from .calibration import Calibrator
from .result import Calibration, Forecast

_MOST_ROUNDS = 5
_MOST_POINTS_OPEN = 2**16
_MOST_POINTS_SLOW = 2**13  # walls or a memory make each run slower
_BESIDE_THE_NOISE = 3e-4  # of the rms misfit: the error that the grid may leave
_LEAST_ERROR = 1e-6  # of the peak
_LOOSER_WITH_WALLS = 300  # where errors fall only as the square of the spacing
_FAR_TOO_COARSE = 30  # times the allowed error
_VISIBLE = 1e-3  # of the peak
_FIRST_ALPHA = 1.6
_LEAST_SPREAD = 1e-3  # of the way to the furthest sensor
_FIRST_POINTS_WITH_WALLS = 128
_REACHES = 4  # the first open line is so many times the way to the furthest sensor,
_SPREADS = 100  # and so many spreads for the tails,
_POINTS_PER_SPREAD = 8


@dataclass(frozen=True)
class Release:
    place: float
    t: Array  # flat, after the release, and without gaps
    x: Array
    u: Array
    free: Sequence[str]
    given: Json  # the values that are fixed, and first guesses of the others
    bounds: tuple[float, float] | None  # None for an open line
    boundary: Boundary = "neumann"

    def fit(self) -> tuple[Calibration, float]:
        """With the result, the error that its grid leaves, as a share of the largest measurement."""
        with np.errstate(all="ignore"), blas_threads(1):
            with without_warnings():
                given, grid = self._first_guess()
                for attempt in range(_MOST_ROUNDS):
                    calibrator = self._calibrator(grid, given)
                    misfit, point = found = calibrator.best(from_the_guess=attempt > 0)
                    A, order = misfit.parameters.model_at(point)
                    given = {
                        **given,
                        **{name: A.parameters()[name] for name in given if name != "time_order"},
                        "time_order": order,
                    }
                    allowed = max(_BESIDE_THE_NOISE * math.sqrt(float((misfit(point) ** 2).mean())), _LEAST_ERROR)
                    allowed *= 1 if self.bounds is None else _LOOSER_WITH_WALLS
                    better, error = self._grid_for(grid, given, misfit.scale(misfit.model(point)), allowed)
                    if better == grid:
                        break
                    grid = better
            result = calibrator.result(found)
        if error > max(_FAR_TOO_COARSE * allowed, _VISIBLE):
            warn_accuracy(
                f"{result.A.grid.size} points leave an error of {error:.1%} of the peak, as the plume is very narrow "
                "or its tails are very long; leave out the earliest times, or use ff.calibrate with your own grid"
            )
        return result, error

    def _first_guess(self) -> tuple[Json, Grid]:
        """The parameters from the moments of the data, and a grid that holds such a plume."""
        shares = np.maximum(self.u * np.sign(self.u.sum()), 0) ** 2
        way = self.x - self.place
        drift = self.given.get("drift", float(shares @ way / (shares @ self.t)) if "drift" in self.free else 0.0)
        spread = math.sqrt(float(shares @ (way - drift * self.t) ** 2 / shares.sum()))
        time = float(shares @ self.t / shares.sum())
        alpha = self.given.get("alpha", _FIRST_ALPHA if "alpha" in self.free else 2.0)
        spread = max(spread, _LEAST_SPREAD * float(np.abs(way).max())) or 1.0
        given = {
            "alpha": alpha,
            "sigma": spread**alpha / time,
            "drift": drift,
            "time_order": 1.0,
            "decay": 0.0,
            "skew": 0.0,
        }
        if self.bounds is not None:
            return given | self.given, self._walled(_FIRST_POINTS_WITH_WALLS)
        reach = max(float(np.abs(way).max()), abs(drift) * float(self.t.max()))
        width = _REACHES * reach + _SPREADS * spread
        points = 2 ** math.ceil(math.log2(_POINTS_PER_SPREAD * width / spread))
        return given | self.given, self._open(width, min(points, _MOST_POINTS_SLOW))

    def _grid_for(self, grid: Grid, given: Json, scale: float, allowed: float) -> tuple[Grid, float]:
        """One that no finer or wider grid improves on at the sensors; and the error of `grid`."""
        unit = scale / float(np.abs(self.u).max())
        first = values = self._values(grid, given) * unit
        while True:
            width = float(np.ptp(grid.bounds))
            most = _MOST_POINTS_OPEN if self.bounds is None and given["time_order"] == 1 else _MOST_POINTS_SLOW
            others = (
                [self._walled(2 * grid.size)] if self.bounds else [self._open(k * width, 2 * grid.size) for k in (1, 2)]
            )
            changed = [self._values(other, given) * unit for other in others]
            worst = int(np.argmax([np.abs(each - values).max() for each in changed]))
            if np.abs(changed[worst] - values).max() <= allowed or grid.size >= most:
                return grid, float(np.abs(changed[worst] - first).max())
            grid = others[worst]
            values = changed[worst]

    def _open(self, width: float, points: int) -> Grid:
        """The release is on a node. What wraps around is the error that a wider grid removes."""
        return Grid(points, (self.place - width / 2, self.place + width / 2), "periodic", "node")

    def _walled(self, points: int) -> Grid:
        assert self.bounds is not None
        return Grid(points, self.bounds, self.boundary)

    def _operator(self, grid: Grid, given: Json) -> FractionalDiffusion:
        is_diagonal = grid.boundary == ("periodic",) or not (given["drift"] or "drift" in self.free)
        options = {name: value for name, value in given.items() if name != "time_order"}
        return FractionalDiffusion(grid, scheme="spectral" if is_diagonal else "centered", **options)

    def _calibrator(self, grid: Grid, given: Json) -> Calibrator:
        model = self._operator(grid, given), grid.point(self.place)
        return Calibrator(
            *model, self.t, self.x, self.u, [*self.free, "scale"], None, {"time_order": given["time_order"]}
        )

    def _values(self, grid: Grid, given: Json) -> Array:
        job = Job(float(self.t.max()), time_order=given["time_order"])
        return Forecast(operator_of(self._operator(grid, given)), grid.point(self.place), job, 1.0)(self.t, self.x)
