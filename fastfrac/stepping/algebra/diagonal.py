"""A as one factor for each mode of a transform: real factors, or complex ones where waves travel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...runtime.threads import PIECE, BufferPool, blocks, even_blocks, for_each
from ...runtime.types import DOUBLE, Array
from ...space.operator import Operator
from ...transforms import Route, planning
from ...transforms.waves import Waves
from .base import Algebra, Fields, Function, Planner
from .krylov.medium import Medium
from .scalar.terms import Factor, Factors, Term

_SUM_PIECE = 2**16  # modes that stay in cache while all the terms of a sum are added
_SUMS_IN_PIECES_FROM = 4 * _SUM_PIECE
_CHEAP_PHIS_UP_TO = 2**12  # points; on more, NumPy takes longer over their tables than over a step


class _OnModes(Algebra):
    """What the two kinds share: a single function of A needs no states."""

    @staticmethod
    def planner(A: Operator, f: Function, backend: str, threads: int) -> Planner:
        return planning.planner_for(A, f, backend, threads)

    @staticmethod
    def steady_state(medium: Medium, source: Array) -> Array:
        A = medium.A
        members = math.prod(source.shape[: -A.box.ndim])
        factor = planning.by_mode(A, _negative_inverse)
        solve = planning.plan(A.box, factor, medium.backend, medium.threads, source.dtype, members, A.wave_axes)
        return solve(source, None)


def _negative_inverse(eigenvalues: Array) -> Array:
    return np.divide(-1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)


class DiagonalAlgebra(_OnModes):
    def __init__(self, fields: Fields, route: Route) -> None:
        self.name = route.name
        self._route = route
        self.has_cheap_phis = fields.box.size <= _CHEAP_PHIS_UP_TO
        batch = fields.state_shape[: -fields.box.ndim]
        self.shape = batch + route.mode_shape
        tables = [route.tabulate(A.eigenvalues_of) for A in fields.operators]
        within_species = (1,) * (len(fields.shape) - fields.box.ndim - 1)
        self._leading = (len(tables), *within_species) if fields.is_system else ()
        self._size = math.prod(route.mode_shape)
        self._eigenvalues = (tables[0] if len(tables) == 1 else np.stack(tables)).reshape(*self._leading, self._size)
        self._scratch = list(np.empty((2, *self.shape))) if self._size < _SUMS_IN_PIECES_FROM else None
        self._scratch_pieces = BufferPool(lambda size: list(np.empty((2, *batch, size))))

    def forward(self, u: Array, out: Array) -> Array:
        return self._route.forward(u, out)

    def backward(self, state: Array, out: Array) -> Array:
        return self._route.backward(state, out)

    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        return self._tables(make, dt)

    def _tables(self, make: Factors, dt: float) -> Sequence[Array]:
        """Large ones are filled in pieces, which stay in cache and go to threads."""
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
    """The sum of the terms, in `out`. A factor that is the whole number 1 or -1 costs no product."""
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


class WaveAlgebra(_OnModes):
    """Diagonal too, but with complex eigenvalues."""

    def __init__(self, fields: Fields, backend: str, threads: int) -> None:
        self._waves = waves = Waves(fields.box, backend, DOUBLE, threads)
        self.name = waves.name
        self.has_cheap_phis = fields.box.size <= _CHEAP_PHIS_UP_TO
        self.shape = fields.state_shape[: -fields.box.ndim] + waves.mode_shape
        tables = np.array([waves.as_complex(waves.tabulate(A.eigenvalues_of)) for A in fields.operators])
        within_species = (1,) * (len(fields.shape) - fields.box.ndim - 1)
        self._eigenvalues = tables.reshape(-1, *within_species, *tables[0].shape) if fields.is_system else tables[0]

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
