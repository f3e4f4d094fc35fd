"""Solves and functions of the dense matrix: what backend="dense" runs on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..runtime.threads import blas_threads, cached_property
from ..runtime.types import Array, DType
from ..runtime.underflow import ignoring_underflow
from ..space.functions import ImplicitStep
from ..space.operator import Operator
from .assembly import assemble, eigenpairs, free_points, require_room


@dataclass(frozen=True)
class Map:
    """A linear map of fields, held as an LU factorisation to solve with, or as eigenvectors and factors."""

    size: int
    free: Array
    lu: tuple[Array, Array] | None = None
    spectral: tuple[Array, Array, Array] | None = None

    def __call__(self, u: Array) -> Array:
        from scipy.linalg import lu_solve

        columns = u.reshape(-1, self.size)[:, self.free].T.astype(float)
        if self.spectral is not None:
            right, factors, left = self.spectral
            columns = right @ (factors[:, None] * (left @ columns))
        elif columns.size:
            assert self.lu is not None
            # SciPy changes the pivots in place while it solves, so threads cannot share them.
            columns = lu_solve((self.lu[0], self.lu[1].copy()), columns, check_finite=False)
        result = np.zeros((columns.shape[1], self.size), u.dtype)
        result[:, self.free] = columns.T
        return result.reshape(u.shape)


class System:
    """The matrix of A on the points that are free to change."""

    def __init__(self, A: Operator, threads: int) -> None:
        require_room(A.box, 5)
        self._box, self._threads, self._free = A.box, threads, free_points(A.box)
        with blas_threads(threads):
            self._matrix = assemble(A)
        if len(self._free) < A.box.size:
            self._matrix = self._matrix[np.ix_(self._free, self._free)]

    def resolvent(self, tau: float) -> Map:
        from scipy.linalg import lu_factor

        if not self._matrix.size:
            return Map(self._box.size, self._free)
        shifted = np.multiply(self._matrix, -tau, order="F")
        shifted[np.diag_indices_from(shifted)] += 1
        with blas_threads(self._threads):
            return Map(self._box.size, self._free, lu=lu_factor(shifted, overwrite_a=True))

    def function(self, f: Callable[[Array], Array]) -> Map:
        if isinstance(f, ImplicitStep):
            return self.resolvent(f.tau)
        return self.with_factors(f(self.eigenvalues))

    def with_factors(self, factors: Array) -> Map:
        _, right, left = self._eigenpairs
        return Map(self._box.size, self._free, spectral=(right, factors, left))

    @property
    def eigenvalues(self) -> Array:
        return self._eigenpairs[0]

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array, Array]:
        lines = self._box.lines
        weights = reduce(np.kron, [line.weights(np.arange(line.n)) for line in lines])[self._free]
        with blas_threads(self._threads):
            return eigenpairs(self._matrix, weights, all(line.walls.conserving for line in lines))


def plan(linear_map: Map, threads: int, dtype: DType) -> Callable[[Array, Array | None], Array]:
    """`linear_map` in the form a Multiplier calls. It works in double precision whatever the dtype."""

    @ignoring_underflow
    def apply(u: Array, out: Array | None) -> Array:
        with blas_threads(threads):
            result = linear_map(u)
        if out is None:
            return result
        out[...] = result
        return out

    return apply
