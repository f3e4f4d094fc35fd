"""The jumps of a forcing, from nothing but its values at the times of fixed steps."""

import math

import numpy as np

from ....runtime.ranks import Ranks
from ....runtime.types import Array, Json
from ...problem.schedule import Schedule

_WINDOW = 5  # intervals: one, and the four nearest
_ISOLATED = 20.0  # times the spread of the slopes nearby. A curve that the steps resolve stays far below
_ROUND_OFF = 1e-6  # of the largest value, which may be in single precision
_LEAST_SHARE = 0.2  # of all changes of slope. It is 1/2 for jumps alone, and about 0.01 for random numbers
_MOST_LISTED = 4096  # steps with a jump
_BUFFER_ROWS = 512
_BUFFER_VALUES = 2**16
_SAVED_ARRAYS = ("_times", "_values", "_bends", "_jumps", "gross", "doubt", "_doubt_of_switches", "_doubt_of_stairs")


def isolated_jumps(times: Array, values: Array) -> Array:
    """For each interval and each column of `values`, the size of its jump, or 0.

    A jump is a slope far from three of the four nearest, which agree. The fourth may be the other edge of a pulse.
    """
    changes = np.diff(values, axis=0)
    count = len(changes)
    if count < _WINDOW:  # with so few values, only a flat stretch tells a jump from a curve
        return np.asarray(np.abs(changes) * (changes == 0).any(axis=0))
    widths = np.diff(times)[:, None]
    slopes = changes / widths
    own = np.arange(count)[:, None]
    others = np.clip(own - _WINDOW // 2, 0, count - _WINDOW) + np.arange(_WINDOW - 1)
    least, low, high, most = np.sort(slopes[others + (others >= own)], axis=1).swapaxes(0, 1)
    excess = np.abs(slopes - (low + high) / 2)
    is_isolated = excess > _ISOLATED * np.minimum(high - least, most - low)
    sizes = excess * widths
    return np.where(is_isolated & (sizes > _ROUND_OFF * np.abs(values).max(axis=0)), sizes, 0.0)


class JumpLog:
    """Sums up a row of numbers for each time, in constant memory. Each column is judged on its own scale."""

    def __init__(self, shape: tuple[int, ...], schedule: Schedule, nodes: Array, ranks: Ranks) -> None:
        """`nodes` are the shares of a step at which the method reads the forcing."""
        self._schedule = schedule
        self._nodes = nodes
        self._ranks = ranks
        columns = math.prod(shape)
        self._new_rows = np.empty((min(_BUFFER_VALUES // columns + 1, _BUFFER_ROWS), *shape))
        self._new_times: list[float] = []
        self._times = np.zeros(0)  # the last few, whose intervals still lack neighbours or serve as such
        self._values = np.zeros((0, columns))
        self._judged = 0  # of those intervals
        self._bends = np.zeros(columns)
        self._jumps = np.zeros(columns)
        self.gross = np.zeros(columns)  # the integral of the magnitude
        # A jump may lie anywhere in its interval, so the integral is in doubt by half of the two's product.
        self.doubt = np.zeros(columns)
        self._doubt_of_switches = np.zeros(columns)
        self._doubt_of_stairs = np.zeros(columns)
        self.jump_times: list[float] = []  # the middles of the first intervals with a jump
        self.jump_count = 0

    def add(self, t: float, row: Array | float) -> None:
        self._new_rows[len(self._new_times)] = row
        self._new_times.append(t)
        if len(self._new_times) == len(self._new_rows):
            self._take_in(is_last=False)

    def finish(self) -> Array:
        """The likely error of the integral. Those of a train of doses may all add up; those of stairs cancel."""
        self._take_in(is_last=True)
        is_noise = self._jumps <= _LEAST_SHARE * self._bends
        return np.where(is_noise, 0.0, self._doubt_of_switches + self._doubt_of_stairs)

    def numbers(self) -> Json:
        self._take_in(is_last=False)
        arrays = {name: np.nan_to_num(getattr(self, name)).tolist() for name in _SAVED_ARRAYS}
        return arrays | {"judged": self._judged, "jump_times": list(self.jump_times), "jump_count": self.jump_count}

    def restore(self, numbers: Json) -> None:
        for name in _SAVED_ARRAYS:
            setattr(self, name, np.array(numbers[name]))
        self._values = self._values.reshape(-1, len(self.gross))
        self._judged = numbers["judged"]
        self.jump_times = list(numbers["jump_times"])
        self.jump_count = numbers["jump_count"]

    @np.errstate(all="ignore")
    def _take_in(self, is_last: bool) -> None:
        """Add to the sums each interval whose neighbours are known."""
        count = len(self._new_times)
        rows = self._ranks.total(self._new_rows[:count].reshape(count, len(self.gross)))
        times = np.concatenate([self._times, self._new_times])
        kept = self._of_whole_steps(times)
        times = self._times = times[kept]
        values = self._values = np.concatenate([self._values, rows])[kept]
        self._new_times = []
        if len(times) <= (1 if is_last else _WINDOW):
            return
        due = slice(self._judged, None if is_last else -(_WINDOW // 2))
        widths = np.diff(times)[due, None]
        jumps = isolated_jumps(times, values)[due]
        changes = np.diff(values, axis=0)
        self._bends += np.abs(np.diff(changes, axis=0, prepend=changes[:1]))[due].sum(axis=0)
        self._jumps += jumps.sum(axis=0)
        levels = (np.abs(values[1:]) + np.abs(values[:-1]))[due] / 2
        doubts = jumps * widths / 2
        is_switch = jumps > levels
        self.gross += (levels * widths).sum(axis=0)
        self.doubt += doubts.sum(axis=0)
        self._doubt_of_switches += (doubts * is_switch).sum(axis=0)
        self._doubt_of_stairs = np.hypot(self._doubt_of_stairs, np.linalg.norm(doubts * ~is_switch, axis=0))
        middles = (times[:-1][due] + widths[:, 0] / 2)[jumps.any(axis=1)]
        self.jump_times += middles[: _MOST_LISTED - len(self.jump_times)].tolist()
        self.jump_count += len(middles)
        self._times = times[-_WINDOW - 1 :]
        self._values = values[-_WINDOW - 1 :]
        self._judged = _WINDOW - _WINDOW // 2

    def _of_whole_steps(self, times: Array) -> Array:
        """Leaves out repeats, and the side steps to all outputs but the last, which the run does not build on."""
        schedule = self._schedule
        places = (times - schedule.start) / schedule.step
        slack = 1e-6 + 4 * math.ulp(max(abs(schedule.start), abs(schedule.end))) / schedule.step
        offsets = places[:, None] - self._nodes
        is_used = (np.abs(offsets - offsets.round()) < slack).any(axis=1)
        is_used |= places > schedule.locate(float(schedule.outputs[-1]))[0]
        latest = np.maximum.accumulate(np.concatenate([[-np.inf], np.where(is_used, places, -np.inf)]))
        return np.asarray(is_used & (places > latest[:-1] + slack))
