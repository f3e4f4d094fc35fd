"""The length of adaptive steps, and the error that each may have.

Lengths lie on a ladder, so that there are few of them and their factors can be used again. A higher level is a
shorter step.
"""

import math
from typing import NamedTuple

import numpy as np

from ....runtime.types import Array, Json
from ...algebra.scalar.phi import FADED
from ...problem.job import SMALLEST_RTOL, Job
from ...problem.pulses.timeline import Timeline
from ...safeguards.measures.probe import Probe
from ...safeguards.measures.round_off import noise_of

_RUNGS = 4  # levels to a factor of two
_FIRST_LEVEL = 8 * _RUNGS  # about 1/256 of the span
_LOWEST_LEVEL = 4 * _RUNGS  # the longest step, about 1/16 of it
_IRRATIONAL = math.e / 3  # or steps could fall in time with a periodic source, and sample one phase of it
_TARGET = 0.7  # of the tolerance
_FAR_OFF = 8.0  # times the tolerance; a smooth solution seldom misses by more
_MOST_DOUBLINGS = 2  # from one step to the next
_MOST_HALVINGS = 3
_LEAST_GROWTH = 2  # rungs, as new factors cost time

_LEAST_ERROR = 4 * float(np.finfo(float).eps)  # of a field's peak
_EXTINCT = 1e-3  # of its peak, the most that counts as faded for a field that chatters about 0
_RELAXATION = 10  # by which each rough step moves from the one share towards the other
_RISING_SHARE = 1e-3  # of its expected size, for a field that rises from 0
_FEW_STEPS = 20  # whose errors may add up
_LEAST_SHARE = 1e-3  # of a field's size, to which many steps may tighten its scale
_FORGETTING = 0.99  # of the largest change, in each step
_SAVED = ("size", "peak", "expected", "expected_by", "noise", "recent_change", "absolute_below")


class Trial(NamedTuple):
    """A step that was tried."""

    dt: float
    sizes: Array  # of each field after it
    errors: Array  # of each field
    error: float  # the largest, in units of the tolerance

    @property
    def is_far_off(self) -> bool:
        return self.error > _FAR_OFF


class Controller:
    def __init__(self, probe: Probe, job: Job, timeline: Timeline) -> None:
        problem = probe.problem
        assert job.rule.estimate is not None
        self.order = job.rule.estimate.order  # of the error of a step
        self._timeline = timeline
        self._has_changing_forcing = problem.has_changing_forcing
        self._length_of_level_0 = _IRRATIONAL * (job.t_end - job.t_start)
        self.level = _FIRST_LEVEL
        self.stride = 1  # levels are multiples of this, where each new length costs an LU
        self.first_length = self.length()
        self.is_at_limit = False  # whether the forcing or max_step keeps the step from growing
        sizes = probe.magnitudes.largest(problem.initial)
        self.tolerance = Tolerance(max(job.rtol, SMALLEST_RTOL), job.atol, sizes, len(problem.operators))

    def length(self, level: int | None = None) -> float:
        return self._length_of_level_0 * math.exp2(-(self.level if level is None else level) / _RUNGS)

    def limit_step(self, t: float) -> None:
        """To what the timeline allows from `t`."""
        lowest = max(self._level_of(self._timeline.longest_step(t)), _LOWEST_LEVEL)
        self.is_at_limit = self.level <= lowest
        self.level = max(self.level, lowest)
        self.level += -self.level % self.stride

    def judge(self, dt: float, sizes: Array, errors: Array, taken: int) -> Trial:
        is_forced = self._has_changing_forcing or bool(self._timeline.edges)
        allowed = self.tolerance.allowed(sizes, dt, taken if is_forced else 0)
        error = float((errors / (allowed + 1e-305)).max())
        is_finite = math.isfinite(error + float(np.max(sizes)))
        return Trial(dt, sizes, errors, error if is_finite else math.inf)

    def shorten(self, trial: Trial) -> None:
        """After a rejection."""
        rungs = rungs_to_target(trial.error, self.order)
        self.level = max(self.level, self._level_of(trial.dt)) + max(math.ceil(rungs), 1)
        self.level += -self.level % self.stride

    def adapt(self, trial: Trial, may_grow: bool) -> None:
        """After an accepted step, which an edge may have cut short."""
        rungs = rungs_to_target(trial.error, self.order)
        if rungs > 0 or (rungs <= -_LEAST_GROWTH and may_grow):
            wanted = max(self.level, self._level_of(trial.dt)) + math.ceil(rungs)
            self.go_to(wanted if rungs > 0 else min(wanted, self.level))

    def go_to(self, level: int) -> None:
        self.level = max(level, _LOWEST_LEVEL)

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["level"] = self.level
        numbers.update({name: getattr(self.tolerance, name).tolist() for name in _SAVED})

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        tolerance = self.tolerance
        self.level = numbers["level"]
        for name in _SAVED:
            setattr(tolerance, name, np.array(numbers.get(name, getattr(tolerance, name))))
        tolerance.peak = np.maximum(tolerance.peak, tolerance.size)

    def _level_of(self, dt: float) -> int:
        """Of the longest step that is no longer than `dt`, give or take round-off."""
        return math.ceil(_RUNGS * math.log2(max(self._length_of_level_0 / dt, 1)) - 1e-6)


