"""A table of values at increasing times, as a wall's value or inflow."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..runtime.types import Array
from . import coordinates
from .body import opened_table
from .coordinates import time_columns
from .hints import Hints
from .selection import Selection, select
from .table import Table

_CHOOSE = "--columns t=COLUMN,u=COLUMN"


@dataclass(frozen=True)
class Series:
    times: Array
    values: Array
    origin: str  # the date or clock time at t = 0, if the table has those
    unit: str  # of the times, if it is known
    table: Table  # its `warnings` are the caller's to issue
    description: str

    @property
    def clock(self) -> str:
        return f"{self.unit} since {self.origin}" if self.origin else ""


def read_series(path: Path, hints: Hints, wall: str) -> Series:
    """Rows with a gap are left out. Of several columns of values, one that is headed with the `wall` is taken."""
    with opened_table(path, hints) as table:
        time, value = time_and_value(table, select(table, hints.columns), wall)
        times, origin, unit = _times(table, time)
        values = table.numbers([value], gaps=True)[:, 0]
        rows = np.flatnonzero(~np.isnan(values))
        if not rows.size:
            raise table.refusal(0, value)
        if (untimed := rows[np.isnan(times[rows])]).size:
            raise table.refusal(int(untimed[0]), time[0])
        steps = np.diff(times[rows])
        if (steps <= 0).all() and steps.any():  # the newest comes first
            rows = rows[::-1]
        elif (early := rows[1:][steps < 0]).size:
            raise ValueError(f"{table.where(early[0])}: the time {times[early[0]]:g} is out of order; sort the rows")
    gaps = len(values) - len(rows)
    description = (
        f"{table.description}, values in {table.title(value)}"
        + f", t in {unit} since {origin}" * bool(origin)
        + f", {gaps} gap(s) left out" * bool(gaps)
    )
    return Series(times[rows], values[rows], origin, unit, table, description)


def time_and_value(table: Table, chosen: Selection, wall: str = "") -> tuple[list[int], int]:
    """The column of times, or those of dates and clock times; and the column of values."""
    if chosen.x is not None or len(chosen.listed) > 2 or len(chosen.u) > 1:
        raise ValueError(f"{table.name}: {'a wall' if wall else '--at'} takes a time and a value, as in {_CHOOSE}")
    values = chosen.u or chosen.listed[-1:]
    candidates = [column for column in table.columns if column not in values]
    named = [column for column in candidates if table.heading(column).is_time or table.has_times(column)]
    time = chosen.listed[:-1] or ([chosen.t] if chosen.t is not None else _time_among(table, candidates, named))
    values = values or [column for column in candidates if column not in time]
    if len(values) > 1:
        values = [column for column in values if column not in named and not _is_one_place(table, column)]
    values = [column for column in values if table.heading(column).name == wall != ""] or values
    if not time or len(values) != 1:
        raise ValueError(
            f"{table.name} needs one column of times and one of values; choose them with {_CHOOSE}"
            + f", or head the values {wall!r}" * bool(wall)
            + f"; {table.listing()}"
        )
    return time, values[0]


def _time_among(table: Table, columns: list[int], named: list[int]) -> list[int]:
    """Plain numbers that are headed as a time come before dates, and those before the first column."""
    dates = [column for column in named if table.has_times(column)]
    plain = [column for column in named if column not in dates]
    if dates and (not plain or len(columns) == len(named)):
        return time_columns(table, dates)[:2]
    if plain or not columns:
        return plain[:1]
    heading = table.heading(columns[0])
    if heading.position_score > bool(heading.unit):
        raise ValueError(
            f"{table.name}: {table.title(columns[0])} is a position, not a time; give values along a wall as .npy"
        )
    return columns[:1]


def _is_one_place(table: Table, column: int) -> bool:
    """As the x of a single sensor's record is."""
    places = table.values[:, column]
    return table.heading(column).position_score > bool(table.heading(column).unit) and (places == places[0]).all()


def _times(table: Table, columns: list[int]) -> tuple[Array, str, str]:
    if not table.has_times(columns[0]):
        return table.numbers(columns[:1], gaps=True)[:, 0], "", table.heading(columns[0]).label.get("units", "")
    found = coordinates.in_columns(table, columns, ())
    return found.values, found.origin, found.label.get("units", "")
