"""Handing adaptive steps over to a multistep method, wherever that is cheaper.

A multistep step costs half as much, so at the same level of the ladder it is half as long. Whichever kind can go to a
longer level is the cheaper. That depends on the tolerance and on stiffness, so now and then the other kind is tried.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ....runtime.types import Array, Json
from ....transforms.compiled import aligned_zeros
from ...algebra.scalar.phi import PhiFactors
from ...methods import Method, adams
from ...safeguards.measures.probe import Probe
from .controller import Controller, Trial, rungs_to_target
from .forcing import Forcing
from .segments import Segments
from .trajectory import Point, Trajectory

Known = tuple[float, Array]  # a time, and the forcing then

_FIRST_STAY = 12  # steps with one kind, before the other is tried
_LONGEST_STAY = 1024
_MOST_DOUBLINGS = 0.5  # from one step to the next; a polynomial through the past does not reach further
_BUNCHED = 5  # past points that are closer than dt over this would magnify round-off
_SHORTEST = 1e3  # times the resolution of time, or the past's own times would be too rough


@dataclass
class Choice:
    is_multistep: bool = False
    steps_left: int = 0  # until the other kind is tried
    multistep_stay: int = _FIRST_STAY
    own_stay: int = _FIRST_STAY

    def settle(self, is_multistep: bool) -> None:
        """After a comparison or a failure. A kind that keeps winning is left alone for longer and longer."""
        if is_multistep:
            self.multistep_stay = min(2 * self.multistep_stay, _LONGEST_STAY) if self.is_multistep else _FIRST_STAY
        else:
            self.own_stay = min(2 * self.own_stay, _LONGEST_STAY)
        self.is_multistep = is_multistep
        self.steps_left = self.multistep_stay if is_multistep else self.own_stay // 2


class Multistep:
    @staticmethod
    def suits(probe: Probe, method: Method) -> bool:
        return method.hands_over and probe.problem.has_reaction and probe.algebra.has_cheap_phis

    def __init__(
        self, probe: Probe, trajectory: Trajectory, forcing: Forcing, controller: Controller, segments: Segments
    ) -> None:
        self._probe = probe
        self._trajectory = trajectory
        self._forcing = forcing
        self._controller = controller
        self._segments = segments
        self._history: list[Known] = []  # at the points before the trajectory's two, the latest first
        self._choice = Choice()
        self._took_the_last_step = False

    def step(self, try_own_step: Callable[[float], Trial]) -> Trial | None:
        """An accepted step of either kind, or None if the run is to take its own as usual.

        `try_own_step` tries one of a given length by the run's own method.
        """
        choice = self._choice
        may_switch = choice.steps_left <= 0 and not self._controller.is_at_limit
        self._took_the_last_step = False
        if may_switch and choice.is_multistep and (trial := self._longer_own_step(try_own_step)):
            return trial
        trial = self._multistep() if may_switch or choice.is_multistep else None
        self._took_the_last_step = trial is not None
        return trial

    def remember(self) -> None:
        """Before a step is accepted. The oldest point's forcing goes into the history, and gets another array."""
        oldest = self._trajectory.before
        self._choice.steps_left -= 1
        if oldest.t < self._trajectory.now.t:
            self._history.insert(0, (oldest.t, oldest.forcing))
            is_full = len(self._history) >= adams.POINTS
            oldest.forcing = self._history.pop()[1] if is_full else aligned_zeros(oldest.forcing.shape)

    def forget(self) -> None:
        self._history.clear()

    def repeat_up_to(self, t: float) -> Trial | None:
        """The last step again, but only up to `t`. None if that was not a multistep step."""
        before = self._trajectory.before
        past = self._past([before], -math.inf, 0) if self._took_the_last_step else None
        return self._try(before, past, t - before.t, t) if past else None

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["choice"] = asdict(self._choice)
        numbers["past"] = [t for t, _ in self._history]
        for i, (_, forcing) in enumerate(self._history):
            fields[f"past{i}"] = self._probe.on_points(forcing)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        algebra = self._probe.algebra
        self._choice = Choice(**numbers.get("choice", {}))
        for i, t in enumerate(numbers.get("past", [])):
            self._history.append((t, algebra.forward(fields[f"past{i}"], aligned_zeros(algebra.shape))))

    def _longer_own_step(self, try_own_step: Callable[[float], Trial]) -> Trial | None:
        """Try one that is a rung longer than two multistep steps."""
        controller = self._controller
        trial = try_own_step(controller.length(controller.level - 1))
        self._choice.settle(is_multistep=trial.error > 1)
        if trial.error > 1:
            self._probe.counts["rejections"] += 1
            return None
        controller.go_to(controller.level - 1)
        return trial

    def _multistep(self) -> Trial | None:
        """None if there is no smooth past, or the step fails twice."""
        now = self._trajectory.now
        choice = self._choice
        level = self._controller.level
        for _ in range(2 if choice.is_multistep else 1):
            dt, end = self._segments.fit(now, self._controller.length(level) / 2)
            past = self._past([now, self._trajectory.before], self._segments.current.start, dt)
            if past is None or dt < _SHORTEST * self._segments.timeline.resolution(now.t):
                return None
            trial = self._try(now, past, dt, end)
            rungs = math.ceil(rungs_to_target(trial.error, adams.ERROR_ORDER, _MOST_DOUBLINGS))
            if trial.error <= 1:
                self._controller.go_to(level + rungs)
                if not choice.is_multistep:
                    choice.settle(is_multistep=True)
                return trial
            self._probe.counts["rejections"] += 1
            level += max(rungs, 1)
            if trial.is_far_off:
                break
        choice.settle(is_multistep=False)
        return None

    def _past(self, latest: list[Point], since: float, dt: float) -> list[Known] | None:
        """`latest` and as much history as a step needs; None unless all follow `since`, and none are bunched."""
        past = [*((point.t, point.forcing) for point in latest), *self._history][: adams.POINTS]
        if len(past) < adams.POINTS or past[-1][0] < since:
            return None
        is_spread = all(later[0] - earlier[0] > dt / _BUNCHED for later, earlier in pairwise(past))
        return past if is_spread else None

    def _try(self, start: Point, past: list[Known], dt: float, end: float) -> Trial:
        """Predict, evaluate, correct, evaluate. The reaction sees both states, so their gap needs no transform."""
        algebra = self._probe.algebra
        new = self._trajectory.next
        gap = np.empty_like(self._forcing.field)  # between the predicted and the corrected state
        times, forcings = zip(*past, strict=True)
        factors, extrapolation = adams.weights(times, dt)
        *of_the_past, of_the_miss = algebra.factors(PhiFactors(lambda dt: factors), dt)
        self._forcing.at(start)
        predicted = algebra.sum(self._forcing.stage, list(zip(of_the_past, (start.u, *forcings), strict=True)))
        self._forcing.evaluate(new.forcing, end, [(1, predicted)], start, end, look=partial(np.copyto, gap))
        miss = [(1.0, new.forcing)]
        miss += [(-weight, forcing) for weight, forcing in zip(extrapolation, forcings, strict=True)]
        algebra.sum(new.u, [(1, predicted), (of_the_miss, miss)])
        new.t = end
        new.forcing_known = False
        self._forcing.at(new, look=lambda u: np.subtract(gap, u, gap))
        errors = adams.ERROR_SHARE * self._probe.magnitudes.largest(gap)
        return self._controller.judge(dt, new.sizes, errors, self._trajectory.taken)
