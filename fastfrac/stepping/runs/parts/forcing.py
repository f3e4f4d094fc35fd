"""N of u' = A u + N(t, u): the reaction, the source and the walls' share, as a state."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ....runtime import checks
from ....runtime.threads import cached_property
from ....runtime.types import Array
from ....transforms.compiled import aligned_empty, aligned_zeros
from ...algebra.scalar.terms import Term, Weighted
from ...safeguards.base import Evaluation, Safeguard
from ...safeguards.measures.probe import Probe
from .sources import Sources
from .trajectory import Point, Trajectory

_CLEAN_EVERY = 8  # steps

Look = Callable[[Array], object]  # is shown what the reaction is about to get


class Forcing:
    def __init__(self, probe: Probe, trajectory: Trajectory, safeguards: Sequence[Safeguard]) -> None:
        self._probe = probe
        self._problem = probe.problem
        self._algebra = probe.algebra
        self._trajectory = trajectory
        self._safeguards = safeguards
        self.sources = Sources(probe.problem, probe.algebra, safeguards)
        self.field = aligned_empty(probe.problem.state_shape)  # scratch on the points, between evaluations
        self.window = -math.inf, math.inf  # times are moved into it, so that each side of a jump has its own forcing

    @cached_property
    def stage(self) -> Array:
        """A state for scratch, between evaluations. Only some runs need it."""
        return aligned_zeros(self._algebra.shape)

    def within_window(self, t: float) -> float:
        return min(max(t, self.window[0]), self.window[1])

    def at(self, point: Point, look: Look | None = None) -> Array:
        if not point.forcing_known:
            self.evaluate(point.forcing, point.t, [(1, point.u)], point, point.t, look)
            point.forcing_known = True
        return point.forcing

    def evaluate(
        self, out: Array, t: float, state: Sequence[Term], start: Point, source_time: float, look: Look | None = None
    ) -> Array:
        """At the sum of the terms `state`, which is a stage of a step from `start`."""
        algebra = self._algebra
        has_reaction = self._problem.has_reaction
        if has_reaction:
            rates = self.reaction(self.within_window(t), self._sum_of(state), start, look)
            algebra.forward(rates, out)
        if terms := self.source(self.within_window(source_time)):
            return algebra.sum(out, [(1, out), *terms] if has_reaction else terms)
        if not has_reaction:
            out.fill(0)
        return out

    def source(self, t: float) -> Weighted:
        """The source if there is one, and then the walls' share."""
        problem = self._problem
        if problem.has_changing_forcing and not problem.has_reaction and t != self.sources.t:
            self._probe.counts["evaluations"] += 1
        return self.sources.at(t)

    def reaction(
        self, t: float, state: Array, start: Point, look: Look | None = None, is_on_points: bool = False
    ) -> Array:
        """On the points. Round-off near 0 is cleared away first."""
        magnitudes = self._probe.magnitudes
        u = np.positive(state, self.field) if is_on_points else self._algebra.backward(state, self.field)
        is_stage = state is not start.u
        if not is_stage:
            start.sizes, start.is_noisy = magnitudes.clear_round_off(u)
        elif start.is_noisy:  # a stage has round-off near 0 only if the start of its step has
            magnitudes.clear_round_off(u)
        if look:
            look(u)
        for safeguard in self._safeguards:
            safeguard.see_argument(u)
        if start.is_noisy and not magnitudes.keeps_positive:
            rates = self._reaction_near_zero(
                t, u, state, start, lambda: self.reaction(t, state, start, look, is_on_points)
            )
        else:
            rates = self._probe.reaction(t, u)
        evaluation = Evaluation(t, state, rates, self.sources.terms)
        for safeguard in self._safeguards:
            safeguard.see_reaction(evaluation)
        return evaluation.rates

    def _reaction_near_zero(self, t: float, u: Array, state: Array, start: Point, again: Callable[[], Array]) -> Array:
        """`u` is `state` without its round-off. A reaction that is not finite at 0, as u log(u), is tried again."""
        magnitudes = self._probe.magnitudes
        ranks = self._problem.box.ranks
        # The state itself is cleaned now and then, or its round-off would add up to more than is cleared.
        is_due = state is start.u and self._trajectory.taken % _CLEAN_EVERY == 0
        cleaned = self._algebra.forward(u, self.stage) if is_due else None
        rates = self._probe.reaction(t, u)
        if ranks.anywhere(not checks.all_finite(rates)):
            magnitudes.keeps_positive = True
            rates = again()
            magnitudes.keeps_positive = not ranks.anywhere(not checks.all_finite(rates))
        elif cleaned is not None:
            state[...] = cleaned
        return rates

    def _sum_of(self, terms: Sequence[Term]) -> Array:
        """A single state is not copied."""
        factor, state = terms[0]
        if len(terms) == 1 and isinstance(state, np.ndarray) and isinstance(factor, int) and factor == 1:
            return state
        return self._algebra.sum(self.stage, terms)
