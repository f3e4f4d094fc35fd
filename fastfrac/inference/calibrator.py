"""From an experiment, its data and a family of models, to the best fit and its assessment."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..diffusion import FractionalDiffusion
from ..runtime.accuracy import warn_accuracy, without_warnings
from ..runtime.types import Array, Json
from . import assessment
from .assessment import Spread
from .measurements import Measurements
from .misfit import Misfit
from .model import Experiment, Model
from .parameters import ANOMALOUS, LOGARITHMIC, Family, Parameters, Unknown
from .result import SIGNIFICANCE, Band, Calibration, quantile
from .search import best_point, refined

_SAME_COST = 1e-9  # a relative difference that is round-off
_LEVEL = 0.95

Doubts = Callable[[Misfit, Array, Spread], list[str]]


@dataclass(frozen=True)
class Fit:
    misfit: Misfit
    point: Array

    @property
    def model(self) -> Model:
        return self.misfit.parameters.model_at(self.point)

    @property
    def cost(self) -> float:
        return self.misfit.cost(self.point)

    @property
    def values(self) -> Json:
        return _named(self.misfit, _in_range(self.misfit, self.misfit.numbers(self.point)))

    def aic(self, count: float, least_cost: float = 0.0) -> float:
        """As if there were so many independent values. With errors, the misfit is in units of those."""
        data = self.misfit.data
        unit = 1 / data.noise if data.noise else data.unit
        mean_square = math.log(max(self.cost, least_cost, 1e-300) / len(data.u)) + 2 * math.log(unit)
        return count * mean_square + 2 * len(self.misfit.names)


class Calibrator:
    def __init__(
        self, experiment: Experiment, data: Measurements, family: Family, free: Sequence[str], typical_time: float
    ) -> None:
        self._free = free
        self._time = typical_time
        parameters = Parameters(family, free, typical_time)
        sensors = experiment.sensors(parameters.first, data.t, data.x)
        self.misfit = Misfit(experiment, sensors, parameters, data, free)
        if len(data.u) <= (count := len(self.misfit.names)):
            raise ValueError(f"{len(data.u)} measurements cannot fix {count} parameters and their errors; free fewer")
        self.guess = parameters.point_of(parameters.first)

    def best(self, travels: Sequence[Sequence[float]] | None) -> Fit:
        """By a wide search, which tries these numbers for the drift; or with none, from the first guess alone."""
        with without_warnings():
            if travels is None:
                return Fit(self.misfit, refined(self.misfit, self.guess))
            return Fit(self.misfit, best_point(self.misfit, self.guess, travels))

    def beside_ordinary(self, fit: Fit) -> tuple[Fit, Fit]:
        """With the best fit of alpha = 2 and no memory. If that is the better, the fit goes on from it."""
        parameters = self.misfit.parameters
        if self._may_be_ordinary and not any(name in ANOMALOUS for name in self._free):
            return fit, fit
        family = replace(parameters.family, build=partial(_without_anomalies, parameters.family.build))
        plain = Parameters(family, [name for name in self._free if name not in ANOMALOUS], self._time)
        misfit = Misfit(self.misfit.experiment, self.misfit.sensors, plain, self.misfit.data, self._free)
        known = dict(zip(parameters.unknowns, fit.point, strict=True))
        with without_warnings():
            ordinary = Fit(misfit, refined(misfit, np.array([known[unknown] for unknown in plain.unknowns])))
            if self._may_be_ordinary and ordinary.cost < fit.cost * (1 - _SAME_COST):
                storage = fit.model.storage and replace(fit.model.storage, capacity=0)
                start = parameters.point_of(replace(ordinary.model, storage=storage), plain.own_at(ordinary.point))
                fit = min(fit, Fit(self.misfit, refined(self.misfit, start)), key=lambda each: each.cost)
        return fit, ordinary

    def result(
        self, fit: Fit, public: Callable[[Model], FractionalDiffusion], more_doubts: Doubts | None = None
    ) -> Calibration:
        """It issues the warnings."""
        fit, ordinary = self.beside_ordinary(fit)
        misfit = self.misfit
        point = fit.point
        data = misfit.data
        with without_warnings():
            spread = Spread.at(misfit, point)
            doubts = assessment.bounds_reached(misfit, point, spread.errors) + assessment.open_questions(misfit, spread)
            background = assessment.missing_background(misfit, point, spread)
            contradictions = assessment.contradictions(misfit, point, spread)
            doubts += more_doubts(misfit, point, spread) if more_doubts else []
            p_value = math.nan
            extra = len(point) - len(ordinary.point)
            if self._may_be_ordinary and extra and not contradictions:
                # A background would pass for a long tail.
                rest, _ = assessment.with_a_background(ordinary.misfit, ordinary.point)
                p_value = spread.p_value(float(rest @ rest), fit.cost, extra, len(data.u) - len(misfit.names))
                if p_value >= SIGNIFICANCE and not background:
                    background = assessment.missing_background(ordinary.misfit, ordinary.point, spread, SIGNIFICANCE)
            centres = misfit.numbers(point)
            reach = spread.errors * quantile(_LEVEL, spread.freedom)
            lows, highs = (_named(misfit, _in_range(misfit, ends)) for ends in (centres - reach, centres + reach))
            slopes = np.where(_is_logarithmic(misfit), np.exp(centres), 1)
            covariance = spread.covariance * np.outer(slopes, slopes)
            covariance[spread.is_lost, spread.is_lost] = np.inf
            result = Calibration(
                values=fit.values,
                stderr=_named(misfit, spread.errors * slopes),
                intervals={name: _paired(lows[name], highs[name]) for name in lows},
                A=public(fit.model),
                residual=misfit.rms(point),
                ordinary_values=ordinary.values,
                ordinary_residual=ordinary.misfit.rms(ordinary.point),
                ordinary_p_value=p_value,
                warnings=(),
                forecasts=(misfit.forecast(point), ordinary.misfit.forecast(ordinary.point)),
                measured=(data.t, data.x, data.u * data.unit),
                covariance=_for_every_axis(misfit, covariance),
                aic=fit.aic(len(data.u)),
                uncertainty=Band(misfit.nudged_forecasts(point), spread.in_units, spread.freedom),
            )
        for message in doubts + background + contradictions:
            warn_accuracy(message)
        return result

    @property
    def _may_be_ordinary(self) -> bool:
        first = self.misfit.parameters.first
        is_fixed = {"alpha": first.A.alpha < 2, "time_order": first.time_order < 1, "capacity": bool(first.storage)}
        return all(name in self._free for name, is_anomalous in is_fixed.items() if is_anomalous)


def _without_anomalies(build: Callable[..., Model], /, **own: float) -> Model:
    model = build(**own)
    A = model.A
    if A.alpha < 2 or any(A.skews):
        A = replace(A, alpha=2.0, skews=(0.0,) * A.box.ndim)
    return Model(A, others=model.others)


def _is_logarithmic(misfit: Misfit) -> Array:
    return np.array([name.split()[0] in LOGARITHMIC for name in misfit.names])


def _in_range(misfit: Misfit, numbers: Array) -> Array:
    """As the caller knows them."""
    parameters = misfit.parameters
    values = np.where(_is_logarithmic(misfit), np.exp(numbers), numbers)
    for index, (name, _) in enumerate(parameters.unknowns):
        if name not in LOGARITHMIC:
            unit = parameters.family.unit(name) if name in parameters.family.guess else 1
            values[index] = np.clip(values[index], unit * parameters.low[index], unit * parameters.high[index])
    return values


def _places(misfit: Misfit) -> dict[str, list[int | None] | int]:
    """Where each name is among the numbers. One that has a value for each axis may be fitted along only some."""
    unknowns = misfit.parameters.unknowns
    axes = range(misfit.parameters.first.A.box.ndim)
    index = {unknown: place for place, unknown in enumerate(unknowns)}
    places: dict[str, list[int | None] | int] = {}
    for unknown, place in index.items():
        each = [index.get(Unknown(unknown.name, axis)) for axis in axes]
        places[unknown.name] = place if unknown.axis is None else each
    return places | {name: place for place, name in enumerate(misfit.linear, len(unknowns))}


def _named(misfit: Misfit, numbers: Array) -> Json:
    def value(place: int | None) -> float:
        return 0.0 if place is None else float(numbers[place])

    places = _places(misfit).items()
    return {name: value(place) if isinstance(place, int) else tuple(map(value, place)) for name, place in places}


def _for_every_axis(misfit: Misfit, covariance: Array) -> Array:
    """In the order of the values, with zeros for those that are not fitted."""
    places = [each for place in _places(misfit).values() for each in ([place] if isinstance(place, int) else place)]
    rows = [len(covariance) if place is None else place for place in places]
    return np.asarray(np.pad(covariance, (0, 1))[np.ix_(rows, rows)])


def _paired(low: float | tuple[float, ...], high: float | tuple[float, ...]) -> object:
    return tuple(zip(low, high, strict=True)) if isinstance(low, tuple) and isinstance(high, tuple) else (low, high)
