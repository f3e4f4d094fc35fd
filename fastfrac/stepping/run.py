"""What the ways to advance in time have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ..errors import SolverError
from ..runtime.types import Array, Json
from .krylov.iterations import Stalled
from .methods import Method
from .problem import Problem
from .schedule import Schedule
from .scheme_check import SchemeCheck
from .watches.base import Watch


@dataclass
class Checkpoint:
    """All that a run needs to go on as if it had not stopped; independent of the route and of the ranks."""

    numbers: Json = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)


class Run(ABC):
    route: str
    time_order = 1.0
    parameters: Json

    def __init__(self, problem: Problem, schedule: Schedule, method: Method) -> None:
        self.problem, self.schedule, self.method = problem, schedule, method
        self.counts = {"steps": 0, "rejections": 0, "evaluations": 0}
        # Called with the time before each step, when no earlier output is still owed.
        self.observers: list[Callable[[float], object]] = []
        self.watches: list[Watch] = []
        self._initial = problem.initial.copy() if schedule.outputs[0] <= schedule.start else None
        self.scheme_check = SchemeCheck(problem, schedule.start, schedule.end)

    def state_at(self, t: float, out: Array | None = None) -> Array:
        """The solution at `t`. Calls must come in order of time."""
        out = np.empty(self.problem.shape, self.problem.dtype) if out is None else out
        if self._initial is not None and t <= self.schedule.start:
            return self.problem.walls.hold(t, self.problem.box.pin(self.problem.join(self._initial, out)))
        self._initial = None
        with np.errstate(all="ignore"):
            try:
                out = self._advance(t := min(float(t), self.schedule.end), out)
            except Stalled as stall:
                self._give_up(str(stall))
            self.problem.walls.hold(t, out)
            steps = math.inf if self.method.exact else self.counts["steps"]
            is_last = t >= min(self.schedule.outputs[-1], self.schedule.end)
            for watch in self.watches:
                watch.see_output(t, out, is_last)
            self.scheme_check.see(out, t, steps, is_last)
        return out

    def all_states(self) -> Array:
        """At every output time."""
        states = np.empty((len(self.schedule.outputs), *self.problem.shape), self.problem.dtype)
        for t, out in zip(self.schedule.outputs, states, strict=True):
            self.state_at(t, out)
        return states

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(dict(self.counts))

    def restore(self, checkpoint: Checkpoint) -> None:
        self.counts.update({name: checkpoint.numbers[name] for name in self.counts})

    @abstractmethod
    def _advance(self, t: float, out: Array) -> Array: ...

    def _give_up(self, message: str) -> NoReturn:
        """Raises with the last good state."""
        problem = self.problem
        raise SolverError(
            message, self.schedule.start, problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
        )

    def _observe(self, t: float) -> None:
        for observer in self.observers:
            observer(t)

    def _deliver(self, backward: Callable[[Array, Array], Array], state: Array, out: Array) -> Array:
        if out.dtype == state.dtype:
            return backward(state, out)
        return self.problem.join(backward(state, np.empty(self.problem.state_shape, state.dtype)), out)
