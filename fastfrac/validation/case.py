"""The problem that is checked: as the fast path reads it, and as it is read a second time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..dense.walls import DenseWalls
from ..diffusion import FractionalDiffusion
from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space.operator import Operator
from ..stepping.problem.job import Job
from ..stepping.problem.problem import Problem
from ..stepping.problem.separable import Separable
from ..stepping.problem.signals import SignalMaker
from ..stepping.problem.wall_data import GivenWalls
from ..stepping.runs.launch import launch
from ..stepping.runs.run import Run
from .coefficients import points, reread
from .linear import Function, planned
from .walls import Walls

_SAMPLED_SHARES = np.arange(1, 9) * 0.618 % 1  # of the span: uneven, so as to meet any phase


class Case:
    """Here every state has the axes of the species, the batch and the grid, even with one species.

    `problem` and `operators` are the fast path's reading. `reread_operators`, `source`, `reaction` and
    the walls go back to what the user passed.
    """

    def __init__(self, A: Any, u0: object, job: Job) -> None:
        """Reads the arguments as a run would, and keeps what each reference needs of them."""
        self._given: Sequence[FractionalDiffusion] = A if isinstance(A, list | tuple) else [A]
        self.grid = self._given[0].grid
        self.problem = problem = job.problem(A, u0)
        self.box = problem.box
        self.threads = self.box.ranks.thread_count(job.threads)
        self.shape = problem.shape if problem.is_system else (1, *problem.shape)
        self.is_exact = problem.has_closed_form and job.rule.exact
        self.span = max(float(job.schedule.outputs[-1]) - job.t_start, 0.0)
        self.reach = self.span**job.time_order  # what multiplies a rate
        self.sample_times: list[float] = (job.t_start + self.span * _SAMPLED_SHARES).tolist()
        # Both sides use one scheme, so its own error is not in question here.
        self.operators = [replace(operator, warns_of_scheme=False) for operator in problem.operators]

        # The same samples must reach both sides, even from functions that draw random numbers.
        self.u0 = self._joined(problem.initial, problem.dtype)
        self.double = np.result_type(problem.dtype, float)
        self.profile = None if problem.profile is None else self._joined(problem.profile, self.double)
        self.job = job
        if self.profile is not None:
            profile = self.as_given(self.profile)
            is_separable = isinstance(job.source, Separable)
            self.job = replace(job, source=Separable(problem.time_factor, profile) if is_separable else profile)

    def as_given(self, state: Array) -> Array:
        """In the shape of the user's u0."""
        return state.reshape(self.problem.shape)

    def largest(self, states: Array) -> Array:
        """The largest magnitude of each field, in one state or in many."""
        magnitudes = np.abs(states).reshape(-1, *self.shape[: -self.box.ndim], self.box.size)
        return np.asarray(magnitudes.max(axis=(0, -1)), float)

    def launch(
        self,
        job: Job,
        u0: Array | None = None,
        operators: Sequence[Operator] | None = None,
        signals: SignalMaker | None = None,
        may_project: bool = True,
    ) -> Run:
        """A run of the library's steppers, by default from the same u0 with the fast path's operators."""
        operators = operators or self.operators
        A = list(operators) if self.problem.is_system else operators[0]
        start = self.as_given(self.u0 if u0 is None else u0)
        return launch(A, start, job, keep_outputs=True, signals=signals, may_project=may_project)

    def states_of(self, run: Run) -> Array:
        return run.all_states().reshape(-1, *self.shape)

    def fast(self, A: Operator, f: Function = np.asarray) -> Function:
        """f(A), on the backend that is checked."""
        return planned(A, f, self.job.backend, self.threads)

    @cached_property
    def reread_operators(self) -> list[Operator]:
        return [reread(A) for A in self._given]

    def wall_responses(self, by_matrices: bool) -> list[DenseWalls]:
        """For each species. Without matrices, uniform diffusion comes from the fast path."""
        if not self.problem.walls.conditions:
            return []
        if by_matrices:
            return [DenseWalls(A) for A in self.reread_operators]
        steady = partial(self.fast, f=lambda eigenvalues: -1 / eigenvalues)
        return [DenseWalls(A, self.fast, steady) for A in self.reread_operators]

    def reread_walls(self, by_matrices: bool) -> Walls:
        return Walls(self.job, self.box, self.shape, self.wall_responses(by_matrices))

    def source(self, t: float) -> Array | float:
        if self.profile is not None:
            return self.problem.time_factor(t) * self.profile
        if self.job.source is None:
            return 0.0
        return self._joined(self._at_reread_points.source(t), self.double)

    def reaction(self, walls: Walls, t: float, u: Array) -> Array:
        assert self.job.reaction is not None
        rates: Any = self.job.reaction(t, self.as_given(walls.hold(t, u)))
        if self.problem.is_system and isinstance(rates, list | tuple):
            rates = [np.broadcast_to(part, self.shape[1:]) for part in rates]
        return np.broadcast_to(np.array(rates, self.double), self.shape)

    @cached_property
    def _at_reread_points(self) -> Problem:
        """It only brings what the source function returns into the shape of u0."""
        function: Any = self.job.source
        coordinates = np.ix_(*points(self.box))
        A = self.operators if self.problem.is_system else self.operators[0]
        return Problem(A, self.as_given(self.u0), lambda t, *_: function(t, *coordinates), None, GivenWalls())

    def _joined(self, parts: Array, dtype: Any) -> Array:
        """A state, from the real arrays that a Problem holds."""
        return self.problem.join(parts, np.empty(self.problem.shape, dtype)).reshape(self.shape)
