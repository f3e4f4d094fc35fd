"""The concentration at an inlet over time, and the sum of the responses to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...runtime.types import Array
from ...space import points

# The shares of the span at which a formula is sampled: evenly, and more finely near the start.
_SAMPLES = np.union1d(np.linspace(0, 1, 2**14), np.geomspace(1e-9, 0.01, 2**11))
_STANDS_OUT = 3  # times the changes beside it, for one that may be a jump
_CLOSER_LOOKS = 6
_SHARES_OF_A_LOOK = np.linspace(0, 1, 129)
_MOST_JUMPS = 16  # that get a response of their own
_CELLS = 2**12, 2**16  # of the even grid on which all other changes are summed
_CELLS_PER_SAMPLE = 16
_POINTS = 8  # between which a response is interpolated


@dataclass(frozen=True, eq=False)
class Feed:
    """It is 0 before its first time, linear between its times, and constant after them. A repeated time is a jump."""

    times: Array
    values: Array

    @classmethod
    def of_a_formula(cls, formula: Callable[[Array], Array], end: float) -> "Feed":
        """From t = 0."""

        def values(times: Array) -> Array:
            return np.broadcast_to(formula(times), times.shape).astype(float)

        times = end * _SAMPLES
        samples = values(times)
        changes = np.abs(np.diff(samples))
        beside = np.minimum(np.r_[np.inf, changes[:-1]], np.r_[changes[1:], np.inf])
        (cells,) = np.nonzero(changes > _STANDS_OUT * beside)
        low = times[cells]
        high = times[cells + 1]
        for _ in range(_CLOSER_LOOKS if len(cells) else 0):
            closer = low[:, None] + np.outer(high - low, _SHARES_OF_A_LOOK)
            steepest = np.abs(np.diff(values(closer))).argmax(axis=1)
            low, high = (closer[np.arange(len(cells)), steepest + side] for side in (0, 1))
        times = np.insert(times, np.repeat(cells + 1, 2), np.repeat(high, 2))
        samples = np.insert(samples, np.repeat(cells + 1, 2), np.column_stack([values(low), values(high)]).ravel())
        is_needed = np.r_[True, (samples[:-2] != samples[1:-1]) | (samples[2:] != samples[1:-1]), True]
        return cls(times[is_needed], samples[is_needed])

    @classmethod
    def of_a_pulse(cls, length: float) -> "Feed":
        return cls(np.array([0, length, length]), np.array([1.0, 1.0, 0.0]))

    @property
    def half_way(self) -> float:
        """When it first reaches half of its peak."""
        sizes = np.abs(self.values)
        return float(self.times[np.argmax(sizes >= sizes.max() / 2)])


class Superposition:
    """From responses to a step, or to an instant if there is no feed, to the values at the times `t`.

    The responses are given at the lags latest exp(-j / density), with a row for each place.
    """

    def __init__(self, feed: Feed | None, t: Array, places: Array) -> None:
        """Splits the feed into a few jumps, and the rest."""
        self._places = places
        times, values = (feed.times, feed.values) if feed else (np.zeros(1), np.ones(1))
        changes = np.diff(values, prepend=0)
        is_a_jump = np.diff(times, prepend=times[0]) == 0
        if np.count_nonzero(changes[is_a_jump]) > _MOST_JUMPS:
            is_a_jump[1:] = False
        is_kept = is_a_jump & (changes != 0)
        self._lags = t[:, None] - times[is_kept]
        self._heights = changes[is_kept] * (self._lags > 0)
        self.latest = max(float(t.max() - times[0]), 0.0)
        self.shortest = float(self._lags.min(where=self._lags > 0, initial=self.latest))
        self._spectrum = None
        if changes[~is_a_jump].any() and self.latest:
            self._prepare_the_rest(times - times[0], np.cumsum(changes * ~is_a_jump), t - times[0])
        self._maps: dict[tuple[int, int], tuple[Array, ...]] = {}

    def __call__(self, responses: Array, density: int) -> Array:
        count = responses.shape[1]
        if (density, count) not in self._maps:
            self._maps[density, count] = self._map(density, count)
        indices, weights, *on_the_cells = self._maps[density, count]
        values = np.einsum("tn,tn->t", responses.take(indices), weights)
        if self._spectrum is not None:
            steps = np.einsum("pcn,cn->pc", responses[:, on_the_cells[0]], on_the_cells[1])
            sums = scipy.fft.irfft(scipy.fft.rfft(steps, 2 * self._cells) * self._spectrum)
            values += np.einsum("tn,tn->t", sums[self._places[:, None], self._nearest[0]], self._nearest[1])
        return np.asarray(values)

    def _prepare_the_rest(self, times: Array, values: Array, t: Array) -> None:
        """Its changes between the means of even cells are small jumps, which one convolution sums."""
        gaps = np.diff(times)[np.diff(values) != 0]
        wanted = _CELLS_PER_SAMPLE * self.latest / max(float(np.median(gaps)), 1e-300)
        self._cells = 2 ** round(math.log2(np.clip(wanted, *_CELLS)))
        self._width = self.latest / (self._cells - 1)
        ends = self._width * np.arange(1, self._cells + 1)
        pieces = np.searchsorted(times, ends, "right") - 1
        integrals = np.r_[0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)][pieces]
        integrals += (ends - times[pieces]) * (values[pieces] + np.interp(ends, times, values)) / 2
        self._spectrum = scipy.fft.rfft(np.diff(integrals, 2, prepend=[0, 0]) / self._width, 2 * self._cells)
        indices, weights = points.lagrange(np.maximum(t, 0) / self._width, self._cells, _POINTS // 2)
        self._nearest = indices, weights * (t > 0)[:, None]
        self.shortest = min(self.shortest, self._width)

    def _map(self, density: int, count: int) -> tuple[Array, ...]:
        def interpolation(lags: Array) -> tuple[Array, Array]:
            positions = -density * np.log(np.maximum(lags / self.latest, 1e-300))
            indices, weights = points.lagrange(np.minimum(positions, count - 1), count, _POINTS)
            return indices, weights * (lags > 0)[..., None]

        indices, weights = interpolation(self._lags)
        indices = indices + count * self._places[:, None, None]
        flat = [part.reshape(len(self._lags), -1) for part in (indices, weights * self._heights[..., None])]
        return (*flat, *(() if self._spectrum is None else interpolation(self._width * np.arange(self._cells))))
