"""Steps under a Caputo derivative, by the Grünwald–Letnikov sum in time.

That sum of the changes since the start equals Q_n = dt^order (A u_n + forcing), for implicit Euler.
Crank–Nicolson sets it to a mean of Q_n and Q_(n-1). It adds half of Q_0 to Q_1, to keep its second order on rough data.
"""

import math

import numpy as np

from ..runtime import checks
from ..runtime.threads import blas_threads
from ..runtime.types import Array
from .fixed import FixedSteps
from .history import History
from .linear_parts import LinearPart
from .methods import Method
from .methods.base import Resolvent, Weighted
from .problem import Problem
from .run import Checkpoint
from .schedule import Schedule
from .stability import Linearised, SlopeWatch
from .stepper import Point
from .watches.caputo_start import Ringing, RoughStart


class CaputoSteps(FixedSteps):
    """The steps are all alike, so a time between two of them is interpolated."""

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        method: Method,
        linear: LinearPart,
        threads: int,
        order: float,
        history: History,
    ) -> None:
        super().__init__(problem, schedule, method, linear, threads)
        self.time_order, self._history, self._first = order, history, self._now.u.copy()
        self._is_second_order, self._longest = method.order > 1, schedule.step**order
        self._share = 1 - order / 2 * self._is_second_order  # of Q_n in the mean
        (self._resolvent,) = linear.factors(Resolvent(self._share), self._longest)
        self._watch = SlopeWatch(self._magnitudes.shape, 2 * self._longest, problem.box.ranks)
        self._rough_start = RoughStart(problem, schedule, order, self._is_second_order)
        self._ringing = Ringing(problem, schedule, order, self._is_second_order)
        self.watches += [self._rough_start, self._ringing]

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        checkpoint.numbers["is_dense"] = self.route == "dense"
        checkpoint.fields.update({f"history{i}": self._on_points(state) for i, state in enumerate(self._kept())})
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        if checkpoint.numbers["is_dense"] != (self.route == "dense"):
            raise ValueError("the dense backend keeps another history than the others; go on with the one that began")
        super().restore(checkpoint)
        for i, state in enumerate(self._kept()):
            self._linear.forward(checkpoint.fields[f"history{i}"], state)
        self._history.go_on_from(self._taken)

    def _kept(self) -> list[Array]:
        return [self._own["balance"], self._own["reaction"], *self._history.kept(self._taken)]

    def _advance(self, t: float, out: Array) -> Array:
        schedule = self.schedule
        count, rest = schedule.locate(t)
        with blas_threads(1):
            while self._taken < count + bool(rest):
                self._observe(self._now.t)
                self._take_step(min(schedule.start + (self._taken + 1) * schedule.step, schedule.end))
        self.counts["steps"], now = self._taken, self._now
        self._rough_start.see_last_step(self._last_change)
        if not rest:
            return self._output(now, out)
        before = 1 - rest / schedule.step
        between = self._linear.sum(self._own["stage"], [(1 - before, now.u), (before, self._own["before"])])
        return self._output(Point(t, between, now.forcing), out)

    def _take_step(self, end: float) -> None:
        linear, now, new, own, share = self._linear, self._now, self._next, self._own, self._share
        weight, corrects = share * self._longest, self._is_second_order and not self._taken
        known = own["known"]  # all of the step's equation but Q_n
        np.subtract(self._first, self._history.weighted_sum(), known)
        if self._is_second_order:
            known += (1 - share) * own["balance"]
        terms: Weighted = [(1.0, known)]
        if corrects:
            at_the_start = [(weight / 2 * w, state) for w, state in self._source_terms(now.t)]
            terms.append((1.0, linear.sum(own["before"], [(0.5, self._first), *at_the_start])))
        terms += [(weight * w, state) for w, state in (*self._source_terms(end), *self._reaction_terms())]
        linear.sum(new.u, [(self._resolvent, terms), *[(-0.5, self._first)] * corrects])
        if self.problem.box.ranks.anywhere(not checks.all_finite(new.u)):
            self._fail_to_be_finite(now, self.schedule.step)
        if not self._taken:
            self._show_the_start([(2.0, own["before"]), (weight, own["reaction"])] if corrects else terms)
        if self._is_second_order:
            linear.sum(own["balance"], [(1 / share, new.u), (-1 / share, known)])
        self._history.add(new.u - self._first)
        own["before"][...], new.t, self._now, self._next = now.u, end, new, now
        self._count_step()

    def _show_the_start(self, terms: Weighted) -> None:
        """`terms` are the first state, and the first forcing times its weight."""

        def resolve(state: Array | Weighted) -> Array:
            return self._linear.sum(np.empty(self._linear.shape), [(self._resolvent, state)])

        self._rough_start.see_first_step(lambda: resolve(terms) - self._first, resolve, self._on_points)

    def _see_stable(self, t: float, small: Linearised) -> None:
        if self._taken:
            self._ringing.see_linearised(t, small, self._last_change)

    def _last_change(self) -> Array:
        return self._on_points(self._now.u - self._own["before"])

    def _reaction_terms(self) -> Weighted:
        """The reaction at the end of the step, from its last value or its last two."""
        if not self.problem.has_reaction:
            return []
        own, self._from = self._own, self._now
        latest = self._linear.forward(self._react(self._now.t, self._now.u), own["earlier reaction"])
        own["reaction"], own["earlier reaction"] = latest, own["reaction"]
        if not self._is_second_order:
            return [(1.0, latest)]
        return [(2.0, latest), (-1.0, own["earlier reaction"])] if self._taken else [(1.5, latest)]

    def _step_instead(self, small: Linearised) -> float | None:
        dt = self.schedule.step
        if not self._is_unstable(small, dt**self.time_order):
            return None
        weights = self._longest * 0.8 ** np.arange(1, 200)
        stable = next((weight for weight in weights if not self._is_unstable(small, 1.5 * weight)), weights[-1])
        exponent = max(math.log10(stable) / self.time_order, -300)
        return float(math.floor(10 ** (exponent % 1)) * 10.0 ** math.floor(exponent))

    def _is_unstable(self, small: Linearised, weight: float) -> bool:
        """Whether the steps have more growing solutions than the equation. Each is a zero inside a circle."""
        order, rates = self.time_order, np.linalg.eigvals(np.diag(small.diffusion) + small.reaction)
        lag = 0.998 * np.exp(2j * np.pi * np.linspace(-1, 1, 4001) ** 3 / 2)[:, None, None]
        explicit = lag * (2 - lag) if self._is_second_order else lag
        right = (
            weight * (self._share + (1 - self._share) * lag) * (np.diag(small.diffusion) + explicit * small.reaction)
        )
        phase = np.unwrap(np.angle(np.linalg.det((1 - lag) ** order * np.eye(len(rates)) - right)))
        return bool(round((phase[-1] - phase[0]) / (2 * np.pi)) > (np.abs(np.angle(rates)) < order * np.pi / 2).sum())
