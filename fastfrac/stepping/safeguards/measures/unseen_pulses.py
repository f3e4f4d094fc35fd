"""Pulses of the forcing that fall between two fixed steps."""

import numpy as np

from ...problem.pulses.search import Signal, sample_times
from ...problem.schedule import Schedule

_UNSEEN = 0.4  # of the forcing's range
_ROUND_OFF = 1e-9  # of its largest value


def unseen_pulse(signals: list[Signal], schedule: Schedule, least_share: float = 0.0) -> float | None:
    """A time at which the forcing is far from what the ends of its fixed step show, if there is one.

    Such pulses count only if they hold more than `least_share` of all that is put in.
    """
    return next((t for signal in signals if (t := _unseen_in(signal, schedule, least_share)) is not None), None)


@np.errstate(all="ignore")
def _unseen_in(signal: Signal, schedule: Schedule, least_share: float) -> float | None:
    start = schedule.start
    end = float(schedule.outputs[-1])
    dt = schedule.step
    times = sample_times(start, end, signal.samples)
    if start >= end or not np.array_equal(signal.at(times[1]), signal.at(times[1])):
        return None
    steps, step_of = np.unique(np.floor((times - start) / dt), return_inverse=True)
    values = signal.over(times)
    ends = [signal.over(np.minimum(start + (steps + side) * dt, end))[step_of] for side in (0, 1)]
    beyond = np.maximum(values - np.maximum(*ends), np.minimum(*ends) - values)
    is_far = beyond > _UNSEEN * np.ptp(values, axis=0) + _ROUND_OFF * np.abs(values).max(axis=0)
    matters = (beyond * is_far).sum(axis=0) > least_share * np.abs(values).sum(axis=0)
    unseen = (is_far & matters).any(axis=1)
    return float(times[unseen.argmax()]) if unseen.any() else None
