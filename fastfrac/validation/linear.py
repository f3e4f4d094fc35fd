"""Functions of A for the plain time loops: by dense matrices, by transforms, or on single waves."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..dense.algebra import Map, System
from ..dense.assembly import assemble
from ..runtime.types import DOUBLE, Array
from ..space.operator import Operator
from ..stepping.algebra.choice import planner

Function = Callable[[Array], Array]  # of eigenvalues, or of states
Phis = Sequence[tuple[int, float]]  # k and t, for each phi_k(t A)

_SERIES_TERMS = 20  # 1 / 20! is below round-off


class Linear:
    """Its maps take states whose first axis is the species."""

    def function(self, f: Function) -> Function:
        """f(A). `np.asarray` stands for A itself."""
        raise NotImplementedError

    def phis(self, wanted: Phis) -> list[Function]:
        return [self.function(_phi(k, t)) for k, t in wanted]


class Rates(Linear):
    """A diagonal A, which is all that the amplitudes of waves need."""

    def __init__(self, eigenvalues: Array) -> None:
        self._eigenvalues = eigenvalues

    def function(self, f: Function) -> Function:
        factors = f(self._eigenvalues)
        return lambda u: factors * u


class Matrices(Linear):
    def __init__(self, operators: Sequence[Operator], threads: int) -> None:
        self._operators = operators
        self._systems = [System(A, threads) for A in operators]

    def function(self, f: Function) -> Function:
        if f is np.asarray:
            return _by_species([_matrix_of(A) for A in self._operators])
        return _by_species([system.function(f) for system in self._systems])

    def phis(self, wanted: Phis) -> list[Function]:
        each = [
            [system.function(_phi(k, t)) for k, t in wanted]
            if system.has_eigenvectors
            else system.with_phis([(t, [0.0] * k + [1.0]) for k, t in wanted])
            for system in self._systems
        ]
        return [_by_species(maps) for maps in zip(*each, strict=True)]


class Transforms(Linear):
    """The fast path's own functions of A, so A itself must be checked against the stencil too."""

    def __init__(self, operators: Sequence[Operator], backend: str, threads: int) -> None:
        self._operators = operators
        self._backend = backend
        self._threads = threads

    def function(self, f: Function) -> Function:
        return _by_species([planned(A, f, self._backend, self._threads) for A in self._operators])


def planned(A: Operator, f: Function, backend: str, threads: int) -> Function:
    """f(A) on the fast path."""
    apply = planner(A, f, backend, threads)(DOUBLE)
    return lambda u: apply(np.ascontiguousarray(u), None)


def _matrix_of(A: Operator) -> Map:
    return Map(A.box.size, np.arange(A.box.size), matrix=assemble(A))


def _by_species(maps: Sequence[Function]) -> Function:
    """Each of the `maps` takes real fields of one species."""

    def apply(u: Array) -> Array:
        if np.iscomplexobj(u):
            return apply(u.real) + 1j * apply(u.imag)
        return np.array([each(fields) for each, fields in zip(maps, u, strict=True)])

    return apply


def _phi(k: int, t: float) -> Function:
    """phi_k(z) is the sum over j of z^j / (j + k)!, at z = t times an eigenvalue."""

    def phi(eigenvalues: Array) -> Array:
        z = t * eigenvalues
        is_small = np.abs(z) < 1  # where the recurrence cancels
        small = np.where(is_small, z, 0)
        series = np.polyval([1 / math.factorial(j + k) for j in range(_SERIES_TERMS, -1, -1)], small)
        value = np.exp(z)
        for j in range(k):
            value = (value - 1 / math.factorial(j)) / np.where(is_small, 1, z)
        return np.where(is_small, series, value)

    return phi
