"""A run's values at given times and places, and nowhere else."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..runtime import checks
from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space import points
from ..space.box import AXIS_NAMES
from ..space.operator import Operator
from ..stepping.algebra.scalar.mittag_leffler import MittagLeffler
from ..stepping.problem.job import Job
from ..stepping.runs.launch import launch
from .flux import flux_concentration
from .model import Model

_LARGEST_TABLE = 2**22  # modes times places
_DEAD = -30.0  # an exponent
SLACK = 1e-6  # of a spacing, by which a place may lie outside the grid
_SMOOTH_POINTS = 8  # along each axis, to interpolate a spectral solution
_ROUGH_POINTS = 4

Observe = str | Callable[[Array], object]


@dataclass(frozen=True)
class Solved:
    """An experiment that `solve` runs."""

    u0: Array
    job: Job
    observe: Observe = "value"

    def sensors(self, model: Model, t: Array, x: Sequence[Array]) -> "GridSensors":
        return GridSensors(self, model, t, x)

    def arguments(self, model: Model, **changes: object) -> tuple[object, Job]:
        """u0 and the job, for this model."""
        own = {"u0": self.u0, "time_order": model.time_order, "storage": model.storage, **model.others, **changes}
        return own["u0"], Job.among(vars(self.job), **own)


class GridSensors:
    def __init__(self, experiment: Solved, model: Model, t: Array, x: Sequence[Array]) -> None:
        """Checks the times and places, and finds the distinct ones."""
        self._experiment = experiment
        self._box = box = model.A.box
        start = experiment.job.t_start
        if checks.finite("t", t).min() < start and "t_start" not in model.others:
            raise ValueError(f"t has the time {t.min():g}, before the start at t_start={start:g}; leave it out")
        for name, along, line in zip(AXIS_NAMES, x, box.lines, strict=False):
            slack = SLACK * line.spacing
            if checks.finite(name, along).min() < line.low - slack or along.max() > line.high + slack:
                found = f"from {along.min():g} to {along.max():g}"
                raise ValueError(f"{name} goes {found}, outside the grid's bounds, [{line.low:g}, {line.high:g}]")
        self._times, self._when = np.unique(t, return_inverse=True)
        places, where = np.unique(np.stack(x, 1), axis=0, return_inverse=True)
        self._places = list(places.T)
        self._where = where.reshape(-1)
        u0, self._job = self._arguments(model)
        self._problem = problem = self._job.problem(model.A, u0)
        is_exact = problem.has_closed_form and self._job.rule.exact and self._job.backend == "auto"
        is_plain = not (problem.walls.conditions or model.others) and experiment.observe == "value"
        self._has_a_series = is_exact and is_plain and len(places) * box.size <= _LARGEST_TABLE
        self.is_adaptive = self._job.dt is None and not problem.has_closed_form

    def values(self, model: Model, **changes: object) -> Array:
        if self._has_a_series and model.A.is_diagonal and not model.storage:
            return self._sum_of_modes(model.A, model.time_order)
        return self.run(model, **changes)

    def run(self, model: Model, **changes: object) -> Array:
        """By `solve` itself, with its warnings."""
        run = launch(model.A, *self._arguments(model, **changes))
        observed = self._observer(model.A)
        values = np.empty(len(self._when))
        u = np.empty(self._box.shape)
        for t, measured in zip(self._times.tolist(), self._by_time, strict=True):
            values[measured] = observed(run.state_at(t, u), self._where[measured])
        return values

    def _arguments(self, model: Model, **changes: object) -> tuple[object, Job]:
        """Before a start that is fitted, the first state is seen."""
        times = np.unique(np.maximum(self._times, model.others.get("t_start", -math.inf)))
        return self._experiment.arguments(model, t_end=float(times[-1]), t_eval=times, **changes)

    def _observer(self, A: Operator) -> Callable[[Array, Array], Array | float]:
        """From a state and the numbers of some places, to the values there."""
        observe = self._experiment.observe
        if callable(observe):
            return lambda u, _: _one_number(observe(u))
        if observe == "flux":
            at_the_places = flux_concentration(A, self._places[0])
            return lambda u, places: at_the_places(u)[places]
        indices, weights = self._nearest_points
        return lambda u, places: (u.take(indices[places]) * weights[places]).sum(axis=1)

    @cached_property
    def _by_time(self) -> list[Array]:
        return np.split(np.argsort(self._when, kind="stable"), np.cumsum(np.bincount(self._when))[:-1])

    @cached_property
    def _nearest_points(self) -> tuple[Array, Array]:
        is_smooth = self._problem.operators[0].scheme == "spectral" and not self._problem.walls.conditions
        return points.interpolation(self._box, self._places, _SMOOTH_POINTS if is_smooth else _ROUGH_POINTS)

    def _sum_of_modes(self, A: Operator, order: float) -> Array:
        """What `solve` and `Grid.interpolate` give, without the points that no sensor sees."""
        numbers, (initial, *source) = self._series
        rates = A.eigenvalues_of(numbers).reshape(-1)
        spans = (self._times - self._job.t_start) ** order
        table = np.empty((len(spans), initial.shape[1]))
        first = 0
        while first < len(spans):
            is_live = (rates.real - rates.real.max()) * spans[first] > _DEAD if order == 1 and not source else None
            count = len(rates) if is_live is None else len(rates) - int(is_live[::-1].argmax())
            last = min(int(np.searchsorted(spans, 2 * spans[first], "right")), first + _LARGEST_TABLE // count + 1)
            part = spans[first:last, None]
            z = spans[first:last, None] * rates[:count]
            if order < 1:
                gain, filling = MittagLeffler(order)(z, 1.0)
            else:
                gain = np.exp(z)
                filling = np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0) if source else z
            table[first:last] = (gain @ initial[:count] + (part * filling @ source[0] if source else 0)).real
            first = last
        return np.asarray(table[self._when, self._where])

    @cached_property
    def _series(self) -> tuple[tuple[Array, ...], list[Array]]:
        """The modes' numbers; and for the first state and the source, each mode's value at each place."""
        lines = self._box.lines
        fields = [f for f in (self._problem.initial, self._problem.profile) if f is not None]
        halved = max((axis for axis, line in enumerate(lines) if line.walls.periodic), default=None)
        numbers = [np.arange(line.n // 2 + 1 if axis == halved else line.n) for axis, line in enumerate(lines)]
        amplitudes = np.array(fields, float)
        waves = []
        for axis, (line, k, x) in enumerate(zip(lines, numbers, self._places, strict=True)):
            positions = (x - line.low) / line.spacing - line.walls.offset
            shape = (-1, *[1] * (len(lines) - 1 - axis))
            if line.walls.periodic:
                amplitudes = np.fft.fft(amplitudes, axis=axis + 1, norm="forward").take(k, axis + 1)
                phase = np.outer(line.angles(k), positions)
                directions = line.directions(k)[:, None]
                wave = (np.cos(phase) + 1j * directions * np.sin(phase)) * (1 + np.abs(directions) * (axis == halved))
            else:
                amplitudes = line.transform(amplitudes, axis + 1) / line.norms(k).reshape(shape)
                wave = line.modes(k, positions).T
            waves.append(wave.reshape(len(k), *shape[1:], len(x)))
        tables = amplitudes[..., None] * reduce(np.multiply, waves)
        return np.ix_(*numbers), list(tables.reshape(len(fields), math.prod(map(len, numbers)), -1))


def _one_number(observed: object) -> float:
    value = checks.numeric("the result of observe", observed)
    if value.size != 1 or np.iscomplexobj(value):
        raise ValueError(f"observe must return one real number for a state, got {value.dtype} of shape {value.shape}")
    return float(value.item())
