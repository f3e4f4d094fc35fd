"""Boxes on MPI. Each rank transforms the inner axes of its own rows; then an all-to-all brings it whole columns.

Columns travel a few at a time, so no message is long and the exchange needs little memory.
"""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.fft

from ...runtime import memory
from ...runtime.ranks import Ranks
from ...runtime.threads import blocks, for_each
from ...runtime.types import Array, DType
from ...space import fft_memory
from ...space.operator import Numbers
from ...space.walls import Line
from .. import compiled
from ..base import FieldByField, Way
from ..native import layouts
from ..native.route import threads_for
from . import exchange
from .exchange import Transpose, lengths

_SCIPY_PIECE = 2**16  # points


class _Local(Protocol):
    """The transform of some axes of an array, which leaves modes where the points were."""

    numbers: list[Array]  # for each of those axes

    def run(self, source: Array, target: Array, inverse: bool, threads: int) -> None: ...


class _NativeLocal:
    """Of the last axes, or with `down_columns` of the first axis of a table."""

    def __init__(self, lines: Sequence[Line], dtype: DType, instruction_set: str, down_columns: bool) -> None:
        self.numbers, self._down_columns = [layouts.slot_numbers(line) for line in lines], down_columns
        axes = tuple(map(layouts.kernel_axis, lines))
        self._plan = functools.cache(
            lambda *rest: compiled.kernel.plan(instruction_set, dtype.itemsize, "box", axes + rest)
        )

    def run(self, source: Array, target: Array, inverse: bool, threads: int) -> None:
        plan = self._plan(source.shape[1]) if self._down_columns else self._plan()
        transform = compiled.kernel.backward if inverse else compiled.kernel.forward
        transform(plan, threads_for(source.size, threads), compiled.readable(source), target)


class _ScipyLocal:
    def __init__(self, lines: Sequence[Line], down_columns: bool) -> None:
        self.numbers, self._lines, self._down_columns = [np.arange(line.n) for line in lines], lines, down_columns

    def run(self, source: Array, target: Array, inverse: bool, threads: int) -> None:
        source, target = (source.T, target.T) if self._down_columns else (source, target)

        def transform(rows: slice) -> None:
            values = source[rows]
            for axis, line in enumerate(self._lines, 1):
                if line.walls.periodic and values.dtype.kind == "c":
                    values = (scipy.fft.ifft if inverse else scipy.fft.fft)(values, axis=axis)
                else:
                    values = line.transform(values, axis, inverse)
            target[rows] = values

        for_each(transform, blocks(len(source), _SCIPY_PIECE // source[0].size), threads)


def _local(lines: Sequence[Line], dtype: DType, instruction_set: str | None, down_columns: bool) -> _Local:
    if instruction_set and all(line.n <= layouts.LONGEST_ALONE for line in lines):
        return _NativeLocal(lines, dtype, instruction_set, down_columns)
    return _ScipyLocal(lines, down_columns)


class DistributedBox(FieldByField):
    """A rank's modes are a table: all of the first axis, by its own columns. Complex fields get Fourier's modes."""

    threads_from = 0
    threads_across_batch = False  # MPI is called from one thread only

    def __init__(
        self, lines: Sequence[Line], dtype: DType, threads: int, instruction_set: str | None, ranks: Ranks
    ) -> None:
        first, *inner = self._lines = lines
        self._ranks, self._width = ranks, math.prod(line.n for line in inner)
        self._heights, self._shares = lengths(ranks.split(first.n)), ranks.split(self._width)
        super().__init__((self._heights[ranks.rank], *(line.n for line in inner)), dtype, threads)
        self._inner, self._first = (
            _local(inner, dtype, instruction_set, False),
            _local([first], dtype, instruction_set, True),
        )
        is_native = isinstance(self._inner, _NativeLocal) or isinstance(self._first, _NativeLocal)
        self.name = "distributed native" if is_native else "distributed scipy"
        self.mode_shape = (first.n, lengths(self._shares)[ranks.rank])
        memory.keep_freed_blocks()  # each round has buffers of its own

    def work_memory(self, members: int) -> float:
        in_transit = 3 * max(exchange.ROUND, self._lines[0].n) + math.prod(self.shape)
        return self.dtype.itemsize * in_transit + fft_memory.of_scipy(
            self._lines, [1] * len(self._lines), self.dtype.itemsize, 1
        )

    def mode_numbers(self, rows: slice) -> Numbers:
        own, inner = self._shares[self._ranks.rank], self._inner.numbers
        places = np.divmod(np.arange(own.start, own.stop), len(inner[-1]))[-len(inner) :]
        return self._first.numbers[0][rows, None], *(
            numbers[place] for numbers, place in zip(inner, places, strict=True)
        )

    def _run(self, source: Array, target: Array, way: Way, modes: Array, threads: int) -> None:
        rows = compiled.aligned_empty(self.shape, self.dtype) if way == "forward" else target
        if way != "backward":
            self._inner.run(source, rows, False, threads)
        table = rows.reshape(len(rows), self._width)
        for batch in blocks(self._shares[0].stop, exchange.ROUND // self.mode_shape[0]):
            columns = [slice(s.start + batch.start, min(s.start + batch.stop, s.stop)) for s in self._shares]
            transpose = Transpose(self._ranks, self._heights, columns)
            own = modes[:, batch].copy() if way == "backward" else transpose.to_columns(table)
            if own.size:
                self._transform_columns(own, way, modes[:, batch], threads)
            if way != "forward":
                transpose.to_rows(own, table)
        if way != "forward":
            self._inner.run(rows, rows, True, threads)

    def _transform_columns(self, own: Array, way: Way, modes: Array, threads: int) -> None:
        if way != "backward":
            self._first.run(own, own, False, threads)
        if way == "forward":
            modes[...] = own
            return
        if way == "apply":
            own *= modes
        self._first.run(own, own, True, threads)
