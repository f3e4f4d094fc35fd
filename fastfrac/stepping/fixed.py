"""Steps of one given length."""

from collections.abc import Sequence

import numpy as np

from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from .linear_parts import LinearPart
from .methods import Method
from .methods.base import Factor
from .problem import Problem
from .schedule import Schedule
from .stability import Linearised, SlopeWatch
from .stepper import Stepper

_BLOW_UP = 5.0  # e-folds of true growth in one step


class FixedSteps(Stepper):
    def __init__(self, problem: Problem, schedule: Schedule, method: Method, linear: LinearPart, threads: int) -> None:
        super().__init__(problem, schedule, method, linear, threads)
        self._whole_step: Sequence[Factor] | None = None
        self._longest = min(schedule.step, float(schedule.outputs[-1]) - schedule.start)
        self._watch: SlopeWatch | None = SlopeWatch(self._magnitudes.shape, self._longest, problem.box.ranks)
        # A single evaluation has no other to be compared with.
        self._evaluates_once = method.order == 1 and schedule.steps_to(float(schedule.outputs[-1])) == 1

    def _factors_for(self, dt: float) -> Sequence[Factor]:
        # Side steps, however many, never push out the factors of the whole step.
        if dt != self.schedule.step:
            return super()._factors_for(dt)
        self._whole_step = self._whole_step or self._linear.factors(self.method.factors, dt)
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

    def _see(self, u: Array) -> None:
        if self._watch is not None:
            self._watch.see_state(u)

    def _react(self, t: float, state: Array) -> Array:
        rates = super()._react(t, state)
        if self._watch and (self._watch.is_suspect(lambda: self._on_points(state), rates) or self._evaluates_once):
            rates = rates.copy()
            self._examine(t, state, rates)
        return rates

    def _examine(self, t: float, state: Array, rates: Array) -> None:
        u = self._as_the_reaction_sees(state)
        # An instability dominates the change that a step makes, so that is the direction to look in.
        linear = self._linear
        change = linear.forward(self._longest * rates, np.empty(linear.shape))
        source = [(self._longest * weight, part) for weight, part in self._sources.terms]
        linear.solve(self._longest, linear.sum(change, [(1, change), (1, state), *source]), change)
        change -= state
        small = self._linearise(t, u, self._on_points(change))
        if small is not None and small.growth * self._longest > _BLOW_UP:
            self._watch = None  # what follows is a blow-up, and is reported as one
        elif small is not None and (safe := self._step_instead(small)):
            self._watch = None
            warn_accuracy(
                f"dt={self.schedule.step:g} is too long for the reaction, which every method steps explicitly: near "
                f"t={t:g} its rate is {small.rate:.3g}, and the steps are unstable; "
                f"use dt={safe:g} or less" + ", or leave out dt" * (self.time_order == 1)
            )
        elif small is not None:
            self._see_stable(t, small)

    def _see_stable(self, t: float, small: Linearised) -> None:
        """A chance to look at a fast reaction that the steps can bear."""

    def _step_instead(self, small: Linearised) -> float | None:
        """A stable one, if this one is not."""
        if not small.is_unstable(self.method, self._longest, self._taken):
            return None
        return small.safe_step(self.method, float(self.schedule.outputs[-1]) - self.schedule.start)
