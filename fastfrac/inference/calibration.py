"""Fitting the parameters of any run to values measured at any times and places."""

import inspect
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..diffusion import FractionalDiffusion
from ..runtime import checks
from ..runtime.accuracy import noting_warnings, warn_accuracy, without_warnings
from ..runtime.threads import blas_threads
from ..runtime.types import Array, Json
from ..solvers import solve
from ..space.operator import Operator, operator_of
from ..stepping.job import Job
from ..stepping.launch import launch
from ..stepping.problem import Problem
from ..stepping.separable import Field
from .parameters import NAMES, Parameters
from .result import Calibration, Forecast
from .search import Data, Misfit, best_point, refined
from .sensors import Sensors, broadcast
from .uncertainty import FALSE_ALARM, covariance

_WEAK = {"alpha": 0.2, "sigma": 0.5, "drift": 1.0, "decay": 1.0, "skew": 1.0, "time_order": 0.2, "scale": 0.5}
_CORRELATED = 0.999


def calibrate(
    A: FractionalDiffusion,
    u0: Field,
    t: ArrayLike,
    x: ArrayLike | tuple[ArrayLike, ...],
    u: ArrayLike,
    *,
    free: Sequence[str] = ("alpha", "sigma"),
    errors: ArrayLike | None = None,
    **as_for_solve: object,
) -> Calibration:
    """Fit parameters of u_t = A u + source + reaction to values u measured at any times t and places x.

    The model is `solve`, so its walls, sources and options are all available. The fit is by least squares, and does
    not depend on units. A parameter on a bound, parameters that the data cannot separate, and a misfit that is a
    pattern each give an AccuracyWarning.

    Parameters
    ----------
    A : FractionalDiffusion
        The model, and the first guess. That may be poor.
    u0 : array_like, number or callable
        The state at t_start, such as ``grid.point(0)``.
    t, x, u : array_like
        The measurements. They broadcast against each other. On a box, x is a tuple with an array per axis. NaN in u
        is a gap.
    free : list of str, default ("alpha", "sigma")
        What to fit, from "alpha", "sigma", "drift", "decay", "skew", "time_order" and "scale", a factor on the
        solution. Where sigma or the drift is a field, a factor on that field is fitted.
    errors : array_like, optional
        The standard deviation of each measurement. By default they are taken to be alike, and found from the misfit.
    **as_for_solve
        Any keyword of `solve` but t_eval and checkpoint.

    Returns
    -------
    Calibration
        It has the dicts `values`, `stderr` and `intervals` (95%); the fitted `A`; the rms `residual`; its `warnings`;
        `predict(t, x)` and `plot(path=None)`. The best ordinary diffusion is in `ordinary_values` and
        `ordinary_residual`, and `ordinary_p_value` tests it. Print it for a summary.

    Examples
    --------
    One sensor, 8 m below a release.

    >>> import numpy as np
    >>> import fastfrac as ff
    >>> grid, t = ff.Grid(512, (-60, 68), "periodic"), np.linspace(2, 20, 30)
    >>> true = ff.FractionalDiffusion(grid, 1.6, 0.3, "spectral", drift=1.1)
    >>> u = grid.interpolate(ff.solve(true, grid.point(0), 20, t_eval=t).u, 8)
    >>> guess = ff.FractionalDiffusion(grid, 2, 1, "spectral")
    >>> result = ff.calibrate(guess, grid.point(0), t, 8, u, free=["alpha", "sigma", "drift"])
    >>> {name: round(value, 4) for name, value in result.values.items()}
    {'alpha': 1.6, 'sigma': 0.3, 'drift': 1.1}
    """
    with noting_warnings() as noted, np.errstate(all="ignore"), blas_threads(1):
        earlier = len(noted)
        result = Calibrator(A, u0, t, x, u, free, errors, as_for_solve).result()
        return replace(result, warnings=tuple(noted[earlier:]))


