"""Finding the least misfit: a coarse look over all that the grid can hold, then local searches from the best places."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..runtime.types import Array
from ..space.cautions import cell_peclet
from ..stepping.problem.problem import Problem
from .misfit import Misfit
from .parameters import LOGARITHMIC, Parameters
from .uncertainty import is_white

_SPREADS = 7
_WIDEST = -0.7  # the logarithm of the widest spread that is tried
_MOST_SEARCHES = 5
_MOST_ITERATIONS = 60
_FIRST_RADIUS = 0.3  # of a search, in the units of `Parameters`
_ON_THE_BOUND = 1e-7
_NEAR_A_BOUND = 4.0  # e-folds
_ROUGH_RTOL = 1e-2  # for ranking the candidates
_UNEXPLAINED = 0.5  # of the data's variation; a fit that leaves more is not yet the right one
_WELL_EXPLAINED = 0.05  # with less, a model that has no shape to vary has no other minimum
_SAME_MINIMUM = 1e-4  # of the cost
_INSIDE = 0.2  # how far above its lower bound a candidate is put that falls outside its range
_MOST_PECLET = 3.0  # of a cell, for a candidate
_USUAL = {"alpha": 1.6, "skew": 0.0, "decay": 0.1, "time_order": 0.9}
# Values of the parameters that shape a curve, without moving or widening it much.
_SHAPES = {
    "alpha": (0.8, 1.2, 1.7),
    "skew": (-0.8, 0.8),
    "time_order": (0.5, 0.9),
    "decay": (0.1, 2.0),
    "capacity": (-2.5, -1.0, 0.7),
    "storage_rate": (-1.0, 1.0, 3.0),
    "storage_order": (0.3, 0.7),
}
_SHAPES_TO_SEARCH = 2
_OWN_FACTORS = (0.01, 0.1, 10, 100)  # times the guess of one of the user's own parameters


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
    best = np.where(best - low < _ON_THE_BOUND, low, np.where(high - best < _ON_THE_BOUND, high, best))
    return _run_off(misfit, best)


def _run_off(misfit: Misfit, point: Array) -> Array:
    """A parameter that heads for 0 or infinity stalls where it no longer matters. It is put on its bound."""
    parameters = misfit.parameters
    for index in itertools.chain(*map(parameters.where, LOGARITHMIC)):
        for bound in (parameters.low[index], parameters.high[index]):
            if 0 < abs(point[index] - bound) < _NEAR_A_BOUND:
                moved = np.where(np.arange(len(point)) == index, bound, point)
                point = moved if misfit.cost(moved) <= misfit.cost(point) * (1 + _SAME_MINIMUM) else point
    return point


def suggested_travels(misfit: Misfit, problem: Problem, start: float) -> list[list[float]]:
    """Mass may have come from where it started, or from a wall, to where most of it was measured."""
    data = misfit.data
    box = problem.box
    background = np.median(problem.initial)
    shares = (data.u - background * ("scale" not in misfit.linear) / data.unit) ** 2 * (data.t > start) + 1e-300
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
    rough = misfit.changed(rtol=_ROUGH_RTOL)
    candidates = sorted(_candidates(misfit.parameters, guess, travels), key=rough.cost)
    variation = float(misfit.data.variation @ misfit.data.variation)
    has_a_shape = any(map(misfit.parameters.where, [*_SHAPES, *misfit.parameters.family.guess]))
    found: list[tuple[float, Array]] = []  # the least first

    def starts() -> Iterator[Array]:
        """If the nearest minimum leaves a pattern, another shape may have a deeper one."""
        yield candidates[0]
        yield from sorted(_shapes(misfit.parameters, found[0][1]), key=rough.cost)[:_SHAPES_TO_SEARCH]
        yield guess
        yield from candidates[1:]

    tried = set()
    for start in starts():
        if start.tobytes() in tried:
            continue
        tried.add(start.tobytes())
        point = refined(misfit, start)
        found = sorted([*found, (misfit.cost(point), point)], key=lambda pair: pair[0])
        least, best = found[0]
        is_confirmed = len(found) > _SHAPES_TO_SEARCH and found[_SHAPES_TO_SEARCH][0] < least * (1 + _SAME_MINIMUM)
        is_unique = not has_a_shape and least < _WELL_EXPLAINED * variation
        is_final = is_confirmed or is_unique or is_white(misfit(best), misfit.data.variation)
        if (least < _UNEXPLAINED * variation and is_final) or len(found) == _MOST_SEARCHES:
            break
    return found[0][1]


def _candidates(parameters: Parameters, guess: Array, travels: Sequence[Sequence[float]]) -> list[Array]:
    spreads = np.linspace(parameters.finest + 0.5, _WIDEST, _SPREADS).tolist() if parameters.where("sigma") else [0.0]
    travels = travels if parameters.where("drift") else [[]]
    found = [guess, *(_with(parameters, guess, drift=travel) for travel in travels)]
    for spread, travel in itertools.product(spreads, travels):
        found.append(_with(parameters, guess, sigma=spread, drift=travel, **_USUAL))
    for name, factor in itertools.product(parameters.family.guess, _OWN_FACTORS):
        found.append(_with(parameters, guess, **{name: factor * guess[parameters.where(name)[0]]}))
    distinct = {point.tobytes(): point for point in found}.values()
    return [point for point in distinct if np.array_equal(point, guess) or not _outruns_the_grid(parameters, point)]


def _outruns_the_grid(parameters: Parameters, point: Array) -> bool:
    """Such a run takes a hundred times as long as others, and the grid could not hold its plume anyway."""
    if all(line.walls.periodic for line in parameters.first.A.box.lines):
        return False
    try:
        A = parameters.model_at(point).A
    except ValueError:  # the user's own model refuses it
        return True
    return any(cell_peclet(A, axis) > _MOST_PECLET for axis in A.flux_axes)


def _shapes(parameters: Parameters, point: Array) -> list[Array]:
    free = {name: values for name, values in _SHAPES.items() if parameters.where(name)}
    choices = itertools.product(*free.values()) if free else []
    return [_with(parameters, point, **dict(zip(free, choice, strict=True))) for choice in choices]


def _with(parameters: Parameters, point: Array, **numbers: float | Sequence[float]) -> Array:
    point = point.copy()
    for name, number in numbers.items():
        if where := parameters.where(name):
            point[where] = number
    is_out = (point < parameters.low) | (point > parameters.high)
    return np.asarray(np.where(is_out, np.clip(point, parameters.low + _INSIDE, parameters.high), point))
