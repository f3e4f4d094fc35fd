"""What is read from a table of measurements, whatever its layout."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.labels import Labels
from .table import Table


@dataclass(frozen=True)
class Profiles:
    """`u[i, j]` at time `t[i]` and position `x[j]`, which need be neither sorted nor evenly spaced."""

    t: Array
    x: Array
    u: Array
    labels: Labels
    table: Table
    description: str
    where: Callable[[int], str]  # the place of x[j] in the file


@dataclass(frozen=True)
class Observations:
    """Values u at times t and positions x. The three broadcast, and NaN in u is a gap."""

    t: Array
    x: Array
    u: Array
    labels: Labels
    layout: str  # "wide", "transposed" or "long"
    origin: str  # the date or clock time at t = 0, if the table has those
    table: Table  # its `warnings` are the caller's to issue
    rows: Array  # the cell of each value; these broadcast too
    columns: Array
    errors: Array | None = None  # of the values, if a column has them

    @property
    def description(self) -> str:
        reading = {"wide": "", "transposed": ", a row per time", "long": ", a row per measurement"}[self.layout]
        return self.table.description + reading

    def profiles(self, may_have_gaps: bool = False) -> Profiles:
        """Raises, and names the place, if a time and position have two values, or a gap that is not allowed."""
        table = self.table
        if (gaps := np.isnan(self.u)).any() and not may_have_gaps:
            rows, columns = (np.broadcast_to(index, gaps.shape)[gaps] for index in (self.rows, self.columns))
            raise table.refusal(int(rows.min()), int(columns[rows.argmin()]))
        t, x, u, rows = (
            self._pivot(may_have_gaps) if self.layout == "long" else (self.t.ravel(), self.x.ravel(), self.u, self.rows)
        )

        def where(j: int) -> str:
            if self.layout == "transposed":
                return f"{table.name}, {table.title(int(self.columns.flat[j]))}"
            return table.where(int(rows.flat[j]))

        return Profiles(t, x, u, self.labels, table, self.description, where)

    def _pivot(self, may_have_gaps: bool) -> tuple[Array, Array, Array, Array]:
        t, time_index = np.unique(self.t, return_inverse=True)
        x, first_rows, position_index = np.unique(self.x, return_index=True, return_inverse=True)
        slots = time_index * len(x) + position_index
        order = np.argsort(slots, kind="stable")
        if (repeats := np.flatnonzero(np.diff(slots[order]) == 0)).size:
            earlier, row = order[repeats[0]], order[repeats[0] + 1]
            raise ValueError(
                f"{self.table.where(row)}: t = {self.t[row]:g}, x = {self.x[row]:g} is repeated from line "
                f"{self.table.text.line_number(self.table.lines[earlier])}; keep one row for each, or their mean"
            )
        if len(slots) < len(t) * len(x) and not may_have_gaps:
            i, j = divmod(int((np.append(slots[order], -1) != np.arange(len(slots) + 1)).argmax()), len(x))
            raise ValueError(
                f"{self.table.where(first_rows[j])}: x = {x[j]:g} has a value here but none at t = {t[i]:g}; "
                "every time needs the same positions"
            )
        memory.require(8.0 * len(t) * len(x), f"{len(t)} profiles at {len(x)} places", "fit them with --release")
        u = np.full(len(t) * len(x), np.nan)
        u[slots] = self.u
        return t, x, u.reshape(len(t), len(x)), first_rows
