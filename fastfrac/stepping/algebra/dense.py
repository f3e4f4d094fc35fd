"""A as a matrix on the points. It is the reference for the other kinds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...dense import algebra
from ...runtime.threads import blas_threads
from ...runtime.types import Array
from ...space.operator import Operator
from .base import Algebra, Fields, Function, Planner
from .krylov.medium import Medium
from .scalar.phi import PhiFactors
from .scalar.terms import Factor, Factors, Resolvent, Term


class DenseAlgebra(Algebra):
    name = "dense"

    def __init__(self, fields: Fields, threads: int) -> None:
        self.shape = fields.state_shape
        self._fields = fields
        self._threads = threads
        self._systems = [algebra.System(A, threads) for A in fields.operators]
        self.has_cheap_phis = all(system.has_eigenvectors for system in self._systems)

    @staticmethod
    def planner(A: Operator, f: Function, backend: str, threads: int) -> Planner:
        return partial(algebra.plan, algebra.System(A, threads).function(f), threads)

    @staticmethod
    def steady_state(medium: Medium, source: Array) -> Array:
        keeps_mass = medium.keeps_mass and not medium.A.decay
        return algebra.System(medium.A, medium.threads).steady_state(keeps_mass)(source)

    def forward(self, u: Array, out: Array) -> Array:
        out[...] = u
        return self._fields.box.pin(out)

    def backward(self, state: Array, out: Array) -> Array:
        return self.forward(state, out)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        """Each factor is a tuple of linear maps, one per species."""
        if isinstance(make, Resolvent):
            return [tuple(system.resolvent(make.weight * dt) for system in self._systems)]
        maps = [
            system.with_phis([(phi.share * dt, phi.weights) for phi in make.of(dt)])
            if isinstance(make, PhiFactors) and not system.has_eigenvectors
            else list(map(system.with_factors, make(dt * system.eigenvalues, dt)))
            for system in self._systems
        ]
        return list(zip(*maps, strict=True))

    def apply(self, state: Array, out: Array) -> Array:
        return self.sum(out, [(tuple(system.itself for system in self._systems), state)])

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        total = np.zeros(self.shape)
        with blas_threads(self._threads):
            for factor, part in terms:
                state = self.sum(np.empty(self.shape), part) if isinstance(part, list) else part
                if not isinstance(factor, tuple):
                    total += factor * state
                    continue
                for index, linear_map in enumerate(factor):
                    species = self._fields.species(index, self._fields.box.ndim)
                    total[species] += linear_map(state[species])
        out[...] = total
        return out
