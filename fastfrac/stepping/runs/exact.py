"""Constant forcing and no reaction, where the factors are complex or matrices: still exact in time, with no steps."""

import math

import numpy as np

from ...runtime.types import Array, Json
from ..algebra.base import Algebra
from ..algebra.choice import algebra_kind
from ..algebra.iterative import IterativeAlgebra
from ..algebra.scalar.mittag_leffler import MittagLeffler
from ..algebra.scalar.phi import Phi, PhiFactors
from ..algebra.scalar.terms import Factors
from .base import Context, Integrator
from .needs import algebra_for
from .parts.sources import Sources

_REACH = 6  # times the way to the first output that one Krylov space serves
_MOST_OUTPUTS = 256  # that are worked out at once
_MOST_VALUES = 2**24  # in those


class ExactRun(Integrator):
    """Each output comes straight from the start."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._algebra = algebra_for(context)
        self._u0, self._source = _start_of(context, self._algebra)
        self.route = self._algebra.name

    def advance(self, t: float, out: Array) -> None:
        job = self._context.job
        algebra = self._algebra
        self._context.observe(t)
        states = [self._u0] if self._source is None else [self._u0, self._source]
        make: Factors = PhiFactors(lambda dt: [Phi(1.0, (1.0, 0.0)), Phi(1.0, (0.0, dt))][: len(states)])
        if job.time_order < 1:
            make = MittagLeffler(job.time_order)
        factors = algebra.factors(make, (t - job.t_start) ** job.time_order)
        state = algebra.sum(np.empty(algebra.shape), list(zip(factors, states, strict=False)))
        self._context.problem.deliver(algebra.backward, state, out)
        self._context.finish_exactly(t, out)


class KrylovRun(Integrator):
    """A few outputs at a time come from the one before them."""

    @staticmethod
    def suits(context: Context) -> bool:
        return context.is_exact and algebra_kind(context.problem.operators, context.job.backend) is IterativeAlgebra

    def __init__(self, context: Context) -> None:
        algebra = algebra_for(context)
        assert isinstance(algebra, IterativeAlgebra)
        self._context = context
        self._algebra = algebra
        self._t = context.job.t_start
        self._u, self._source = _start_of(context, algebra)
        self._ready: dict[float, Array] = {}
        self.route = algebra.name

    def advance(self, t: float, out: Array) -> None:
        if t not in self._ready and t > self._t:
            self._context.observe(self._t)
            times = self._times_from(t)
            states = self._algebra.flow(times - self._t, self._u, self._source)
            self._ready = dict(zip(times.tolist(), states, strict=True))
            self._t = float(times[-1])
            self._u = states[-1]
        self._context.problem.join(self._ready.get(t, self._u), out)
        self._context.finish_exactly(t, out)

    def last_good(self) -> tuple[float, Array]:
        return self._t, self._u

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["t"] = self._t
        fields["u"] = self._u

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._t = numbers["t"]
        self._u = fields["u"]

    def _times_from(self, t: float) -> Array:
        """`t`, and the later outputs that the same Krylov space can serve."""
        problem = self._context.problem
        schedule = self._context.job.schedule
        outputs = np.minimum(schedule.outputs, schedule.end)
        reach = max(_REACH * (t - self._t), self._t - schedule.start)
        is_near = (outputs > t) & (outputs - self._t <= reach)
        count = min(math.ceil(_MOST_VALUES / (problem.members * problem.box.size)), _MOST_OUTPUTS)
        return np.unique(np.r_[t, outputs[is_near]])[:count]


@np.errstate(all="ignore")
def _start_of(context: Context, algebra: Algebra) -> tuple[Array, Array | None]:
    """The first state, and all that the source and the walls add to its rate."""
    problem = context.problem
    u0 = algebra.forward(problem.initial.astype(float, copy=False), np.zeros(algebra.shape))
    terms = Sources(problem, algebra).at(context.job.t_start)
    return u0, algebra.sum(np.zeros(algebra.shape), terms) if terms else None
