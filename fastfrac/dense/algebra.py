"""Solves and functions of the dense matrix: what backend="dense" runs on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.threads import blas_threads, cached_property
from ..runtime.types import Array, DType
from ..runtime.underflow import ignoring_underflow
from ..space.functions import Decay, ImplicitStep
from ..space.operator import Operator
from .assembly import assemble, eigenpairs, free_points, require_room


@dataclass(frozen=True)
class Map:
    """A linear map of fields, held as an LU factorisation to solve with, as eigenvectors and factors, or whole."""

    size: int
    free: Array
    lu: tuple[Array, Array] | None = None
    spectral: tuple[Array, Array, Array] | None = None
    matrix: Array | None = None

    def __call__(self, u: Array) -> Array:
        from scipy.linalg import lu_solve

        columns = u.reshape(-1, self.size)[:, self.free].T.astype(float)
        if self.spectral is not None:
            right, factors, left = self.spectral
            columns = (right @ (factors[:, None] * (left @ columns))).real
        elif self.matrix is not None:
            columns = self.matrix @ columns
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
        # Where drift meets a wall, the eigenvectors are too nearly parallel to be of use.
        self._A, self.has_eigenvectors = A, A.is_symmetric or A.is_diagonal
        require_room(A.box, 5 if A.is_symmetric else 20)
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
        if isinstance(f, Decay) and not self.has_eigenvectors:
            return self.with_phis([(f.t, (1.0,))])[0]
        return self.with_factors(f(self.eigenvalues))

    def steady_state(self, keeps_mass: bool) -> Map:
        """From the source to the state. If A `keeps_mass`, both have zero mean."""
        from scipy.linalg import lu_factor

        if not self._matrix.size:
            return Map(self._box.size, self._free)
        mean = keeps_mass * self._weights / self._weights.sum() * (np.abs(self._matrix).max() or 1)
        with blas_threads(self._threads):
            return Map(self._box.size, self._free, lu=lu_factor(mean - self._matrix, overwrite_a=True))

    def with_phis(self, sums: Sequence[tuple[float, Sequence[float]]]) -> list[Map]:
        """For each time t and its weights, the sum of weights[k] phi_k(t A)."""
        tables: dict[float, list[Array]] = {}
        last = max(len(weights) for _, weights in sums) - 1
        with blas_threads(self._threads):
            for t in sorted({t for t, _ in sums}):
                tables[t] = _doubled(tables[t / 2]) if t / 2 in tables else _phis(t * self._matrix, last)
        matrices = (np.tensordot(weights, tables[t][: len(weights)], 1) for t, weights in sums)
        return [Map(self._box.size, self._free, matrix=matrix) for matrix in matrices]

    def with_factors(self, factors: Array) -> Map:
        _, right, left = self._eigenpairs
        return Map(self._box.size, self._free, spectral=(right, factors, left))

    @property
    def eigenvalues(self) -> Array:
        return self._eigenpairs[0]

    @property
    def _weights(self) -> Array:
        return np.asarray(np.broadcast_to(self._box.weights(), self._box.shape).ravel()[self._free])

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array, Array]:
        from scipy.linalg import schur

        is_singular, roots = self._box.is_closed and not self._A.decay, np.sqrt(self._weights)
        with blas_threads(self._threads):
            if self._A.is_symmetric or not len(roots):
                return eigenpairs(self._matrix, self._weights, is_singular)
            triangle, vectors = schur(self._matrix * roots[:, None] / roots, "complex")  # of a normal matrix
        values = np.minimum(triangle.diagonal().real, 0) + 1j * triangle.diagonal().imag
        values[np.argmin(np.abs(values))] *= not is_singular
        return values, vectors / roots[:, None], vectors.conj().T * roots


def _phis(square: Array, last: int) -> list[Array]:
    """phi_0 to phi_last of a matrix, by their series and by doubling."""
    doublings = max(math.ceil(math.log2(4 * np.abs(square).sum(axis=1).max(initial=1e-300))), 0)
    small, identity = square / 2**doublings, np.eye(len(square))
    values = [identity / math.factorial(last + 12)]
    for k in range(last + 11, -1, -1):
        values = [small @ values[0] + identity / math.factorial(k), *values[:last]]
    for _ in range(doublings):
        values = _doubled(values)
    return values


def _doubled(phis: list[Array]) -> list[Array]:
    result = []
    for k, phi in enumerate(phis):
        twice = (phis[0] @ phi + sum(phis[j] / math.factorial(k - j) for j in range(1, k + 1))) / 2**k
        result.append(np.where(np.abs(twice) < 1e-100, 0, twice))  # subnormal numbers are slow
    return result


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
