"""The exponential method, choosing its own steps.

The error estimate has two parts, and neither costs an evaluation. One compares the forcing at the last
stage with that at the new state. That is blind to a forcing that depends on t alone, so the other is the
third difference of the forcing in time, over this step and the start of the one before.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..errors import doubt
from ..methods import Method, Term
from .edges import EdgeFinder
from .magnitudes import ROUND_OFF
from .problem import Problem
from .run import Checkpoint
from .schedule import Schedule
from .signals import Signals
from .spaces import Space
from .stepping import Point, Stepping
from .timeline import Timeline
from .tolerance import Tolerance

# Step sizes are _OFFBEAT * span / 2^(level / _RUNGS), so that their factors can be used again.
_OFFBEAT = math.e / 3  # or steps could fall in time with a periodic source, and sample one phase of it
_RUNGS = 4
_FIRST_LEVEL = 8 * _RUNGS
_TOP_LEVEL = 4 * _RUNGS
_MOST_FORCED = 2
_TARGET = 0.7  # of the tolerance
_SURPRISE = 8.0  # times the tolerance; a smooth solution seldom misses by more
# A parabola through 0, 1/2 and 1 misses s^3 by 0.048, and the factor that this meets is near dt / 3.
_CUBIC_WEIGHT = 0.15
_NOTHING = 1e-280  # so near underflow that it counts as 0
_STEEP = 100  # e-folds per span
_PACE_WINDOW = 256  # steps
_TOO_STIFF, _TOO_SLOW = 1e8, 1e9  # steps still to go
_PATIENCE = 40  # windows, for a slow run that is not stiff


class AdaptiveSteps(Stepping):
    kept_factor_sets = 3

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        method: Method,
        space: Space,
        threads: int,
        timeline: Timeline,
        rtol: float,
        atol: float | None,
    ) -> None:
        super().__init__(problem, schedule, method, space, threads)
        self._timeline, self._signals = timeline, Signals(problem)
        self._segment = timeline.segment(schedule.start)
        self._found: list[float] = []  # edges that the steps came upon
        self._before = self._new_point()
        self._level, self._forced = _FIRST_LEVEL, 0
        self._trial_size = self._errors = self._magnitudes.largest(problem.initial)
        self.tolerance = Tolerance(rtol, atol, self._trial_size, len(problem.operators))
        self._window_start, self._pace, self._slow_windows = schedule.start, 0.0, 0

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
        self._space.forward(checkpoint.fields["forcing_before"], self._before.forcing)

    def _advance(self, t: float, out: Array) -> Array:
        result = None
        while result is None:
            while self._now.t < t:
                self._observe(self._now.t)
                self._take_step()
                if self._taken % _PACE_WINDOW == 0:
                    self._check_pace(t)
            result = self._now if self._now.t == t else self._side_step(t)
        if t >= min(self.schedule.outputs[-1], self.schedule.end) and (peak := self.tolerance.swallowed()):
            doubt(
                f"atol={self.tolerance.atol:g} is too large for a solution that reaches only {peak:.2g}, so its error "
                "was not controlled; leave out atol, which then follows the data"
            )
        return self._output(result, out)

    def _side_step(self, t: float) -> Point | None:
        """The state at a time within the last step. If the way there shows what that step missed, it is undone."""
        before, dt = self._before, t - self._before.t
        result = self._checked_step(before, dt, t)
        if self._error(before, dt, self._now) <= _SURPRISE or not self._add_edges([t]):
            return result
        self._now, self._before = before, self._now
        self._before.t = before.t
        self.tolerance.size = self._magnitudes.largest(self._on_points(before.u))
        self.counts["rejections"] += 1
        return None

    def _take_step(self) -> None:
        now, timeline = self._now, self._timeline
        shortest, rejected = timeline.resolution(now.t), False
        self._level = max(self._level, self._level_of(timeline.longest_step(now.t)))
        while True:
            segment = timeline.segment(now.t)
            now.forcing_known &= segment.first == self._segment.first
            self._segment = segment
            dt = max(self._length_of(self._level), shortest)
            lands = now.t + dt * (1 + 1e-9) >= segment.stop
            if lands:
                dt = segment.stop - now.t
            self._step(now, dt, segment.stop if lands else now.t + dt, self._next)
            error = self._error(now, dt, self._before if segment.start <= self._before.t < now.t else None)
            # The error goes as dt^4, so this many rungs would bring it to the target.
            rungs = _RUNGS / 4 * math.log2(min(max(error / _TARGET, 2.0**-8), 2.0**12))
            if error <= 1:
                self._forced = 0
                break
            if dt <= 2 * shortest:
                self._find_scales(dt)
                # A jump in the forcing cannot be placed more finely than this. It spoils two estimates.
                self._forced, rungs = self._forced + 1, 0
                if math.isfinite(error) and self._forced <= _MOST_FORCED:
                    break
                self._fail(
                    now,
                    f"the step size collapsed to {dt:.2g} at t={now.t:.10g}: the solution blows up, the source or "
                    "reaction is not finite there or is too stiff, or atol is too small",
                )
            self.counts["rejections"] += 1
            if error > _SURPRISE and not rejected and self._find_edges(dt):
                continue
            if error > _SURPRISE:
                self._find_scales(dt)
                self.tolerance.note_roughness()
            self._level = max(self._level, self._level_of(dt)) + max(math.ceil(rungs), 1)
            rejected = True

        # New factors cost time, so a step grows only by two rungs or more.
        if rungs > 0 or (rungs <= -2 and not rejected):
            taken = max(self._level, self._level_of(dt))
            wanted = max(taken + math.ceil(rungs), _TOP_LEVEL)
            self._level = wanted if rungs > 0 else min(wanted, self._level)
        self._before, self._now, self._next = now, self._next, self._before
        self.tolerance.accept(self._now.t, self._trial_size)
        self._count_step()
        self.counts["steps"] = self._taken

    def _length_of(self, level: int) -> float:
        return _OFFBEAT * (self.schedule.end - self.schedule.start) * 2 ** (-level / _RUNGS)

    def _level_of(self, dt: float) -> int:
        """Of the longest step that is no longer than `dt`."""
        return math.ceil(_RUNGS * math.log2(max(self._length_of(0) / dt, 1)) - 1e-6)

    def _error(self, start: Point, dt: float, neighbour: Point | None) -> float:
        """Of the step just tried, in units of the tolerance. `neighbour` is a known point outside that step."""
        new, space = self._next, self._space
        self._forcing_at(new)
        has_sizes = self.problem.has_reaction
        self._trial_size = new.sizes if has_sizes else self._magnitudes.largest(space.backward(new.u, self._field))
        n2, n3, n4 = (self._arrays[name] for name in ("n2", "n3", "n4"))  # as the method left them

        # A divided difference in units of dt; without a neighbour a second difference stands in.
        nodes, weight = [0.0, 0.5, 1.0], _CUBIC_WEIGHT
        if neighbour is not None:
            nodes.append((neighbour.t - start.t) / dt)
            if nodes[3] in nodes[:3]:
                return 0.0
            weight *= min(8 * min(abs(nodes[3]), abs(nodes[3] - 1)), 1)  # a close neighbour would magnify noise
        at_start, at_middle, *others = (weight / math.prod(a - b for b in nodes if b != a) for a in nodes)
        difference = [(at_start, start.forcing), (at_middle / 2, n2), (at_middle / 2, n3)]
        difference += zip(others, (new.forcing, (neighbour or new).forcing), strict=False)
        *_, middle_factor, end_factor = self._factors_for(dt)
        estimate = self.sum("stage", (middle_factor, difference), (end_factor, [(1, n4), (-1, new.forcing)]))

        self._errors = self._magnitudes.largest(space.backward(estimate, self._field))
        is_forced = self.problem.has_changing_source or bool(self._timeline.edges)
        allowed = self.tolerance.allowed(self._trial_size, dt, self._taken * is_forced)
        error = float((self._errors / (allowed + 1e-305)).max())
        return error if math.isfinite(error + float(self._trial_size.max())) else math.inf

    def _evaluate(self, out: Array, t: float, state: Sequence[Term], source_time: float) -> Array:
        # At an edge, each step takes the forcing from its own side.
        t = min(max(t, self._segment.first), self._segment.last)
        return super()._evaluate(out, t, state, t)

    def _forcing_on_points(self, t: float, u: Array) -> Array:
        problem = self.problem
        forcing = self._reaction(t, u.copy()) if problem.has_reaction else np.zeros(())
        if problem.has_general_source:
            return forcing + problem.source(t)
        return forcing if problem.profile is None else forcing + problem.time_factor(t) * problem.profile

    def _add_edges(self, times: list[float]) -> bool:
        new = self._timeline.add_edges(times)
        self._found += new
        return bool(new)

    def _find_edges(self, dt: float) -> bool:
        """Whether the step just tried holds a jump in time that the search before the run did not show."""
        now, team = self._now, self.problem.grid._team
        u = self._as_the_reaction_sees(now.u)

        def values(t: float) -> Array:
            return np.nan_to_num(team.total(self._signals.digest(self._forcing_on_points(t, u))), posinf=0, neginf=0)

        finder = EdgeFinder(values, self._timeline.resolution, soft=False)
        first, last = (finder.sample(t) for t in (max(now.t, self._segment.first), min(now.t + dt, self._segment.last)))
        edges = finder.between(first, last, most=2)
        return bool(edges) and np.array_equal(first[1], values(first[0])) and self._add_edges(edges)

    def _find_scales(self, dt: float) -> None:
        """A relative error means nothing for a field that is still 0, or that holds only round-off."""
        now, tolerance, largest = self._now, self.tolerance, self._magnitudes.largest
        if tolerance.atol is not None:
            return
        reached = np.maximum(self._trial_size, self._errors)
        is_new = (tolerance.peak < np.maximum(1e-3 * self._trial_size, _NOTHING)) & (reached > 0)
        is_rising = is_new | (tolerance.expected > 0)
        is_stable = ((self._errors <= 2 * self._trial_size) | (self._trial_size == 0)).all()
        if is_rising.any() and is_stable and np.isfinite(reached).all():
            sizes, times = self._end_of_rise(reached, dt)
            tolerance.expected[is_rising] = np.maximum(tolerance.expected, sizes)[is_rising]
            tolerance.expected_by[is_new] = np.maximum(times, now.t + 1e-3 * self._length_of(_FIRST_LEVEL))[is_new]
        if self.problem.has_reaction and len(self.problem.operators) > 1:
            u, t = self._as_the_reaction_sees(now.u), max(now.t, self._segment.first)
            nudged = u * (1 + ROUND_OFF * np.random.default_rng(0).uniform(-1, 1, u.shape))
            tolerance.noise = np.nan_to_num(largest(self._reaction(t, nudged).copy() - self._reaction(t, u)))

    def _end_of_rise(self, sizes: Array, dt: float) -> tuple[Array, Array]:
        """What `sizes`, reached in the step just tried, become while their forcing rises steeply; and by when."""
        start, end, span = self._now.t, self.schedule.end, self.schedule.end - self.schedule.start
        u, t = self._as_the_reaction_sees(self._now.u), min(start + dt, self._segment.last)
        first = highest = self._magnitudes.largest(self._forcing_on_points(t, u))
        rising, times = first > 0, np.full(sizes.shape, start + dt)
        while rising.any() and t < (later := min(start + 1.2 * (t - start), end)):
            forcing = self._magnitudes.largest(self._forcing_on_points(later, u))
            rising &= (forcing > highest * math.exp(_STEEP * (later - t) / span)) & np.isfinite(forcing)
            highest, times[rising], t = np.where(rising, forcing, highest), later, later
        duration = np.clip(times - start, dt, max(dt, self._length_of(_FIRST_LEVEL)))
        return np.where(first > 0, sizes / first * highest, sizes) * (duration / dt), times

    def _check_pace(self, target: float) -> None:
        """Stop a run whose steps stay so short that it would not reach `target` for days."""
        now = self._now
        pace, earlier_pace = (now.t - self._window_start) / _PACE_WINDOW, self._pace
        self._window_start, self._pace = now.t, pace
        remaining = (min(target, self._segment.stop) - now.t) / (pace or math.inf)
        is_stuck = remaining > _TOO_STIFF and earlier_pace / 2 < pace < 1.2 * earlier_pace
        self._slow_windows = self._slow_windows + 1 if is_stuck else 0
        if self._slow_windows < 2:
            return
        stuck = f"at t={now.t:.3g} the steps are only {pace:.2g} long, so {remaining:.0e} more would be needed"
        if self.problem.has_reaction:
            u = self._as_the_reaction_sees(now.u)
            small = self._linearise(now.t, u, u - self._on_points(self._before.u))
            if small is not None and small.rate * pace > 0.5:
                self._fail(
                    now,
                    f"the reaction is too stiff: its rate is {small.rate:.3g}, and it is stepped explicitly; {stuck}. "
                    "Replace the fast process by its equilibrium, slow it down, or shorten the span",
                )
        if self._slow_windows > _PATIENCE and remaining > _TOO_SLOW:
            self._fail(
                now,
                f"the forcing changes too fast, or is too stiff: {stuck}. If it is random or switches with u, "
                "give dt; otherwise average it over time, or shorten the span",
            )
