"""Warning of a scheme that the caller did not choose, where it is far off on the run's own data.

For plain diffusion in a uniform medium, an estimate from the states settles it. Layers, a drift and forcing change
the error, and a reaction can add it up, as a front does that moves a little too fast. So there the estimate only
raises a suspicion, and a rerun decides.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...runtime.accuracy import warn_accuracy, without_warnings
from ...runtime.types import Array
from ...space.operator import Operator
from ..problem.problem import Problem
from .base import Safeguard, Setting, TakenStep
from .measures.probe import Probe
from .measures.round_off import peaks
from .measures.scheme_error import Estimate
from .scheme_gap import BETTER_SCHEME, LinearRerun, SourceRecord, rerun_with_a_reaction

_WORTH_A_WARNING = 0.05  # of the peak
_SUSPECT = 0.025  # of the peak, for an estimate that assumes a reaction adds all errors up
_SURELY_SMALL = 0.8 * _WORTH_A_WARNING  # for a bound that needs no data
_FADED = 1e-3  # of the first peak; what has decayed further is measured against this
_MOST_E_FOLDS = 10.0  # after which a mode no longer shows
_MOST_ADDED_UP = 100.0  # e-folds over which a reaction is taken to add up an error
_FIRST_PEEK = 16  # steps; the later ones follow at twice as many each

EFolds = Callable[[Array], Array]  # from a mode's rate times the elapsed time, to how long its error has gathered
Rerun = Callable[[list[float]], list[Array] | None]  # the states after these spans with BETTER_SCHEME, if they compare
BetterState = Callable[[float, Array], Array | None]  # the same, from one span and the run's own state after it


def safeguards(setting: Setting) -> list[Safeguard]:
    """None if the caller named every scheme."""
    problem = setting.problem
    job = setting.job
    if setting.solve is None or not any(A.warns_of_scheme for A in problem.operators):
        return []

    def implicit_steps() -> float:
        return 1 if job.time_order < 1 else math.inf if job.rule.exact else setting.counts["steps"]

    check = partial(SchemeCheck, problem, job.t_start, job.t_end, job.time_order, implicit_steps)
    if problem.has_reaction:
        rerun = partial(rerun_with_a_reaction, problem, job, setting.signals, setting.solve)
        return [check(rerun=rerun, probe=setting.probe)]
    record = SourceRecord(problem) if problem.has_changing_source and setting.probe else None
    linear = LinearRerun(problem, job, setting.solve, record)
    return [*filter(None, [record]), check(better_state=linear.better_state)]


class SchemeCheck(Safeguard):
    """It warns once. With a reaction it needs `rerun` and `probe`, and without one `better_state`."""

    def __init__(
        self,
        problem: Problem,
        start: float,
        end: float,
        time_order: float = 1.0,
        implicit_steps: Callable[[], float] = lambda: math.inf,
        *,
        rerun: Rerun | None = None,
        probe: Probe | None = None,
        better_state: BetterState | None = None,
    ) -> None:
        """`implicit_steps` counts those taken so far: each removes about one e-fold of a fast mode."""
        self._problem = problem
        self._start = start
        self._span = end - start
        self._time_order = time_order
        self._implicit_steps = implicit_steps
        self._rerun = rerun
        self._probe = probe
        self._better_state = better_state
        is_fed = any(c.function or c.option != "wall_values" for c in problem.walls.conditions)
        self._is_forced = problem.has_source or problem.has_reaction or is_fed or math.isinf(end)
        self._species = [i for i, A in enumerate(problem.operators) if A.warns_of_scheme]
        self._checked_at = 0.0
        self._suspicion = _SUSPECT
        self._kept: dict[float, Array] = {}  # the most suspect output, by its elapsed time

    def see_step(self, step: TakenStep) -> None:
        """A front may have left the grid by the next output, though it should not have."""
        is_due = step.count >= _FIRST_PEEK and step.count.bit_count() == 1
        if is_due and self._probe and self._rerun and self._species and self._suspicion <= _SUSPECT:
            suspicion = self._suspicion_of(self._probe.on_points(step.state), step.t - self._start, self._span)
            self._suspicion = max(self._suspicion, suspicion)

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """Estimate the error whenever the elapsed time has doubled, and measure it if it may be large."""
        elapsed = t - self._start
        if not self._species or elapsed <= (0 if is_last else 2 * self._checked_at):
            return
        self._checked_at = elapsed
        state = self._problem.split(u)
        e_folds = {i: partial(self._e_folds, i, elapsed, self._implicit_steps()) for i in self._species}
        errors = {i: self._estimate(i, state, elapsed, e_folds[i]) for i in self._species}
        is_large = max(errors.values()) > _WORTH_A_WARNING
        measured = None
        if self._rerun:
            self._keep_if_suspect(elapsed, state, is_last)
            if is_large or (is_last and self._suspicion > _SUSPECT):
                measured = self._measured({**self._kept, elapsed: state})
                self._kept = {}
        elif not self._is_plain and (self._in_fast_layers(state, elapsed) > _WORTH_A_WARNING or is_large):
            measured = self._measured_without_a_reaction(elapsed, state)
        errors = measured or errors
        index = max(errors, key=errors.__getitem__)
        if errors[index] > _WORTH_A_WARNING:
            self._species = []
            _warn(self._problem.operators[index], errors[index] if measured or self._is_plain else None)

    def _keep_if_suspect(self, elapsed: float, state: Array, is_last: bool) -> None:
        suspicion = self._suspicion_of(state, elapsed, elapsed)
        if suspicion > _SUSPECT and (suspicion >= self._suspicion or not self._kept):
            self._kept = {elapsed: state if is_last else state.copy()}
        self._suspicion = max(self._suspicion, suspicion)

    @property
    def _is_plain(self) -> bool:
        """Whether each mode of u0 simply decays, as the estimate assumes."""
        problem = self._problem
        is_uniform = all(problem.operators[i].is_real_diagonal for i in self._species)
        return is_uniform and not (self._is_forced or problem.walls.conditions or problem.storage)

    def _in_fast_layers(self, state: Array, elapsed: float) -> float:
        """The estimate goes by the typical sigma, but errors gather faster where sigma is largest."""

        def estimate(index: int) -> float:
            faster = math.sqrt(self._problem.operators[index].strength.contrast)
            return self._estimate(index, state, elapsed, lambda x: np.minimum(faster * x, 1)) if faster > 1 else 0.0

        return max(map(estimate, self._species))

    def _measured_without_a_reaction(self, elapsed: float, state: Array) -> dict[int, float] | None:
        with without_warnings():
            other = self._better_state(elapsed, state) if self._better_state else None
        if other is None:
            return None
        return {
            i: max(self._gap(i, state, other, elapsed), self._left(i, other, elapsed) * self._is_even(i))
            for i in self._species
        }

    def _gap(self, index: int, state: Array, better: Array, elapsed: float) -> float:
        """The largest over the members of a batch, each against its own peak."""
        peak = np.maximum(self._peaks(index, better), self._least_peaks(index, elapsed))
        return float((self._peaks(index, state - better) / peak).max())

    def _left(self, index: int, better: Array, elapsed: float) -> float:
        """An estimate of the better scheme's own error."""
        is_filled = self._problem.has_closed_form and self._is_forced
        e_folds = partial(self._e_folds, index, elapsed, 1) if is_filled else lambda x: np.minimum(x, 1)
        return self._estimate(index, better, elapsed, e_folds, BETTER_SCHEME)

    def _is_even(self, index: int) -> bool:
        """The estimate takes the kink at a layer's edge, or the pile-up of a drift at a wall, for a large error."""
        A = self._problem.operators[index]
        return A.strength.values is None and not A.flux_axes

    def _measured(self, states: dict[float, Array]) -> dict[int, float] | None:
        """The error of each species in these states, by a run with the better scheme."""
        assert self._rerun is not None
        with without_warnings():
            better = self._rerun(list(states))
        if better is None:
            self._rerun = None
            return None
        errors = dict.fromkeys(self._species, 0.0)
        for (elapsed, state), other in zip(states.items(), better, strict=True):
            for index in errors:
                left = self._left(index, other, elapsed)
                if left > _WORTH_A_WARNING and not self._is_even(index):
                    left = 0.0
                    self._rerun = None  # the estimate would ask for one at every later check
                errors[index] = max(errors[index], self._gap(index, state, other, elapsed), left)
        return errors

    def _suspicion_of(self, state: Array, elapsed: float, span: float) -> float:
        longer = (span / elapsed) ** self._time_order
        return max(
            self._estimate(i, state, elapsed, lambda x: np.minimum(longer * x, _MOST_ADDED_UP)) for i in self._species
        )

    def _estimate(self, index: int, state: Array, elapsed: float, e_folds: EFolds, scheme: str | None = None) -> float:
        problem = self._problem
        A = problem.operators[index]
        estimate = Estimate(dataclasses.replace(A, scheme=scheme or A.scheme), elapsed**self._time_order, e_folds)
        dead_after = _MOST_E_FOLDS if self._time_order == 1 else math.inf
        if not self._is_forced and estimate.bound(dead_after) < _SURELY_SMALL:
            return 0.0
        least_peaks = self._least_peaks(index, elapsed)
        if problem.walls.values:  # modes could only ring at a wall that is not 0
            least_peaks = np.maximum(least_peaks, self._peaks(index, state))
            state = problem.box.pin(state - problem.split(problem.walls.lift(self._start + elapsed)))
        return estimate.share_of_peak(state[problem.species(index, problem.box.ndim)], least_peaks)

    def _e_folds(self, index: int, elapsed: float, steps: float, since_the_start: Array) -> Array:
        """For how many e-folds a mode's content has decayed."""
        if not self._is_forced:
            return np.minimum(since_the_start, min(steps, _MOST_E_FOLDS))
        # Under forcing, a mode holds what was put in during its last e-fold; a steady source fills it evenly.
        problem = self._problem
        if problem.has_closed_form and (math.isinf(elapsed) or not self._peaks(index, problem.initial).any()):
            return np.asarray(since_the_start / (2 + since_the_start))
        return np.minimum(since_the_start, 1)

    def _peaks(self, index: int, state: Array) -> Array:
        """One for each member of the batch."""
        return peaks(self._problem, state[self._problem.species(index, self._problem.box.ndim)])

    def _least_peaks(self, index: int, elapsed: float) -> Array:
        share = 0.0 if math.isinf(elapsed) else _FADED
        return np.maximum(share * self._peaks(index, self._problem.initial), 1e-300)


def _warn(A: Operator, error: float | None) -> None:
    """`error` is None where only the estimate is known, and may be far too large."""
    amount = "may be off by more than 5%" if error is None else f"is off by about {error:.0%}"
    better = "'spectral'" if A.alpha == 2 else "'spectral' (smooth data) or 'centered' (rough data)"
    warn_accuracy(
        f"the default scheme, {A.scheme!r}, {amount} of the peak on this grid and data; "
        f"use scheme {better}, or more points. Naming scheme {A.scheme!r} keeps it without this warning"
    )
