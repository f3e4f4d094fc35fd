"""A table of values at increasing times, as a wall's value or inflow."""

from pathlib import Path

import numpy as np

from ..runtime.types import Array
from .body import read_table
from .hints import Hints
from .table import Table


def read_series(path: Path) -> tuple[Array, Array, Table]:
    """The times are the first of two columns, unless only the second is headed as a time."""
    table = read_table(path, Hints())
    if len(columns := table.columns) != 2:
        raise ValueError(
            f"{table.name} must have two columns, a time and a value, so save those alone; {table.listing()}"
        )
    if (
        table.heading(columns[0]).position_score > bool(table.heading(columns[0]).unit)
        and not table.heading(columns[0]).is_time
    ):
        raise ValueError(
            f"{table.name}: {table.title(columns[0])} is a position, not a time; give values along a wall as .npy"
        )
    if any(map(table.has_times, columns)):
        raise ValueError(f"{table.name} has dates, clock times or units in its cells; give plain numbers")
    is_swapped = table.heading(columns[1]).is_time and not table.heading(columns[0]).is_time
    times, values = table.numbers(columns[::-1] if is_swapped else columns).T
    if (drops := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(
            f"{table.where(int(drops[0]) + 1)}: the time {times[drops[0] + 1]:g} is out of order; sort the rows"
        )
    return times, values, table
