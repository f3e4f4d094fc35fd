"""A tracer test with its data: first guesses from the curves themselves, and the fit of one model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...diffusion import FractionalDiffusion
from ...grid import Grid
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Json
from ...space.operator import operator_of
from ..calibrator import Calibrator, Fit
from ..measurements import Measurements
from ..model import Model
from ..parameters import STORAGE, Family, first_storage
from ..result import Calibration
from . import stable
from .feed import Feed
from .line import Line, LineSensors, has_a_formula

_FIRST_ALPHA = 1.6
_LEAST_SPREAD = 1e-3  # of the way to the furthest sensor
_FIRST_SPREAD = 0.15  # the same, behind an inlet
_SHORTEST_TRAVEL = 0.02  # of the time until the tracer arrives
_SCALE_POINTS = 32  # of a grid that only sets the scales of the search
_PULSE_RANGE = 1.8  # by which the length of a pulse may differ from its first guess


@dataclass(frozen=True)
class TracerTest:
    line: Line
    data: Measurements
    free: Sequence[str]
    given: Json  # the values that are fixed, and first guesses of the others
    pulse: float | None = None  # a first guess at the length of a pulse at the inlet, if that is fitted

    @property
    def has_jumps(self) -> bool:
        return "alpha" in self.free or self.given.get("alpha", 2) < 2

    @property
    def has_a_formula(self) -> bool:
        has_memory = self.given.get("time_order", 1) < 1 or "time_order" in self.free
        has_storage = bool({*self.free, *self.given} & set(STORAGE))
        alpha = min(self.given.get("alpha", 2), _FIRST_ALPHA if "alpha" in self.free else 2)
        return has_a_formula(alpha, has_memory or has_storage)

    def first_guess(self) -> tuple[Json, float, float]:
        """The parameters; the time in which the tracer reaches a typical sensor, and its spread by then."""
        data = self.data
        way = data.x[0] - self.line.place
        signal = data.u - (np.quantile(data.u, 0.1) if "background" in self.free else 0)
        shares = np.maximum(signal * np.sign(signal.sum()), 0) ** 2 + 1e-300
        if self.line.feed:
            is_furthest = way == way[shares >= shares.max() / 100].max()
            arrival = float(data.t[is_furthest & (shares >= shares[is_furthest].max() / 4)].min())
            time = max(
                arrival - self.line.feed.half_way, _SHORTEST_TRAVEL * (arrival - self.line.feed.times[0]), 1e-300
            )
            drift = self.given.get("drift", float(way[is_furthest][0]) / time or 1 / time)
            spread = _FIRST_SPREAD * drift * time
        else:
            time = float(shares @ data.t / shares.sum())
            drift = self.given.get("drift", float(shares @ way / shares.sum()) / time if "drift" in self.free else 0.0)
            spread = math.sqrt(float(shares @ (way - drift * data.t) ** 2 / shares.sum()))
        spread = max(spread, _LEAST_SPREAD * float(np.abs(way).max())) or 1.0
        alpha = self.given.get("alpha", _FIRST_ALPHA if "alpha" in self.free else 2.0)
        guess = {"alpha": alpha, "sigma": spread**alpha / time, "drift": drift, "decay": 0.0, "skew": 0.0}
        return guess | {"time_order": 1.0} | self.given, time, spread

    def search(self) -> "Found":
        """For a model that has a formula."""
        guess, time, spread = self.first_guess()
        furthest = float(np.abs(self.data.x[0] - self.line.place).max())
        grid = Grid(_SCALE_POINTS, (0, 2 * max(furthest, spread)), "periodic")
        A = operator_on(grid, guess, "spectral")
        first = Model(operator_of(A), guess["time_order"], first_storage(self.given, self.free, time))
        family = Family(lambda: first, least_alpha=stable.LEAST_ALPHA)
        if self.pulse:
            limits = {"pulse": (self.pulse / _PULSE_RANGE, self.pulse * _PULSE_RANGE)}
            family = Family(
                lambda pulse: replace(first, others={"feed": Feed.of_a_pulse(pulse)}), {"pulse": self.pulse}, limits
            )
        calibrator = Calibrator(self.line, self.data, family, self.free, time)
        travel = calibrator.misfit.parameters.travel(guess["drift"] * time, time)
        return Found(self, calibrator, calibrator.best([[travel]]), A)


@dataclass(frozen=True)
class Found:
    """The best fit of one model, not yet assessed."""

    test: TracerTest
    calibrator: Calibrator
    fit: Fit
    first: FractionalDiffusion

    def result(self) -> Calibration:
        """It issues the warnings. Its operator has the fitted values, but no grid of any use."""
        sensors = self.fit.misfit.sensors
        if isinstance(sensors, LineSensors) and not sensors.resolves(self.fit.model):
            warn_accuracy(
                "the fitted front is too sharp to be computed well, so sigma is in doubt; measure on the front"
            )
        return self.calibrator.result(self.fit, lambda model: replace(self.first, **model.A.parameters()))


def operator_on(grid: Grid, given: Json, scheme: str) -> FractionalDiffusion:
    options = {name: value for name, value in given.items() if name not in ("time_order", *STORAGE)}
    return FractionalDiffusion(grid, scheme=scheme, **options)
