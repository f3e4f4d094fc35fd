"""The lengths that adaptive steps may have. There are few of them, so that their factors can be used again."""

import math
from dataclasses import dataclass

RUNGS = 4  # to a factor of two
FIRST_LEVEL, TOP_LEVEL = 8 * RUNGS, 4 * RUNGS
_IRRATIONAL = math.e / 3  # or steps could fall in time with a periodic source, and sample one phase of it
_TARGET = 0.7  # of the tolerance


@dataclass(frozen=True)
class Ladder:
    """A higher level is a shorter step."""

    span: float

    def length_of(self, level: int) -> float:
        return _IRRATIONAL * self.span * math.exp2(-level / RUNGS)

    def level_of(self, dt: float) -> int:
        """Of the longest step that is no longer than `dt`."""
        return math.ceil(RUNGS * math.log2(max(self.length_of(0) / dt, 1)) - 1e-6)


def rungs_to_target(error: float, order: int, most_doublings: float = 2) -> float:
    """By how many levels to shorten a step whose `error`, in units of the tolerance, goes as dt^order."""
    return RUNGS * min(max(math.log2(max(error / _TARGET, 1e-300)) / order, -most_doublings), 3)
