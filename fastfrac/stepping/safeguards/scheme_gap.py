"""What a run would have given with a better scheme. Whatever fails here, it must not cost the caller the first run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...runtime.types import Array
from ..problem.job import Job
from ..problem.problem import Problem, Source
from ..problem.separable import Separable
from ..problem.signals import SignalMaker
from ..problem.wall_data import Condition
from .base import Safeguard, Solve
from .measures.round_off import peaks

BETTER_SCHEME = "centered"  # it never rings, which a reaction could not bear
_ROUGH_RTOL = 1e-4
_OFFSET = 0.3  # of u0's peak: added to it for a trial of the reaction, as noise may vanish with u
_FAITHFUL = 0.25  # of the peak: how near a run on the recorded source must come to the true one
_MOST_TIMES = 256  # in the record of a source
_FEWEST_TIMES = 16
_MOST_VALUES = 2**21


def rerun_with_a_reaction(
    problem: Problem, job: Job, signals: SignalMaker | None, solve: Solve, spans: list[float]
) -> list[Array] | None:
    """The states after these spans. None if the reaction is random, or the run fails."""
    times = np.minimum(job.t_start + np.array(spans), job.t_end)
    try:
        u = problem.initial.astype(float) + _OFFSET * (float(np.abs(problem.initial).max()) or 1)
        first, second = (problem.reaction(job.t_start, u.copy()).copy() for _ in range(2))
        if problem.box.ranks.anywhere(not np.array_equal(first, second, equal_nan=True)):
            return None
        rough = replace(job, t_eval=times, rtol=max(job.rtol, _ROUGH_RTOL))
        return list(map(problem.split, solve(problem.with_scheme(BETTER_SCHEME), rough, signals)))
    except Exception:
        return None


class LinearRerun:
    """For a run without a reaction. A source that steps have read is not called again, but replayed from `record`."""

    def __init__(self, problem: Problem, job: Job, solve: Solve, record: "SourceRecord | None") -> None:
        self._problem = problem
        self._job = job
        self._solve = solve
        self._record = record

    def better_state(self, elapsed: float, state: Array) -> Array | None:
        """None if it cannot be had."""
        job = self._job
        rough = replace(job, t_eval=[min(job.t_start + elapsed, job.t_end)], rtol=max(job.rtol, _ROUGH_RTOL))
        try:
            if self._record:
                return self._from_the_record(self._record, rough, state)
            return self._final(self._problem.with_scheme(BETTER_SCHEME), rough)
        except Exception:
            return None

    def _from_the_record(self, record: "SourceRecord", job: Job, state: Array) -> Array | None:
        """The record is coarse, so both schemes are run on it, and only their difference is used."""
        problem = self._problem
        if (source := record.replay()) is None:
            return None
        if job.dt is None:
            job = replace(job, breakpoints=[*job.breakpoints, *record.times])
        u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
        A = problem.operators if problem.is_system else problem.operators[0]
        replayed = replace(job, source=source).problem(A, u0)
        same = self._final(replayed, job)
        if (peaks(problem, same - state) > _FAITHFUL * peaks(problem, state)).any():
            return None
        return np.asarray(state + self._final(replayed.with_scheme(BETTER_SCHEME), job) - same)

    def _final(self, problem: Problem, job: Job) -> Array:
        return problem.split(self._solve(problem, job, None)[-1])


class SourceRecord(Safeguard):
    """Keeps a source's every value at first, and then ever fewer. It keeps none of a large field."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size = problem.members * problem.box.size if problem.has_general_source else 1
        self._room = min(_MOST_VALUES // size, _MOST_TIMES)
        self._values: dict[float, Array] = {}
        self._calls = 0
        self._stride = 1

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        if wall is not None or self._room < _FEWEST_TIMES:
            return
        self._calls += 1
        if self._calls % self._stride == 0:
            self._values[t] = np.array(values)
            if len(self._values) > self._room:
                self._values = dict(list(self._values.items())[::2])
                self._stride *= 2

    @property
    def times(self) -> list[float]:
        return sorted(self._values)

    def replay(self) -> Source | None:
        """A source that is linear between the kept values, if there are any."""
        if not self._values:
            return None
        problem = self._problem
        at = self._interpolation()

        def joined(state: Array) -> Array:
            return state[0] + 1j * state[1] if problem.is_complex else state

        if problem.profile is not None:
            return Separable(at, joined(problem.profile))
        return lambda t, *coords: joined(at(t))

    def _interpolation(self) -> Callable[[float], Array]:
        times = np.array(self.times)
        values = [self._values[t] for t in times]
        places = np.arange(len(times))

        def at(t: float) -> Array:
            place = float(np.interp(t, times, places))
            before = values[int(place)]
            after = values[min(int(place) + 1, len(values) - 1)]
            return np.asarray(before + place % 1 * (after - before))

        return at
