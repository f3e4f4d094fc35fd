"""The exponential method, choosing its own steps.

The error estimate has two parts, and neither costs an evaluation. One compares the forcing at the last
stage with that at the new state. That is blind to a forcing that depends on t alone, so the other is the
third difference of the forcing in time, over this step and the start of the one before.
"""

import math

import numpy as np

from ..checks import Array
from ..methods import Method
from .problem import Problem
from .run import Checkpoint
from .schedule import Schedule
from .spaces import Space
from .stepping import Stepping

# Step sizes are _OFFBEAT * span / 2^(level / _RUNGS), so that their factors can be used again.
_OFFBEAT = math.e / 3  # or steps could fall in time with a periodic source, and sample one phase of it
_RUNGS = 4
_FIRST_LEVEL = 8 * _RUNGS
_TOP_LEVEL = 4 * _RUNGS  # longer steps could pass over a pulse in the source
_MOST_FORCED = 2
_TARGET = 0.7  # of the tolerance
# A parabola through 0, 1/2 and 1 misses s^3 by 0.048, and the factor that this meets is near dt / 3.
_CUBIC_WEIGHT = 0.15


class AdaptiveSteps(Stepping):
    kept_factor_sets = 3

    def __init__(
        self, problem: Problem, schedule: Schedule, method: Method, space: Space, rtol: float, atol: float
    ) -> None:
        super().__init__(problem, schedule, method, space)
        self._rtol, self._atol = rtol, atol
        self._before = self._new_point()
        self._level, self._forced = _FIRST_LEVEL, 0
        self._size = self._largest(problem.initial)
        self._trial_size = self._size

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        checkpoint.numbers.update(level=self._level, forced=self._forced, t_before=self._before.t)
        checkpoint.numbers["size"] = self._size.tolist()
        checkpoint.fields["forcing_before"] = self._on_points(self._before.forcing)
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        numbers = checkpoint.numbers
        self._level, self._before.t, self._size = (numbers["level"], numbers["t_before"], np.array(numbers["size"]))
        self._forced = numbers["forced"]
        self._space.forward(checkpoint.fields["forcing_before"], self._before.forcing)

    def _advance(self, t: float, out: Array) -> Array:
        while self._now.t < t:
            self._observe(self._now.t)
            self._take_step()
        result = self._now if self._now.t == t else self._checked_step(self._before, t - self._before.t, t)
        return self._output(result, out)

    def _take_step(self) -> None:
        start, end, now = self.schedule.start, self.schedule.end, self._now
        rejected = False
        while True:
            dt = _OFFBEAT * (end - start) * 2 ** (-self._level / _RUNGS)
            shortest = 16 * math.ulp(max(abs(now.t), 1e-9 * (end - start)))
            dt = max(dt, shortest)
            last = now.t + dt * (1 + 1e-9) >= end
            if last:
                dt = end - now.t
            self._step(now, dt, end if last else now.t + dt, self._next)
            error = self._error(dt)
            # The error goes as dt^4, so this many rungs would bring it to the target.
            rungs = _RUNGS / 4 * math.log2(min(max(error / _TARGET, 2.0**-8), 2.0**12))
            if error <= 1:
                self._forced = 0
                break
            if dt <= shortest:
                # A jump in the forcing cannot be placed more finely than this. It spoils two estimates.
                self._forced, rungs = self._forced + 1, 0
                if math.isfinite(error) and self._forced <= _MOST_FORCED:
                    break
                self._fail(
                    now,
                    f"the step size collapsed to {dt:.2g} at t={now.t:.10g}: the solution blows up, the source or "
                    "reaction is not finite there, or atol is too small",
                )
            self._level += max(math.ceil(rungs), 1)
            self.counts["rejections"] += 1
            rejected = True

        # New factors cost time, so a step grows only by two rungs or more.
        if rungs > 0 or (rungs <= -2 and not rejected):
            self._level = max(self._level + math.ceil(rungs), _TOP_LEVEL)
        self._before, self._now, self._next = now, self._next, self._before
        self._size = self._trial_size
        self._count_step()
        self.counts["steps"] = self._taken

    def _error(self, dt: float) -> float:
        """Of the step just tried, in units of the tolerance."""
        before, now, new, space = self._before, self._now, self._next, self._space
        if not self.problem.has_reaction:
            self._trial_size = self._largest(space.backward(new.u, self._field))
        self._forcing_at(new)
        n2, n3, n4 = (self._arrays[name] for name in ("n2", "n3", "n4"))  # as the method left them

        # A divided difference in units of dt; on the first step a second difference stands in.
        nodes = [0.0, 0.5, 1.0] + [(before.t - now.t) / dt] * (self._taken > 0)
        at_start, at_middle, *others = (_CUBIC_WEIGHT / math.prod(a - b for b in nodes if b != a) for a in nodes)
        difference = [(at_start, now.forcing), (at_middle / 2, n2), (at_middle / 2, n3)]
        difference += zip(others, (new.forcing, before.forcing), strict=False)
        *_, middle_factor, end_factor = self._factors_for(dt)
        estimate = self.sum("stage", (middle_factor, difference), (end_factor, [(1, n4), (-1, new.forcing)]))

        sizes = self._largest(space.backward(estimate, self._field))
        allowed = self._atol + self._rtol * np.maximum(self._size, self._trial_size)
        error = float(np.max(np.where(sizes == 0, 0, sizes / allowed)))
        return error if math.isfinite(error + float(self._trial_size.max())) else math.inf

    def _before_reaction(self, state: Array, u: Array) -> None:
        if state is self._next.u:
            self._trial_size = self._largest(u)

    def _largest(self, u: Array) -> Array:
        """The largest magnitude in each field: every species and batch member has its own scale."""
        fields = u.reshape(1 + self.problem.is_complex, -1, math.prod(self.problem.grid.local_shape))
        return self.problem.grid._team.largest(np.maximum(fields.max((0, 2)), -fields.min((0, 2))).astype(float))