class Calibrator:
    def __init__(
        self,
        A: FractionalDiffusion,
        u0: Field,
        t: object,
        x: object,
        u: object,
        free: object,
        errors: object,
        options: Json,
    ) -> None:
        self._public, self._A, self._free = A, operator_of(A), _checked_names(free)
        box = self._A.box
        box.refuse_if_split("calibrate")
        if unused := {"t_end", "t_eval", "checkpoint"} & set(options):
            raise TypeError(f"calibrate takes no {unused.pop()}; it solves to each time of t, again and again")
        self._has_errors, (self._data, self._unit) = errors is not None, _checked_data(self._A, t, x, u, errors)
        arguments = inspect.signature(solve).bind(A, u0, 0, **options).arguments
        start = checks.real("t_start", arguments.get("t_start", 0.0))
        job = Job.among(arguments, t_end=max(float(self._data.t.max()), start))
        self._problem = problem = Problem(A, u0, job.source, job.reaction, job.walls)
        if problem.shape != box.shape or problem.is_complex:
            raise ValueError(
                f"u0 must be one real field, of shape {box.shape}; got {problem.dtype} of shape {problem.shape}"
            )
        self._job, self._u0 = job, problem.initial.astype(float)
        self._sensors = Sensors(self._A, self._u0, job, self._data.t, self._data.x)
        shares = self._data.u**2 * (self._data.t > start)
        if not shares.any():
            raise ValueError("u is 0 or a gap at every time after the start, so there is nothing to fit")
        self._time = float((self._data.t - start) @ shares / shares.sum())

    def misfit(self, A: Operator, time_order: float, free: Sequence[str]) -> Misfit:
        quiet = replace(A, warns_of_scheme=False)
        return Misfit(
            self._sensors, Parameters(quiet, time_order, free, self._time), self._data, self._unit, "scale" in free
        )

    def best(self, from_the_guess: bool = False) -> tuple[Misfit, Array]:
        misfit = self.misfit(self._A, self._job.time_order, self._free)
        count = len(misfit.parameters.unknowns) + misfit.fits_scale
        if len(self._data.u) <= count:
            raise ValueError(
                f"{len(self._data.u)} measurements cannot fix {count} parameters and their errors; free fewer"
            )
        guess = misfit.parameters.point_of(self._A, self._job.time_order)
        with without_warnings():
            if "time_order" in self._free and self._job.dt is None:  # so that a refusal comes now
                launch(
                    misfit.parameters.model_at(np.clip(guess + 1e-3, None, misfit.parameters.high))[0],
                    self._u0,
                    replace(self._job, time_order=0.5),
                )
            return misfit, refined(misfit, guess) if from_the_guess else best_point(
                misfit, guess, self._travels(misfit)
            )

    def result(self, found: tuple[Misfit, Array] | None = None) -> Calibration:
        misfit, point = found or self.best()
        with without_warnings():
            ordinary, plain = self._ordinary(misfit, point)
            is_nested = (self._A.alpha == 2 or "alpha" in self._free) and (
                self._job.time_order == 1 or "time_order" in self._free
            )
            if is_nested and ordinary.cost(plain) < misfit.cost(point) * (1 - 1e-9):
                point = refined(misfit, misfit.parameters.point_of(*ordinary.parameters.model_at(plain)))
            residuals, count = misfit(point), len(point) + misfit.fits_scale
            errors, doubts = self._uncertainty(misfit, point)
        A, order = misfit.parameters.model_at(point)
        fitted = replace(self._public, **{name: value for name, value in A.parameters().items() if name in self._free})
        if self._A.warns_of_scheme or not (A.is_diagonal and self._problem.is_autonomous_and_linear):
            self._sensors.run(replace(A, warns_of_scheme=self._A.warns_of_scheme), order)  # for its warnings
        freedom, cost = len(residuals) - count, float(residuals @ residuals)
        contradictions = self._contradictions(residuals, freedom)
        for message in self._bounds(misfit, point, errors) + doubts + contradictions:
            warn_accuracy(message)

        from scipy.special import fdtrc, stdtrit

        extra, noise = len(point) - len(plain), max(cost / freedom, 1e-18)
        p_value = fdtrc(extra, freedom, max(ordinary.cost(plain) - cost, 0) / max(extra, 1) / noise)
        centres, reach = self._numbers(misfit, point), errors * (1.96 if self._has_errors else stdtrit(freedom, 0.975))
        values, lows, highs = (self._named(misfit, numbers) for numbers in (centres, centres - reach, centres + reach))
        return Calibration(
            values=values,
            stderr=self._named(misfit, errors, centres),
            intervals={name: _paired(lows[name], highs[name]) for name in values},
            A=fitted,
            residual=self._rms(misfit, point),
            ordinary_values=self._named(ordinary, self._numbers(ordinary, plain)),
            ordinary_residual=self._rms(ordinary, plain),
            ordinary_p_value=float(p_value) if is_nested and extra and not contradictions else math.nan,
            warnings=(),
            forecasts=tuple(self._forecast(*pair) for pair in ((misfit, point), (ordinary, plain))),
            measured=(self._data.t, self._data.x, self._data.u * self._unit),
        )

    def _ordinary(self, misfit: Misfit, point: Array) -> tuple[Misfit, Array]:
        """The best fit with alpha = 2 and no memory."""
        A = replace(self._A, alpha=2.0, skews=(0.0,) * self._A.box.ndim)
        ordinary = self.misfit(A, 1.0, [name for name in self._free if name not in ("alpha", "skew", "time_order")])
        known = dict(zip(misfit.parameters.unknowns, point, strict=True))
        return ordinary, refined(ordinary, np.array([known[unknown] for unknown in ordinary.parameters.unknowns]))

    def _travels(self, misfit: Misfit) -> list[list[float]]:
        """Mass may have come from where it started, or from a wall, to where most of it was measured."""
        data, box, start = self._data, self._A.box, self._job.t_start
        shares = np.abs(data.u - np.median(self._u0) * (not misfit.fits_scale) / self._unit) ** 2 * (data.t > start)
        span, mass = float((data.t - start) @ shares / shares.sum()), np.abs(self._u0 - np.median(self._u0))
        if not mass.any():
            mass = sum(np.abs(self._problem.forcing(start + share * span)) for share in (0, 0.01, 0.1, 0.3, 1)) + mass
        arrivals = [float(along @ shares / shares.sum()) for along in data.x]
        origins = (
            [[float((mass * x).sum() / mass.sum()) for x in box.coords]]
            if mass.any()
            else list(zip(*box.bounds, strict=True))
        )
        found = [
            [misfit.parameters.travel(b - a, span) for a, b in zip(origin, arrivals, strict=True)] for origin in origins
        ]
        factors = (1, 2) if self._u0.any() else (1, 2, 4)  # a steady feed arrives long before the bulk of its signal
        return [[0.0] * box.ndim] + [[factor * number for number in travel] for travel in found for factor in factors]

    def _uncertainty(self, misfit: Misfit, point: Array) -> tuple[Array, list[str]]:
        """The standard errors of `_numbers`, and what the data leaves open."""
        parameters, model, residuals = misfit.parameters, misfit.model(point), misfit(point)
        scale, units = misfit.scale(model), parameters.units_at(point)
        slopes = np.nan_to_num(
            scale * np.column_stack([misfit.slopes(misfit.model, point) * units, *[model] * misfit.fits_scale])
        )
        count = slopes.shape[1]
        variance = self._data.noise**2 if self._has_errors else None
        spread, is_lost = covariance(slopes, residuals, len(residuals) - count, variance, 10 * misfit.step)
        gradients = np.eye(count) * scale
        if len(point):
            gradients[: len(point), : len(point)] = misfit.slopes(parameters.values_at, point) * units
        errors = np.where(is_lost, np.inf, np.sqrt(np.abs((gradients @ spread * gradients).sum(axis=1))))

        names = [*map(str, parameters.unknowns), *["scale"] * misfit.fits_scale]
        own = np.sqrt(np.diag(spread))
        is_weak = is_lost | (own > [_WEAK[name.split()[0]] for name in names])
        is_tied = (np.abs(spread - np.diag(own**2)) > _CORRELATED * np.outer(own, own)).any(axis=1) & (own > 0.02)
        open_names = [name for name, flag in zip(names, is_weak | is_tied, strict=True) if flag]
        if not open_names:
            return errors, []
        what = (
            f"fix {open_names[0]}"
            if len(open_names) == 1
            else f"separate {', '.join(open_names[:-1])} and {open_names[-1]}"
        )
        return errors, [f"the data cannot {what}; free fewer parameters, or measure at other times and places"]

    def _bounds(self, misfit: Misfit, point: Array, errors: Array) -> list[str]:
        parameters = misfit.parameters
        return [
            f"{unknown} ends on its {side} bound" + f", {number:g}" * (unknown.name != "sigma")
            + ", so its interval holds on one side only; if that value is plausible, fix it there"
            for index, (unknown, number) in enumerate(zip(parameters.unknowns, point, strict=True))
            for side, bound in (("lower", parameters.low[index]), ("upper", parameters.high[index]))
            if number == bound and (errors[index] < math.inf or unknown.name == "sigma")
        ]  # fmt: skip

    def _contradictions(self, residuals: Array, freedom: int) -> list[str]:
        from scipy.special import chdtrc, fdtrc

        found, squares = [], float(residuals @ residuals) / self._data.noise**2
        if not self._data.is_white(residuals):
            found.append(
                "the data contradicts the model: the residual is a pattern rather than noise, so the intervals are "
                "too narrow; free more parameters, or look for a background, a source, other walls or correlated noise"
            )
        curves, factors, rest = self._data.amounts(residuals + self._data.u * self._data.weights)
        extra, gain = len(factors) - 1, float(residuals @ residuals) - rest
        is_clear = (
            0 < extra < freedom
            and gain > 0.2 * rest
            and fdtrc(extra, freedom - extra, gain / extra / (rest or 1e-300) * (freedom - extra)) < FALSE_ALARM
        )
        if is_clear and factors.max() > 1.3 * factors.min():
            found.append(
                f"the data contradicts the model: from one {curves} to another it holds {factors.min():.2g} to "
                f"{factors.max():.2g} times as much; mass may be lost, so try freeing the decay"
            )
        if self._has_errors and squares > 1.5 * freedom and chdtrc(freedom, squares) < FALSE_ALARM:
            found.append(
                f"the data contradicts the model: the misfit is {math.sqrt(squares / freedom):.2g} times the errors "
                "given, so the intervals are too narrow; check the errors, or leave them out"
            )
        return found

    def _numbers(self, misfit: Misfit, point: Array) -> Array:
        return np.append(misfit.parameters.values_at(point), [misfit.scale(misfit.model(point))] * misfit.fits_scale)

    def _named(self, misfit: Misfit, numbers: Array, errors_of: Array | None = None) -> Json:
        """By name, within their ranges, and with a tuple where there is one per axis."""
        parameters, named = misfit.parameters, dict[str, float | tuple[float, ...]]()
        for name in (name for name in self._free if parameters.where(name)):
            where = parameters.where(name)
            values = numbers[where]
            if name == "sigma":
                values = np.exp(values) if errors_of is None else values * np.exp(errors_of[where])
            elif errors_of is None:
                values = np.clip(values, parameters.low[where], parameters.high[where])
            by_axis = {parameters.unknowns[i].axis: float(value) for i, value in zip(where, values, strict=True)}
            named[name] = (
                by_axis[None] if None in by_axis else tuple(by_axis.get(a, 0.0) for a in range(self._A.box.ndim))
            )
        return named | ({"scale": float(numbers[-1])} if misfit.fits_scale else {})

    def _rms(self, misfit: Misfit, point: Array) -> float:
        return self._unit * math.sqrt(float(((misfit(point) / self._data.weights) ** 2).mean()))

    def _forecast(self, misfit: Misfit, point: Array) -> Forecast:
        A, order = misfit.parameters.model_at(point)
        return Forecast(A, self._u0, replace(self._job, time_order=order), misfit.scale(misfit.model(point)))


