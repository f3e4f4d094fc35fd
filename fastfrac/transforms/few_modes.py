"""Only the slowest modes of each axis, by matrix products; for runs in which all others die out.

Over a short block of points a slow mode is a polynomial to round-off, so the block can be replaced by its
weights on a few Chebyshev nodes. Blocks of nodes are merged in the same way while the modes allow it, and
only what is left meets a table of the modes. The way back multiplies by the transposes.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime.threads import blas_threads, blocks, cached_property
from ..runtime.types import DOUBLE, Array, DType
from ..space.operator import Numbers
from ..space.walls import Line
from . import chebyshev
from .base import Route

_NODES = 16
_WIDEST_ANGLE = 2.0  # over which _NODES nodes interpolate a wave to 2e-18
_LONGEST_BLOCK = 1024
_CAST = 2**18  # single precision is widened this many points at a time
_BLAS_BUFFER = 2**25  # bytes per thread, of which a small product touches only a part


def _block_lengths(line: Line, count: int) -> list[int]:
    """How many values each round of merging turns into _NODES."""
    fastest = float(line.angles(line.slowest(count)).max())
    room = min(line.n, _WIDEST_ANGLE / fastest if fastest else math.inf)
    lengths: list[int] = []
    points_per_value = 1.0
    while (length := min(int(room / points_per_value), _LONGEST_BLOCK) // _NODES * _NODES) >= 2 * _NODES:
        lengths.append(length)
        points_per_value *= length / _NODES
    return lengths


def cost(lines: Sequence[Line], counts: Sequence[int]) -> float:
    """Of one transform with its set-up, in multiply-adds per point of the field."""
    size = remaining = float(math.prod(line.n for line in lines))
    total = 0.0
    for line, count in zip(lines[::-1], counts[::-1], strict=True):
        lengths = _block_lengths(line, count)
        left = line.n * math.prod(_NODES / length for length in lengths)
        total += remaining * (_NODES * bool(lengths) + count * left / line.n)
        total += 300 * count * left  # a cosine costs about that many
        remaining *= count / line.n
    return total / size


class _Axis:
    def __init__(self, line: Line, count: int) -> None:
        self.line, self.numbers = line, line.slowest(count)
        self.merges: list[Array] = []
        self.sizes = [line.n]
        span, offsets = 1, np.zeros(1)  # values come in groups, each `span` points wide
        for length in _block_lengths(line, count):
            groups = length // len(offsets)
            positions = (span * np.arange(groups)[:, None] + offsets).reshape(-1)
            span *= groups
            offsets = chebyshev.nodes(_NODES, span)
            self.merges.append(chebyshev.lagrange(offsets, positions))
            self.sizes.append(-(-self.sizes[-1] // length) * _NODES)
        self._span, self._offsets = span, offsets

    @cached_property
    def table(self) -> Array:
        groups = np.arange(self.sizes[-1] // len(self._offsets))
        return self.line.modes(self.numbers, (self._span * groups[:, None] + self._offsets).reshape(-1))

    def forward(self, u: Array) -> Array:
        line, values = self.line, u
        for merge in self.merges:
            whole, tail = divmod(values.shape[-1], len(merge))
            merged = np.empty((*values.shape[:-1], whole + bool(tail), _NODES))
            _product(_in_blocks(values, len(merge)), merge, merged[..., :whole, :])
            if tail:
                merged[..., -1, :] = values[..., -tail:] @ merge[:tail]
            values = merged.reshape(*values.shape[:-1], -1)
        amplitudes = values @ self.table
        if line.walls.points_on_walls:
            # A node on a Dirichlet wall counts for nothing, and one on a Neumann wall for half.
            ends = np.array([0, line.n - 1])
            amplitudes -= u[..., ends] @ line.modes(self.numbers, ends) / 2
        return np.asarray(amplitudes / line.norms(self.numbers))

    def backward(self, amplitudes: Array, out: Array | None) -> Array:
        batch = amplitudes.shape[:-1]
        out = np.empty((*batch, self.line.n)) if out is None else out
        values = np.matmul(amplitudes, self.table.T, None if self.merges else out)
        for level, merge in reversed(list(enumerate(self.merges))):
            merged = values.reshape(*batch, -1, _NODES)
            values = np.empty((*batch, self.sizes[level])) if level else out
            whole, tail = divmod(self.sizes[level], len(merge))
            _product(merged[..., :whole, :], merge.T, _in_blocks(values, len(merge)))
            if tail:
                values[..., -tail:] = merged[..., -1, :] @ merge[:tail].T
        out[..., : self.line.free.start] = out[..., self.line.free.stop :] = 0
        return out


class FewModes(Route):
    name = "few-modes"

    def __init__(self, lines: Sequence[Line], counts: Sequence[int], dtype: DType, threads: int) -> None:
        super().__init__(tuple(line.n for line in lines), dtype, threads)
        self._axes = [_Axis(line, count) for line, count in zip(lines, counts, strict=True)]
        self.mode_shape = tuple(len(axis.numbers) for axis in self._axes)

    def work_memory(self, members: int) -> float:
        size = members * math.prod(self.shape)
        tables = 2 * sum(axis.sizes[-1] * len(axis.numbers) for axis in self._axes)
        last = self._axes[-1]
        # Only the last axis meets the whole field. Without merging, single precision is widened all at once.
        per_line = sum(last.sizes[1:]) + 2 * len(last.numbers)
        widened = size * (self.dtype != DOUBLE and not last.merges)
        return 8 * (tables + size // last.line.n * per_line + widened) + min(3 * size, self.threads * _BLAS_BUFFER)

    def mode_numbers(self, rows: slice) -> Numbers:
        first, *others = (axis.numbers for axis in self._axes)
        return np.ix_(first[rows], *others)

    def forward(self, u: Array, out: Array | None = None) -> Array:
        out = self._modes_for(u, out)
        with blas_threads(self.threads):
            for axis in self._axes[::-1]:
                u = np.moveaxis(axis.forward(u), -1, -len(self.shape))
        out[...] = u
        return out

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        out = self._field_for(modes, out)
        with blas_threads(self.threads):
            for axis in self._axes:
                modes = axis.backward(np.moveaxis(modes, -len(self.shape), -1), out if axis is self._axes[-1] else None)
        return out


def _in_blocks(values: Array, length: int) -> Array:
    whole = values.shape[-1] // length
    return values[..., : whole * length].reshape(*values.shape[:-1], whole, length)


def _product(left: Array, right: Array, out: Array) -> None:
    if left.flags.c_contiguous and out.flags.c_contiguous:
        left, out = left.reshape(-1, left.shape[-1]), out.reshape(-1, out.shape[-1])
    rows = left.shape[-2]
    for part in blocks(rows, rows if left.dtype == out.dtype == DOUBLE else _CAST // max(right.shape)):
        np.matmul(left[..., part, :], right, out[..., part, :])
