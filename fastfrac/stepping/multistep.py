"""Adaptive steps that hand over to a multistep method wherever that is cheaper.

A multistep step costs half as much, so at the same level of the ladder it is half as long. Whichever kind can go to a
longer level is the cheaper. That depends on the tolerance and on stiffness, so now and then the other kind is tried.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..runtime.threads import cached_property
from ..runtime.types import Array
from .adaptive import SEVERE, AdaptiveSteps
from .ladder import TOP_LEVEL, rungs_to_target
from .methods import adams
from .methods.phi import PhiFactors
from .run import Checkpoint
from .stepper import Point

Known = tuple[float, Array]  # a time, and the forcing then

_FIRST_STAY, _LONGEST_STAY = 12, 1024  # steps


class History:
    """The forcing at the points before the last two, the latest first."""

    def __init__(self) -> None:
        self.entries: list[Known] = []

    def add(self, t: float, forcing: Array) -> Array | None:
        """Keeps `forcing`, and returns the array that is no longer needed, if any."""
        self.entries.insert(0, (t, forcing))
        return self.entries.pop()[1] if len(self.entries) >= adams.POINTS else None

    def past(self, latest: list[Known], since: float, dt: float) -> list[Known] | None:
        """`latest` and as many entries as a step needs; None unless all follow `since`, and none are bunched."""
        past = [*latest, *self.entries][: adams.POINTS]
        if len(past) < adams.POINTS or past[-1][0] < since:
            return None
        return past if all(later[0] - earlier[0] > dt / 5 for later, earlier in pairwise(past)) else None


@dataclass
class Choice:
    is_multistep: bool = False
    steps_left: int = 0  # until the other kind is tried
    multistep_stay: int = _FIRST_STAY
    own_stay: int = _FIRST_STAY

    def settle(self, is_multistep: bool) -> None:
        """After a trial or a failure. A kind that keeps winning is left alone for longer and longer."""
        if is_multistep:
            self.multistep_stay = min(2 * self.multistep_stay, _LONGEST_STAY) if self.is_multistep else _FIRST_STAY
        else:
            self.own_stay = min(2 * self.own_stay, _LONGEST_STAY)
        self.is_multistep, self.steps_left = is_multistep, self.multistep_stay if is_multistep else self.own_stay // 2


class HybridSteps(AdaptiveSteps):
    _was_multistep = False
    _look: Callable[[Array], object] | None = None  # is shown the state that the reaction gets

    @cached_property
    def _history(self) -> History:
        return History()

    @cached_property
    def _choice(self) -> Choice:
        return Choice()

    def checkpoint(self) -> Checkpoint:
        checkpoint, entries = super().checkpoint(), self._history.entries
        checkpoint.numbers.update(choice=asdict(self._choice), past=[t for t, _ in entries])
        checkpoint.fields.update({f"past{i}": self._on_points(forcing) for i, (_, forcing) in enumerate(entries)})
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        vars(self._choice).update(checkpoint.numbers.get("choice", {}))
        for i, t in enumerate(checkpoint.numbers.get("past", [])):
            self._history.entries.append((t, self._linear.forward(checkpoint.fields[f"past{i}"], self._new_point().u)))

    def _side_step(self, t: float) -> Point | None:
        if (point := super()._side_step(t)) is None:
            self._history.entries.clear()
        return point

    def _repeat_up_to(self, t: float) -> float:
        before = self._before
        if self._was_multistep and (past := self._history.past([(before.t, before.forcing)], -math.inf, 0)):
            return self._multistep(before, past, t - before.t, t)
        return super()._repeat_up_to(t)

    def _find_next(self, may_grow: bool) -> None:
        choice, oldest = self._choice, self._before
        is_trial = may_grow and choice.steps_left <= 0
        if is_trial and choice.is_multistep and self._own_step_wins():
            self._was_multistep = False
        else:
            self._was_multistep = (is_trial or choice.is_multistep) and self._take_multistep()
            if not self._was_multistep:
                super()._find_next(may_grow)
        choice.steps_left -= 1
        if oldest.t < self._now.t:
            unused = self._history.add(oldest.t, oldest.forcing)
            oldest.forcing = self._new_point().forcing if unused is None else unused

    def _own_step_wins(self) -> bool:
        """Try one that is a rung longer than two multistep steps."""
        wins = self._try_step(self._ladder.length_of(self._level - 1))[1] <= 1
        self._choice.settle(is_multistep=not wins)
        self._level -= wins
        self.counts["rejections"] += not wins
        return wins

    def _take_multistep(self) -> bool:
        """False if there is no smooth past, or the step fails twice."""
        now, before, choice, level = self._now, self._before, self._choice, self._level
        for _ in range(1 + choice.is_multistep):
            dt, end = self._fit_into_segment(self._ladder.length_of(level) / 2)
            past = self._history.past([(now.t, now.forcing), (before.t, before.forcing)], self._segment.start, dt)
            if past is None or dt < 1e3 * self._timeline.resolution(now.t):
                return False
            error = self._multistep(now, past, dt, end)
            rungs = rungs_to_target(error, adams.ERROR_ORDER, most_doublings=0.5)
            if error <= 1:
                self._level = max(level + math.ceil(rungs), TOP_LEVEL)
                if not choice.is_multistep:
                    choice.settle(is_multistep=True)
                return True
            self.counts["rejections"] += 1
            level += max(math.ceil(rungs), 1)
            if error > SEVERE:
                break
        choice.settle(is_multistep=False)
        return False

    def _multistep(self, start: Point, past: list[Known], dt: float, end: float) -> float:
        """Takes the step, and returns its error in units of the tolerance."""
        linear, new, (times, forcings) = self._linear, self._next, zip(*past, strict=True)
        factors, extrapolation = adams.weights(times, dt)
        *of_the_past, of_the_miss = linear.factors(PhiFactors(lambda dt: factors), dt)
        self._from, predicted, gap = start, self._own["stage"], self._prediction
        self._forcing_at(start)
        linear.sum(predicted, list(zip(of_the_past, (start.u, *forcings), strict=True)))
        # The reaction sees both states on the points, so their difference needs no transform.
        self._look = partial(np.copyto, gap)
        miss = [(1.0, self._evaluate(new.forcing, end, [(1, predicted)], end))]
        miss += [(-weight, forcing) for weight, forcing in zip(extrapolation, forcings, strict=True)]
        linear.sum(new.u, [(1, predicted), (of_the_miss, miss)])
        new.t, new.forcing_known, self._look = end, False, lambda u: np.subtract(gap, u, gap)
        self._forcing_at(new)
        self._look, self._trial_size, self._errors = None, new.sizes, adams.ERROR_SHARE * self._magnitudes.largest(gap)
        return self._in_tolerances(dt)

    @cached_property
    def _prediction(self) -> Array:
        return np.empty_like(self._field)

    def _see(self, u: Array) -> None:
        if self._look is not None:
            self._look(u)
