"""Where the steps fall, and which times are returned."""

import math
import numbers
import sys
from dataclasses import dataclass

import numpy as np

from ...runtime import checks
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array

_EPS = sys.float_info.epsilon
_WHOLE = 1e-9  # of a step, within which a count of steps is whole


@dataclass(frozen=True)
class Schedule:
    start: float
    end: float
    dt: float | None
    outputs: Array

    def locate(self, t: float) -> tuple[int, float]:
        """The whole steps before `t`, and the time left over. Without dt, the span is one step."""
        span = t - self.start
        dt = self.step
        if span == 0:
            return 0, 0.0
        steps = span / dt
        slack = _WHOLE + 2 * _EPS * (steps + max(abs(t), abs(self.start)) / dt)
        if round(steps) and abs(steps - round(steps)) <= slack:
            return round(steps), 0.0
        return math.floor(steps), span - math.floor(steps) * dt

    def time_after(self, steps: int) -> float:
        return min(self.start + steps * self.step, self.end)

    def steps_to(self, t: float) -> int:
        count, rest = self.locate(t)
        return count + bool(rest)

    @property
    def step(self) -> float:
        return self.end - self.start if self.dt is None else self.dt


def make_schedule(t_start: object, t_end: object, dt: object, t_eval: object) -> Schedule:
    """Checks these arguments of `solve`."""
    start = checks.real("t_start", t_start)
    end = checks.real("t_end", t_end)
    if end < start:
        raise ValueError(f"t_end={end:g} is before t_start={start:g}; diffusion cannot run backwards")
    step = None if dt is None else checks.real("dt", dt, above=0)
    if not math.isfinite((end - start) / (step or 1)):
        raise ValueError(f"dt={dt} is too small for the span from {start:g} to {end:g}; use a larger one")
    if t_eval is None:
        return Schedule(start, end, step, np.array([end]))

    given = checks.finite("t_eval", checks.numeric("t_eval", t_eval))
    if given.ndim > 1 or not given.size or np.iscomplexobj(given):
        raise ValueError(f"t_eval must be a flat list of one or more real times, got shape {given.shape}")
    times = np.array(given, dtype=float, ndmin=1)
    slack = 4 * float(np.finfo(given.dtype).eps) * max(abs(start), abs(end))
    outside = (times < start - slack) | (times > end + slack)
    like_a_count = isinstance(t_eval, numbers.Integral) and times[0] >= 2
    advice = f"for {times[0]:g} times, pass np.linspace({start:g}, {end:g}, {times[0]:g})"
    if outside.any():
        raise ValueError(
            f"t_eval has the time {times[outside][0]}, outside [t_start, t_end] = [{start}, {end}]"
            + f"; {advice}" * bool(like_a_count)
        )
    if like_a_count:
        warn_accuracy(
            f"t_eval={t_eval} is taken as the one time t={t_eval}, which is better written [{t_eval}]; {advice}"
        )
    if (drops := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(f"t_eval must be increasing, but {times[drops[0] + 1]:g} follows {times[drops[0]]:g}; sort it")
    return Schedule(start, end, step, times)
