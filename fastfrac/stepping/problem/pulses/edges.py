"""Finding the jumps and corners of a function of time, by closing in on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....runtime.types import Array

# Halving the interval cuts a second difference to 1/4 on a smooth curve, to 1/2 at a corner and not at all at a jump.
_SMOOTH_RATIO = 0.3
_ROUGH_HALVINGS = 3
_ROUND_OFF = 1e-10  # of the values nearby
_NEGLIGIBLE = 1e-4  # of the change over the interval that is searched, like the stairs of single precision
_MOST_UNSTEADY = 8  # jumps beside which the values jump again
_JUMP_SHARE = 0.99  # of all the change in an interval, that lies in one quarter of it
_BRACKET = 8  # a jump is placed to the resolution over this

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
        self._values = values
        self._resolution = resolution
        self._soft = soft
        self.calls = self._unsteady = 0

    @property
    def is_noisy(self) -> bool:
        """Whether the values jump about from one instant to the next, as round-off does."""
        return self._unsteady > _MOST_UNSTEADY

    def sample(self, t: float) -> Sample:
        self.calls += 1
        return t, self._values(t)

    def between(self, low: Sample, high: Sample, most: int, least_scale: Array | float = 0.0) -> list[float]:
        """Up to `most` edges. A pulse that touches neither sample nor their midpoint may stay hidden."""
        edges: list[float] = []
        pending = [(low, high)]
        scale = least_scale
        negligible = None
        while pending and len(edges) < most and not self.is_noisy:
            low, high = pending.pop()
            if high[0] - low[0] <= self._resolution(high[0]):
                continue
            points = [low, self._middle(low, high), high]
            values = np.array([value for _, value in points])
            scale = np.maximum(scale, np.abs(values).max(axis=0))
            if negligible is None:
                negligible = np.ptp(values, axis=0) * max(
                    _NEGLIGIBLE, self._resolution(high[0]) / (high[0] - low[0]) / 4
                )
            unit = np.maximum(_ROUND_OFF * scale, negligible)
            bracket = self._close_in(points, np.where(unit > 1e-300, unit, np.inf))
            if bracket and (bracket.is_sharp or self._soft):
                edges.append((bracket.low[0] + bracket.high[0]) / 2)
            if bracket and bracket.is_sharp:
                pending += [(bracket.high, high), (low, bracket.low)]
        return edges

    def _middle(self, low: Sample, high: Sample) -> Sample:
        return self.sample(low[0] + (high[0] - low[0]) / 2)

    def _close_in(self, points: list[Sample], scale: Array) -> _Bracket | None:
        """Follow the largest second difference down, until it is below `scale` or behaves like a smooth curve's."""
        values = np.array([value / scale for _, value in points])
        if not np.ptp(values, axis=0).max() > 1:
            return None
        bend = float(np.abs(np.diff(values, 2, axis=0)).max())
        smooth = 0
        rough = 0
        while smooth < 2 and points[2][0] - points[0][0] > self._resolution(points[2][0]) / 2:
            low, middle, high = points
            points = [low, self._middle(low, middle), middle, self._middle(middle, high), high]
            changes = np.diff([value / scale for _, value in points], axis=0)
            sizes = np.abs(changes).max(axis=1)
            bends = np.abs(np.diff(changes, axis=0)).max(axis=1)
            steepest = int(sizes.argmax())
            sharpest = int(bends.argmax())
            if rough >= _ROUGH_HALVINGS and sizes[steepest] > _JUMP_SHARE * sizes.sum():
                return self._bisect(points[steepest], points[steepest + 1], scale)
            points = points[sharpest : sharpest + 3]
            if not bends[sharpest] > 1:
                break
            is_smooth = bends[sharpest] < _SMOOTH_RATIO * bend
            bend = bends[sharpest]
            smooth = (smooth + 1) * is_smooth
            rough = rough + (not is_smooth)
        return _Bracket(points[0], points[2], smooth < 2) if rough >= _ROUGH_HALVINGS else None

    def _bisect(self, low: Sample, high: Sample, scale: Array) -> _Bracket:
        """A jump needs only one sample for each halving."""
        which = np.abs((high[1] - low[1]) / scale).argmax()
        jump = abs(high[1][which] - low[1][which])
        while high[0] - low[0] > self._resolution(high[0]) / _BRACKET:
            middle = self._middle(low, high)
            before = abs(middle[1][which] - low[1][which])
            after = abs(high[1][which] - middle[1][which])
            low, high = (low, middle) if before > after else (middle, high)
            if max(before, after) < jump / 2:
                return _Bracket(low, high, is_sharp=False)
        beside = [
            (side, side[0] + lag * self._resolution(side[0]))
            for side, lags in ((low, (-1, -3)), (high, (1, 3)))
            for lag in lags
        ]
        is_steady = all(abs(self.sample(t)[1][which] - side[1][which]) < jump / 2 for side, t in beside)
        self._unsteady += not is_steady
        return _Bracket(low, high, is_sharp=True)
