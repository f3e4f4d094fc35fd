"""Steps whose lengths follow the method's own estimate of their error."""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from . import pace
from .ladder import FIRST_LEVEL, TOP_LEVEL, Ladder, rungs_to_target
from .linear_parts import LinearPart
from .methods.base import Method, Term, TriedStep
from .problem import Problem
from .pulses.timeline import Timeline
from .rejections import Diagnosis
from .run import Checkpoint
from .schedule import Schedule
from .stepper import Point, Stepper
from .tolerance import Tolerance
from .watches.regrowth import Regrowth

_MOST_FORCED = 2  # steps in a row that are accepted only because they cannot be shorter
SEVERE = 8.0  # times the tolerance; a smooth solution seldom misses by more


class AdaptiveSteps(Stepper):
    kept_factor_sets = 3

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        method: Method,
        linear: LinearPart,
        threads: int,
        timeline: Timeline,
        rtol: float,
        atol: float | None,
    ) -> None:
        super().__init__(problem, schedule, method, linear, threads)
        assert method.estimate is not None
        self._estimate, self._timeline, self._segment = method.estimate, timeline, timeline.segment(schedule.start)
        self._ladder, self._pace = Ladder(schedule.end - schedule.start), pace.Pace(schedule.start)
        self._found: list[float] = []  # edges that the steps came upon
        self._before = self._new_point()
        self._level, self._forced = FIRST_LEVEL, 0
        self._trial_size = self._errors = self._magnitudes.largest(problem.initial)
        self.tolerance = Tolerance(rtol, atol, self._trial_size, len(problem.operators))
        self._regrowth = Regrowth(problem, schedule.start, self._trial_size)
        self.watches.append(self._regrowth)

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        checkpoint.numbers.update(level=self._level, forced=self._forced, t_before=self._before.t)
        checkpoint.numbers.update(self.tolerance.numbers(), edges=[t for t in self._found if t >= self._segment.start])
        checkpoint.fields["forcing_before"] = self._on_points(self._before.forcing)
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        numbers = checkpoint.numbers
        self._level, self._forced, self._before.t = numbers["level"], numbers["forced"], numbers["t_before"]
        self.tolerance.restore(numbers)
        self._found = self._timeline.add_edges(numbers.get("edges", []))
        self._linear.forward(checkpoint.fields["forcing_before"], self._before.forcing)

    def _advance(self, t: float, out: Array) -> Array:
        result = None
        while result is None:
            while self._now.t < t:
                self._observe(self._now.t)
                self._take_step()
                if self._taken % pace.WINDOW == 0 and (
                    stop_reason := self._pace.stop_reason(self._now.t, min(t, self._segment.stop), self._reaction_rate)
                ):
                    self._fail(self._now, stop_reason)
            result = self._now if self._now.t == t else self._side_step(t)
        if t >= min(self.schedule.outputs[-1], self.schedule.end) and (peak := self.tolerance.uncontrolled_peak()):
            warn_accuracy(
                f"atol={self.tolerance.atol:g} is too large for a solution that reaches only {peak:.2g}, so its error "
                "was not controlled; leave out atol, which then follows the data"
            )
        return self._output(result, out)

    def _side_step(self, t: float) -> Point | None:
        """The state at a time within the last step. None if its error reveals a pulse; that step is then undone."""
        before = self._before
        if self._repeat_up_to(t) <= SEVERE or not self._add_edges([t]):
            return self._next
        self._now, self._before = before, self._now
        self._before.t = before.t
        self.tolerance.size = self._magnitudes.largest(self._on_points(before.u))
        self.counts["rejections"] += 1
        return None

    def _repeat_up_to(self, t: float) -> float:
        """Takes the last step again, but only up to `t`, and returns its error."""
        dt = t - self._before.t
        self._checked_step(self._before, dt, t)
        return self._error(self._before, dt, self._now)

    def _take_step(self) -> None:
        top = max(self._ladder.level_of(self._timeline.longest_step(self._now.t)), TOP_LEVEL)
        self._level = max(self._level, top)
        self._find_next(may_grow=self._level > top)
        self._before, self._now, self._next = self._now, self._next, self._before
        self.tolerance.accept(self._now.t, self._trial_size)
        self._regrowth.see_step(self._now.t, self._trial_size, self._errors, self.tolerance.peak)
        self._count_step()
        self.counts["steps"] = self._taken

    def _find_next(self, may_grow: bool) -> None:
        ladder, shortest, was_rejected = self._ladder, self._timeline.resolution(self._now.t), False
        while True:
            dt, error = self._try_step(max(ladder.length_of(self._level), shortest))
            rungs = rungs_to_target(error, self._estimate.order)
            if error <= 1:
                self._forced = 0
                break
            if dt <= 2 * shortest:
                self._force_step(dt, error)
                rungs = 0
                break
            self.counts["rejections"] += 1
            if error > SEVERE and self._diagnose(dt, look_for_edges=not was_rejected):
                continue
            self._level = max(self._level, ladder.level_of(dt)) + max(math.ceil(rungs), 1)
            was_rejected = True

        # New factors cost time, so a step grows only by two rungs or more.
        if rungs > 0 or (rungs <= -2 and not was_rejected):
            wanted = max(max(self._level, ladder.level_of(dt)) + math.ceil(rungs), TOP_LEVEL)
            self._level = wanted if rungs > 0 else min(wanted, self._level)

    def _try_step(self, dt: float) -> tuple[float, float]:
        """The step's length, which is less than `dt` if it lands on an edge, and its error."""
        now, (dt, end) = self._now, self._fit_into_segment(dt)
        self._step(now, dt, end, self._next)
        return dt, self._error(now, dt, self._before if self._segment.start <= self._before.t < now.t else None)

    def _fit_into_segment(self, dt: float) -> tuple[float, float]:
        """The length and the end of the next step."""
        now, segment = self._now, self._timeline.segment(self._now.t)
        now.forcing_known &= segment.first == self._segment.first
        self._segment = segment
        return (segment.stop - now.t, segment.stop) if now.t + dt * (1 + 1e-9) >= segment.stop else (dt, now.t + dt)

    def _force_step(self, dt: float, error: float) -> None:
        """A jump in the forcing cannot be placed more finely than the shortest step. It spoils two estimates."""
        self._diagnose(dt, look_for_edges=False)
        self._forced += 1
        if not math.isfinite(error) or self._forced > _MOST_FORCED:
            self._fail(
                self._now,
                f"the step size collapsed to {dt:.2g} at t={self._now.t:.10g}: the solution blows up, the source or "
                "reaction is not finite there or is too stiff, or atol is too small",
            )

    def _error(self, start: Point, dt: float, neighbour: Point | None) -> float:
        """Of the step just tried, in units of the tolerance. `neighbour` is a known point outside that step."""
        new, linear, largest = self._next, self._linear, self._magnitudes.largest
        beside = None if neighbour is None else ((neighbour.t - start.t) / dt, neighbour.forcing)
        tried = TriedStep(dt, self._named, lambda: self._forcing_at(start), lambda: new.forcing, beside)
        self._forcing_at(new)
        self._trial_size = new.sizes if self.problem.has_reaction else largest(linear.backward(new.u, self._field))
        estimate = linear.sum(self._own["stage"], self._estimate.terms(tried, *self._factors_for(dt)))
        self._errors = largest(linear.backward(estimate, self._field))
        return self._in_tolerances(dt)

    def _in_tolerances(self, dt: float) -> float:
        is_forced = self.problem.has_changing_forcing or bool(self._timeline.edges)
        allowed = self.tolerance.allowed(self._trial_size, dt, self._taken * is_forced)
        error = float((self._errors / (allowed + 1e-305)).max())
        return error if math.isfinite(error + float(np.max(self._trial_size))) else math.inf

    def _evaluate(self, out: Array, t: float, state: Sequence[Term], source_time: float) -> Array:
        # At an edge, each step takes the forcing from its own side.
        first, last = self._segment.first, self._segment.last
        return super()._evaluate(out, min(max(t, first), last), state, min(max(source_time, first), last))

    def _diagnose(self, dt: float, look_for_edges: bool) -> bool:
        """Learn from a step that failed by far. Returns whether it held an edge, which steps now land on."""
        diagnosis = Diagnosis(self.problem, self._timeline, self._magnitudes, self._reaction)
        t, u = self._now.t, self._as_the_reaction_sees(self._now.u)
        if look_for_edges and self._add_edges(diagnosis.edges(t, u, dt)):
            return True
        if self.tolerance.atol is None:
            diagnosis.find_scales(self.tolerance, t, u, dt, self._trial_size, self._errors)
            self.tolerance.note_roughness()
        return False

    def _add_edges(self, times: list[float]) -> bool:
        new = self._timeline.add_edges(times)
        self._found += new
        return bool(new)

    def _reaction_rate(self) -> float:
        if not self.problem.has_reaction:
            return 0.0
        u = self._as_the_reaction_sees(self._now.u)
        small = self._linearise(self._now.t, u, u - self._on_points(self._before.u))
        return 0.0 if small is None else small.rate
