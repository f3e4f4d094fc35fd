"""Constant forcing and no reaction, where the factors are complex or matrices: still exact in time, with no steps."""

import math
from typing import NoReturn

import numpy as np

from ..errors import SolverError
from ..runtime import checks
from ..runtime.types import Array
from .krylov.part import KrylovPart
from .linear_parts import LinearPart
from .methods import Method
from .methods.base import Factors
from .methods.mittag_leffler import MittagLeffler
from .methods.phi import Phi, PhiFactors
from .problem import Problem
from .run import Checkpoint, Run
from .schedule import Schedule
from .sources import Sources

_REACH = 6  # times the way to the first output that one Krylov space serves
_MOST_AT_ONCE, _MOST_VALUES = 256, 2**24  # of outputs


class ExactRun(Run):
    """Each output comes straight from the start."""

    def __init__(
        self, problem: Problem, schedule: Schedule, method: Method, linear: LinearPart, time_order: float
    ) -> None:
        super().__init__(problem, schedule, method)
        self.route, self._linear, self.time_order = linear.name, linear, time_order
        with np.errstate(all="ignore"):
            self._u = linear.forward(problem.initial.astype(float, copy=False), np.zeros(linear.shape))
            terms = Sources(problem, linear).at(schedule.start)
            self._source = linear.sum(np.zeros(linear.shape), terms) if terms else None

    def _advance(self, t: float, out: Array) -> Array:
        self._deliver(self._linear.backward, self._state(t), out)
        if self.problem.box.ranks.anywhere(not checks.all_finite(out)):
            self._give_up(f"the solution overflows {out.dtype} before t={t:g}; rescale u")
        self.counts["steps"] = self.schedule.steps_to(t)
        return out

    def _state(self, t: float) -> Array:
        self._observe(t)
        states = [self._u] if self._source is None else [self._u, self._source]
        make: Factors = PhiFactors(lambda dt: [Phi(1.0, (1.0, 0.0)), Phi(1.0, (0.0, dt))][: len(states)])
        if self.time_order < 1:
            make = MittagLeffler(self.time_order)
        factors = self._linear.factors(make, (t - self.schedule.start) ** self.time_order)
        return self._linear.sum(np.empty(self._linear.shape), list(zip(factors, states, strict=False)))


class KrylovRun(ExactRun):
    """A few outputs at a time come from the one before them."""

    def __init__(self, problem: Problem, schedule: Schedule, method: Method, linear: KrylovPart) -> None:
        super().__init__(problem, schedule, method, linear, 1.0)
        self._flow, self._t = linear.flow, schedule.start
        self._ready: dict[float, Array] = {}

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({**self.counts, "t": self._t}, {"u": self._u})

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        self._t, self._u = checkpoint.numbers["t"], checkpoint.fields["u"]

    def _state(self, t: float) -> Array:
        if t not in self._ready and t > self._t:
            self._observe(self._t)
            outputs, gone = np.minimum(self.schedule.outputs, self.schedule.end), self._t - self.schedule.start
            is_near = (outputs > t) & (outputs - self._t <= max(_REACH * (t - self._t), gone))
            size = self.problem.members * self.problem.box.size
            times = np.unique(np.r_[t, outputs[is_near]])[: min(math.ceil(_MOST_VALUES / size), _MOST_AT_ONCE)]
            states = self._flow(times - self._t, self._u, self._source)
            self._ready, self._t, self._u = dict(zip(times.tolist(), states, strict=True)), float(times[-1]), states[-1]
        return self._ready.get(t, self._u)

    def _give_up(self, message: str) -> NoReturn:
        u = np.empty(self.problem.shape, np.result_type(self.problem.dtype, float))
        raise SolverError(message, self._t, self.problem.walls.hold(self._t, self.problem.join(self._u, u)))
