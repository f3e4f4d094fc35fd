"""The slab and blocked routes on MPI: where they walk down columns, an all-to-all brings the columns first.

Columns travel a few at a time, so no message is long and no rank holds a second copy of its part.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..runtime.ranks import MESSAGE_LENGTH, Ranks
from ..runtime.threads import blocks
from ..runtime.types import Array, DType
from ..space import factoring
from ..space.split import row_count
from ..space.walls import Line
from .base import Way
from .blocked import Blocked, ColumnAction, ColumnPass, Cut, Patch
from .packing import pack
from .plans import Planner, scipy_plan
from .slabs import Slabs

_ROUND = 2**19  # values that a rank receives in one exchange


class _Transpose:
    """Between a table whose rows are split over the ranks, and all rows of each rank's own `columns`."""

    def __init__(self, ranks: Ranks, heights: Sequence[int], columns: Sequence[slice]) -> None:
        self._ranks, self._columns, rank = ranks, columns, ranks.rank
        widths, starts = _lengths(columns), [0, *itertools.accumulate(heights)]
        self.shape = starts[-1], widths[rank]
        # What stays on this rank is copied directly, and is in no message.
        self._kept = slice(*starts[rank : rank + 2]), columns[rank]
        self._by_rows = [heights[rank] * width * (other != rank) for other, width in enumerate(widths)]
        counts = [height * widths[rank] * (other != rank) for other, height in enumerate(heights)]
        self._by_columns = counts, [start * widths[rank] for start in starts[:-1]]
        if sum(heights) * max(widths) > 64 * MESSAGE_LENGTH:
            raise ValueError("a column of this grid is too long for one MPI message; make the first axis shorter")

    def to_columns(self, table: Array) -> Array:
        outgoing, own = np.empty(sum(self._by_rows), table.dtype), np.empty(self.shape, table.dtype)
        for parcel, part in self._parcels(outgoing, table):
            parcel[...] = part
        self._ranks.all_to_all([outgoing, self._by_rows], [own, self._by_columns])
        own[self._kept[0]] = table[:, self._kept[1]]
        return own

    def to_rows(self, own: Array, table: Array) -> None:
        incoming = np.empty(sum(self._by_rows), table.dtype)
        self._ranks.all_to_all([own, self._by_columns], [incoming, self._by_rows])
        for parcel, part in self._parcels(incoming, table):
            part[...] = parcel
        table[:, self._kept[1]] = own[self._kept[0]]

    def _parcels(self, flat: Array, table: Array) -> list[tuple[Array, Array]]:
        parcels = np.split(flat, np.cumsum(self._by_rows)[:-1])
        parts = [table[:, columns] for columns in self._columns]
        return [(parcel.reshape(part.shape), part) for parcel, part in zip(parcels, parts, strict=True) if parcel.size]


def _lengths(parts: Sequence[slice]) -> list[int]:
    return [part.stop - part.start for part in parts]


class DistributedSlabs(Slabs):
    name = "distributed slabs"
    threads_across_batch = False  # MPI is called from one thread only

    def __init__(self, lines: Sequence[Line], dtype: DType, threads: int, plan: Planner | None, ranks: Ranks) -> None:
        self._ranks = ranks
        super().__init__(lines, dtype, threads, plan)

    def work_memory(self, members: int) -> float:
        return super().work_memory(members) + 2 * self.dtype.itemsize * max(_ROUND, sum(self._heights))

    def _share(self, rows: int, columns: int) -> tuple[int, slice]:
        self._heights, self._shares = _lengths(self._ranks.split(rows)), self._ranks.split(columns)
        return self._heights[self._ranks.rank], self._shares[self._ranks.rank]

    def _strip_pass(self, way: Way, table: Array, modes: Array, threads: int) -> None:
        # An odd width, as rows a power of two apart would evict each other from the cache.
        for batch in blocks(self._shares[0].stop, _ROUND // sum(self._heights) | 1):
            columns = [slice(s.start + batch.start, min(s.start + batch.stop, s.stop)) for s in self._shares]
            transpose = _Transpose(self._ranks, self._heights, columns)
            own = np.empty(transpose.shape, self.dtype) if way == "backward" else transpose.to_columns(table)
            super()._strip_pass(way, own, modes[batch], threads)
            if way != "forward":
                transpose.to_rows(own, table)


class DistributedBlocked(Blocked):
    """A rank's even points are rows of the table's upper half, and its odd points the mirror rows below."""

    name = "distributed blocked"
    threads_across_batch = False

    def __init__(self, line: Line, dtype: DType, threads: int, plan: Planner | None, ranks: Ranks) -> None:
        runs = row_count(line.n, ranks.size)
        columns = line.n // (2 * runs)
        widths = [width for width in factoring.divisors(columns) if columns // width >= ranks.size]
        width = factoring.nearest(widths, max(math.sqrt(columns), 1024))
        table = Cut(2 * runs, columns // width, width)
        self._ranks, self._runs, self._spectrum_rows = ranks, ranks.split(runs), ranks.split(table.rows)
        super().__init__(pack(line), dtype, threads, plan or scipy_plan, table, self._spectrum_rows[ranks.rank])
        self.shape = (2 * columns * _lengths(self._runs)[ranks.rank],)

    def work_memory(self, members: int) -> float:
        return super().work_memory(members) + 3 * self.dtype.itemsize * max(_ROUND, self._cut.height * self._cut.width)

    def _column_pass(self, action: ColumnAction, u: Array, work: Array, threads: int) -> None:
        table, ranks = self._cut, self._ranks
        field, work = u.reshape(-1, 2 * table.columns), work.reshape(len(work), table.columns)
        halves = field[:, ::2], field[:, ::-2]
        for batch in blocks(table.depth, ranks.size * max(_ROUND // (table.height * table.width), 1)):
            shares = ranks.split(batch.stop - batch.start)
            columns = [
                slice((batch.start + s.start) * table.width, (batch.start + s.stop) * table.width) for s in shares
            ]
            points = _Transpose(ranks, _lengths(self._runs), columns)
            spectrum = _Transpose(ranks, _lengths(self._spectrum_rows), columns)
            if action is ColumnPass.forward:
                upper, lower = (points.to_columns(half) for half in halves)
                own = np.empty(spectrum.shape, work.dtype)
                self._own_columns(action, upper, lower, own, columns[ranks.rank].start, threads)
                spectrum.to_rows(own, work)
            else:
                upper, lower = np.empty((2, *points.shape), self.dtype)
                self._own_columns(action, upper, lower, spectrum.to_columns(work), columns[ranks.rank].start, threads)
                points.to_rows(upper, halves[0])
                points.to_rows(lower, halves[1])

    def _own_columns(
        self, action: ColumnAction, upper: Array, lower: Array, own: Array, start: int, threads: int
    ) -> None:
        table, (even, odd) = self._cut, self._packing.runs
        half, first, count = len(upper), start // table.width, own.shape[1] // table.width
        patches: list[Patch] = [
            (slice(0, half), start, upper, even.move),
            (slice(half, 2 * half), start, lower[::-1], odd.move),
        ]
        own = own.reshape(table.rows, count, table.width)

        def run(buffers: ColumnPass, segments: slice) -> None:
            action(buffers, patches, slice(first + segments.start, first + segments.stop), own[:, segments])

        self._columns.for_each(run, blocks(count, self._column_tasks[0].stop), threads)
