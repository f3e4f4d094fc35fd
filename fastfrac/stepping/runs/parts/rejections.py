"""Why a step failed by far, when a shorter one would not be the cure."""

import math

import numpy as np

from ....runtime.types import Array
from ...problem.pulses.edges import EdgeFinder
from ...problem.signals import Signals
from ...safeguards.measures.probe import Probe
from ...safeguards.measures.round_off import ROUND_OFF
from .controller import Controller, Trial
from .segments import Segments
from .trajectory import Point

_NOTHING = 1e-280  # so near underflow that it counts as 0
_NEW = 1e-3  # of its size after the step; a field whose peak so far is less has only just appeared
_LEAST_RISE = 1e-3  # of the first step's length
_STEEP = 100  # e-folds per span
_LOOK_AHEAD = 1.2  # by which each look at a rising forcing is further from the step's start


class Diagnosis:
    """Looks at the forcing while the state is held at the start of the step, which needs no transform."""

    def __init__(self, probe: Probe, segments: Segments, controller: Controller) -> None:
        self._probe = probe
        self._problem = probe.problem
        self._largest = probe.magnitudes.largest
        self._segments = segments
        self._timeline = segments.timeline
        self._tolerance = controller.tolerance
        self._first_length = controller.first_length

    def learn_from(self, start: Point, trial: Trial, look_for_edges: bool) -> bool:
        """Adds the edges within the step, and returns whether there were any. If not, it adjusts the tolerance."""
        u = self._probe.as_the_reaction_sees(start.u)
        if look_for_edges and self._segments.add_edges(self._edges(start.t, u, trial.dt)):
            return True
        if self._tolerance.atol is None:
            self._find_rising_fields(start.t, u, trial)
            self._find_noise(start.t, u)
            self._tolerance.note_roughness()
        return False

    def _edges(self, t: float, u: Array, dt: float) -> list[float]:
        """The jumps in time within the step that the search before the run did not show."""
        segment = self._timeline.segment(t)
        digest = Signals(self._problem).digest

        def values(time: float) -> Array:
            sums = self._problem.box.ranks.total(digest(self._forcing(time, u)))
            return np.where(np.isfinite(sums), sums, 0)

        finder = EdgeFinder(values, self._timeline.resolution, soft=False)
        first = finder.sample(max(t, segment.first))
        last = finder.sample(min(t + dt, segment.last))
        edges = finder.between(first, last, most=2)
        return edges if edges and np.array_equal(first[1], values(first[0])) else []  # random numbers have none

    def _find_rising_fields(self, t: float, u: Array, trial: Trial) -> None:
        """A relative error means nothing for a field that is rising from 0. It is judged by the size it will have."""
        tolerance = self._tolerance
        reached = np.maximum(trial.sizes, trial.errors)
        is_new = (tolerance.peak < np.maximum(_NEW * trial.sizes, _NOTHING)) & (reached > 0)
        is_rising = is_new | (tolerance.expected > 0)
        is_stable = ((trial.errors <= 2 * trial.sizes) | (trial.sizes == 0)).all()
        if is_rising.any() and is_stable and np.isfinite(reached).all():
            expected, times = self._end_of_rise(t, u, trial.dt, reached)
            tolerance.expected[is_rising] = np.maximum(tolerance.expected, expected)[is_rising]
            tolerance.expected_by[is_new] = np.maximum(times, t + _LEAST_RISE * self._first_length)[is_new]

    def _find_noise(self, t: float, u: Array) -> None:
        """Nor does it for a species that holds only the round-off of the others."""
        if self._problem.has_reaction and len(self._problem.operators) > 1:
            t = max(t, self._timeline.segment(t).first)
            nudged = u * (1 + ROUND_OFF * np.random.default_rng(0).uniform(-1, 1, u.shape))
            change = self._probe.reaction(t, nudged).copy() - self._probe.reaction(t, u.copy())
            self._tolerance.noise = np.nan_to_num(self._largest(change))

    def _end_of_rise(self, start: float, u: Array, dt: float, sizes: Array) -> tuple[Array, Array]:
        """What `sizes`, reached in the step just tried, become while their forcing rises steeply; and by when."""
        timeline = self._timeline
        t = min(start + dt, timeline.segment(start).last)
        first = highest = self._largest(self._forcing(t, u))
        is_rising = first > 0
        times = np.full(sizes.shape, start + dt)
        while is_rising.any() and t < (later := min(start + _LOOK_AHEAD * (t - start), timeline.end)):
            forcing = self._largest(self._forcing(later, u))
            steep_gain = math.exp(_STEEP * (later - t) / (timeline.end - timeline.start))
            is_rising &= (forcing > highest * steep_gain) & np.isfinite(forcing)
            highest = np.where(is_rising, forcing, highest)
            times[is_rising] = later
            t = later
        duration = np.clip(times - start, dt, max(dt, self._first_length))
        return np.where(first > 0, sizes / first * highest, sizes) * (duration / dt), times

    def _forcing(self, t: float, u: Array) -> Array:
        forcing = self._problem.forcing(t)
        if self._problem.has_reaction:
            forcing += self._probe.reaction(t, u.copy())
        return forcing
