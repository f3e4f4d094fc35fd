"""The linear part with the compiled kernel: each sum is one pass over memory, and phi functions need no tables."""

import math
from collections.abc import Sequence

from ..runtime.types import Array
from ..transforms import Route, compiled
from .linear_parts import DiagonalPart
from .methods.base import Factor, Factors, Term
from .methods.phi import Phi, PhiFactors
from .problem import Problem

_MOST_TERMS = 8
_VALUES_PER_THREAD = 2**14


class FusedPart(DiagonalPart):
    def __init__(self, problem: Problem, route: Route, instruction_set: str) -> None:
        super().__init__(problem, route)
        self.has_cheap_phis = True
        species = len(problem.operators)
        fields_in_a_row = problem.members // (species * (1 + problem.is_complex))
        threads = min(math.prod(self.shape) // _VALUES_PER_THREAD, route.threads)
        self._setting = instruction_set, threads, (species, fields_in_a_row, self._size)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        if isinstance(make, PhiFactors):
            return [Phi(phi.share * dt, phi.weights) for phi in make.of(dt)]
        return [compiled.readable(table) for table in self._tables(make, dt)]

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        if not out.size:
            return out
        # One pass has one argument for its phi functions. Terms with another are added in a pass of their own.
        listed: list[compiled.kernel.Term] = []
        later: list[Term] = []
        time = None
        for factor, state in terms:
            weighted = state if isinstance(state, list) else [(1.0, state)]
            if len(listed) == _MOST_TERMS or (isinstance(factor, Phi) and time not in (None, factor.share)):
                later.append((factor, weighted))
            elif isinstance(factor, Phi):
                time = factor.share
                listed.append((factor.weights, weighted))
            else:
                listed.append((factor, weighted))  # type: ignore[arg-type]
        compiled.kernel.sum(*self._setting, None if time is None else self._eigenvalues, time or 0.0, out, listed)
        return self.sum(out, [(1, out), *later]) if later else out
