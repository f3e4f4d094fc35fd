"""Steps under a Caputo derivative. methods/caputo.py has their equation."""

import math

import numpy as np

from ...dense.history import WholeHistory
from ...runtime.threads import blas_threads
from ...runtime.types import Array, Json
from ...transforms.compiled import aligned_zeros
from ..algebra.scalar.terms import Resolvent, Weighted
from ..methods.caputo import CompressedHistory, History, share_of_new_rate
from ..safeguards.base import TakenStep
from ..safeguards.measures.probe import Probe
from .base import Context, Integrator
from .needs import algebra_for
from .parts.forcing import Forcing
from .parts.trajectory import Point, Trajectory

_OWN_ARRAYS = 12  # besides the history


class CaputoSteps(Integrator):
    """The steps are all alike, so a time between two of them is interpolated."""

    probe: Probe

    def __init__(self, context: Context) -> None:
        """All steps share one resolvent."""
        job = context.job
        self._context = context
        self._algebra = algebra = algebra_for(context)
        self._history = _history_for(context, algebra.shape)
        self.probe = Probe(context.problem, algebra, context.threads, context.counts)
        self.route = algebra.name
        self.trajectory = Trajectory(self.probe, job.t_start, keeps_before=True)
        self._forcing = Forcing(self.probe, self.trajectory, context.safeguards)
        self._first = self.trajectory.now.u.copy()
        self._is_second_order = job.rule.order > 1
        self._share = share_of_new_rate(job.rule, job.time_order)
        power_of_dt = job.schedule.step**job.time_order
        self._weight = self._share * power_of_dt  # of the forcing
        (self._resolvent,) = algebra.factors(Resolvent(self._share), power_of_dt)
        self._known = aligned_zeros(algebra.shape)  # all of a step's equation but Q_n
        self._last_rate = aligned_zeros(algebra.shape)  # Q_(n-1)
        self._reactions = [aligned_zeros(algebra.shape) for _ in range(2)]  # the latest first

    def advance(self, t: float, out: Array) -> None:
        """Steps up to `t`, or just past it."""
        context = self._context
        schedule = context.job.schedule
        trajectory = self.trajectory
        count, rest = schedule.locate(t)
        with blas_threads(1):
            while trajectory.taken < count + bool(rest):
                context.observe(trajectory.now.t)
                self._take_step(schedule.time_after(trajectory.taken + 1))
        context.counts["steps"] = trajectory.taken
        result = trajectory.now
        if rest:
            back = 1 - rest / schedule.step
            between = self._algebra.sum(self._forcing.stage, [(1 - back, result.u), (back, trajectory.before.u)])
            result = Point(t, between, result.forcing)
        trajectory.deliver(result, out)

    def _take_step(self, end: float) -> None:
        """Solve (1 - weight A) u = known + weight forcing, and add u to the history."""
        algebra = self._algebra
        trajectory = self.trajectory
        new = trajectory.next
        is_first = not trajectory.taken
        np.subtract(self._first, self._history.weighted_sum(), self._known)
        if self._is_second_order:
            self._known += (1 - self._share) * self._last_rate
        if is_first and self._is_second_order:
            forcing = self._corrected_first_step(end)
        else:
            forcing = [*self._forcing.source(end), *self._reaction_terms()]
            algebra.sum(new.u, [(self._resolvent, [(1.0, self._known), *self._weighted(forcing)])])
        trajectory.require_finite(trajectory.now, self._context.job.schedule.step)
        if self._is_second_order:
            algebra.sum(self._last_rate, [(1 / self._share, new.u), (-1 / self._share, self._known)])
        self._history.add(new.u - self._first)
        new.t = end
        trajectory.accept()
        self._context.tell(TakenStep(trajectory.taken, end, new.u, trajectory.before.u, forcing if is_first else None))

    def _corrected_first_step(self, end: float) -> Weighted:
        """With half of Q_0 added, which needs no product with A. Returns the forcing at the start."""
        algebra = self._algebra
        source = self._forcing.source(self.trajectory.now.t)
        half_source = [(self._weight / 2 * weight, state) for weight, state in source]
        correction = algebra.sum(np.empty(algebra.shape), [(0.5, self._first), *half_source])
        at_the_start = [(weight, state.copy()) for weight, state in source]
        forcing = [*self._forcing.source(end), *self._reaction_terms()]
        terms = [(1.0, self._known), (1.0, correction), *self._weighted(forcing)]
        algebra.sum(self.trajectory.next.u, [(self._resolvent, terms), (-0.5, self._first)])
        return [*at_the_start, (1.0, self._reactions[0])]

    def _weighted(self, forcing: Weighted) -> Weighted:
        return [(self._weight * weight, state) for weight, state in forcing]

    def _reaction_terms(self) -> Weighted:
        """The reaction at the end of the step, from its last value or its last two."""
        if not self._context.problem.has_reaction:
            return []
        now = self.trajectory.now
        earlier, spare = self._reactions
        latest = self._algebra.forward(self._forcing.reaction(now.t, now.u, now), spare)
        self._reactions = [latest, earlier]
        if not self._is_second_order:
            return [(1.0, latest)]
        return [(2.0, latest), (-1.0, earlier)] if self.trajectory.taken else [(1.5, latest)]

    def last_good(self) -> tuple[float, Array]:
        return self.trajectory.last_good()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.trajectory.save(numbers, fields)
        numbers["is_dense"] = self.route == "dense"
        for i, state in enumerate(self._kept()):
            fields[f"history{i}"] = self.probe.on_points(state)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        if numbers["is_dense"] != (self.route == "dense"):
            raise ValueError("the dense backend keeps another history than the others; go on with the one that began")
        self.trajectory.restore(numbers, fields)
        for i, state in enumerate(self._kept()):
            self._algebra.forward(fields[f"history{i}"], state)
        self._history.go_on_from(self.trajectory.taken)

    def _kept(self) -> list[Array]:
        return [self._last_rate, self._reactions[0], *self._history.kept(self.trajectory.taken)]


def _history_for(context: Context, shape: tuple[int, ...]) -> History:
    job = context.job
    steps = job.schedule.steps_to(job.t_end)
    arrays = CompressedHistory.fields(job.time_order, steps) + _OWN_ARRAYS
    context.problem.box.ranks.require_memory(8.0 * math.prod(shape) * arrays, "the history")
    kind = WholeHistory if job.backend == "dense" else CompressedHistory
    return kind(job.time_order, steps, shape)
