"""Finding the least misfit: a coarse look over all that the grid can hold, then local searches from the best places."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import SolverError
from ..runtime.types import Array, Json
from ..stepping.problem.problem import Problem
from .measurements import Measurements
from .parameters import Parameters
from .sensors import Sensors
from .uncertainty import is_white

_SPREADS = 7
_MOST_SEARCHES = 4
_MOST_ITERATIONS = 60
_STEP_IF_ADAPTIVE = 1e-3  # of a difference quotient, which must stand out of the runs' own errors
_STEP = 1e-6
_HOPELESS = 1e6  # times the largest measurement; it also stands for a run that fails
_FIRST_RADIUS = 0.3  # of a search, in the units of `Parameters`
_ON_THE_BOUND = 1e-7
_ROUGH_RTOL = 1e-2  # for ranking the candidates
_UNEXPLAINED = 0.5  # of the data's variation; a fit that leaves more is not yet the right one
_INSIDE = 0.2  # how far above its lower bound a candidate is put that falls outside its range


class Misfit:
    """The scale enters linearly, so it is solved for at each point."""

    def __init__(self, sensors: Sensors, parameters: Parameters, data: Measurements, fits_scale: bool) -> None:
        self.sensors = sensors
        self.parameters = parameters
        self.data = data
        self.fits_scale = fits_scale
        self.step = _STEP_IF_ADAPTIVE if sensors.is_adaptive else _STEP
        self.changes: Json = {}  # to the options of its runs
        self._last: tuple[bytes, Array] | None = None

    def changed(self, **changes: object) -> "Misfit":
        other = Misfit(self.sensors, self.parameters, self.data, self.fits_scale)
        other.changes = changes
        return other

    def model(self, point: Array) -> Array:
        """Weighted, and not yet scaled."""
        if self._last is None or self._last[0] != point.tobytes():
            try:
                values = self.sensors.values(*self.parameters.model_at(point), **self.changes)
            except (SolverError, OverflowError):
                values = np.full(self.data.u.shape, np.nan)
            self._last = point.tobytes(), values / self.data.unit * self.data.weights
        return self._last[1]

    def scale(self, model: Array) -> float:
        size = float(np.abs(model).max())
        if not self.fits_scale or not 0 < size < math.inf:
            return 1.0
        return float((model / size) @ self.data.weighted / ((model / size) ** 2).sum()) / size

    def __call__(self, point: Array) -> Array:
        model = self.model(point)
        misfit = self.scale(model) * model - self.data.weighted
        return misfit if np.abs(misfit).max() < _HOPELESS else np.full(misfit.shape, _HOPELESS)

    def numbers(self, point: Array) -> Array:
        """The parameters in the caller's units, with the logarithm of sigma; and then the scale, if it is free."""
        return np.append(self.parameters.values_at(point), [self.scale(self.model(point))] * self.fits_scale)

    def rms(self, point: Array) -> float:
        """Unweighted, and in the units of u."""
        return self.data.unit * math.sqrt(float(((self(point) / self.data.weights) ** 2).mean()))

    def cost(self, point: Array) -> float:
        return float((self(point) ** 2).sum())

    def slopes(self, f: Callable[[Array], Array], point: Array) -> Array:
        """A column for each parameter."""
        steps = self.step * self.parameters.units_at(point)
        here = f(point)
        steps = np.where(point + steps > self.parameters.high, -steps, steps)
        rows = [(f(point + change) - here) / change.sum() for change in np.diag(steps)]
        return np.array(rows).reshape(-1, len(here)).T


def refined(misfit: Misfit, start: Array) -> Array:
    """The nearest minimum. The unknowns are scaled, and start at 1."""
    from scipy.optimize import least_squares

    parameters = misfit.parameters
    if not len(start):
        return start
    units = parameters.units_at(start)
    low = parameters.low
    high = parameters.high
    tolerance = misfit.step / 100

    def point(x: Array) -> Array:
        return np.asarray(np.clip(start + (x - 1) * units, low, high))

    found = least_squares(
        lambda x: misfit(point(x)),
        np.ones(len(start)),
        jac=lambda x: misfit.slopes(misfit, point(x)) * units,
        bounds=(1 + (low - start) / units, 1 + (high - start) / units),
        method="dogbox",
        ftol=tolerance / 10,
        xtol=tolerance,
        gtol=1e-15,
        x_scale=_FIRST_RADIUS,
        max_nfev=_MOST_ITERATIONS,
    )
    best = point(found.x)
    return np.asarray(np.where(best - low < _ON_THE_BOUND, low, np.where(high - best < _ON_THE_BOUND, high, best)))


def suggested_travels(misfit: Misfit, problem: Problem, start: float) -> list[list[float]]:
    """Mass may have come from where it started, or from a wall, to where most of it was measured."""
    data = misfit.data
    box = problem.box
    background = np.median(problem.initial)
    shares = (data.u - background * (not misfit.fits_scale) / data.unit) ** 2 * (data.t > start) + 1e-300
    span = float((data.t - start) @ shares / shares.sum())
    mass = np.abs(problem.initial - background)
    factors = (1, 2) if mass.any() else (1, 2, 4)  # a steady feed arrives long before the bulk of its signal
    for share in () if mass.any() else (0, 0.01, 0.1, 0.3, 1):
        mass = mass + np.abs(problem.forcing(start + share * span))
    origins = list(zip(*box.bounds, strict=True))
    if mass.any():
        origins = [tuple(float((mass * x).sum() / mass.sum()) for x in box.coords)]
    arrival = np.array([along @ shares / shares.sum() for along in data.x])
    ways = [0 * arrival, *(factor * (arrival - origin) for origin in origins for factor in factors)]
    return [[misfit.parameters.travel(distance, span) for distance in way] for way in ways]


def best_point(misfit: Misfit, guess: Array, travels: Sequence[Sequence[float]]) -> Array:
    """`travels` are numbers for the drift along each axis, which the data suggests."""
    parameters = misfit.parameters
    candidates = [guess]
    spreads = np.linspace(parameters.finest + 0.5, -0.7, _SPREADS).tolist() if parameters.where("sigma") else [0.0]
    for spread, travel in itertools.product(spreads, travels if parameters.where("drift") else [[]]):
        candidates.append(
            _with(parameters, guess, sigma=spread, drift=travel, alpha=1.6, skew=0, decay=0.1, time_order=0.9)
        )
    candidates += [_with(parameters, guess, drift=travel) for travel in travels if parameters.where("drift")]
    candidates.sort(key=misfit.changed(rtol=_ROUGH_RTOL).cost)
    # If the nearest minimum leaves a pattern, other shapes may have a deeper one.
    starts = [
        candidates[0],
        guess,
        _with(parameters, candidates[0], alpha=0.8, time_order=0.5, decay=2),
        *candidates[1:],
    ]
    best = guess
    least = math.inf
    for start in list({start.tobytes(): start for start in starts}.values())[:_MOST_SEARCHES]:
        point = refined(misfit, start)
        cost = misfit.cost(point)
        if cost < least:
            best = point
            least = cost
        if least < _UNEXPLAINED * (misfit.data.variation**2).sum() and is_white(misfit(best), misfit.data.variation):
            break
    return best


def _with(parameters: Parameters, point: Array, **numbers: float | Sequence[float]) -> Array:
    point = point.copy()
    for name, number in numbers.items():
        if where := parameters.where(name):
            point[where] = number
    is_out = (point < parameters.low) | (point > parameters.high)
    return np.asarray(np.where(is_out, np.clip(point, parameters.low + _INSIDE, parameters.high), point))
