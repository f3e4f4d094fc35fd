"""The forcing of a linear run as a few fixed fields, each times a function of time."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...runtime.threads import cached_property
from ...runtime.types import Array
from ..algebra.scalar.phi import FADED
from ..algebra.scalar.piecewise import NODES, Piecewise, resolve
from .problem import Problem
from .pulses.timeline import Timeline
from .wall_data import Condition

_SHARE = 0.1  # of rtol, for the last coefficients of a panel; the error that is left is smaller still
_ROUND_OFF = 1e-13  # of a value
_MOST_PANELS = 2**14
MOST_VALUES = 2**24  # of one wall, over all panels
_MOST_SHAPES = 6  # of one wall; with more, its shape keeps changing
_STEPS_PER_PANEL = 3  # a step reads the forcing twice, and the widest gap between nodes is an eighth of a panel
_SAME_TIME = 4  # times the resolution: an edge this near an output is taken to lie on it


class Shape(NamedTuple):
    field: Array  # shaped like the state
    factor: Piecewise  # of the time since the start; it has one column


class Shapes:
    """Samples the forcing between the edges of a timeline, up to the last of `times`."""

    def __init__(self, problem: Problem, timeline: Timeline, times: Array, rtol: float) -> None:
        self._problem = problem
        self._timeline = timeline
        self._times = times
        self._rtol = max(_SHARE * rtol, _ROUND_OFF)
        self.evaluations = 0

    def find(self) -> list[Shape] | None:
        """None if the forcing fails somewhere, is too rough, or does not keep its shape."""
        problem = self._problem
        walls = problem.walls
        constant = constant_shape(problem)
        shapes = []
        if problem.profile is not None and not problem.has_changing_source:
            constant = problem.profile if constant is None else constant + problem.profile
        if constant is not None:
            ones = Piecewise(np.array([0, self._times[-1] - self._timeline.start]), np.ones((1, len(NODES), 1)))
            shapes.append(Shape(constant, ones))
        if problem.profile is not None and problem.has_changing_source:
            if (factor := self._resolved(problem.time_factor, ())) is None:
                return None
            shapes.append(Shape(problem.profile, factor))
        for condition in walls.changing:
            if (found := self._of_a_wall(condition)) is None:
                return None
            shapes += found
        return shapes

    def _of_a_wall(self, condition: Condition) -> list[Shape] | None:
        """A function may give a number at first, and an array later."""
        problem = self._problem
        whole = np.broadcast_shapes(condition.first.shape, problem.walls.layer_shape(condition.wall))
        may_grow = problem.box.ranks.anywhere(math.prod(whole) > condition.first.size)
        for shape in (condition.first.shape, whole)[: 1 + may_grow]:
            table = self._resolved(partial(problem.walls.given_at, condition), shape, problem.is_complex)
            if table is not None:
                found = _of_columns(problem, condition, table.values.reshape(-1, table.values.shape[2]), shape)
                if found is None:
                    return None
                return [Shape(field, Piecewise(table.bounds, g.reshape(-1, len(NODES), 1))) for field, g in found]
        return None

    def _resolved(
        self, f: Callable[[float], Array | float], shape: tuple[int, ...], is_complex: bool = False
    ) -> Piecewise | None:
        """The columns are the real numbers in the values of `f`, on all ranks."""
        timeline = self._timeline
        ranks = self._problem.box.ranks
        bounds = self._first_bounds
        columns = int(ranks.total(math.prod(shape) * (1 + is_complex)))
        peaks = np.zeros(columns)

        def sample(elapsed: Array) -> Array:
            times = timeline.start + elapsed
            segments = map(timeline.segment, times[:, len(NODES) // 2].tolist())
            windows = np.array([(segment.first, segment.last) for segment in segments])
            times = times.clip(windows[:, :1], windows[:, 1:])
            self.evaluations += times.size
            table = np.empty((times.size, *shape), complex if is_complex else float)
            try:
                for row, t in enumerate(times.ravel().tolist()):
                    value = f(t)
                    # A larger shape on one rank alone must not end this loop, as each call is collective.
                    table[row] = value if isinstance(value, float) or np.size(value) <= table[row].size else np.nan
                is_sound = np.array_equal(value, f(t))  # random numbers are for steps
            except MemoryError:
                raise
            except Exception:  # steps will come upon it, and report it with the last good state
                is_sound = False
            own = table.view(float).reshape(*times.shape, -1)
            values = np.concatenate(ranks.share(own), axis=2)
            return np.full_like(values, np.nan) if ranks.anywhere(not is_sound) else values

        def allowed(elapsed: Array, values: Array) -> Array:
            sizes = np.abs(values).max(axis=1)
            np.maximum(peaks, sizes.max(axis=0), out=peaks)
            # No panel is held to more than the round-off of its times allows, and one as short as that passes.
            ends = (timeline.start + elapsed[:, -1]).tolist()
            blur = _SAME_TIME * np.array(list(map(timeline.resolution, ends))) / (elapsed[:, -1] - elapsed[:, 0])
            limits = self._rtol * np.maximum(sizes, FADED * peaks) + np.ptp(values, axis=1) * blur[:, None]
            return np.where(blur[:, None] < 1, limits, np.inf)

        most = min(_MOST_PANELS * len(NODES) * columns, MOST_VALUES)
        if bounds is None or len(bounds) * len(NODES) * columns > most:
            return None
        return resolve(sample, bounds, allowed, most)

    @cached_property
    def _first_bounds(self) -> Array | None:
        """Panels end at each edge, and are short enough to see the brief features that the search has found."""
        timeline = self._timeline
        end = float(self._times[-1])
        bounds = [t := timeline.start]
        while t < end:
            stop = min(timeline.segment(t).stop, end)
            nearest = float(self._times[np.abs(self._times - stop).argmin()])
            later = min(t + timeline.longest_step(t, _STEPS_PER_PANEL), stop)
            is_on_an_output = later == stop and abs(nearest - stop) <= _SAME_TIME * timeline.resolution(stop)
            if (nearest if is_on_an_output else later) > bounds[-1]:
                bounds.append(nearest if is_on_an_output else later)
            t = later
            if len(bounds) > _MOST_PANELS:
                return None
        return np.subtract(bounds, timeline.start)


def constant_shape(problem: Problem) -> Array | None:
    """What the walls that do not change add to the source."""
    walls = problem.walls
    return problem.split(walls.source(walls.constant, 0.0)) if walls.constant else None


def separated(problem: Problem, condition: Condition, values: Array) -> list[tuple[Array, Array]] | None:
    """From a wall's values at many times, a few fields and their factors at those times. None if they are too many."""
    own = values.astype(complex if problem.is_complex else float).reshape(len(values), -1).view(float)
    columns = np.concatenate(problem.box.ranks.share(own), axis=1)
    return _of_columns(problem, condition, columns, values.shape[1:]) if np.isfinite(columns).all() else None