def rungs_to_target(error: float, order: int, most_doublings: float = _MOST_DOUBLINGS) -> float:
    """By how many levels to shorten a step whose `error`, in units of the tolerance, goes as dt^order."""
    halvings = math.log2(max(error / _TARGET, 1e-300)) / order
    return _RUNGS * min(max(halvings, -most_doublings), _MOST_HALVINGS)


class Tolerance:
    """Without `atol`, every scale is taken from the run itself, so that units do not matter.

    Arrays have an entry for each field: every species and batch member has its own scale.
    """

    def __init__(self, rtol: float, atol: float | None, sizes: Array, species: int) -> None:
        self.rtol = rtol
        self.atol = atol
        self._species = species
        self.size = sizes  # the largest magnitude now
        self.peak = sizes  # and so far
        self.expected = np.zeros_like(sizes)  # of a field that is rising from 0
        self.expected_by = np.zeros_like(sizes)  # the time
        self.noise = np.zeros_like(sizes)  # the round-off in its rate of change
        self.absolute_below = np.full_like(sizes, FADED)  # the share of its peak below which its error is absolute
        self.recent_change = np.zeros_like(sizes)  # the most that one step has changed its size of late

    def allowed(self, trial_size: Array, dt: float, forced_steps: int) -> Array:
        """`forced_steps` counts the steps so far if the forcing changes with time, and is 0 otherwise."""
        size = np.maximum(self.size, trial_size)
        if forced_steps > _FEW_STEPS:
            # Where a field gathers many small contributions, their errors add up. Each must be right on its own scale.
            least = size * max(_FEW_STEPS / forced_steps, _LEAST_SHARE)
            size = np.clip(_FEW_STEPS * self.recent_change, least, size)
        if self.atol is not None:
            return self.rtol * size + self.atol
        floor = np.maximum(self.absolute_below * self.rtol, _LEAST_ERROR) * self.peak
        floor = np.maximum(floor, self.rtol * _RISING_SHARE * self.expected)
        if self.noise.any():
            floor += np.minimum(dt * self.noise, noise_of(np.maximum(self.peak, trial_size), self._species))
        return np.asarray(np.maximum(self.rtol * size, floor))

    def accept(self, t: float, sizes: Array) -> None:
        self.recent_change = np.maximum(_FORGETTING * self.recent_change, np.abs(sizes - self.size))
        self.size = sizes
        self.peak = np.maximum(self.peak, sizes)
        self.expected[self.expected_by < t] = 0

    def note_roughness(self) -> None:
        """A field that dies out abruptly, as under r = -(u > 0), chatters about 0. That is not worth following."""
        is_low = self.size < _EXTINCT * self.peak
        self.absolute_below = np.where(is_low, np.minimum(_RELAXATION * self.absolute_below, _EXTINCT), FADED)
