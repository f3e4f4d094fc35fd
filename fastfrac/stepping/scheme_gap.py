"""What a run without a reaction would have given with a better scheme. The source is not called for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.types import Array
from .job import Job
from .problem import Problem
from .scheme_check import BETTER_SCHEME
from .watches.base import Watch, peaks
from .watches.source_record import SourceRecord

ROUGH_RTOL = 1e-4
_FAITHFUL = 0.25  # of the peak: how near a run on the recorded source must come to the true one


class SchemeGap:
    def __init__(self, problem: Problem, job: Job, solve: Callable[[Problem, Job], Array]) -> None:
        """`solve` gives the states at a job's output times."""
        self._problem = problem
        self._job = job
        self._solve = solve
        self._record = SourceRecord(problem)
        self.watches: list[Watch] = [self._record] if problem.has_changing_source else []

    def better_state(self, elapsed: float, state: Array) -> Array | None:
        """None if it cannot be had: nothing of that may cost the caller the first run."""
        job = self._job
        rough = replace(job, t_eval=[min(job.t_start + elapsed, job.t_end)], rtol=max(job.rtol, ROUGH_RTOL))
        try:
            if self._problem.has_changing_source:
                return self._from_the_record(rough, state)
            return self._final(self._problem.with_scheme(BETTER_SCHEME), rough)
        except Exception:
            return None

    def _from_the_record(self, job: Job, state: Array) -> Array | None:
        """The record is coarse, so both schemes are run on it, and only their difference is used."""
        problem = self._problem
        if (source := self._record.replay()) is None:
            return None
        if job.dt is None:
            job = replace(job, breakpoints=[*job.breakpoints, *self._record.times])
        u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
        replayed = Problem(
            problem.operators if problem.is_system else problem.operators[0], u0, source, None, job.walls
        )
        same = self._final(replayed, job)
        if (peaks(problem, same - state) > _FAITHFUL * peaks(problem, state)).any():
            return None
        return np.asarray(state + self._final(replayed.with_scheme(BETTER_SCHEME), job) - same)

    def _final(self, problem: Problem, job: Job) -> Array:
        return problem.split(self._solve(problem, job)[-1])
