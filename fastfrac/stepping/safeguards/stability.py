"""Warning of fixed steps that are too long for the reaction, which they treat explicitly.

Each evaluation of the reaction is compared with the one before, at a few points. Only if it changes quickly with u is
the problem linearised. The method then takes a step on that small problem, and its growth is set against the true one.
"""

from functools import partial

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..problem.job import Job
from .base import Evaluation, Safeguard, Setting, TakenStep
from .caputo_start import Ringing
from .measures.linearised import Linearised
from .measures.probe import Probe
from .measures.slopes import SlopeWatch

_BLOW_UP = 5.0  # e-folds of true growth in one step


def safeguards(setting: Setting) -> list[Safeguard]:
    job = setting.job
    if not (setting.probe and setting.has_fixed_steps and setting.problem.has_reaction) or job.linearises:
        return []
    if job.time_order == 1:
        return [Stability(setting.probe, job, None)]
    ringing = Ringing(setting.probe, job)
    return [ringing, Stability(setting.probe, job, ringing)]


class Stability(Safeguard):
    def __init__(self, probe: Probe, job: Job, ringing: Ringing | None) -> None:
        """`ringing` is shown a fast reaction that the steps can bear."""
        schedule = job.schedule
        last = float(schedule.outputs[-1])
        self._probe = probe
        self._job = job
        self._ringing = ringing
        self._span = last - schedule.start
        # What the reaction is multiplied by in a step. Steps with a memory bear only about half as much.
        self._weight = min(schedule.step, self._span) if job.time_order == 1 else schedule.step**job.time_order
        watched_weight = self._weight if job.time_order == 1 else 2 * self._weight
        self._slopes = SlopeWatch(probe.magnitudes.shape, watched_weight, probe.problem.box.ranks)
        # A single evaluation has no other to be compared with.
        self._evaluates_once = job.rule.order == 1 and schedule.steps_to(last) == 1
        self._taken = 0
        self._is_done = False

    def see_argument(self, u: Array) -> None:
        if not self._is_done:
            self._slopes.see_state(u)

    def see_reaction(self, evaluation: Evaluation) -> None:
        if self._is_done:
            return
        u = partial(self._probe.on_points, evaluation.state)
        if self._slopes.is_suspect(u, evaluation.rates) or self._evaluates_once:
            evaluation.rates = evaluation.rates.copy()
            if small := self._linearised(evaluation):
                self._judge(evaluation.t, small)

    def see_step(self, step: TakenStep) -> None:
        self._taken = step.count

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._taken = numbers["taken"]

    def _linearised(self, evaluation: Evaluation) -> Linearised | None:
        """An instability dominates the change that a step makes, so that is the direction to look in."""
        probe = self._probe
        algebra = probe.algebra
        u = probe.as_the_reaction_sees(evaluation.state)
        change = algebra.forward(self._weight * evaluation.rates, np.empty(algebra.shape))
        source = [(self._weight * weight, part) for weight, part in evaluation.source]
        algebra.sum(change, [(1, change), (1, evaluation.state), *source])
        algebra.solve(self._weight, change, change)
        change -= evaluation.state
        return probe.linearise(evaluation.t, u, probe.on_points(change))

    def _judge(self, t: float, small: Linearised) -> None:
        if small.growth * self._weight > _BLOW_UP:
            self._is_done = True  # what follows is a blow-up, and is reported as one
        elif safe := self._step_instead(small):
            self._is_done = True
            warn_accuracy(
                f"dt={self._job.schedule.step:g} is too long for the reaction, which this method steps explicitly: "
                f"near t={t:g} its rate is {small.rate:.3g}, and the steps are unstable; "
                f"use dt={safe:g} or less" + ", or leave out dt and method" * (self._job.time_order == 1)
            )
        elif self._ringing:
            self._ringing.see_linearised(t, small)

    def _step_instead(self, small: Linearised) -> float | None:
        """A stable one, if this one is not."""
        method = self._job.rule
        order = self._job.time_order
        if order == 1 and small.is_unstable(method, self._weight, self._taken):
            return small.safe_step(method, self._span)
        if order < 1 and small.is_unstable_with_memory(method, order, self._weight):
            return small.safe_step_with_memory(method, order, self._weight)
        return None
