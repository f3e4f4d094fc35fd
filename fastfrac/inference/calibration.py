"""Fitting the parameters of any run to values measured at any times and places."""

from __future__ import annotations

import contextlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..diffusion import FractionalDiffusion, are_equal
from ..errors import SolverError
from ..runtime import checks
from ..runtime.accuracy import noting_warnings, without_warnings
from ..runtime.threads import blas_threads
from ..runtime.types import Array, Json
from ..solvers import solve
from ..space.operator import operator_of
from ..stepping.problem.job import Job
from ..stepping.problem.separable import Field
from ..stepping.runs.launch import launch
from . import discretisation
from .assessment import Spread
from .calibrator import Calibrator, Fit
from .flux import check_flux
from .measurements import Measurements
from .misfit import Misfit
from .model import Model
from .own_parameters import checked_guess, checked_limits, replacements
from .parameters import NAMES, STORAGE, Family, first_storage
from .result import Calibration
from .search import suggested_travels
from .sensors import GridSensors, Observe, Solved

_NEARBY = 1e-3  # in the units of `Parameters`, so that a drift or a skew of 0 is no longer 0


def calibrate(
    A: FractionalDiffusion,
    u0: Field,
    t: ArrayLike,
    x: ArrayLike | tuple[ArrayLike, ...] | None,
    u: ArrayLike,
    *,
    free: Sequence[str] | None = None,
    errors: ArrayLike | None = None,
    observe: Observe = "value",
    model: Callable[..., Mapping[str, object]] | None = None,
    guess: Mapping[str, float] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    **as_for_solve: object,
) -> Calibration:
    """Fit parameters of u_t = A u + source + reaction to values u measured at any times t and places x.

    The model is `solve`, so its walls, sources and options are all available. The fit is by least squares, and does
    not depend on units. A parameter on a bound, parameters that the data cannot separate, a misfit that is a
    pattern, and a grid that is too coarse each give an AccuracyWarning. The intervals allow for correlated noise.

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
        What to fit, from "alpha", "sigma", "drift", "decay", "skew", "time_order", "capacity", "storage_rate",
        "storage_order", "scale" and "background". The fitted curve is scale * observed + background. If sigma, the
        drift or the decay varies in space, the fitted number multiplies that field. With `model`, the default is none.
    errors : array_like, optional
        The standard deviation of each measurement. By default they are taken to be alike, and found from the misfit.
    observe : "value", "flux" or callable, default "value"
        What was measured: u itself; or on a line the flux over the drift, as in an effluent sample; or a function that
        gives one number for a state, in which case x is None.
    model : callable, optional
        Takes your own parameters by name, and returns a dict of the arguments of `solve` that depend on them. A and
        u0 may be among those.
    guess, limits : dict, optional
        The names and first values of those parameters; and for some of them, a (low, high) pair.
    **as_for_solve
        Any keyword of `solve` but t_eval and checkpoint.

    Returns
    -------
    Calibration
        It has the dicts `values`, `stderr` and `intervals` (95%); the fitted `A`; the rms `residual`; its `warnings`;
        the `covariance` of the values; `aic`; `predict(t, x)`, `band(t, x, level=0.95)` and `plot(path=None)`. The
        best ordinary diffusion is in `ordinary_values` and `ordinary_residual`, and `ordinary_p_value` tests it. Print
        it for a summary.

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
        if (x is None) != callable(observe):
            raise TypeError(
                "x must be None if observe is a function, as that gives one number for a state; and only then"
            )
        if not callable(observe):
            checks.one_of("observe", observe, ("value", "flux"))
        own = checked_guess(model, guess)
        names = _checked_names(("alpha", "sigma") * (model is None) if free is None else free, may_be_empty=bool(own))
        data = Measurements.checked(operator_of(A).box, t, x, u, errors)
        setup = Setup(A, u0, data, names, as_for_solve, observe, model, own, checked_limits(limits, own))
        result = setup.result(setup.best(), checks_the_grid=True)
        return replace(result, warnings=tuple(noted[earlier:]))


class Setup:
    """A calibration whose model is `solve`."""

    def __init__(
        self,
        A: FractionalDiffusion,
        u0: Field,
        data: Measurements,
        free: Sequence[str],
        options: Json,
        observe: Observe,
        model: Callable[..., Mapping[str, object]] | None = None,
        guess: dict[str, float] | None = None,
        limits: dict[str, tuple[float, float]] | None = None,
    ) -> None:
        """Checks the arguments, and finds the typical time of the data."""
        box = operator_of(A).box
        box.refuse_if_split("calibrate")
        if unused := {"t_end", "t_eval", "checkpoint"} & set(options):
            raise TypeError(f"calibrate takes no {unused.pop()}; it solves to each time of t, again and again")
        self._free = free
        self._model = model
        self._arguments = inspect.signature(solve).bind(A, u0, 0, **options).arguments
        first = self._arguments | replacements(model, guess or {}, box)
        start = checks.real("t_start", first.get("t_start", 0.0))
        job = Job.among(first, t_end=max(float(data.t.max()), start))
        self._problem = problem = job.problem(first["A"], first["u0"])
        if problem.shape != box.shape or problem.is_complex:
            raise ValueError(
                f"u0 must be one real field, of shape {box.shape}; got {problem.dtype} of shape {problem.shape}"
            )
        shares = data.u**2 * (data.t > start)
        if not shares.any():
            raise ValueError("u is 0 or a gap at every time after the start, so there is nothing to fit")
        self._time = float((data.t - start) @ shares / shares.sum())
        self._public: FractionalDiffusion = first["A"]
        if observe == "flux":
            check_flux(problem.operators[0], "alpha" in free, "drift" in free)
        self._experiment = Solved(problem.initial.astype(float), job, observe)
        family = Family(self._member, guess or {}, limits or {})
        self._calibrator = Calibrator(self._experiment, data, family, free, self._time)
        misfit = self._calibrator.misfit
        has_memory = job.time_order < 1 or "time_order" in free
        may_meet_a_wall = "drift" in free and not all(line.walls.periodic for line in box.lines)
        if has_memory and job.dt is None and (may_meet_a_wall or not problem.operators[0].is_diagonal):
            misfit.sensors.is_adaptive = True  # its runs are projected, and so are right only to rtol

    def best(self, from_the_guess: bool = False) -> Fit:
        misfit = self._calibrator.misfit
        job = self._experiment.job
        with without_warnings():
            if "time_order" in self._free and job.dt is None:  # so that a refusal comes now
                nearby = misfit.parameters.model_at(
                    np.minimum(self._calibrator.guess + _NEARBY, misfit.parameters.high)
                )
                launch(nearby.A, *self._experiment.arguments(nearby, time_order=0.5))
            if self._model or callable(self._experiment.observe):  # so does a fault in the user's functions
                with contextlib.suppress(SolverError):
                    misfit.sensors.values(misfit.parameters.first)
        return self._calibrator.best(None if from_the_guess else suggested_travels(misfit, self._problem, job.t_start))

    def result(self, fit: Fit, checks_the_grid: bool) -> Calibration:
        def doubts(misfit: Misfit, point: Array, spread: Spread) -> list[str]:
            dt = self._experiment.job.dt
            found = discretisation.of_the_steps(misfit, point, spread, dt) if dt else []
            return found + (
                discretisation.of_the_grid(misfit, point, spread, self._experiment) if checks_the_grid else []
            )

        result = self._calibrator.result(fit, self._operator, doubts)
        warns_of_scheme = operator_of(self._public).warns_of_scheme
        sensors = self._calibrator.misfit.sensors
        if (warns_of_scheme or not self._problem.has_closed_form) and isinstance(sensors, GridSensors):
            best = result.forecasts[0].model
            sensors.run(replace(best, A=replace(best.A, warns_of_scheme=warns_of_scheme)))  # for its warnings
        return result

    def _member(self, **own: float) -> Model:
        others = replacements(self._model, own, self._problem.box)
        given = self._arguments | others
        storage = given.get("storage")
        if storage is None or ("storage_order" in self._free and storage.order is None):
            known = {} if storage is None else {"capacity": storage.capacity, "storage_rate": storage.rate}
            storage = first_storage(known, [name for name in self._free if name in STORAGE], self._time)
        A = replace(operator_of(given["A"]), warns_of_scheme=False)
        others = {name: value for name, value in others.items() if name not in ("A", "time_order", "storage")}
        return Model(A, given.get("time_order", 1.0), storage, others)

    def _operator(self, model: Model) -> FractionalDiffusion:
        """Functions that the caller gave for what is not fitted are kept."""
        first = operator_of(self._public).parameters()
        fitted = {name: value for name, value in model.A.parameters().items() if not are_equal(value, first[name])}
        return replace(self._public, **fitted)


def _checked_names(free: object, may_be_empty: bool) -> list[str]:
    names = re.split(r"[,\s]+", free.strip()) if isinstance(free, str) else free
    if not isinstance(names, list | tuple | set | frozenset) or not (names or may_be_empty):
        raise ValueError(f"free must list one or more of: {', '.join(NAMES)}; got {free!r}")
    chosen = {checks.one_of("name in free", name, NAMES) for name in names}
    return [name for name in NAMES if name in chosen]
