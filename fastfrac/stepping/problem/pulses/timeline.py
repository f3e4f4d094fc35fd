"""Where adaptive steps must land, and how long they may be."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass

_ULPS = 16  # that tell two times apart
_NEAR_ZERO = 1e-9  # of the span; nearer to t = 0, times are told apart no more finely


@dataclass(frozen=True)
class Stretch:
    """Steps that reach between `start` and `stop` may cover at most `longest` of it."""

    start: float
    stop: float
    longest: float


@dataclass(frozen=True)
class Segment:
    """The time between two edges. The forcing is read from `first` to `last`, just inside them."""

    start: float
    stop: float
    first: float
    last: float


class Timeline:
    """The edges of a run: times at which its forcing jumps or has a corner."""

    def __init__(self, start: float, end: float, breakpoints: Iterable[float], max_step: float | None) -> None:
        self.start = start
        self.end = end
        self._max_step = max_step or math.inf
        self.edges: list[float] = []
        self._limits: list[list[Stretch]] = []
        self.add_edges(breakpoints)

    def resolution(self, t: float) -> float:
        """Times closer than this count as one."""
        return _ULPS * math.ulp(max(abs(t), _NEAR_ZERO * (self.end - self.start)))

    def add_edges(self, times: Iterable[float]) -> list[float]:
        """Returns those that are new."""
        added = []
        for t in times:
            place = bisect.bisect(self.edges, t)
            close = self.resolution(t)
            known = any(abs(t - edge) <= close for edge in self.edges[max(place - 1, 0) : place + 1])
            if not known and self.start - close <= t <= self.end + close:
                self.edges.insert(place, t)
                added.append(t)
        return added

    def limit_steps(self, stretches: list[Stretch]) -> None:
        """`stretches` are in order of time."""
        self._limits.append(stretches)

    def segment(self, t: float) -> Segment:
        """The one in which a step from `t` lies."""
        place = bisect.bisect(self.edges, t + self.resolution(t))
        start = self.start
        stop = self.end
        first = self.start
        last = self.end
        if place:
            start = self.edges[place - 1]
            first = start + self.resolution(start)
        if place < len(self.edges):
            edge = self.edges[place]
            last = edge - self.resolution(edge)
            stop = edge if edge + self.resolution(edge) < self.end else self.end
        first = min(first, self.end)
        return Segment(start, stop, first, max(first, last))

    def longest_step(self, t: float, factor: float = 1) -> float:
        """`factor` is for a caller who reads the forcing that many times as often as a step does."""
        longest = factor * self._max_step
        for stretches in self._limits:
            for index in range(bisect.bisect(stretches, t, key=lambda stretch: stretch.stop), len(stretches)):
                stretch = stretches[index]
                if stretch.start - t >= longest:
                    break
                longest = min(longest, max(stretch.start - t, 0) + factor * stretch.longest)
        return longest
