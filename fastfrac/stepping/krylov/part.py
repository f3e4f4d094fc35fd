"""The linear part for operators that are not diagonal. A state is the field itself."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...runtime.threads import blas_threads
from ...runtime.types import Array
from ..linear_parts import LinearPart
from ..methods.base import Factor, Factors, Resolvent, Term
from ..methods.phi import Phi, PhiFactors
from ..problem import Problem
from .shifted import TIGHT
from .solver import Solver, size_of

_SHARE = 1e-3  # of the tolerance of a run, for each of its sums


class KrylovPart(LinearPart):
    name, has_cheap_phis = "krylov", True

    def __init__(self, problem: Problem, backend: str, threads: int, rtol: float) -> None:
        self.shape, self._box, self._rtol = problem.state_shape, problem.box, max(_SHARE * rtol, TIGHT)
        solvers = [Solver(A, backend, threads) for A in problem.operators]
        members = np.ndindex(self.shape[: -problem.box.ndim])
        self._members = [(index, solvers[index[problem.is_complex] if problem.is_system else 0]) for index in members]
        self._sizes = np.zeros(self.shape[: -problem.box.ndim])  # of each field, when it was last advanced

    def forward(self, u: Array, out: Array) -> Array:
        out[...] = u
        return self._box.pin(out)

    def backward(self, state: Array, out: Array) -> Array:
        return self.forward(state, out)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        if isinstance(make, Resolvent):
            return [Resolvent(make.weight * dt)]
        if isinstance(make, PhiFactors):
            return [Phi(phi.share * dt, phi.weights) for phi in make.of(dt)]
        raise TypeError("with an operator that is not diagonal, a method's factors must be a Resolvent or PhiFactors")

    def apply(self, state: Array, out: Array) -> Array:
        for index, solver in self._members:
            out[index] = solver.medium.apply(state[index])
        return out

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        total = np.zeros(self.shape)
        by_time: dict[float, dict[int, Array]] = defaultdict(dict)  # what each phi function is applied to
        with blas_threads(1):  # its idle threads would spin on the cores that the transforms need
            for factor, part in terms:
                state = self.sum(np.empty(self.shape), part) if isinstance(part, list) else part
                if isinstance(factor, Phi):
                    fields = by_time[factor.share]
                    fields.update({k: w * state + fields.get(k, 0) for k, w in enumerate(factor.weights) if w})
                elif isinstance(factor, Resolvent):
                    for index, solver in self._members:
                        total[index] += solver.resolvent(factor.weight, state[index])
                else:
                    total += factor * state
            for t, fields in by_time.items():
                for index, solver in self._members if fields else []:
                    own = [fields[k][index] if k in fields else None for k in range(max(fields) + 1)]
                    total[index] += self._phi_sum(solver, index, t, own)
        out[...] = total
        return out

    def flow(self, times: Array, u: Array, source: Array | None) -> Array:
        """The solution of u' = A u + source at increasing positive `times`."""
        states = np.empty((len(times), *self.shape))
        with blas_threads(1):
            for index, solver in self._members:
                states[:, *index] = solver.flow(times, u[index], None if source is None else source[index], self._rtol)
        return states

    def _phi_sum(self, solver: Solver, index: tuple[int, ...], t: float, fields: list[Array | None]) -> Array:
        if fields[0] is None:  # a correction, which needs no more digits than the state that it is added to
            allowed = self._rtol * float(self._sizes[index])
            return solver.phi_sum(
                t, fields, lambda size: min(max(allowed, self._rtol * size), max(0.1 * size, 1e-3 * allowed))
            )
        result = solver.phi_sum(t, fields, lambda size: self._rtol * size)
        self._sizes[index] = size_of(solver.medium, result)
        return result
