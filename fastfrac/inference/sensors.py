"""A run's values at given times and places, and nowhere else."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..runtime import checks
from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space import points
from ..space.box import AXIS_NAMES, Box
from ..space.operator import Operator
from ..stepping.algebra.scalar.mittag_leffler import MittagLeffler
from ..stepping.problem.job import Job
from ..stepping.problem.problem import Problem
from ..stepping.runs.launch import launch

_LARGEST_TABLE = 2**22  # modes times places
_DEAD = -30.0  # an exponent
SLACK = 1e-6  # of a spacing, by which a place may lie outside the grid
_SMOOTH_POINTS = 8  # along each axis, to interpolate a spectral solution
_ROUGH_POINTS = 4


def broadcast(box: Box, t: object, x: object, **values: object) -> tuple[Array, list[Array], list[Array]]:
    """The times, the coordinates of each axis, and the `values`, checked and of one shape."""
    is_per_axis = isinstance(x, tuple | list) and len(x) == box.ndim and (box.ndim > 1 or isinstance(x, tuple))
    if box.ndim > 1 and not is_per_axis:
        raise TypeError(f"x must be a tuple with the coordinates along each of the {box.ndim} axes")
    places = dict(zip(AXIS_NAMES, x if is_per_axis and isinstance(x, tuple | list) else [x], strict=False))
    given = {"t": t, **places, **values}
    filled = (np.ma.filled(v.astype(float), np.nan) if isinstance(v, np.ma.MaskedArray) else v for v in given.values())
    arrays = dict(zip(given, map(checks.numeric, given, filled), strict=True))
    if any(map(np.iscomplexobj, arrays.values())):
        raise TypeError(f"{', '.join(given)} must be real, got complex values")
    try:
        times, *rest = (array.astype(float) for array in np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes do not broadcast: {shapes}; for a row per time, pass t[:, None]") from None
    return times, rest[: box.ndim], rest[box.ndim :]


class Sensors:
    """`t` and each of `x` are flat. The operator and the order in time are given with each call."""

    def __init__(self, A: Operator, u0: Array, job: Job, t: Array, x: Sequence[Array]) -> None:
        """Checks the times and places, and finds the distinct ones."""
        self._box = A.box
        self._u0 = u0
        if checks.finite("t", t).min() < job.t_start:
            raise ValueError(f"t has the time {t.min():g}, before the start at t_start={job.t_start:g}; leave it out")
        for name, along, line in zip(AXIS_NAMES, x, A.box.lines, strict=False):
            slack = SLACK * line.spacing
            if checks.finite(name, along).min() < line.low - slack or along.max() > line.high + slack:
                found = f"from {along.min():g} to {along.max():g}"
                raise ValueError(f"{name} goes {found}, outside the grid's bounds, [{line.low:g}, {line.high:g}]")
        self._times, self._when = np.unique(t, return_inverse=True)
        places, where = np.unique(np.stack(x, 1), axis=0, return_inverse=True)
        self._places = list(places.T)
        self._where = where.reshape(-1)
        self._job = replace(job, t_end=float(self._times[-1]), t_eval=self._times)
        self._problem = problem = Problem(A, u0, job.source, job.reaction, job.walls)
        is_exact = problem.has_closed_form and job.rule.exact and job.backend == "auto"
        self._has_a_series = is_exact and not problem.walls.conditions and len(places) * A.box.size <= _LARGEST_TABLE
        self.is_adaptive = job.dt is None and not problem.has_closed_form

    def values(self, A: Operator, time_order: float, **changes: object) -> Array:
        """`changes` are to the job's other options."""
        if self._has_a_series and A.is_diagonal:
            return self._sum_of_modes(A, time_order)
        return self.run(A, time_order, **changes)

    def run(self, A: Operator, time_order: float, **changes: object) -> Array:
        run = launch(A, self._u0, Job.among(vars(self._job), time_order=time_order, **changes))
        values = np.empty(len(self._when))
        indices, weights = self._nearest_points
        u = np.empty(self._box.shape)
        for t, measured in zip(self._times.tolist(), self._by_time, strict=True):
            places = self._where[measured]
            values[measured] = (run.state_at(t, u).take(indices[places]) * weights[places]).sum(axis=1)
        return values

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
