"""The operator as stepping sees it: diagonal among the modes of a route, or dense on the points."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..dense.algebra import System
from ..runtime.threads import PIECE, BufferPool, blas_threads, blocks, even_blocks, for_each
from ..runtime.types import DOUBLE, Array
from ..transforms import Route
from ..transforms.waves import Waves
from .methods.base import Factor, Factors, Resolvent, Term
from .methods.phi import PhiFactors
from .problem import Problem

_SUM_PIECE = 2**16
_SMALL = 2**12  # points


class LinearPart(Protocol):
    """A of u' = A u + N. A state is a field in the coordinates that suit A best."""

    name: str
    shape: tuple[int, ...]  # of a state
    has_cheap_phis: bool  # whether new phi functions in every step can be afforded

    def forward(self, u: Array, out: Array) -> Array:
        """The state of a field."""

    def backward(self, state: Array, out: Array) -> Array:
        """The field of a state."""

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        """Functions of dt A, for `sum`. A Resolvent needs no eigenvalues, as it can be a system to solve."""

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        """Only the first term's state may be `out` itself."""

    def apply(self, state: Array, out: Array) -> Array:
        """A times `state`."""
        return self.sum(out, [(self.factors(lambda z, dt: [z], 1.0)[0], state)])

    def solve(self, tau: float, state: Array, out: Array) -> Array:
        """(I - tau A)^-1 times `state`."""
        return self.sum(out, [(self.factors(Resolvent(1.0), tau)[0], state)])


class DiagonalPart(LinearPart):
    def __init__(self, problem: Problem, route: Route) -> None:
        self.name, self._route = route.name, route
        self.has_cheap_phis = problem.box.size <= _SMALL
        batch = problem.state_shape[: -problem.box.ndim]
        self.shape = batch + route.mode_shape
        tables = [route.tabulate(A.eigenvalues_of) for A in problem.operators]
        within_species = (1,) * (len(problem.shape) - problem.box.ndim - 1)
        self._leading = (len(tables), *within_species) if problem.is_system else ()
        self._size = math.prod(route.mode_shape)
        self._eigenvalues = (tables[0] if len(tables) == 1 else np.stack(tables)).reshape(*self._leading, self._size)
        self._scratch = list(np.empty((2, *self.shape))) if self._size < 4 * _SUM_PIECE else None
        self._scratch_pieces = BufferPool(lambda size: list(np.empty((2, *batch, size))))

    def forward(self, u: Array, out: Array) -> Array:
        return self._route.forward(u, out)

    def backward(self, state: Array, out: Array) -> Array:
        return self._route.backward(state, out)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        return self._tables(make, dt)

    def _tables(self, make: Factors, dt: float) -> Sequence[Array]:
        shape = (*self._leading, *self._route.mode_shape)
        if self._size <= PIECE:
            return make(dt * self._eigenvalues.reshape(shape), dt)
        count = len(make(np.zeros(1), dt))
        tables = np.empty((count, *self._eigenvalues.shape))

        def fill(part: slice) -> None:
            for table, values in zip(tables, make(dt * self._eigenvalues[..., part], dt), strict=True):
                table[..., part] = values

        for_each(fill, blocks(self._size, PIECE), self._route.threads)
        return list(tables.reshape(count, *shape))

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        if self._scratch is not None:
            return _accumulate(out, terms, self._scratch)

        piece = partial(_piece, len(self._route.mode_shape))
        self._scratch_pieces.for_each(
            lambda scratch, part: _accumulate(piece(out, part), piece(terms, part), scratch),
            even_blocks(self._size, _SUM_PIECE, self._route.threads),
            self._route.threads,
        )
        return out


def _piece(ndim: int, value: Any, part: slice) -> Any:
    """`value`, with every array in it cut to a part of its last `ndim` axes."""
    if isinstance(value, np.ndarray):
        return value.reshape(*value.shape[:-ndim], -1)[..., part]
    return [_piece(ndim, inner, part) for inner in value] if isinstance(value, list | tuple) else value


def _accumulate(out: Array, terms: Sequence[Term], scratch: Sequence[Array]) -> Array:
    total = None
    for factor, state in terms:
        assert isinstance(factor, int | float | np.ndarray)
        buffer, others = (out, scratch) if total is None else (scratch[0], scratch[1:])
        if isinstance(state, list):
            state = _accumulate(buffer, state, others)
        sign = factor if isinstance(factor, int) and abs(factor) == 1 else 0
        if total is None:
            total = state if sign == 1 else np.multiply(factor, state, out)
        elif sign:
            total = (np.add if sign > 0 else np.subtract)(total, state, out)
        else:
            total = np.add(total, np.multiply(factor, state, buffer), out)
    if total is not out:
        out[...] = total
    return out


class WavePart(LinearPart):
    """Diagonal too, but with complex eigenvalues."""

    def __init__(self, problem: Problem, backend: str, threads: int) -> None:
        self._waves = waves = Waves(problem.box, backend, DOUBLE, threads)
        self.name, self.has_cheap_phis = waves.name, problem.box.size <= _SMALL
        self.shape = problem.state_shape[: -problem.box.ndim] + waves.mode_shape
        tables = np.array([waves.as_complex(waves.tabulate(A.eigenvalues_of)) for A in problem.operators])
        within_species = (1,) * (len(problem.shape) - problem.box.ndim - 1)
        self._eigenvalues = tables.reshape(-1, *within_species, *tables[0].shape) if problem.is_system else tables[0]

    def forward(self, u: Array, out: Array) -> Array:
        return self._waves.forward(u, out)

    def backward(self, state: Array, out: Array) -> Array:
        return self._waves.backward(state, out)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        return make(dt * self._eigenvalues, dt)

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        modes = self._waves.as_complex(out)
        _accumulate(modes, self._as_complex(terms), list(np.empty((2, *modes.shape), complex)))
        return out

    def _as_complex(self, terms: Sequence[Term]) -> Any:
        return [
            (f, self._as_complex(part) if isinstance(part, list) else self._waves.as_complex(part)) for f, part in terms
        ]


class DensePart(LinearPart):
    name = "dense"

    def __init__(self, problem: Problem, threads: int) -> None:
        self.shape, self._problem, self._threads = problem.state_shape, problem, threads
        self._systems = [System(A, threads) for A in problem.operators]
        self.has_cheap_phis = all(system.has_eigenvectors for system in self._systems)

    def forward(self, u: Array, out: Array) -> Array:
        out[...] = u
        return self._problem.box.pin(out)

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

    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        total = np.zeros(self.shape)
        with blas_threads(self._threads):
            for factor, part in terms:
                state = self.sum(np.empty(self.shape), part) if isinstance(part, list) else part
                if not isinstance(factor, tuple):
                    total += factor * state
                    continue
                for index, linear_map in enumerate(factor):
                    species = self._problem.species(index, self._problem.box.ndim)
                    total[species] += linear_map(state[species])
        out[...] = total
        return out
