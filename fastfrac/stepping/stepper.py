"""Stepping through time, for reactions, sources that change, and the dense backend."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import numpy as np

from ..errors import SolverError
from ..runtime import checks, memory
from ..runtime.types import Array
from ..transforms.compiled import aligned_empty, aligned_zeros
from .linear_parts import LinearPart
from .magnitudes import Magnitudes
from .methods import Method
from .methods.base import Factor, Term, Weighted
from .problem import Problem
from .run import Checkpoint, Run
from .schedule import Schedule
from .sources import Sources
from .stability import Linearised, linearise

_FLUSH_EVERY, _CLEAN_EVERY = 16, 8  # steps


@dataclass
class Point:
    """A state, and the forcing there once it is known."""

    t: float
    u: Array
    forcing: Array
    forcing_known: bool = False
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # of its fields, once a reaction has seen it
    is_noisy: bool = True


class Stepper(Run):
    """Takes single steps, and is the `Step` that a method sees."""

    kept_factor_sets = 1

    def __init__(self, problem: Problem, schedule: Schedule, method: Method, linear: LinearPart, threads: int) -> None:
        super().__init__(problem, schedule, method)
        if problem.initial.nbytes > 2**16:
            memory.keep_freed_blocks()
        self._magnitudes = Magnitudes(problem, threads)
        self.route, self._linear = linear.name, linear
        self._arrays: dict[str, Array] = defaultdict(
            partial(aligned_zeros, linear.shape)
        )  # those that the method names
        self._own: dict[str, Array] = defaultdict(partial(aligned_zeros, linear.shape))
        self._field = aligned_empty(problem.state_shape)
        self._factors: dict[float, Sequence[Factor]] = {}
        self._now, self._next = self._new_point(), self._new_point()
        linear.forward(problem.initial.astype(float, copy=False), self._now.u)
        self._sources = Sources(problem, linear, self.watches)
        self._taken = 0  # whole steps, so without side steps

    def start_forcing(self) -> Array:
        return self._forcing_at(self._from)

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        return self._evaluate(self._arrays[name], t, state, t if source_time is None else source_time)

    def wall_forcing(self, t: float) -> Weighted:
        return self._source_terms(t)[self.problem.has_source :]

    def sum(self, name: str, *terms: Term) -> Array:
        return self._linear.sum(self._arrays[name], terms)

    def checkpoint(self) -> Checkpoint:
        numbers = {**self.counts, "t": self._now.t, "taken": self._taken}
        fields = {"u": self._on_points(self._now.u)}
        for watch in self.watches:
            watch.save(numbers, fields)
        return Checkpoint(numbers, fields)

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        self._now.t, self._now.forcing_known = checkpoint.numbers["t"], False
        self._taken = checkpoint.numbers["taken"]
        self._linear.forward(checkpoint.fields["u"], self._now.u)
        for watch in self.watches:
            watch.restore(checkpoint.numbers, checkpoint.fields)

    def _named(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"the step named no array {name!r}, only: {', '.join(self._arrays)}")
        return self._arrays[name]

    def _new_point(self) -> Point:
        return Point(self.schedule.start, aligned_zeros(self._linear.shape), aligned_zeros(self._linear.shape))

    def _on_points(self, state: Array) -> Array:
        return self._linear.backward(state, np.empty(self.problem.state_shape))

    def _step(self, start: Point, dt: float, end: float, result: Point) -> None:
        self._from, self.t, self.u, self.dt, self.end = start, start.t, start.u, dt, end
        self._linear.sum(result.u, self.method.step(self, *self._factors_for(dt)))
        result.t, result.forcing_known = end, False

    def _checked_step(self, start: Point, dt: float, end: float) -> Point:
        self._step(start, dt, end, self._next)
        if self.problem.box.ranks.anywhere(not checks.all_finite(self._next.u)):
            self._fail_to_be_finite(start, dt)
        return self._next

    def _fail_to_be_finite(self, start: Point, dt: float) -> NoReturn:
        self._fail(
            start,
            f"the step after t={start.t:g} gave values that are not finite: the solution blows up, "
            f"dt={dt:g} is too large for the reaction, or the source or reaction is not finite there",
        )

    def _output(self, point: Point, out: Array) -> Array:
        self._deliver(self._linear.backward, point.u, out)
        if np.finfo(out.dtype).bits < 64 and self.problem.box.ranks.anywhere(not checks.all_finite(out)):
            self._fail(point, f"the solution overflows {out.dtype} by t={point.t:g}; make u0 double precision")
        return out

    def _count_step(self) -> None:
        self._taken += 1
        if self._taken % _FLUSH_EVERY == 0:
            # A slowly decaying mode would stay subnormal for good, and slow every step down.
            u = self._now.u
            np.putmask(u, np.abs(u, self._next.u) < np.finfo(float).tiny, 0)
            if self._taken.bit_count() == 1:
                self.scheme_check.peek(partial(self._on_points, u), self._now.t)

    def _fail(self, last_good: Point, message: str) -> NoReturn:
        # In double precision, as it is stepped: a state about to blow up may not fit in single.
        u = np.empty(self.problem.shape, np.result_type(self.problem.dtype, float))
        self._deliver(self._linear.backward, last_good.u, u)
        raise SolverError(message, last_good.t, self.problem.walls.hold(last_good.t, u))

    def _give_up(self, message: str) -> NoReturn:
        self._fail(self._now, message)

    def _factors_for(self, dt: float) -> Sequence[Factor]:
        """The factors of the last few step sizes are kept."""
        factors = self._factors.pop(dt, None)
        if factors is None:
            while len(self._factors) >= self.kept_factor_sets:
                del self._factors[next(iter(self._factors))]
            factors = self._linear.factors(self.method.factors, dt)
        self._factors[dt] = factors
        return factors

    def _forcing_at(self, point: Point) -> Array:
        if not point.forcing_known:
            self._evaluate(point.forcing, point.t, [(1, point.u)], point.t)
            point.forcing_known = True
        return point.forcing

    def _react(self, t: float, state: Array) -> Array:
        """The reaction at `state`, on the points, with round-off cleared away first."""
        magnitudes, u = self._magnitudes, self._linear.backward(state, self._field)
        point = self._now if state is self._now.u else self._next if state is self._next.u else None
        if point is not None:
            point.sizes, point.is_noisy = magnitudes.clear_round_off(u)
        elif self._from.is_noisy:  # a stage has round-off near 0 only if the start of its step has
            magnitudes.clear_round_off(u)
        self._see(u)
        if magnitudes.keeps_positive or not (point or self._from).is_noisy:
            return self._watched_reaction(t, u)

        # The state itself is cleaned now and then, or its round-off would add up to more than is cleared.
        is_due = point is not None and self._taken % _CLEAN_EVERY == 0
        cleaned = self._linear.forward(u, self._own["stage"]) if is_due else None
        rates, ranks = self._watched_reaction(t, u), self.problem.box.ranks
        if ranks.anywhere(not checks.all_finite(rates)):  # as u log(u) is at 0
            magnitudes.keeps_positive = True
            rates = self._react(t, state)
            magnitudes.keeps_positive = not ranks.anywhere(not checks.all_finite(rates))
        elif cleaned is not None:
            state[...] = cleaned
        return rates

    def _see(self, u: Array) -> None:
        """A chance to look at a state before the user's function may change it."""

    def _watched_reaction(self, t: float, u: Array) -> Array:
        watching = [watch for watch in self.watches if watch.wants_reaction()]
        argument = u.copy() if watching else u  # the user's function may change it
        rates = self._reaction(t, u)
        for watch in watching:
            watch.see_reaction(t, argument, rates)
        return rates

    def _reaction(self, t: float, u: Array) -> Array:
        self.counts["evaluations"] += 1
        return self.problem.reaction(t, u)

    def _as_the_reaction_sees(self, state: Array) -> Array:
        u = self._on_points(state)
        self._magnitudes.clear_round_off(u)
        return u

    def _linearise(self, t: float, u: Array, direction: Array) -> Linearised | None:
        linear, shape, on_points = self._linear, self._magnitudes.shape, self.problem.state_shape

        def diffusion(v: Array) -> Array:
            modes = linear.forward(v.reshape(on_points), np.empty(linear.shape))
            return self._on_points(linear.apply(modes, modes)).reshape(shape)

        def reaction(v: Array) -> Array:
            return self._reaction(t, v.reshape(on_points).copy()).reshape(shape)

        return linearise(reaction, diffusion, u.reshape(shape), direction.reshape(shape), self.problem.box.ranks)

    def _evaluate(self, out: Array, t: float, state: Sequence[Term], source_time: float) -> Array:
        problem, linear = self.problem, self._linear
        if problem.has_reaction:
            (factor, stage), *more = state
            if more or isinstance(stage, list) or not (isinstance(factor, int) and factor == 1):
                stage = linear.sum(self._own["stage"], state)
            linear.forward(self._react(t, stage), out)
        if terms := self._source_terms(source_time):
            return linear.sum(out, [(1, out), *terms] if problem.has_reaction else terms)
        if not problem.has_reaction:
            out.fill(0)
        return out

    def _source_terms(self, t: float) -> Weighted:
        problem = self.problem
        self.counts["evaluations"] += problem.has_changing_forcing and not problem.has_reaction and t != self._sources.t
        return self._sources.at(t)
