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
from ..stepping.problem.job import Job
from ..stepping.problem.problem import Problem
from ..stepping.problem.separable import Field
from ..stepping.runs.launch import launch
from . import assessment
from .measurements import Measurements
from .parameters import NAMES, Parameters
from .result import Calibration, Forecast
from .search import Misfit, best_point, refined, suggested_travels
from .sensors import Sensors

_NEARBY = 1e-3  # in the units of `Parameters`, so that a drift or a skew of 0 is no longer 0
_SAME_COST = 1e-9  # a relative difference that is round-off
_LEAST_VARIANCE = 1e-18  # of a value of at most 1
_NORMAL_QUANTILE = 1.96  # for 95%, where the noise is known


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
        solution. If sigma, the drift or the decay varies in space, the fitted number multiplies that field.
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
        """Checks the arguments, and finds the typical time of the data."""
        self._public = A
        self._A = operator_of(A)
        self._free = _checked_names(free)
        box = self._A.box
        box.refuse_if_split("calibrate")
        if unused := {"t_end", "t_eval", "checkpoint"} & set(options):
            raise TypeError(f"calibrate takes no {unused.pop()}; it solves to each time of t, again and again")
        self._data = Measurements.checked(box, t, x, u, errors)
        arguments = inspect.signature(solve).bind(A, u0, 0, **options).arguments
        start = checks.real("t_start", arguments.get("t_start", 0.0))
        job = Job.among(arguments, t_end=max(float(self._data.t.max()), start))
        self._problem = problem = Problem(A, u0, job.source, job.reaction, job.walls)
        if problem.shape != box.shape or problem.is_complex:
            raise ValueError(
                f"u0 must be one real field, of shape {box.shape}; got {problem.dtype} of shape {problem.shape}"
            )
        self._job = job
        self._u0 = problem.initial.astype(float)
        self._sensors = Sensors(self._A, self._u0, job, self._data.t, self._data.x)
        has_memory = job.time_order < 1 or "time_order" in self._free
        may_meet_a_wall = "drift" in self._free and not all(line.walls.periodic for line in box.lines)
        if has_memory and job.dt is None and (may_meet_a_wall or not self._A.is_diagonal):
            self._sensors.is_adaptive = True  # its runs are projected, and so are right only to rtol
        shares = self._data.u**2 * (self._data.t > start)
        if not shares.any():
            raise ValueError("u is 0 or a gap at every time after the start, so there is nothing to fit")
        self._time = float((self._data.t - start) @ shares / shares.sum())

    def misfit(self, A: Operator, time_order: float, free: Sequence[str]) -> Misfit:
        quiet = replace(A, warns_of_scheme=False)
        return Misfit(self._sensors, Parameters(quiet, time_order, free, self._time), self._data, "scale" in free)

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
                nearby, _ = misfit.parameters.model_at(np.minimum(guess + _NEARBY, misfit.parameters.high))
                launch(nearby, self._u0, replace(self._job, time_order=0.5))
            if from_the_guess:
                return misfit, refined(misfit, guess)
            return misfit, best_point(misfit, guess, suggested_travels(misfit, self._problem, self._job.t_start))

    def result(self, found: tuple[Misfit, Array] | None = None) -> Calibration:
        """The best fit, its intervals and its warnings, beside the best fit of ordinary diffusion."""
        from scipy.special import fdtrc, stdtrit

        misfit, point = found or self.best()
        data = self._data
        free = self._free
        may_lack_jumps = self._A.alpha == 2 or "alpha" in free
        may_lack_memory = self._job.time_order == 1 or "time_order" in free
        may_be_ordinary = may_lack_jumps and may_lack_memory
        with without_warnings():
            ordinary, plain = self._ordinary(misfit, point)
            ordinary_cost = ordinary.cost(plain)
            if may_be_ordinary and ordinary_cost < misfit.cost(point) * (1 - _SAME_COST):
                point = refined(misfit, misfit.parameters.point_of(*ordinary.parameters.model_at(plain)))
            residuals = misfit(point)
            centres = misfit.numbers(point)
            cost = misfit.cost(point)
            forecasts = self._forecast(misfit, point), self._forecast(ordinary, plain)
            rms = misfit.rms(point)
            errors, doubts = assessment.standard_errors(misfit, point)
            doubts += assessment.step_bias(misfit, point, self._job.dt) if self._job.dt else []
            ordinary_cost = assessment.cost_with_a_background(ordinary, plain)  # which would pass for a long tail
        A, order = misfit.parameters.model_at(point)
        fitted = replace(self._public, **{name: value for name, value in A.parameters().items() if name in free})
        if self._A.warns_of_scheme or not self._problem.has_closed_form:
            self._sensors.run(replace(A, warns_of_scheme=self._A.warns_of_scheme), order)  # for its warnings
        freedom = len(residuals) - len(centres)
        extra = len(point) - len(plain)
        with without_warnings():
            contradictions = assessment.contradictions(misfit, point, freedom)
        for message in assessment.bounds_reached(misfit, point, errors) + doubts + contradictions:
            warn_accuracy(message)

        p_value = math.nan
        if may_be_ordinary and extra and not contradictions:
            p_value = float(
                fdtrc(extra, freedom, max(ordinary_cost - cost, 0) / extra / max(cost / freedom, _LEAST_VARIANCE))
            )
        reach = errors * (_NORMAL_QUANTILE if data.noise else stdtrit(freedom, 0.975))
        values, lows, highs = (self._named(misfit, numbers) for numbers in (centres, centres - reach, centres + reach))
        return Calibration(
            values=values,
            stderr=self._named(misfit, errors, centres),
            intervals={name: _paired(lows[name], highs[name]) for name in values},
            A=fitted,
            residual=rms,
            ordinary_values=self._named(ordinary, ordinary.numbers(plain)),
            ordinary_residual=ordinary.rms(plain),
            ordinary_p_value=p_value,
            warnings=(),
            forecasts=forecasts,
            measured=(data.t, data.x, data.u * data.unit),
        )

    def _ordinary(self, misfit: Misfit, point: Array) -> tuple[Misfit, Array]:
        """The best fit with alpha = 2 and no memory."""
        A = replace(self._A, alpha=2.0, skews=(0.0,) * self._A.box.ndim)
        ordinary = self.misfit(A, 1.0, [name for name in self._free if name not in ("alpha", "skew", "time_order")])
        known = dict(zip(misfit.parameters.unknowns, point, strict=True))
        return ordinary, refined(ordinary, np.array([known[unknown] for unknown in ordinary.parameters.unknowns]))

    def _named(self, misfit: Misfit, numbers: Array, errors_of: Array | None = None) -> Json:
        """By name, within their ranges, and with a tuple where there is one per axis."""
        parameters = misfit.parameters
        named = dict[str, float | tuple[float, ...]]()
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
