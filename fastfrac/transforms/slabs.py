"""Boxes of two or three axes, in three passes over memory.

The first pass transforms the inner axes of one slab after another, into a table with a row per point of the
first axis. The second takes a strip of the table's columns, transforms it, scales it and transforms it back
while it is in cache. The third undoes the first. Every transform runs along the rows of a small buffer: the
copy into that buffer, which packing needs anyway, does the transposing. So modes have their axes reversed.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..runtime.threads import BufferPool, even_blocks
from ..runtime.types import Array, DType
from ..space import fft_memory
from ..space.operator import Numbers
from ..space.walls import Line
from .base import FieldByField, Way
from .packed import PackedLines
from .packing import can_pack, pack
from .plans import Planner, buffer, fftw_plan

_SLAB = 2**16  # points handled by one task of the first and last pass
_STRIP = 2**16  # and of the second


class _ScipyLines:
    """What PackedLines does, for any walls and without FFTW."""

    def __init__(self, line: Line) -> None:
        self._transform = partial(line.transform, axis=-1)

    def forward(self, u: Array, modes: Array) -> None:
        modes[...] = self._transform(u)

    def backward(self, modes: Array, u: Array) -> None:
        u[...] = self._transform(modes, inverse=True)

    def apply(self, u: Array, out: Array, factors: Array) -> None:
        self.backward(self._transform(u) * factors, out)


class _Axis:
    def __init__(self, line: Line, plan: Planner | None, dtype: DType) -> None:
        self.line, self.dtype, self._plan = line, dtype, plan
        self._packing = packing = pack(line) if plan and can_pack(line) else None
        self.numbers = np.arange(line.n) if packing is None else packing.interleaved_numbers(np.arange(line.n // 2 + 1))

    def memory(self, rows: int) -> float:
        """The bytes that `lines` of so many rows take."""
        if self._packing is not None:
            return PackedLines.memory(self.line.n, rows, self.dtype)
        copies = 3 * rows * self.line.n * self.dtype.itemsize
        return copies + fft_memory.of_scipy([self.line], [rows], self.dtype.itemsize, 1)

    def lines(self, *batch: int) -> PackedLines | _ScipyLines:
        if self._packing is None or self._plan is None:
            return _ScipyLines(self.line)
        return PackedLines(self._packing, self.dtype, batch, self._plan)


class _Slab:
    """Buffers and plans for both inner axes of `count` rows of a volume."""

    def __init__(self, middle: _Axis, last: _Axis, count: int) -> None:
        self._last, self._middle = last.lines(count, middle.line.n), middle.lines(count, len(last.numbers))
        self._between = buffer((count, middle.line.n, len(last.numbers)), last.dtype, staggered=True)
        self._shape = count, len(last.numbers), len(middle.numbers)

    def forward(self, u: Array, rows: Array) -> None:
        self._last.forward(u, self._between)
        self._middle.forward(self._between.swapaxes(1, 2), rows.reshape(self._shape))

    def backward(self, rows: Array, u: Array) -> None:
        self._middle.backward(rows.reshape(self._shape), self._between.swapaxes(1, 2))
        self._last.backward(self._between, u)


class Slabs(FieldByField):
    name = "slabs"
    threads_from = 2**18

    def __init__(self, lines: Sequence[Line], dtype: DType, threads: int, plan: Planner | None = fftw_plan) -> None:
        """Without a `plan`, every axis takes SciPy's transform."""
        first, *inner = self._axes = [_Axis(line, plan, dtype) for line in lines]
        columns = math.prod(len(axis.numbers) for axis in inner)
        rows, self._own_columns = self._share(first.line.n, columns)
        super().__init__((rows, *(line.n for line in lines[1:])), dtype, threads)
        self.mode_shape = (self._own_columns.stop - self._own_columns.start, len(first.numbers))
        self._tables = BufferPool(lambda count: buffer((count, columns), dtype, staggered=True))
        self._slabs: BufferPool[PackedLines | _ScipyLines | _Slab] = BufferPool(
            inner[0].lines if len(inner) == 1 else partial(_Slab, inner[0], inner[1])
        )
        self._strips = BufferPool(first.lines)
        self._sharing = threads if math.prod(self.shape) >= self.threads_from else 1
        self._slab_tasks = even_blocks(rows, _SLAB / math.prod(self.shape[1:]), self._sharing)

    def prepare(self) -> None:
        self._slabs.prepare(self._slab_tasks)
        self._strips.prepare(self._strip_tasks(self.mode_shape[0]))

    def work_memory(self, members: int) -> float:
        (first, *inner), (within, across) = self._axes, self._threads_for(members)
        slabs, strips = self._slab_tasks, self._strip_tasks(self.mode_shape[0])
        slab_points = slabs[0].stop * math.prod(self.shape[1:])
        slab = sum(axis.memory(slab_points // axis.line.n) for axis in inner)
        slab += (len(inner) - 1) * slab_points * self.dtype.itemsize
        strip = first.memory(strips[0].stop) if strips else 0
        table = self.shape[0] * math.prod(len(axis.numbers) for axis in inner) * self.dtype.itemsize
        buffers: float = slab * min(within, len(slabs)) + strip * min(within, len(strips))
        return across * (table + buffers)

    def mode_numbers(self, rows: slice) -> Numbers:
        first, *inner = (axis.numbers for axis in self._axes)
        columns = self._own_columns.start + np.arange(rows.start, rows.stop)[:, None]
        # Not np.unravel_index, which in NumPy 2.4 is wrong on long columns.
        places = np.divmod(columns, len(inner[0]))[::-1]
        return first, *(numbers[place] for numbers, place in zip(inner, places, strict=False))

    def _share(self, rows: int, columns: int) -> tuple[int, slice]:
        """How many of the table's rows this process holds, and which columns it transforms."""
        return rows, slice(0, columns)

    def _run(self, source: Array, target: Array, way: Way, modes: Array, threads: int) -> None:
        table = self._tables.take(self.shape[0])
        if way != "backward":
            self._slabs.for_each(lambda slab, rows: slab.forward(source[rows], table[rows]), self._slab_tasks, threads)
        self._strip_pass(way, table, modes, threads)
        if way != "forward":
            self._slabs.for_each(lambda slab, rows: slab.backward(table[rows], target[rows]), self._slab_tasks, threads)
        self._tables.give_back(len(table), table)

    def _strip_tasks(self, columns: int) -> list[slice]:
        return even_blocks(columns, _STRIP / self._axes[0].line.n, self._sharing)

    def _strip_pass(self, way: Way, table: Array, modes: Array, threads: int) -> None:
        def run(lines: PackedLines | _ScipyLines, columns: slice) -> None:
            strip = table[:, columns].T
            if way == "forward":
                lines.forward(strip, modes[columns])
            elif way == "backward":
                lines.backward(modes[columns], strip)
            else:
                lines.apply(strip, strip, modes[columns])

        self._strips.for_each(run, self._strip_tasks(table.shape[1]), threads)