def _paired(low: float | tuple[float, ...], high: float | tuple[float, ...]) -> object:
    return tuple(zip(low, high, strict=True)) if isinstance(low, tuple) and isinstance(high, tuple) else (low, high)


def _checked_names(free: object) -> list[str]:
    names = re.split(r"[,\s]+", free.strip()) if isinstance(free, str) else free
    if not isinstance(names, list | tuple | set | frozenset) or not names:
        raise ValueError(f"free must list one or more of: {', '.join(NAMES)}; got {free!r}")
    chosen = {checks.one_of("name in free", name, NAMES) for name in names}
    return [name for name in NAMES if name in chosen]


def _checked_data(A: Operator, t: object, x: object, u: object, errors: object) -> tuple[Data, float]:
    """With the unit of u."""
    times, places, (values, deviations) = broadcast(A.box, t, x, u=u, errors=1.0 if errors is None else errors)
    is_measured = ~np.isnan(values)
    checks.finite("u", np.where(is_measured, values, 0))
    times, values, deviations, *places = (array[is_measured] for array in (times, values, deviations, *places))
    if not values.any():
        raise ValueError("u is 0 or a gap everywhere, so there is nothing to fit")
    if not ((deviations > 0) & (deviations < np.inf)).all():
        raise ValueError("errors must be positive and finite wherever u is measured")
    has_few_times = len(np.unique(times)) < len(np.unique(np.stack(places, 1), axis=0))
    order, unit = np.lexsort([*places[::-1], times] if has_few_times else [times, *places]), float(np.abs(values).max())
    noise = float(np.abs(values / deviations).max()) ** -1
    return Data(
        times[order], [along[order] for along in places], values[order] / unit, noise * unit / deviations[order], noise
    ), unit
