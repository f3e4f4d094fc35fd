"""Searching the forcing for pulses before a run, so that no step passes over one.

The forcing is sampled across the span. Where a polynomial fits the samples, a step that is no longer than the fit
sees all there is. Where none fits, the jumps and corners are located, and what is still rough gets short steps.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ....runtime.types import Array
from .edges import EdgeFinder
from .timeline import Stretch, Timeline

SAMPLES = 1290  # with _JITTER, no gap between them reaches 1/1000 of the span
_JITTER = 0.26  # of a spacing. Even samples could all meet one phase of a periodic source
_GOLDEN = (5**0.5 - 1) / 2
_DEGREE = 6
_FEWEST_TO_SPLIT = 12  # samples
_REFINEMENT = 4
_FLAT_REFINEMENTS = 2  # a forcing that never changes was hardly meant, so it is searched more finely
_LARGEST = 1e300  # beyond which a value counts as not finite, as sums of it would overflow
_CALLS_PER_SAMPLE = 16  # of the budget, for closing in on edges
_MOST_EDGES = 8  # between two samples
_FEW_CLUSTERS = 2  # of brief pulses; more at the finest search mean that others were missed
_CLUSTER = 8  # spacings
_FIT_RTOL = 1e-11, 1e-6  # the range of a polynomial's misfit, which otherwise is a tenth of rtol
_SMALL = 1e-4  # of the largest value; smaller ones are judged on that scale
_STEPS_IF_UNKNOWN = 1001 / 2  # in the span, which then sees every pulse of a thousandth of it


@dataclass(frozen=True)
class Signal:
    """A few numbers that change whenever the forcing does."""

    values: Callable[[Array], Array]  # a row for each of the times given
    samples: int  # to begin with
    budget: int  # the most samples worth taking
    is_independent_of_u: bool = True  # False if the state, which is not known yet, can move the pulses

    def at(self, t: float) -> Array:
        return np.asarray(self.over(np.array([t]))[0])

    def over(self, times: Array) -> Array:
        """A last column marks the times without a finite value, so that a step lands there and reports it."""
        with np.errstate(all="ignore"):
            values = self.values(times)
            is_finite = np.abs(values) < _LARGEST
            return np.column_stack([np.where(is_finite, values, 0.0), ~is_finite.all(axis=1)])


@np.errstate(all="ignore")
def search(signal: Signal, timeline: Timeline, rtol: float) -> bool:
    """Tell `timeline` what `signal` needs. Returns False if pulses were still turning up when the budget ran out."""
    start = timeline.start
    end = timeline.end
    middle = start + _GOLDEN * (end - start)
    if start == end or not np.array_equal(signal.at(middle), signal.at(middle)):  # random numbers have no edges
        return True
    if not signal.is_independent_of_u:
        timeline.limit_steps([Stretch(start, end, (end - start) / _STEPS_IF_UNKNOWN)])
    finder = EdgeFinder(signal.at, timeline.resolution, soft=True)
    count = signal.samples
    for refinement in itertools.count():
        samples = _Samples(signal, timeline, count, rtol)
        found: list[float] = []
        for low, high in samples.rough_intervals():
            if finder.calls < _CALLS_PER_SAMPLE * signal.budget and not finder.is_noisy:
                found += timeline.add_edges(finder.between(low, high, most=_MOST_EDGES, least_scale=samples.floor))
        # A pulse that is narrower than the spacing was hit by chance, so there may be more like it.
        by_chance = _count_clusters(found, timeline.edges, samples.spacing)
        is_flat = samples.is_constant and refinement < _FLAT_REFINEMENTS
        count *= _REFINEMENT
        if not (by_chance or is_flat) or finder.is_noisy or count > signal.budget:
            break
    timeline.limit_steps(samples.stretches())
    return by_chance <= _FEW_CLUSTERS or finder.is_noisy


def sample_times(start: float, end: float, count: int) -> Array:
    ranks = np.arange(1, count + 1)
    inner = (ranks + _JITTER * (ranks**2 * _GOLDEN % 1 - 0.5)) / (count + _GOLDEN)
    return np.unique(np.r_[start, start + (end - start) * inner, end])


def _count_clusters(found: list[float], edges: list[float], spacing: float) -> int:
    """In how many places a `found` edge has a neighbour within `spacing`."""
    gaps = np.diff([-np.inf, *edges, np.inf])
    close = np.array(found)[np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(edges, found)] < spacing]
    return len(np.unique(close // (_CLUSTER * spacing)))


class _Samples:
    def __init__(self, signal: Signal, timeline: Timeline, count: int, rtol: float) -> None:
        self._timeline = timeline
        self._tolerance = float(np.clip(rtol / 10, *_FIT_RTOL))
        self.spacing = (timeline.end - timeline.start) / (count + _GOLDEN)
        self._times = sample_times(timeline.start, timeline.end, count)
        self._values = signal.over(self._times)
        self.floor = _SMALL * np.abs(self._values).max(axis=0)
        self._tried: dict[tuple[int, int], bool] = {}  # whether a polynomial fits a run of samples
        self.is_constant = bool((self._values == self._values[0]).all())

    def rough_intervals(self) -> Iterator[tuple[tuple[float, Array], tuple[float, Array]]]:
        for first, last, fits in list(self._pieces()):
            for i in range(first, first if fits else last):
                if (self._values[i] != self._values[i + 1]).any():
                    yield (float(self._times[i]), self._values[i]), (float(self._times[i + 1]), self._values[i + 1])

    def stretches(self) -> list[Stretch]:
        stretches = []
        for first, last, fits in self._pieces():
            start = float(self._times[first])
            stop = float(self._times[last])
            # A step looks at its middle too, so it may be twice as long as the spacing.
            longest = max(stop - start, 2 * self.spacing) if fits else 2 * self.spacing
            if np.ptp(self._values[first : last + 1], axis=0).any():
                stretches.append(Stretch(start, stop, longest))
        return stretches

    def _pieces(self) -> Iterator[tuple[int, int, bool]]:
        """Runs of samples with no edge among them, and whether a polynomial fits each."""
        edges = np.array(self._timeline.edges)
        margins = np.array([self._timeline.resolution(edge) for edge in edges])
        firsts = [0, *np.searchsorted(self._times, edges + margins).tolist()]
        stops = [*np.searchsorted(self._times, edges - margins, "right").tolist(), len(self._times)]
        for first, stop in zip(firsts, stops, strict=True):
            if stop - first > 1:
                yield from self._split(first, stop - 1)

    def _split(self, first: int, last: int) -> Iterator[tuple[int, int, bool]]:
        if (first, last) not in self._tried:
            self._tried[first, last] = self._fits(self._times[first : last + 1], self._values[first : last + 1])
        fits = self._tried[first, last]
        if fits or last - first < _FEWEST_TO_SPLIT:
            yield first, last, fits
        else:
            yield from self._split(first, (first + last) // 2)
            yield from self._split((first + last) // 2, last)

    def _fits(self, times: Array, values: Array) -> bool:
        if (values == values[0]).all():
            return True
        position = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
        powers = np.vander(position, max(min(_DEGREE + 1, len(times) - 3), 1))
        misfit = np.abs(values - powers @ np.linalg.solve(powers.T @ powers, powers.T @ values)).max(axis=0)
        return bool((misfit <= self._tolerance * np.maximum(np.abs(values).max(axis=0), self.floor)).all())
