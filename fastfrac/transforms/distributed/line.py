"""The blocked route on MPI: where it walks down columns, an all-to-all brings the columns first.

Columns travel a few at a time, so no message is long and the exchange needs little memory.
"""

import math

import numpy as np

from ...runtime.ranks import Ranks
from ...runtime.threads import blocks
from ...runtime.types import Array, DType
from ...space import factoring
from ...space.split import row_count
from ...space.walls import Line
from ..real_fft.blocked import Blocked, ColumnAction, ColumnPass, Cut, Patch
from ..real_fft.packing import pack
from ..real_fft.plans import Planner, scipy_plan
from . import exchange
from .exchange import Transpose, lengths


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
        self.shape = (2 * columns * lengths(self._runs)[ranks.rank],)

    def work_memory(self, members: int) -> float:
        return super().work_memory(members) + 3 * self.dtype.itemsize * max(
            exchange.ROUND, self._cut.height * self._cut.width
        )

    def _column_pass(self, action: ColumnAction, u: Array, work: Array, threads: int) -> None:
        table, ranks = self._cut, self._ranks
        field, work = u.reshape(-1, 2 * table.columns), work.reshape(len(work), table.columns)
        halves = field[:, ::2], field[:, ::-2]
        for batch in blocks(table.depth, ranks.size * max(exchange.ROUND // (table.height * table.width), 1)):
            shares = ranks.split(batch.stop - batch.start)
            columns = [
                slice((batch.start + s.start) * table.width, (batch.start + s.stop) * table.width) for s in shares
            ]
            points = Transpose(ranks, lengths(self._runs), columns)
            spectrum = Transpose(ranks, lengths(self._spectrum_rows), columns)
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
