"""The all-to-all that turns a table which is split by rows into one that is split by columns."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...runtime.ranks import MESSAGE_LENGTH, Ranks
from ...runtime.types import Array
from ..compiled import aligned_empty

ROUND = 2**19  # values that a rank receives in one exchange


class Transpose:
    """Between a table whose rows are split over the ranks, and all rows of each rank's own `columns`."""

    def __init__(self, ranks: Ranks, heights: Sequence[int], columns: Sequence[slice]) -> None:
        self._ranks, self._columns, rank = ranks, columns, ranks.rank
        widths, starts = lengths(columns), [0, *itertools.accumulate(heights)]
        self.shape = starts[-1], widths[rank]
        # What stays on this rank is copied directly, and is in no message.
        self._kept = slice(*starts[rank : rank + 2]), columns[rank]
        self._by_rows = [heights[rank] * width * (other != rank) for other, width in enumerate(widths)]
        counts = [height * widths[rank] * (other != rank) for other, height in enumerate(heights)]
        self._by_columns = counts, [start * widths[rank] for start in starts[:-1]]
        if sum(heights) * max(widths) > 64 * MESSAGE_LENGTH:
            raise ValueError("a column of this grid is too long for one MPI message; make the first axis shorter")

    def to_columns(self, table: Array) -> Array:
        outgoing, own = np.empty(sum(self._by_rows), table.dtype), aligned_empty(self.shape, table.dtype)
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


def lengths(parts: Sequence[slice]) -> list[int]:
    return [part.stop - part.start for part in parts]
