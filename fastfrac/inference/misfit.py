"""How far a model is from the data, as a function of its parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..runtime.types import Array, Json
from ..stepping.problem.wall_data import NoInflow
from .measurements import Measurements
from .model import Experiment, Forecast, Sensors
from .parameters import LINEAR, Parameters

_STEP_IF_ADAPTIVE = 1e-3  # of a difference quotient, which must stand out of the runs' own errors
_STEP = 1e-6
_HOPELESS = 1e6  # times the largest measurement; it also stands for a run that fails


class Misfit:
    """The scale and the background enter linearly, so they are solved for at each point."""

    def __init__(
        self, experiment: Experiment, sensors: Sensors, parameters: Parameters, data: Measurements, free: Sequence[str]
    ) -> None:
        self.experiment = experiment
        self.sensors = sensors
        self.parameters = parameters
        self.data = data
        self.linear = [name for name in LINEAR if name in free]
        self.changes: Json = {}  # to the options of its runs
        self._models: dict[bytes, Array] = {}  # at the last point, and at its neighbours
        # The user's own parameters may leave the range in which their model is valid.
        self._failures = (SolverError, OverflowError, ValueError if parameters.family.guess else NoInflow)

    def changed(self, **changes: object) -> "Misfit":
        other = Misfit(self.experiment, self.sensors, self.parameters, self.data, self.linear)
        other.changes = changes
        return other

    @property
    def step(self) -> float:
        return _STEP_IF_ADAPTIVE if self.sensors.is_adaptive else _STEP

    @property
    def names(self) -> list[str]:
        """Of all the numbers that are fitted."""
        return [*map(str, self.parameters.unknowns), *self.linear]

    def model(self, point: Array) -> Array:
        """Weighted, and without the scale and the background."""
        if (key := point.tobytes()) not in self._models:
            try:
                values = self.sensors.values(self.parameters.model_at(point), **self.changes)
            except self._failures:
                values = np.full(self.data.u.shape, np.nan)
            if len(self._models) > 2 * len(point) + 1:
                del self._models[next(iter(self._models))]
            self._models[key] = self.weighted(values)
        return self._models[key]

    def weighted(self, values: Array) -> Array:
        return np.asarray(values / self.data.unit * self.data.weights)

    def scale_and_background(self, model: Array) -> tuple[float, float]:
        """The background is a share of the data's unit."""
        weights = self.data.weights
        wanted = self.data.weighted
        level = weights / (weights @ weights) if "background" in self.linear else np.zeros(len(weights))
        scale = 1.0
        if "scale" in self.linear and 0 < (size := float(np.abs(model).max())) < math.inf:
            shape = (model - (level @ model) * weights) / size
            scale = float(shape @ wanted / (shape @ shape or math.inf)) / size
        return scale, float(level @ (wanted - scale * model))

    def __call__(self, point: Array) -> Array:
        return self.of_values(self.model(point))

    def of_values(self, model: Array) -> Array:
        misfit = model - self.data.weighted
        if self.linear:
            scale, background = self.scale_and_background(model)
            misfit = scale * model + background * self.data.weights - self.data.weighted
        return misfit if np.abs(misfit).max() < _HOPELESS else np.full(misfit.shape, _HOPELESS)

    def numbers(self, point: Array) -> Array:
        """As `Parameters.values_at`, and then the linear ones."""
        scale, background = self.scale_and_background(self.model(point))
        linear = {"scale": scale, "background": background * self.data.unit}
        return np.append(self.parameters.values_at(point), [linear[name] for name in self.linear])

    def forecast(self, point: Array) -> Forecast:
        scale, background = self.scale_and_background(self.model(point))
        return Forecast(self.experiment, self.parameters.model_at(point), scale, background * self.data.unit)

    def rms(self, point: Array) -> float:
        """Unweighted, and in the units of u."""
        return self.data.unit * math.sqrt(float(((self(point) / self.data.weights) ** 2).mean()))

    def cost(self, point: Array) -> float:
        residuals = self(point)
        return float(residuals @ residuals)

    def slopes(self, f: Callable[[Array], Array], point: Array) -> Array:
        """A column for each parameter."""
        here = f(point)
        rows = [(f(point + change) - here) / change.sum() for change in np.diag(self._steps(point))]
        return np.array(rows).reshape(-1, len(here)).T

    def columns(self, point: Array) -> Array:
        """How the weighted curve changes with each of `names`, by one of its unit."""
        model = self.model(point)
        scale, _ = self.scale_and_background(model)
        slopes = scale * self.slopes(self.model, point) * self.parameters.units_at(point)
        linear = {"scale": scale * model, "background": self.data.weights}
        return np.asarray(np.nan_to_num(np.column_stack([slopes, *(linear[name] for name in self.linear)])))

    def nudged_forecasts(self, point: Array) -> list[tuple[Forecast, float]]:
        """For each of `names`, the forecast with that alone changed; and by how many of its units."""
        here = self.forecast(point)
        steps = self._steps(point)
        models = (self.parameters.model_at(point + change) for change in np.diag(steps))
        shares = (steps / self.parameters.units_at(point)).tolist()
        linear = {
            "scale": replace(here, scale=2 * here.scale),
            "background": replace(here, background=here.background + self.data.unit),
        }
        nudged = [(replace(here, model=model), share) for model, share in zip(models, shares, strict=True)]
        return nudged + [(linear[name], 1.0) for name in self.linear]

    def _steps(self, point: Array) -> Array:
        steps = self.step * self.parameters.units_at(point)
        return np.where(point + steps > self.parameters.high, -steps, steps)
