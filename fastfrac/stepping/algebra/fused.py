"""The diagonal algebra with the compiled kernel: each sum is one pass over memory, and phi functions need no tables."""

import math
from collections.abc import Sequence

from ...runtime.types import Array
from ...transforms import Route, compiled
from .base import Fields
from .diagonal import DiagonalAlgebra
from .scalar.phi import Phi, PhiFactors
from .scalar.terms import Factor, Factors, Term

_MOST_TERMS = 8  # in one pass of the kernel
_VALUES_PER_THREAD = 2**14  # with fewer, handing them over costs more than it saves


class FusedAlgebra(DiagonalAlgebra):
    def __init__(self, fields: Fields, route: Route, instruction_set: str) -> None:
        super().__init__(fields, route)
        self.has_cheap_phis = True
        species = len(fields.operators)
        fields_in_a_row = fields.members // (species * (1 + fields.is_complex))
        threads = min(math.prod(self.shape) // _VALUES_PER_THREAD, route.threads)
        self._setting = instruction_set, threads, (species, fields_in_a_row, self._size)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        if isinstance(make, PhiFactors):
            return [Phi(phi.share * dt, phi.weights) for phi in make.of(dt)]
        return [compiled.readable(table) for table in self._tables(make, dt)]

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        """One pass has one argument for its phi functions. Terms with another are added in a pass of their own."""
        if not out.size:
            return out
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