def _of_columns(
    problem: Problem, condition: Condition, values: Array, shape: tuple[int, ...]
) -> list[tuple[Array, Array]] | None:
    """A field for each of the few columns that the others are sums of. Those are the real numbers on all ranks."""
    ranks = problem.box.ranks
    found = ranks.from_first(lambda: _independent_columns(values))
    if found is None:
        return None
    columns, patterns = found
    ends = np.cumsum(ranks.share(math.prod(shape) * (1 + problem.is_complex)))
    shapes = []
    for factor, pattern in zip(values[:, columns].T, patterns, strict=True):
        own = np.split(pattern, ends)[ranks.rank].copy()
        on_the_wall = (own.view(complex) if problem.is_complex else own).reshape(shape)
        zeros = np.zeros(problem.shape, np.result_type(problem.dtype, float))
        shapes.append((problem.split(problem.walls.add_source(condition, on_the_wall, zeros)), factor))
    return shapes


def _independent_columns(values: Array) -> tuple[Array, Array] | None:
    """Their indices, and the weights with which they make all columns. Each is on its own scale, as in a batch."""
    from scipy import linalg

    scales = np.abs(values).max(axis=0)
    triangle, order = linalg.qr(values / np.where(scales > 0, scales, 1), mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    count = int((sizes > _ROUND_OFF * sizes[0]).sum())
    if count > _MOST_SHAPES:
        return None
    weights = np.zeros((count, len(scales)))
    if count:
        weights[:, order] = linalg.solve_triangular(triangle[:count, :count], triangle[:count])
    weights[np.abs(weights) < _ROUND_OFF] = 0
    return order[:count], weights * scales / scales[order[:count], None]
