"""A that no transform makes diagonal, by iteration. A state is the field itself."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...errors import SolverError
from ...runtime import checks
from ...runtime.threads import blas_threads
from ...runtime.types import Array
from ...space.operator import Operator
from .base import Algebra, Fields, Function, Planner
from .krylov.iterations import Stalled
from .krylov.medium import Medium
from .krylov.shifted import TIGHT, Shifted
from .krylov.solver import Solver, plan, size_of
from .scalar.phi import Phi, PhiFactors
from .scalar.terms import Factor, Factors, Resolvent, Term

_SHARE = 1e-3  # of the tolerance of a run, for each of its sums
_LEAST_PRECISION = 0.1  # of a correction's own size, as an estimate of an error is one too
_NEGLIGIBLE = 1e-3  # of the allowed error; a correction below this needs no digit at all
_STEADY_RTOL = 1e-10
# A steady state's residual may be this share of the source, and this share of the largest term of A u.
_RESIDUAL_OF_SOURCE = 1e-3
_RESIDUAL_OF_TERMS = 1e-7
_MOST_GATHERED = 1e4  # times what the slowest rate would let the source build up; a larger u excuses no more


class IterativeAlgebra(Algebra):
    name = "krylov"
    has_cheap_phis = True

    def __init__(self, fields: Fields, backend: str, threads: int, rtol: float) -> None:
        self.shape = fields.state_shape
        self._box = fields.box
        self._rtol = max(_SHARE * rtol, TIGHT)
        solvers = [Solver(A, backend, threads) for A in fields.operators]
        batch = self.shape[: -fields.box.ndim]
        self._members = [
            (index, solvers[index[fields.is_complex] if fields.is_system else 0]) for index in np.ndindex(batch)
        ]
        self._sizes = np.zeros(batch)  # of each field, when it was last advanced

    @staticmethod
    def planner(A: Operator, f: Function, backend: str, threads: int) -> Planner:
        return partial(plan, A, f, backend, threads)

    @staticmethod
    def steady_state(medium: Medium, source: Array) -> Array:
        box = medium.box
        box.ranks.require_memory(Solver.work_memory(medium.A, False), f"a steady state on {box.size} points")
        u = box.pin(np.array(source, float, order="C"))
        with np.errstate(all="ignore"), blas_threads(1):
            try:
                shifted = Shifted(medium, 0.0)
                for member in np.ndindex(u.shape[: -box.ndim]):
                    u[member] = _verified(medium, shifted.solve(u[member], _STEADY_RTOL), u[member])
            except Stalled as stall:
                raise SolverError(str(stall), math.inf, u) from None
        return u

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
        """All the phi functions of one time are gathered, so that they need only one Krylov space."""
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

    def resolve(self, resolvent: Factor, u: Array, rtol: float) -> Array:
        assert isinstance(resolvent, Resolvent)
        result = self._box.pin(u.copy())
        for index, solver in self._members:
            result[index] = solver.resolvent(resolvent.weight, result[index], max(rtol, TIGHT))
        return result

    def flow(self, times: Array, u: Array, source: Array | None) -> Array:
        """The solution of u' = A u + source at increasing positive `times`."""
        states = np.empty((len(times), *self.shape))
        with blas_threads(1):
            for index, solver in self._members:
                states[:, *index] = solver.flow(times, u[index], None if source is None else source[index], self._rtol)
        return states

    def _phi_sum(self, solver: Solver, index: tuple[int, ...], t: float, fields: list[Array | None]) -> Array:
        if self._box.ranks.anywhere(not all(checks.all_finite(field) for field in fields if field is not None)):
            return np.full(self._box.local_shape, np.nan)  # the run shortens its step, or names the cause
        if fields[0] is None:  # a correction, which needs no more digits than the state that it is added to
            allowed = self._rtol * float(self._sizes[index])

            def tolerance(size: float) -> float:
                loosest = max(_LEAST_PRECISION * size, _NEGLIGIBLE * allowed)
                return min(max(allowed, self._rtol * size), loosest)

            return solver.phi_sum(t, fields, tolerance)
        result = solver.phi_sum(t, fields, lambda size: self._rtol * size)
        self._sizes[index] = size_of(solver.medium, result)
        return result


def _verified(medium: Medium, u: Array, f: Array) -> Array:
    """A drift that gathers mass can make A all but singular, and then the preconditioned residual says nothing."""
    if not medium.fluxes:
        return u
    A = medium.A
    box = medium.box
    residual, source, size = box.ranks.largest(np.array([np.abs(v).max() for v in (medium.apply(u) + f, f, u)]))
    sigma = A.strength.typical * math.sqrt(A.strength.contrast)
    speed = max(v.fastest for v in A.velocities)
    wavenumbers = math.pi / min(box.spacing), 1 / np.ptp(box.bounds, 1).max()
    fastest, slowest = (sigma * k**A.alpha + speed * k for k in wavenumbers)
    size = min(size, _MOST_GATHERED * A.strength.contrast * source / slowest)
    if not residual <= _RESIDUAL_OF_SOURCE * source + _RESIDUAL_OF_TERMS * fastest * size:
        raise Stalled(f"the steady state leaves a residual of {residual / source:.1g} times the source")
    return u
