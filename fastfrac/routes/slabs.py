"""Boxes of two or three axes, in three passes over memory.

The first pass transforms the inner axes of one slab after another, into a table with a row per point of the
first axis. The second takes a strip of the table's columns, transforms it, scales it and transforms it back
while it is in cache. The third undoes the first. Modes are stored strip by strip.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..checks import Array
from ..threads import Spares, blocks, even_blocks
from ..walls import Line
from . import axes
from .base import FieldByField, Numbers
from .plans import buffer

_SLAB = 2**16  # points handled by one task of the first and last pass
_STRIP = 2**16  # and of the second
_NARROWEST_STRIP = 64


class _SlabPass:
    """Buffers and plans for the inner axes of `count` rows."""

    def __init__(self, inner: Sequence[Line], fftw: bool, dtype: np.dtype[Any], count: int) -> None:
        *middle, last = inner
        self._shape = (count, *(line.n for line in middle), len(axes.last_axis_numbers(last, fftw)))
        self._rows = axes.along_rows(last, fftw, dtype, math.prod(self._shape[:-1]))
        self._columns = axes.down_columns(middle[0], fftw, dtype, self._shape) if middle else None
        if middle:
            self._between = buffer(self._shape, dtype)

    def forward(self, u: Array, table: Array) -> None:
        if self._columns is None:
            self._rows.forward(u, table)
        else:
            self._rows.forward(_as_rows(u), _as_rows(self._between))
            self._columns.forward(self._between, table.reshape(self._shape))

    def backward(self, u: Array, table: Array) -> None:
        if self._columns is None:
            self._rows.backward(table, u)
        else:
            self._columns.backward(table.reshape(self._shape), self._between)
            self._rows.backward(_as_rows(self._between), _as_rows(u))


class StripPass:
    """Buffers and plans for the first axis of one strip."""

    def __init__(self, line: Line, fftw: bool, dtype: np.dtype[Any], width: int) -> None:
        self._transform = axes.down_columns(line, fftw, dtype, (line.n, width))
        self._modes = buffer((line.n, width), dtype)

    def forward(self, strip: Array, modes: Array) -> None:
        self._transform.forward(strip, modes)

    def backward(self, strip: Array, modes: Array) -> None:
        self._transform.backward(modes, strip)

    def apply(self, strip: Array, factors: Array) -> None:
        self._transform.forward(strip, self._modes)
        self._modes *= factors
        self._transform.backward(self._modes, strip)


class Slabs(FieldByField):
    name = "slabs"
    threads_from = 2**18

    def __init__(
        self,
        lines: Sequence[Line],
        dtype: np.dtype[Any],
        threads: int,
        fftw: bool = True,
        own_rows: int | None = None,
        rank: int = 0,
        ranks: int = 1,
    ) -> None:
        """The last four arguments serve the distributed route, where each rank has a run of the strips."""
        first, *inner = lines
        super().__init__((own_rows or first.n, *(line.n for line in inner)), dtype, threads)
        self._height = first.n
        self._last_numbers = axes.last_axis_numbers(inner[-1], fftw)
        self._columns = math.prod(self.shape[1:-1]) * len(self._last_numbers)

        widest = min(max(_STRIP // first.n, _NARROWEST_STRIP), max(16 * _STRIP // first.n, 2))
        self._strips = -(-self._columns // (widest * ranks))
        self._width = width = 2 * -(-self._columns // (2 * self._strips * ranks))
        self._first_column = rank * self._strips * width
        self.mode_shape = (self._strips * first.n, width)

        table_width = ranks * self._strips * width
        self._tables = Spares(lambda rows: buffer((rows, table_width), dtype, staggered=True))
        self._slab_passes = Spares(partial(_SlabPass, inner, fftw, dtype))
        self._strip_passes = Spares(partial(StripPass, first, fftw, dtype))
        self._slab_tasks = even_blocks(self.shape[0], _SLAB / math.prod(self.shape[1:]), 1)

    def prepare(self) -> None:
        self._slab_passes.prepare(self._slab_tasks)
        self._strip_passes.prepare([slice(0, self._width)])

    def mode_numbers(self, rows: slice) -> Numbers:
        strip, first = np.divmod(np.arange(rows.start, rows.stop)[:, None], self._height)
        if strip[0] == strip[-1]:
            strip = strip[:1]
        # Columns that only pad the table hold zeros, and may stand for any mode.
        column = np.minimum(self._first_column + strip * self._width + np.arange(self._width), self._columns - 1)
        middle, last = np.divmod(column, len(self._last_numbers))
        return (first, middle, self._last_numbers[last]) if len(self.shape) == 3 else (first, self._last_numbers[last])

    def _run(self, source: Array, target: Array, job: Array | str, threads: int) -> None:
        table = self._tables.take(self.shape[0])
        if not isinstance(job, str):
            self._slab_pass(_SlabPass.forward, source, table, threads)
            self._strip_pass(StripPass.apply, table, job, threads)
            self._slab_pass(_SlabPass.backward, target, table, threads)
        elif job == "forward":
            self._slab_pass(_SlabPass.forward, source, table, threads)
            self._strip_pass(StripPass.forward, table, target, threads)
        else:
            self._strip_pass(StripPass.backward, table, source, threads)
            self._slab_pass(_SlabPass.backward, target, table, threads)
        self._tables.give_back(len(table), table)

    def _slab_pass(self, action: Any, u: Array, table: Array, threads: int) -> None:
        self._slab_passes.for_each(
            lambda spare, rows: action(spare, u[rows], table[rows, : self._columns]), self._slab_tasks, threads
        )

    def _strip_pass(self, action: Any, table: Array, modes: Array, threads: int) -> None:
        modes = modes.reshape(-1, self._height, self._width)
        self._strip_passes.for_each(
            lambda spare, columns: action(spare, table[:, columns], modes[columns.start // self._width]),
            blocks(table.shape[1], self._width),
            threads,
        )


def _as_rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])
