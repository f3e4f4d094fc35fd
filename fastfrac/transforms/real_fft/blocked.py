"""Long lines: the real FFT of packing.py, cut into small FFTs that stay in cache and go to threads.

The FFT's input is seen as a table of `height` rows, each of them `depth` segments of `width` points.
One pass takes real FFTs down the columns. The next finishes each row with FFTs across and along its
segments, scales it, and undoes those while the row is still in cache. A last pass undoes the first.
Row r, segment s and place p hold frequency r + height (s + depth p); nothing is ever transposed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ...runtime.threads import BufferPool, even_blocks
from ...runtime.types import Array, DType
from ...space import factoring
from ...space.operator import Numbers
from ..base import FieldByField, Way
from .packing import Packing
from .plans import Planner, buffer, complex_type, fftw_memory, fftw_plan, roots_of_unity

_BLOCK = 2**17  # points handled by one task
_KERNELS = {*range(1, 17), 20, 25, 32, 64, 128}

Move = Callable[[Array, Array], object]
# Part of the table: its rows, its first column, the points that belong there, and how to copy them.
Patch = tuple[slice, int, Array, Move]
ColumnAction = Callable[["ColumnPass", list[Patch], slice, Array], None]


@dataclass(frozen=True)
class Cut:
    height: int
    depth: int
    width: int

    @property
    def rows(self) -> int:
        """After the real FFT of the columns."""
        return self.height // 2 + 1

    @property
    def columns(self) -> int:
        return self.depth * self.width


def cut(length: int) -> Cut:
    """Segments are fastest near 1024 points, and strided FFTs at lengths that FFTW does in one kernel."""
    divisors, height_aim = factoring.divisors(length), min(max(math.sqrt(length) / 32, 16), 128)

    def cost(table: Cut) -> float:
        misses = (table.height not in _KERNELS) + (table.depth not in _KERNELS)
        return 2 * misses + math.log(table.height / height_aim) ** 2 + math.log(table.width / 1024) ** 2

    heights = [height for height in divisors if height <= 512]
    return min((Cut(h, d, length // (h * d)) for h in heights for d in heights if length % (h * d) == 0), key=cost)


class _Twiddles:
    """The twiddle factors with their inverses. Being split by index, they take far less room than a field."""

    def __init__(self, packing: Packing, cut: Cut, dtype: DType) -> None:
        row, segment, place = np.ix_(np.arange(cut.rows), np.arange(cut.depth), np.arange(cut.width))

        def pair(quarters: Array, scale: float = 1.0, phase: complex = 1.0) -> tuple[Array, Array]:
            there = roots_of_unity(quarters, 4 * packing.length, dtype, phase)
            return there, there.conj() * scale

        self.by_row_and_segment = pair(row * (packing.phase_step - 4 * cut.width * segment), 1 / packing.length)
        self.by_row_and_place = pair(-4 * row * place)
        self.by_segment_and_place = pair(cut.height * segment * (packing.phase_step - 4 * place))
        self.by_place = pair(cut.height * cut.depth * place * packing.phase_step, phase=packing.phase)


class ColumnPass:
    """Buffers and plans for one block of columns."""

    def __init__(self, cut: Cut, twiddles: _Twiddles, padded: bool, dtype: DType, plan: Planner, segments: int) -> None:
        self._cut, self._twiddles, self._padded = cut, twiddles.by_row_and_segment, padded
        columns = segments * cut.width
        self._points = buffer((cut.height, columns), dtype, staggered=True)
        spectrum = buffer((cut.rows, columns), complex_type(dtype), staggered=True)
        self._fft = plan(self._points, spectrum, 0, True)
        self._inverse_fft = plan(spectrum, self._points, 0, False)
        self._spectrum = spectrum.reshape(cut.rows, segments, cut.width)

    def forward(self, patches: list[Patch], segments: slice, target: Array) -> None:
        if self._padded:
            self._points[patches[-1][0].stop - 1 :] = 0
        for move, points, place in self._overlaps(patches, segments):
            move(points, place)
        self._fft()
        np.multiply(self._spectrum, self._twiddles[0][:, segments], target)

    def backward(self, patches: list[Patch], segments: slice, source: Array) -> None:
        np.multiply(source, self._twiddles[1][:, segments], self._spectrum)
        self._inverse_fft()
        for move, points, place in self._overlaps(patches, segments):
            move(place, points)

    def _overlaps(self, patches: list[Patch], segments: slice) -> list[tuple[Move, Array, Array]]:
        first, last = segments.start * self._cut.width, segments.stop * self._cut.width
        overlaps = []
        for rows, start, points, move in patches:
            low, high = max(first, start), min(last, start + points.shape[1])
            if low < high:
                place = self._points[rows, low - first : high - first]
                overlaps.append((move, points[:, low - start : high - start], place))
        return overlaps


class _RowPass:
    """Buffers and plans for one block of rows."""

    def __init__(self, cut: Cut, twiddles: _Twiddles, dtype: DType, plan: Planner, rows: int) -> None:
        shape = rows, cut.depth, cut.width
        self._twiddles = twiddles
        self._a = a = buffer(shape, complex_type(dtype), staggered=True)
        self._b = b = buffer(shape, complex_type(dtype))
        self._parts = b.view(dtype)
        self._across, self._along = plan(a, a, 1, True), plan(a, b, 2, True)
        self._back_along, self._back_across = plan(b, a, 2, False), plan(a, a, 1, False)

    def forward(self, work: Array, rows: slice, target: Array) -> None:
        np.multiply(work, self._twiddles.by_row_and_place[0][rows], self._a)
        self._across()
        self._a *= self._twiddles.by_segment_and_place[0]
        self._along()
        np.multiply(self._b, self._twiddles.by_place[0], target)

    def backward(self, work: Array, rows: slice, source: Array) -> None:
        np.multiply(source, self._twiddles.by_place[1], self._b)
        self._back_along()
        self._a *= self._twiddles.by_segment_and_place[1]
        self._back_across()
        np.multiply(self._a, self._twiddles.by_row_and_place[1][rows], work)

    def apply(self, work: Array, rows: slice, factors: Array) -> None:
        self.forward(work, rows, self._b)
        self._parts *= factors
        self.backward(work, rows, self._b)


class Blocked(FieldByField):
    name = "blocked"
    threads_from = 2**18

    def __init__(
        self,
        packing: Packing,
        dtype: DType,
        threads: int,
        plan: Planner = fftw_plan,
        table: Cut | None = None,
        own_rows: slice | None = None,
    ) -> None:
        """The last three arguments serve the distributed route."""
        super().__init__((packing.n,), dtype, threads)
        self._packing = packing
        self._cut = table = table or cut(packing.length)
        self._own_rows = own_rows or slice(0, table.rows)
        rows = self._own_rows.stop - self._own_rows.start
        self.mode_shape = (rows * table.depth, 2 * table.width)
        # Made on use, so that nothing large exists before the memory is checked.
        twiddles, padded = cache(partial(_Twiddles, packing, table, dtype)), packing.length > packing.n
        self._columns = BufferPool(lambda segments: ColumnPass(table, twiddles(), padded, dtype, plan, segments))
        self._rows = BufferPool(lambda count: _RowPass(table, twiddles(), dtype, plan, count))
        self._work = BufferPool(lambda count: buffer((count, table.columns), complex_type(dtype), staggered=True))
        sharing = threads if packing.length >= self.threads_from else 1
        self._row_tasks = even_blocks(rows, _BLOCK / (2 * table.columns), sharing)
        self._column_tasks = _mirrored(even_blocks(table.depth, _BLOCK / (table.height * table.width), sharing))

    def prepare(self) -> None:
        self._columns.prepare(self._column_tasks)
        self._rows.prepare(self._row_tasks)

    def work_memory(self, members: int) -> float:
        table, (within, across) = self._cut, self._threads_for(members)
        twiddles = 4 * (table.rows + table.depth + 1) * table.width
        row_buffers = 4 * table.columns * self._row_tasks[0].stop * min(within, len(self._row_tasks))
        column_buffers = 4 * table.rows * table.width * self._column_tasks[0].stop
        column_buffers *= min(within, len(self._column_tasks))
        each: int = math.prod(self.mode_shape) + row_buffers + column_buffers
        return self.dtype.itemsize * (twiddles + fftw_memory(table.width) + across * each)

    def mode_numbers(self, rows: slice) -> Numbers:
        table = self._cut
        row, segment = np.divmod(np.arange(rows.start, rows.stop)[:, None], table.depth)
        first = self._own_rows.start + row + table.height * segment
        return (self._packing.interleaved_numbers(first + table.height * table.depth * np.arange(table.width)),)

    def _run(self, source: Array, target: Array, way: Way, modes: Array, threads: int) -> None:
        buffers = self._work.take(self._own_rows.stop - self._own_rows.start)
        work = buffers.reshape(len(buffers), self._cut.depth, self._cut.width)
        if way == "apply":
            self._column_pass(ColumnPass.forward, source, work, threads)
            self._row_pass(_RowPass.apply, work, modes, threads)
            self._column_pass(ColumnPass.backward, target, work, threads)
        elif way == "forward":
            self._column_pass(ColumnPass.forward, source, work, threads)
            self._row_pass(_RowPass.forward, work, target.view(work.dtype), threads)
        else:
            self._row_pass(_RowPass.backward, work, source.view(work.dtype), threads)
            self._column_pass(ColumnPass.backward, target, work, threads)
        self._work.give_back(len(buffers), buffers)

    def _row_pass(
        self, action: Callable[[_RowPass, Array, slice, Array], None], work: Array, modes: Array, threads: int
    ) -> None:
        modes, first = modes.reshape(len(work), self._cut.depth, modes.shape[-1]), self._own_rows.start

        def run(buffers: _RowPass, rows: slice) -> None:
            action(buffers, work[rows], slice(first + rows.start, first + rows.stop), modes[rows])

        self._rows.for_each(run, self._row_tasks, threads)

    def _column_pass(self, action: ColumnAction, u: Array, work: Array, threads: int) -> None:
        patches = self._patches(u)

        def run(buffers: ColumnPass, segments: slice) -> None:
            action(buffers, patches, segments, work[:, segments])

        self._columns.for_each(run, self._column_tasks, threads)

    def _patches(self, u: Array) -> list[Patch]:
        """Views of `u` that tile the table: for each run, its whole rows and its ragged ends."""
        columns = self._cut.columns
        patches = []
        for run in self._packing.runs:
            points, position = u[run.points], run.start
            while len(points):
                row, column = divmod(position, columns)
                width = min(len(points), columns - column)
                height = len(points) // columns if width == columns else 1
                patch = points[: height * width].reshape(height, width)
                patches.append((slice(row, row + height), column, patch, run.move))
                points, position = points[patch.size :], position + patch.size
        return patches


def _mirrored(tasks: list[slice]) -> list[slice]:
    """Two blocks from the left, their mirror images, and so on inwards.

    A block and its image take the even and the odd points of the same cache lines. They should come soon
    after one another, but not at once on two threads.
    """
    last = len(tasks) - 1
    return [tasks[i] for i in sorted(range(len(tasks)), key=lambda i: (min(i, last - i) // 2, i > last - i))]
