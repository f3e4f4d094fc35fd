"""Fitting a point release between walls, or by a model with no formula, on a grid that is chosen and then checked."""

import math
from dataclasses import dataclass

import numpy as np

from ...diffusion import FractionalDiffusion
from ...grid import Grid
from ...runtime.accuracy import warn_accuracy, without_warnings
from ...runtime.types import Array, Json
from ...space.box import Boundary
from ...space.operator import operator_of
from ...stepping.problem.job import Job
from ..calibration import Setup
from ..model import Forecast, Model
from ..parameters import LINEAR, first_storage
from ..result import Calibration
from ..sensors import Solved
from .tracer_test import TracerTest, operator_on

_MOST_ROUNDS = 5
_MOST_POINTS_OPEN = 2**16
_MOST_POINTS_SLOW = 2**13  # walls or a memory make each run slower
_BESIDE_THE_NOISE = 3e-4  # of the rms misfit: the error that the grid may leave
_LEAST_ERROR = 1e-6  # of the peak
_LOOSER_WITH_WALLS = 300  # where errors fall only as the square of the spacing
_FAR_TOO_COARSE = 30  # times the allowed error
_VISIBLE = 1e-3  # of the peak
_FIRST_POINTS_WITH_WALLS = 128
_REACHES = 4  # the first open line is so many times the way to the furthest sensor,
_SPREADS = 100  # and so many spreads for the tails,
_POINTS_PER_SPREAD = 8


@dataclass(frozen=True)
class OnAGrid:
    test: TracerTest
    bounds: tuple[float, float] | None = None  # None for an open line
    boundary: Boundary = "neumann"

    def fit(self) -> tuple[Calibration, float]:
        """With the result, the error that its grid leaves, as a share of the largest measurement."""
        with without_warnings():
            given, _, spread = self.test.first_guess()
            grid = self._first_grid(given, spread)
            for attempt in range(_MOST_ROUNDS):
                setup = self._setup(grid, given)
                fit = setup.best(from_the_guess=attempt > 0)
                values = fit.values
                given |= {name: value for name, value in values.items() if name not in LINEAR}
                allowed = self._allowed(fit.misfit.rms(fit.point))
                better, error = self._grid_for(grid, given, values["scale"], allowed)
                if better == grid:
                    break
                grid = better
        result = setup.result(fit, checks_the_grid=False)
        if error > max(_FAR_TOO_COARSE * allowed, _VISIBLE):
            warn_accuracy(
                f"{result.A.grid.size} points leave an error of {error:.1%} of the peak, as the plume is very narrow "
                "or its tails are very long; leave out the earliest times, or use ff.calibrate with your own grid"
            )
        return result, error

    def grid_like(self, result: Calibration) -> tuple[Grid, float]:
        """One on which `solve` gives the curves of a fit that needed none; and its error."""
        given, _, spread = self.test.first_guess()
        given |= {name: value for name, value in result.values.items() if name not in LINEAR}
        arguments = given, result.values["scale"], self._allowed(result.residual)
        with without_warnings():
            grid, _ = self._grid_for(self._first_grid(given, spread), *arguments)
            exact = result.predict(self.test.data.t, self.test.data.x[0]) - result.values.get("background", 0)
            error = np.abs(result.values["scale"] * self._values(grid, given) - exact).max() / self.test.data.unit
        return grid, float(error)

    def _allowed(self, residual: float) -> float:
        allowed = max(_BESIDE_THE_NOISE * residual / self.test.data.unit, _LEAST_ERROR)
        return allowed * (1 if self.bounds is None else _LOOSER_WITH_WALLS)

    def _first_grid(self, given: Json, spread: float) -> Grid:
        if self.bounds is not None:
            return self._walled(_FIRST_POINTS_WITH_WALLS)
        data = self.test.data
        reach = max(float(np.abs(data.x[0] - self.test.line.place).max()), abs(given["drift"]) * float(data.t.max()))
        width = _REACHES * reach + _SPREADS * spread
        points = 2 ** math.ceil(math.log2(_POINTS_PER_SPREAD * width / spread))
        return self._open(width, min(points, _MOST_POINTS_SLOW))

    def _grid_for(self, grid: Grid, given: Json, scale: float, allowed: float) -> tuple[Grid, float]:
        """One that no finer or wider grid improves on at the sensors; and the error of `grid`."""
        unit = scale / self.test.data.unit
        first = values = self._values(grid, given) * unit
        while True:
            width = float(np.ptp(grid.bounds))
            is_quick = self.bounds is None and given["time_order"] == 1 and "capacity" not in given
            most = _MOST_POINTS_OPEN if is_quick else _MOST_POINTS_SLOW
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
        place = self.test.line.place
        return Grid(points, (place - width / 2, place + width / 2), "periodic", "node")

    def _walled(self, points: int) -> Grid:
        assert self.bounds is not None
        return Grid(points, self.bounds, self.boundary)

    def _operator(self, grid: Grid, given: Json) -> FractionalDiffusion:
        is_diagonal = grid.boundary == ("periodic",) or not (given["drift"] or "drift" in self.test.free)
        return operator_on(grid, given, "spectral" if is_diagonal else "centered")

    def _memory(self, given: Json) -> Json:
        _, time, _ = self.test.first_guess()
        return {"time_order": given["time_order"], "storage": first_storage(given, self.test.free, time)}

    @property
    def _observe(self) -> str:
        return "flux" if self.test.line.is_flux else "value"

    def _setup(self, grid: Grid, given: Json) -> Setup:
        test = self.test
        A = self._operator(grid, given)
        return Setup(A, grid.point(test.line.place), test.data, test.free, self._memory(given), self._observe)

    def _values(self, grid: Grid, given: Json) -> Array:
        data = self.test.data
        experiment = Solved(grid.point(self.test.line.place), Job(float(data.t.max())), self._observe)
        model = Model(operator_of(self._operator(grid, given)), **self._memory(given))
        return Forecast(experiment, model)(data.t, data.x[0])
