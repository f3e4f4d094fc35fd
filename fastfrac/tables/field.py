"""The roles of the columns in a table that gives one state: values alone, x and values, or a matrix."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..runtime.types import Array
from ..space.labels import Labels
from .body import opened_table
from .coordinates import first_row_is_header, time_columns
from .hints import Hints
from .layouts import observations_in
from .observations import Profiles
from .position import Order, order_of, position_and_value
from .selection import Selection, select
from .table import Table

_CHOOSE = "--columns x=COLUMN,u=COLUMN"


@dataclass(frozen=True)
class Values:
    """A field without positions. The rows of a matrix run along x, as those of an array do."""

    u: Array
    labels: Labels
    table: Table
    description: str


def read_field(path: Path, hints: Hints) -> Values | Profiles:
    """Raises a ValueError that names the option to add, if the roles are in doubt."""
    with opened_table(path, hints) as table:
        return _field_in(_without_frame_labels(table), hints)


def _field_in(table: Table, hints: Hints) -> Values | Profiles:
    """By --cells and --columns if they are given, and otherwise by how many columns hold data."""
    if hints.cells and len(hints.cells) == 2 and hints.columns is None:
        return _matrix(table, table.columns)
    if hints.columns is not None and first_row_is_header(table, table.columns):
        table = table.with_first_row_as_header()
    chosen = select(table, hints.columns)
    if chosen.t is not None or len(chosen.listed) == 3:
        return _single_time(table, chosen, hints)
    if hints.columns is not None:
        return _as_chosen(table, chosen)

    columns = table.columns
    if len(columns) > 2 and time_columns(table, columns):
        return _single_time(table, chosen, hints)
    if len(columns) > 2 and (len(table.values) == 1 or _is_surely_a_matrix(table)):
        return _matrix(table, columns)
    if len(columns) > 2:
        rows = len(table.values)
        as_matrix = f", or add --cells {rows}x{len(columns)} if every number is a value of a 2-D field"
        raise ValueError(
            f"{table.where(0)}: {len(columns)} columns; choose the position and the values with {_CHOOSE}"
            f"{as_matrix * (not table.headings)}; {table.listing()}"
        )
    if len(columns) == 2:
        position, value = position_and_value(table, columns[0], columns[1], hints.resample is not None)
        if table.heading(position).is_time:
            table.warnings.append(
                f"{table.name}: {table.title(position)} is named as a time, but was read as the position; "
                f"if that is right, say so with {_CHOOSE}"
            )
        return _profile(table, position, value)
    if not columns or table.word_columns:
        raise ValueError(f"{table.name} has no row that is all numbers; choose the values with --columns u=COLUMN")
    heading = table.heading(columns[0])
    is_default_of_r = heading.text == "x" and columns[0] == 1
    names_a_position = heading.position_score > bool(heading.unit) or heading.name == "X"
    if (
        (names_a_position or heading.is_time)
        and re.fullmatch(r"\D+", heading.name)
        and len(heading.name.split()) < 4
        and not is_default_of_r
    ):
        table.warnings.append(
            f"{table.name}: its only column is headed {heading.text!r}, like a position or a time, but was read as "
            f"the values; if that is right, say so with --columns u={table.text.column_number(columns[0])}"
        )
    return _column(table, columns[0])


def _without_frame_labels(table: Table) -> Table:
    """pandas numbers the rows and the columns of an array from 0, and leaves the corner empty."""
    top, side = table.values[0], table.values[1:, 0]
    counted = len(side) > 1 and len(top) > 1 and np.isnan(top[0]) and side[0] in (0, 1) and (np.diff(side) == 1).all()
    if not counted or table.headings or not np.array_equal(top[1:], np.arange(len(top) - 1)):
        return table
    return replace(table, values=table.values[1:], lines=table.lines[1:], is_indexed=True)


def _as_chosen(table: Table, chosen: Selection) -> Values | Profiles:
    position, values = chosen.x, chosen.u
    if chosen.listed:
        position, values = (None, chosen.listed) if len(chosen.listed) == 1 else (chosen.listed[0], chosen.listed[1:])
    if position is None:
        return _column(table, values[0]) if len(values) == 1 else _matrix(table, values)
    values = values or [column for column in table.columns if column != position]
    if len(values) != 1:
        raise ValueError(f"{table.name}: --initial takes one column of values, as in {_CHOOSE}; {table.listing()}")
    return _profile(table, position, values[0])


def _single_time(table: Table, chosen: Selection, hints: Hints) -> Profiles:
    advice = f"--initial takes one profile; choose its columns with {_CHOOSE}"
    try:
        observations = observations_in(table, chosen, hints)
    except ValueError:
        raise ValueError(f"{table.where(0)}: {len(table.columns)} columns, but {advice}; {table.listing()}") from None
    if (count := len(np.unique(observations.t))) > 1 or (observations.u.ndim == 2 and len(observations.u) > 1):
        remedy = advice if observations.layout == "wide" else f"keep the rows of one, or ignore them with {_CHOOSE}"
        raise ValueError(f"{table.name} holds {count} times; {remedy}")
    profiles = observations.profiles()
    return replace(profiles, labels={name: label for name, label in profiles.labels.items() if name != "t"})


def _profile(table: Table, position: int, value: int) -> Profiles:
    x, u = table.numbers([position, value]).T
    labels = {name: label for name, c in (("x", position), ("u", value)) if (label := table.heading(c).label)}
    description = table.description
    if position > value or len(table.columns) > 2:
        description += f", x in {table.title(position)} and u in {table.title(value)}"
    return Profiles(np.zeros(1), x, u[None], labels, table, description, table.where)


def _column(table: Table, column: int) -> Values:
    u, label = table.numbers([column])[:, 0], table.heading(column).label
    if table.values.shape[1] == 1 or (len(table.columns) == 1 and np.isnan(table.values[0]).any()):
        table.warnings.extend(_warnings_about_blank_lines(table, column))
    return Values(
        u, {"u": label} if label else {}, table, f"{table.name}, {len(u)} values from line {table.first_line_number}"
    )


def _warnings_about_blank_lines(table: Table, column: int) -> list[str]:
    """In a single column, an empty cell is saved as a blank line, and leaving it out shifts all that follows."""
    lines = table.lines
    if len(table.heading(column).name.split()) == 1 and not table.header[0].is_comment:  # a heading, not a title
        lines = np.append(table.header[0].line, lines)
    steps = np.diff(lines)
    if (steps == 1).all() or (len(steps) > 2 and (steps == steps[0]).all()):  # double-spaced throughout
        return []
    skipped = np.ones(lines[-1] + 1, bool)
    skipped[: lines[0]] = skipped[lines] = False
    skipped[[number for number, _ in takewhile(lambda item: item[0] < table.lines[0], table.text.lines())]] = False
    for number, comment in takewhile(lambda item: item[0] < lines[-1], table.text.comments()):
        if skipped[number] and comment is None:
            return [
                f"{table.text.where(number)} is blank and was skipped; if it is a missing value, all later values are "
                "out of place. Fill it in or remove it"
            ]
    return []


def _is_surely_a_matrix(table: Table) -> bool:
    """It has no names, is not a narrow list, and has nothing along its edges that could be coordinates."""
    values = table.values[:, table.columns]
    rows, columns = values.shape
    is_named = any(
        not row.is_comment or any(h.position_score > 0 for h in table.headings.values()) for row in table.header
    )
    if (is_named and table.headings) or table.word_columns or not np.isfinite(values[0, 0]):
        return False
    if min(rows, columns) <= 4 and max(rows, columns) > 2 * min(rows, columns):
        return False
    if table.is_indexed and min(rows, columns) > 4:
        return order_of(values[:, 0]) != Order.EVEN
    if any(order_of(edge) >= Order.MONOTONIC for edge in (values[1:, 0], values[:, 0], values[0])):
        return False
    return order_of(values[:, 0]) == Order.NONE and not any(rows > 3 and order_of(c) == Order.EVEN for c in values.T)


def _matrix(table: Table, columns: list[int]) -> Values:
    if columns and columns == table.columns and not table.headings:  # an empty column between others is a gap
        columns = list(range(columns[0], columns[-1] + 1))
    u = table.numbers(columns)
    if len(u) == 1:
        return Values(u[0], {}, table, f"{table.name}, {u.size} values from line {table.first_line_number}")
    return Values(
        u, {}, table, f"{table.name}, a matrix from line {table.first_line_number}; its {len(u)} rows run along x"
    )
