"""Solves and functions of the dense matrix: what backend="dense" runs on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.threads import blas_threads, cached_property
from ..runtime.types import Array, DType
from ..runtime.underflow import ignoring_underflow
from ..space.compartments import Compartments
from ..space.functions import Decay, ImplicitStep
from ..space.operator import Operator
from .assembly import assemble, eigenpairs, free_points, require_room

_LONG = 1e7  # times the fastest rate; the round-off of A has then changed the mass by 1e-9


@dataclass(frozen=True)
class Map:
    """A linear map of fields, held as an LU factorisation to solve with, as eigenvectors and factors, or whole."""

    size: int
    free: Array
    lu: tuple[Array, Array] | None = None
    spectral: tuple[Array, Array, Array] | None = None
    matrix: Array | None = None
    before_solving: Array | None = None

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
            if self.before_solving is not None:
                columns = self.before_solving @ columns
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

    @property
    def itself(self) -> Map:
        return Map(self._box.size, self._free, matrix=self._matrix)

    def resolvent(self, tau: float) -> Map:
        from scipy.linalg import lu_factor

        if not self._matrix.size:
            return Map(self._box.size, self._free)
        shifted = np.multiply(self._matrix, -tau, order="F")
        shifted[np.diag_indices_from(shifted)] += 1
        before = None
        if (means := self._means_if_long(tau)) is not None:
            # The means of the result are known. Adding them to both sides keeps the 1 from being lost beside tau A.
            weight = tau * np.abs(self._matrix).max() / self._box.size
            shifted += weight * means
            before = np.eye(len(means)) + weight / (1 + tau * self._A.decay) * means
        with blas_threads(self._threads):
            return Map(self._box.size, self._free, lu=lu_factor(shifted, overwrite_a=True), before_solving=before)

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
                tables[t] = self._doubled(tables[t / 2], t) if t / 2 in tables else self._phis(t, last)
        matrices = (np.tensordot(weights, tables[t][: len(weights)], 1) for t, weights in sums)
        return [Map(self._box.size, self._free, matrix=matrix) for matrix in matrices]

    def with_factors(self, factors: Array) -> Map:
        _, right, left = self._eigenpairs
        return Map(self._box.size, self._free, spectral=(right, factors, left))

    @property
    def eigenvalues(self) -> Array:
        return self._eigenpairs[0]

    def _phis(self, t: float, last: int) -> list[Array]:
        """phi_0 to phi_last of t A, by their series and by doubling."""
        doublings = max(math.ceil(math.log2(4 * t * np.abs(self._matrix).sum(axis=1).max(initial=0) or 1)), 0)
        small = self._matrix * math.ldexp(t, -doublings)
        identity = np.eye(len(small))
        values = [identity / math.factorial(last + 12)]
        for k in range(last + 11, -1, -1):
            values = [small @ values[0] + identity / math.factorial(k), *values[:last]]
        for left in reversed(range(doublings)):
            values = self._doubled(values, math.ldexp(t, -left))
        return values

    def _doubled(self, phis: list[Array], t: float) -> list[Array]:
        """Those of t A, from those of half of it."""
        result = []
        for k, phi in enumerate(phis):
            twice = (phis[0] @ phi + sum(phis[j] / math.factorial(k - j) for j in range(1, k + 1))) / 2**k
            result.append(np.where(np.abs(twice) < 1e-100, 0, twice))  # subnormal numbers are slow
        if (means := self._means_if_long(t)) is not None:  # or each doubling would double the error of the mass
            result[0] += means * math.exp(-t * self._A.decay) - means @ result[0]
        return result

    def _means_if_long(self, t: float) -> Array | None:
        """The matrix that gives each compartment its mean, if round-off could change their masses within `t`."""
        return self._means if t * np.abs(self._matrix.diagonal()).max(initial=0) > _LONG else None

    @cached_property
    def _means(self) -> Array | None:
        A = self._A
        return Compartments(A).matrix() if A.box.is_closed and not (A.outlets or A.is_adjoint or A.sink) else None

    @property
    def _weights(self) -> Array:
        return np.asarray(np.broadcast_to(self._box.weights(), self._box.shape).ravel()[self._free])

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array, Array]:
        from scipy.linalg import schur

        A = self._A
        roots = np.sqrt(self._weights)
        with blas_threads(self._threads):
            if A.is_symmetric or not len(roots):
                values, right, left = eigenpairs(self._matrix, self._weights, singular=False)
            else:
                triangle, vectors = schur(self._matrix * roots[:, None] / roots, "complex")  # of a normal matrix
                values = np.minimum(triangle.diagonal().real, 0) + 1j * triangle.diagonal().imag
                right = vectors / roots[:, None]
                left = vectors.conj().T * roots
        if (
            A.box.is_closed and not A.sink
        ):  # exactly: a long time or a small power would magnify the eigensolver's 1e-16
            values[np.argsort(np.abs(values + A.decay))[: Compartments(A).count]] = -A.decay
        return values, right, left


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
