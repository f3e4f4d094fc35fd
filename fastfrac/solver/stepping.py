"""Stepping through time, for reactions, sources that change, and the dense backend."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import SolverError
from ..methods import Method, Term
from .problem import Problem
from .run import Checkpoint, Run
from .schedule import Schedule
from .spaces import Space

_FLUSH_EVERY = 16  # steps


@dataclass
class Point:
    """A state, and the forcing there once it is known."""

    t: float
    u: Array
    forcing: Array
    forcing_known: bool = False


class Stepping(Run):
    """Takes single steps, and is the `Step` that a method sees."""

    kept_factor_sets = 1

    def __init__(self, problem: Problem, schedule: Schedule, method: Method, space: Space) -> None:
        super().__init__(problem, schedule, method)
        self.route, self._space = space.name, space
        self._arrays: dict[str, Array] = defaultdict(partial(np.zeros, space.shape))
        self._field = np.empty(problem.state_shape)
        self._factors: dict[float, Sequence[Any]] = {}
        self._now, self._next = self._new_point(), self._new_point()
        space.forward(problem.initial.astype(float, copy=False), self._now.u)
        if problem.profile is not None:
            space.forward(problem.profile.astype(float, copy=False), self._arrays["source"])
        self._source_time: float | None = None
        self._source_scale = 1.0
        self._taken = 0  # whole steps, so without side steps

    def start_forcing(self) -> Array:
        return self._forcing_at(self._from)

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        return self._evaluate(self._arrays[name], t, state, t if source_time is None else source_time)

    def sum(self, name: str, *terms: Term) -> Array:
        return self._space.sum(self._arrays[name], terms)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({**self.counts, "t": self._now.t, "taken": self._taken}, {"u": self._on_points(self._now.u)})

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        self._now.t, self._now.forcing_known = checkpoint.numbers["t"], False
        self._taken = checkpoint.numbers["taken"]
        self._space.forward(checkpoint.fields["u"], self._now.u)

    def _new_point(self) -> Point:
        return Point(self.schedule.start, np.zeros(self._space.shape), np.zeros(self._space.shape))

    def _on_points(self, state: Array) -> Array:
        return self._space.backward(state, np.empty(self.problem.state_shape))

    def _step(self, start: Point, dt: float, end: float, result: Point) -> None:
        self._from, self.t, self.u, self.dt, self.end = start, start.t, start.u, dt, end
        self._space.sum(result.u, self.method.step(self, *self._factors_for(dt)))
        result.t, result.forcing_known = end, False

    def _checked_step(self, start: Point, dt: float, end: float) -> Point:
        self._step(start, dt, end, self._next)
        if self.problem.grid._team.largest(not checks.all_finite(self._next.u)):
            self._fail(
                start,
                f"the step after t={start.t:g} gave values that are not finite: the solution blows up, "
                f"dt={dt:g} is too large for the reaction, or the source or reaction is not finite there",
            )
        return self._next

    def _output(self, point: Point, out: Array) -> Array:
        self._deliver(self._space.backward, point.u, out)
        if np.finfo(out.dtype).bits < 64 and self.problem.grid._team.largest(not checks.all_finite(out)):
            self._fail(point, f"the solution overflows {out.dtype} by t={point.t:g}; make u0 double precision")
        return out

    def _count_step(self) -> None:
        self._taken += 1
        if self._taken % _FLUSH_EVERY == 0:
            # A slowly decaying mode would stay subnormal for good, and slow every step down.
            u = self._now.u
            np.putmask(u, np.abs(u, self._next.u) < np.finfo(float).tiny, 0)

    def _fail(self, last_good: Point, message: str) -> NoReturn:
        # In double precision, as it is stepped: a state about to blow up may not fit in single.
        u = np.empty(self.problem.shape, np.result_type(self.problem.dtype, float))
        self._deliver(self._space.backward, last_good.u, u)
        raise SolverError(message, last_good.t, u)

    def _factors_for(self, dt: float) -> Sequence[Any]:
        """The factors of the last few step sizes are kept."""
        factors = self._factors.pop(dt, None)
        if factors is None:
            while len(self._factors) >= self.kept_factor_sets:
                del self._factors[next(iter(self._factors))]
            factors = self._space.factors(self.method.factors, dt)
        self._factors[dt] = factors
        return factors

    def _forcing_at(self, point: Point) -> Array:
        if not point.forcing_known:
            self._evaluate(point.forcing, point.t, [(1, point.u)], point.t)
            point.forcing_known = True
        return point.forcing

    def _before_reaction(self, state: Array, u: Array) -> None:
        """A chance to look at `state` on the points, before the user's function may change `u`."""

    def _evaluate(self, out: Array, t: float, state: Sequence[Term], source_time: float) -> Array:
        problem, space = self.problem, self._space
        if problem.has_reaction:
            (factor, stage), *more = state
            if more or isinstance(stage, list) or not (isinstance(factor, int) and factor == 1):
                stage = self.sum("stage", *state)
            self._before_reaction(stage, space.backward(stage, self._field))
            space.forward(problem.reaction(t, self._field), out)
            self.counts["evaluations"] += 1
        elif not problem.has_source:
            out.fill(0)
        if not problem.has_source:
            return out
        if source_time != self._source_time:
            self._source_time, self._source_scale = source_time, problem.time_factor(source_time)
            if problem.has_general_source:
                space.forward(problem.source(source_time), self._arrays["source"])
            self.counts["evaluations"] += not (problem.has_reaction or problem.is_autonomous_and_linear)
        source = self._source_scale, self._arrays["source"]
        return space.sum(out, [(1, out), source] if problem.has_reaction else [source])


class FixedSteps(Stepping):
    def __init__(self, problem: Problem, schedule: Schedule, method: Method, space: Space) -> None:
        super().__init__(problem, schedule, method, space)
        self._whole_step: Sequence[Any] | None = None

    def _factors_for(self, dt: float) -> Sequence[Any]:
        # Side steps, however many, never push out the factors of the whole step.
        if dt != self.schedule.step:
            return super()._factors_for(dt)
        self._whole_step = self._whole_step or self._space.factors(self.method.factors, dt)
        return self._whole_step

    def _advance(self, t: float, out: Array) -> Array:
        schedule = self.schedule
        count, rest = schedule.locate(t)
        while self._taken < count:
            self._observe(self._now.t)
            end = min(schedule.start + (self._taken + 1) * schedule.step, schedule.end)
            self._now, self._next = self._checked_step(self._now, schedule.step, end), self._now
            self._count_step()
        result = self._checked_step(self._now, rest, t) if rest else self._now
        self.counts["steps"] = schedule.steps_to(t)
        return self._output(result, out)
