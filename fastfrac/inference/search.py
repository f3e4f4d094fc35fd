"""Finding the least misfit: a coarse look over all that the grid can hold, then local searches from the best places."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SolverError
from ..runtime.types import Array
from .parameters import Parameters
from .sensors import Sensors
from .uncertainty import is_white

_SPREADS = 7
_MOST_SEARCHES = 4
_MOST_ITERATIONS = 60


@dataclass(frozen=True)
class Data:
    """In units in which u is about 1, and in order along whichever of time and place has more values."""

    t: Array
    x: list[Array]
    u: Array
    weights: Array
    noise: float  # of a weighted value, if the errors are known

    def amounts(self, model: Array) -> tuple[str, Array, float]:
        """What the curves differ in; the factor that each would put on the `model`; and the misfit then."""
        by_time = len(np.unique(self.t)) < len(np.unique(places := np.stack(self.x, 1), axis=0))
        curve = np.unique(self.t if by_time else places, axis=0, return_inverse=True)[1].reshape(-1)
        power, measured = np.bincount(curve, model**2), self.u * self.weights
        factors = np.bincount(curve, model * measured) / np.maximum(power, 1e-300)
        cost = float(((factors[curve] * model - measured) ** 2).sum())
        return "time" if by_time else "sensor", factors[power > 0.01 * power.max()], cost

    def is_white(self, misfit: Array) -> bool:
        return is_white(misfit, self.u * self.weights)


class Misfit:
    """The scale enters linearly, so it is solved for at each point."""

    def __init__(self, sensors: Sensors, parameters: Parameters, data: Data, unit: float, fits_scale: bool) -> None:
        self.sensors, self.parameters, self.data, self.unit, self.fits_scale = (
            sensors,
            parameters,
            data,
            unit,
            fits_scale,
        )
        self.step = 1e-3 if sensors.is_adaptive else 1e-6  # of a difference quotient
        self._last: tuple[bytes, Array] | None = None

    def model(self, point: Array) -> Array:
        """Weighted, and not yet scaled."""
        if self._last is None or self._last[0] != point.tobytes():
            try:
                values = self.sensors.values(*self.parameters.model_at(point))
            except (SolverError, OverflowError):
                values = np.full(self.data.u.shape, np.nan)
            self._last = point.tobytes(), values / self.unit * self.data.weights
        return self._last[1]

    def scale(self, model: Array) -> float:
        size = float(np.abs(model).max())
        if not self.fits_scale or not 0 < size < math.inf:
            return 1.0
        return float((model / size) @ (self.data.u * self.data.weights) / ((model / size) ** 2).sum()) / size

    def __call__(self, point: Array) -> Array:
        model = self.model(point)
        misfit = self.scale(model) * model - self.data.u * self.data.weights
        return misfit if np.abs(misfit).max() < 1e6 else np.full(misfit.shape, 1e6)

    def cost(self, point: Array) -> float:
        return float((self(point) ** 2).sum())

    def slopes(self, f: Callable[[Array], Array], point: Array) -> Array:
        """A column for each parameter."""
        steps, here = self.step * self.parameters.units_at(point), f(point)
        steps = np.where(point + steps > self.parameters.high, -steps, steps)
        return (
            np.array([(f(point + change) - here) / change.sum() for change in np.diag(steps)]).reshape(-1, len(here)).T
        )


def refined(misfit: Misfit, start: Array) -> Array:
    from scipy.optimize import least_squares

    parameters = misfit.parameters
    if not len(start):
        return start
    units, low, high = parameters.units_at(start), parameters.low, parameters.high
    tolerance = misfit.step / 100

    def point(x: Array) -> Array:
        return np.asarray(np.clip(start + (x - 1) * units, low, high))

    found = least_squares(
        lambda x: misfit(point(x)), np.ones(len(start)), lambda x: misfit.slopes(misfit, point(x)) * units,
        (1 + (low - start) / units, 1 + (high - start) / units), "dogbox", tolerance / 10, tolerance, 1e-15, 0.3,
        max_nfev=_MOST_ITERATIONS,
    )  # fmt: skip
    best = point(found.x)
    return np.asarray(np.where(best - low < 1e-7, low, np.where(high - best < 1e-7, high, best)))


def best_point(misfit: Misfit, guess: Array, travels: Sequence[Sequence[float]]) -> Array:
    """`travels` are numbers for the drift along each axis, which the data suggests."""
    parameters, candidates = misfit.parameters, [guess]
    spreads = np.linspace(parameters.finest + 0.5, -0.7, _SPREADS).tolist() if parameters.where("sigma") else [0.0]
    for spread, travel in itertools.product(spreads, travels if parameters.where("drift") else [[]]):
        candidates.append(
            _with(parameters, guess, sigma=spread, drift=travel, alpha=1.6, skew=0, decay=0.1, time_order=0.9)
        )
    candidates += [_with(parameters, guess, drift=travel) for travel in travels if parameters.where("drift")]
    candidates.sort(key=misfit.cost)
    # If the nearest minimum leaves a pattern, other shapes may have a deeper one.
    starts = [
        candidates[0],
        guess,
        _with(parameters, candidates[0], alpha=0.8, time_order=0.5, decay=2),
        *candidates[1:],
    ]
    best, least = guess, math.inf
    for start in list({start.tobytes(): start for start in starts}.values())[:_MOST_SEARCHES]:
        if (cost := misfit.cost(point := refined(misfit, start))) < least:
            best, least = point, cost
        if least < 0.5 * ((misfit.data.u * misfit.data.weights) ** 2).sum() and misfit.data.is_white(misfit(best)):
            break
    return best


def _with(parameters: Parameters, point: Array, **numbers: float | Sequence[float]) -> Array:
    point = point.copy()
    for name, number in numbers.items():
        if where := parameters.where(name):
            point[where] = number
    is_out = (point < parameters.low) | (point > parameters.high)
    return np.asarray(np.where(is_out, np.clip(point, parameters.low + 0.2, parameters.high), point))
