"""Warning of a source or a wall's function whose jumps and pulses make fixed steps put in the wrong amount.

A Python source may have state, so it is judged by the values that the steps saw. Any other function is sampled
again after the run, which tells the true error.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..methods import Method
from ..methods.small_step import rule_of
from ..problem.problem import Problem
from ..problem.pulses.search import SAMPLES, Signal
from ..problem.schedule import Schedule
from ..problem.signals import Signals
from ..problem.wall_data import Condition
from .base import Safeguard, Setting
from .measures.jumps import JumpLog, isolated_jumps
from .measures.quadrature import excess_of
from .measures.unseen_pulses import unseen_pulse

_WORTH_A_WARNING = 0.01  # of all that is put in
_PRECISION = 1e-3  # of the same, to which an error is worked out
_GROSSLY = 0.5  # an error beyond this share leaves the whole unknown too
_SAMPLES_PER_STEP = 16  # which keeps short runs cheap
_FEW_STEPS = 32  # too few to tell a jump from a curve by their own values
_BLOCK = 509  # points that are summed before they are weighted. A prime, so that no wave fits in
_UNBLOCKED = 4096  # points
_TILT = 0.01  # of the weights across a field, so that a source of zero mean shows too
_REMEDY = "leave out dt, or make it much shorter"


def safeguards(setting: Setting) -> list[Safeguard]:
    """What may be sampled before the run is searched for pulses now.

    A caller who gives signals has formulas for functions, so those may be called at any time.
    """
    if not setting.has_fixed_steps:
        return []
    problem = setting.problem
    schedule = setting.job.schedule
    method = setting.job.rule
    signals = setting.signals(problem) if setting.signals else None
    is_formula = signals is not None
    if signals is None:
        has_warned = _warns_of_a_pulse(_thinned(Signals(problem).of_walls(), schedule), schedule, _WORTH_A_WARNING)
    else:
        has_warned = _warns_of_a_pulse(signals, schedule, 0.0)  # a factor's integral says nothing of the formula's
    if has_warned:
        return []
    found: list[Safeguard] = [WallJumps(problem, schedule, method, wall) for wall in problem.walls.changing]
    if problem.has_general_source:
        found.append(SourceJumps(problem, schedule, method, is_formula))
    elif problem.has_changing_source:
        found.append(TimeFactorJumps(problem, schedule, method, is_formula))
    return found


def _thinned(signals: list[Signal], schedule: Schedule) -> list[Signal]:
    most = _SAMPLES_PER_STEP * max(schedule.steps_to(schedule.end), 1)
    return [replace(signal, samples=min(signal.samples, most)) for signal in signals]


def _warns_of_a_pulse(signals: list[Signal], schedule: Schedule, least_share: float) -> bool:
    if (t := unseen_pulse(signals, schedule, least_share)) is not None:
        warn_accuracy(
            f"the forcing has a pulse near t={t:.6g} that is shorter than dt={schedule.step:g}, so the steps "
            f"miss it or misjudge it; {_REMEDY}"
        )
    return t is not None


class _Means:
    """Reduces the last axis to about its mean."""

    def __init__(self, points: int) -> None:
        self._blocks = np.arange(0, points, _BLOCK) if points > _UNBLOCKED else None
        count = points if self._blocks is None else len(self._blocks)
        self._weights = (1 + _TILT * np.expm1(np.arange(count) / count)) / points

    def of(self, values: Array) -> Array:
        if self._blocks is not None:
            values = np.add.reduceat(values, self._blocks, axis=-1)
        means: Array = values.dot(self._weights)
        return means


class _Jumps(Safeguard, ABC):
    """Of one function of time. A subclass reduces its values to a row of `shape`, with a number for each field."""

    _name = "the source"
    _key = "jumps of the source"  # in a checkpoint
    _may_be_called = True  # at other times than the steps'

    def __init__(self, problem: Problem, schedule: Schedule, method: Method, shape: tuple[int, ...]) -> None:
        self._problem = problem
        self._schedule = schedule
        self._method = method
        self._shape = shape
        self._log = JumpLog(shape, schedule, rule_of(method)[0], problem.box.ranks)
        self._is_done = False

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        if is_last and not self._is_done:
            self._is_done = True
            self._finish(t)

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        if not self._is_done:
            numbers[self._key] = self._log.numbers()

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        if self._key in numbers:
            self._log.restore(numbers[self._key])
        else:
            self._is_done = True  # the rest of a run does not tell what share of the whole is in doubt

    def _finish(self, end: float) -> None:
        likely_error = self._log.finish()
        if not self._may_be_called:
            self._warn(_largest_share(likely_error, self._log.gross), self._log.jump_times, "may be")
        elif not self._finds_a_pulse():
            self._measure(end)

    def _finds_a_pulse(self) -> bool:
        """Between the steps. If they saw nothing at all, the search is as fine as that of an adaptive run."""
        if self._log.gross.any():
            return False
        return _warns_of_a_pulse([Signal(self._sample, SAMPLES, SAMPLES)], self._schedule, _WORTH_A_WARNING)

    def _measure(self, end: float) -> None:
        """Work out the error of the steps that hold a jump, if that could matter."""
        log = self._log
        start = self._schedule.start
        dt = self._schedule.step
        gross = log.gross
        is_in_doubt = (2 * log.doubt > _WORTH_A_WARNING * gross).any()
        times = np.array(log.jump_times if is_in_doubt else [])
        cuts = np.zeros(0)
        if (count := self._schedule.steps_to(end)) < _FEW_STEPS:
            fine = np.linspace(start, end, _SAMPLES_PER_STEP * count + 1)
            values = self._sample(fine)
            places = np.flatnonzero(isolated_jumps(fine, values).any(axis=1))
            times = np.concatenate([times, (fine[places] + fine[places + 1]) / 2])
            cuts = fine[places + 1]
            gross = np.abs(values).mean(axis=0) * (end - start)
        if not len(times) or not np.array_equal(self._sample(times[:1]), self._sample(times[:1])):
            return
        steps = np.unique((times - start) // dt)
        starts = start + steps * dt
        ends = np.minimum(start + (steps + 1) * dt, end)
        cuts = cuts[np.isin((cuts - start) // dt, steps)]
        excess = np.abs(excess_of(self._method, self._sample, starts, ends, cuts, _PRECISION * gross / len(steps)))
        excess *= max(log.jump_count / len(times), 1)  # for those that were too many to list
        self._warn(_largest_share(excess, gross), times.tolist(), "is")

    def _warn(self, share: float, times: list[float], verb: str) -> None:
        if share > _WORTH_A_WARNING:
            amount = f"about {share:.0%}" if share < _GROSSLY else "a large part of it, or more"
            warn_accuracy(
                f"{self._name} jumps near t={min(times):.6g}, and steps of dt={self._schedule.step:g} cannot place "
                f"a jump, so its total over time {verb} off by {amount}; {_REMEDY}"
            )

    def _sample(self, times: Array) -> Array:
        return self._problem.box.ranks.total(Signals.table(self._row_at, times, self._shape)).reshape(len(times), -1)

    @abstractmethod
    def _row_at(self, t: float) -> Array | float: ...


def _largest_share(parts: Array, wholes: Array) -> float:
    return float(np.nan_to_num(parts / wholes, posinf=0).max())


class SourceJumps(_Jumps):
    def __init__(self, problem: Problem, schedule: Schedule, method: Method, is_formula: bool) -> None:
        super().__init__(problem, schedule, method, (problem.members,))
        self._means = _Means(math.prod(problem.box.local_shape))
        self._has_fed = is_formula  # a formula has been searched for pulses
        self._may_be_called = is_formula

    def _row_at(self, t: float) -> Array:
        return self._means.of(self._problem.source(t).reshape(self._shape[0], -1))

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        if wall is None:
            assert isinstance(values, np.ndarray)
            self._log.add(t, self._means.of(values.reshape(self._shape[0], -1)))
            self._has_fed = self._has_fed or bool(values.any())

    def _finds_a_pulse(self) -> bool:
        return False  # the formula's factors were searched, at far less cost

    def _finish(self, end: float) -> None:
        super()._finish(end)
        if not self._problem.box.ranks.anywhere(self._has_fed or self._log.gross.any()):
            warn_accuracy(
                f"the source was 0 at every step of dt={self._schedule.step:g}. If it has a pulse between two steps, "
                f"that was missed: {_REMEDY}. If it is meant to be 0, pass source=None"
            )


class TimeFactorJumps(_Jumps):
    def __init__(self, problem: Problem, schedule: Schedule, method: Method, is_formula: bool) -> None:
        super().__init__(problem, schedule, method, (1,))
        self._was_searched = is_formula

    def _row_at(self, t: float) -> float:
        return self._problem.time_factor(t)

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        if wall is None:
            self._log.add(t, values)

    def _finds_a_pulse(self) -> bool:
        signals = [] if self._was_searched else _thinned([Signal(self._sample, SAMPLES, SAMPLES)], self._schedule)
        return _warns_of_a_pulse(signals, self._schedule, _WORTH_A_WARNING) or super()._finds_a_pulse()


class WallJumps(_Jumps):
    def __init__(self, problem: Problem, schedule: Schedule, method: Method, wall: Condition) -> None:
        box = problem.box
        super().__init__(problem, schedule, method, problem.shape[problem.is_system : -box.ndim] or (1,))
        self._wall = wall
        self._name = wall.name
        self._key = f"jumps of {wall.name} of species {wall.species}"
        self._means = _Means(math.prod(box.local_shape) // box.local_shape[wall.wall.axis])

    def _row_at(self, t: float) -> Array:
        return self._row(self._problem.walls.at(self._wall, t))

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        if wall is self._wall:
            assert isinstance(values, np.ndarray)
            self._log.add(t, self._row(values))

    def _row(self, values: Array) -> Array:
        if values.ndim:
            values = self._means.of(values.reshape(*values.shape[: -self._problem.box.ndim], -1))
        return values.real + math.e * values.imag if self._problem.is_complex else values
