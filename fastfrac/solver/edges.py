"""Finding the jumps and corners of a function of time, by closing in on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..checks import Array

# Halving the interval cuts a second difference to 1/4 on a smooth curve, to 1/2 at a corner and not at all at a jump.
_SMOOTH_RATIO = 0.3
_ROUGH_HALVINGS = 3
_NEGLIGIBLE = 1e-10  # of the values nearby

Sample = tuple[float, Array]  # a time, and the values there


class _Bracket(NamedTuple):
    low: Sample
    high: Sample
    is_sharp: bool  # False for a feature that is narrow but smooth


class EdgeFinder:
    """`values` gives a few numbers for a time. `calls` counts how often it was asked.

    With `soft`, the middle of a narrow but smooth feature counts as an edge too.
    """

    def __init__(self, values: Callable[[float], Array], resolution: Callable[[float], float], soft: bool) -> None:
        self._values, self._resolution, self._soft = values, resolution, soft
        self.calls = 0

    def sample(self, t: float) -> Sample:
        self.calls += 1
        return t, self._values(t)

    def between(self, low: Sample, high: Sample, most: int, least_scale: Array | float = 0.0) -> list[float]:
        """Up to `most` edges. A pulse that touches neither sample nor their midpoint may stay hidden."""
        edges: list[float] = []
        pending, scale = [(low, high)], least_scale
        while pending and len(edges) < most:
            low, high = pending.pop()
            if high[0] - low[0] <= self._resolution(high[0]):
                continue
            points = [low, self._middle(low, high), high]
            scale = np.maximum(scale, np.abs([value for _, value in points]).max(axis=0))
            bracket = self._close_in(points, np.where(scale > 0, scale, np.inf))
            if bracket and (bracket.is_sharp or self._soft):
                edges.append((bracket.low[0] + bracket.high[0]) / 2)
            if bracket and bracket.is_sharp:
                pending += [(bracket.high, high), (low, bracket.low)]
        return edges

    def _middle(self, low: Sample, high: Sample) -> Sample:
        return self.sample(low[0] + (high[0] - low[0]) / 2)

    def _close_in(self, points: list[Sample], scale: Array) -> _Bracket | None:
        """Follow the largest second difference down, until it behaves like that of a smooth curve."""
        values = np.array([value / scale for _, value in points])
        if not np.ptp(values, axis=0).max() > _NEGLIGIBLE:
            return None
        bend, smooth, rough = float(np.abs(np.diff(values, 2, axis=0)).max()), 0, 0
        while smooth < 2 and points[2][0] - points[0][0] > self._resolution(points[2][0]) / 2:
            low, middle, high = points
            points = [low, self._middle(low, middle), middle, self._middle(middle, high), high]
            changes = np.diff([value / scale for _, value in points], axis=0)
            sizes, bends = np.abs(changes).max(axis=1), np.abs(np.diff(changes, axis=0)).max(axis=1)
            steepest, sharpest = int(sizes.argmax()), int(bends.argmax())
            if rough >= _ROUGH_HALVINGS and sizes[steepest] > 0.99 * sizes.sum():
                return self._bisect(points[steepest], points[steepest + 1], scale)
            points = points[sharpest : sharpest + 3]
            if not bends[sharpest] > _NEGLIGIBLE:
                break
            is_smooth = bends[sharpest] < _SMOOTH_RATIO * bend
            bend, smooth, rough = bends[sharpest], (smooth + 1) * is_smooth, rough + (not is_smooth)
        return _Bracket(points[0], points[2], smooth < 2) if rough >= _ROUGH_HALVINGS else None

    def _bisect(self, low: Sample, high: Sample, scale: Array) -> _Bracket:
        """A jump needs only one sample for each halving."""
        which = np.abs((high[1] - low[1]) / scale).argmax()
        jump = abs(high[1][which] - low[1][which])
        while high[0] - low[0] > self._resolution(high[0]) / 8:
            middle = self._middle(low, high)
            before, after = abs(middle[1][which] - low[1][which]), abs(high[1][which] - middle[1][which])
            low, high = (low, middle) if before > after else (middle, high)
            if max(before, after) < jump / 2:
                return _Bracket(low, high, is_sharp=False)
        return _Bracket(low, high, is_sharp=True)
