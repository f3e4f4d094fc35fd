"""The roles of the columns in a table of measurements, which may be wide, transposed or long."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..runtime.types import Array
from ..space.labels import Labels
from . import coordinates
from .body import opened_table
from .coordinates import Coordinates, time_columns
from .dates import is_date, warnings_about_digits
from .header import HeaderRow
from .headings import Heading
from .hints import Hints
from .observations import Observations
from .orientation import times_run_down
from .selection import Selection, named_column, select, with_rows
from .series import time_and_value
from .table import Table

_REPEATED = 0.7  # distinct times for each row, below which a table seems to hold several records
_LONG = "--columns t=COLUMN,x=COLUMN,u=COLUMN"


def read_observations(path: Path, hints: Hints) -> Observations:
    """Raises a ValueError that names the option to add, if the roles are in doubt."""
    with opened_table(path, hints, times_in_header=True) as table:
        table = with_rows(table, hints.rows)
        if (errors := named_column(table, hints.errors)) is not None:
            table = replace(table, set_aside=(*table.set_aside, errors))
        chosen = select(table, hints.columns)
        found = observations_in(table, chosen, hints) if hints.at is None else _of_one_sensor(table, chosen, hints)
        if errors is None:
            return found
        if found.layout != "long":
            raise ValueError(
                f"{table.name}: a column of --errors needs a row for each measurement; give a formula in u"
            )
        return replace(found, errors=table.numbers([errors], gaps=True)[:, 0])


def _of_one_sensor(table: Table, chosen: Selection, hints: Hints) -> Observations:
    """Times and values, at the place that --at gives."""
    named = [
        column for column in table.columns if table.heading(column).position_score > bool(table.heading(column).unit)
    ]
    for column in named if len(table.columns) > 2 and not hints.columns else []:
        if not (table.values[:, column] == hints.at).all():
            raise ValueError(f"{table.name} has the places in {table.title(column)}; drop --at, or pick with --rows")
    time, value = time_and_value(table, chosen)
    times = coordinates.in_columns(table, time, hints.times)
    u = table.numbers([value], gaps=True)[:, 0]
    if table.word_columns and len(np.unique(times.values)) <= _REPEATED * len(u):
        name = table.heading(table.word_columns[0]).name or table.text.column_number(table.word_columns[0])
        table.warnings.append(
            f"{table.name}: its times repeat, so it may hold several sensors or tests, and all rows were fitted as "
            f"one; to pick some, add --rows {name}=NAME"
        )
    labels = _labels(times.label, Heading(), table.heading(value))
    x = np.full(u.shape, hints.at)
    return Observations(times.values, x, u, labels, "long", times.origin, table, np.arange(len(u)), np.array([value]))


def observations_in(table: Table, chosen: Selection, hints: Hints) -> Observations:
    if chosen.t is not None and chosen.x is not None:
        return _long(table, [chosen.t], chosen.x, chosen.u or _others(table.columns, chosen.t, chosen.x), hints)
    columns = chosen.listed or table.columns
    times = time_columns(table, columns) if chosen.t is None else [chosen.t]
    positions = _position_columns(table, _others(columns, *times, *chosen.u)) if chosen.x is None else [chosen.x]
    if len(times) == 2 and not all(table.has_times(column) for column in times):
        times = []
    if len(times) in (1, 2) and len(positions) == 1 and positions != times:
        values = chosen.u or _others(columns, *times, *positions)
        if values and not (len(values) > 1 and _has_coordinates(table, values)):
            return _long(table, times, positions[0], values, hints)

    given = chosen.x if chosen.t is None else chosen.t
    leading = given if given is not None else _leading_column(table, _others(columns, *chosen.u) or columns)
    values = chosen.u or _others(columns, leading)
    if len(values) < 2 and not (values and _has_coordinates(table, values)):
        raise ValueError(
            f"{table.where(0)}: a fit needs a column of x and two or more profiles, or columns of t, x and u, "
            "with x the same in every row for one sensor. For times and values alone, give the sensor's place with "
            "--at X, and how the tracer entered with --inlet G or --release X; "
            f"{table.listing()}"
        )
    table, header = _find_header(table, leading, values, hints)
    if header is None and not hints.times:
        if len(chosen.listed) == 3 and (leading == columns[1] or table.heading(leading).position_score <= 0):
            return _long(table, columns[:1], columns[1], columns[2:], hints)
        raise _no_times(table, values)
    if header is None and chosen.t is not None:
        raise ValueError(f"{table.name} has no header of positions; name a column of them with {_LONG}")
    if header is not None and (
        chosen.t is not None or (given is None and times_run_down(table, leading, values, *header))
    ):
        return _transposed(table, leading, values, header[1], hints)
    if header is None and given is None and table.heading(leading).is_time and not chosen.listed:
        raise _no_times(table, values)
    return _wide(table, leading, values, header, hints)


def _position_columns(table: Table, columns: list[int]) -> list[int]:
    named = [column for column in columns if not any(map(str.isdigit, table.heading(column).name))]
    best = max((table.heading(column).position_score for column in named), default=0)
    return [column for column in named if table.heading(column).position_score == best > 0]


def _leading_column(table: Table, columns: list[int]) -> int:
    """The first, unless another is the only one whose heading names a position and states no number."""
    named = _position_columns(table, columns)
    return named[0] if len(named) == 1 and not table.heading(columns[0]).is_time else columns[0]


def _others(columns: list[int], *taken: int) -> list[int]:
    return [column for column in columns if column not in taken]


def _has_coordinates(table: Table, columns: list[int]) -> bool:
    return all(any(map(str.isdigit, table.heading(column).name)) for column in columns) and bool(
        coordinates.in_header(table, columns)
    )


def _find_header(
    table: Table, leading: int, values: list[int], hints: Hints
) -> tuple[Table, tuple[HeaderRow, Coordinates] | None]:
    """The table without a first row that is really its header, and the coordinates in the header."""
    try:
        header = coordinates.in_header(table, values)
    except ValueError:
        if not hints.times:
            raise
        header = None
    if header is not None and not (header[0].is_comment and np.isnan(table.values[0, leading])):
        return table, header
    first = table.values[0, values]
    is_given = len(hints.times) == len(first) and np.array_equal(
        first, coordinates.given_times(hints.times, len(first), table.name).values
    )
    every = [leading, *_others(table.columns, leading)]
    has_empty_corner = np.isnan(table.values[0, leading]) and not table.headings
    if len(table.values) > 1 and (is_given or has_empty_corner or coordinates.first_row_is_header(table, every)):
        table = table.with_first_row_as_header()
        return table, coordinates.in_header(table, values)
    return table, header


def _no_times(table: Table, values: list[int]) -> ValueError:
    line = max((row.line for row in table.header), default=table.lines[0])
    first = table.values[0, values]
    could_be_times = not table.headings and len(first) <= 20 and (np.diff(first) > 0).all()
    return ValueError(
        f"{table.text.where(line)}: expected a header with the time of each of the {len(values)} profiles, such as "
        "x,0,0.5,1 or x,t=0,t=0.5,t=1; or give them with --times"
        + " (if the first row holds them, repeat them there)" * bool(could_be_times)
        + f". For a table with a row per measurement, add {_LONG}; {table.listing()}"
    )


def _wide(
    table: Table, position: int, values: list[int], header: tuple[HeaderRow, Coordinates] | None, hints: Hints
) -> Observations:
    if header is None or hints.times:
        times = coordinates.given_times(hints.times, len(values), table.name)
    else:
        row, times = header
        if times.digits:
            table.warnings.extend(warnings_about_digits(times.digits, table.text.where(row.line)))
    x, u = table.numbers([position]).T, table.numbers(values, gaps=True).T
    corner = table.heading(position)
    along, across = corner.halves
    t_label = (corner if corner.is_time else across).label if not hints.times else {}
    labels = _labels(t_label | times.label, Heading() if corner.is_time else along, _quantity(table, values, times))
    rows, columns = np.arange(x.size)[None], np.array(values)[:, None]
    return Observations(times.values[:, None], x, u, labels, "wide", times.origin, table, rows, columns)


def _transposed(table: Table, time: int, values: list[int], positions: Coordinates, hints: Hints) -> Observations:
    times = coordinates.in_columns(table, [time], hints.times)
    along, across = table.heading(time).halves
    t_label = along.label if across.text and not times.origin and not hints.times else times.label
    x_heading = Heading(name=across.name, unit=positions.label.get("units", across.unit))
    labels = _labels(t_label, x_heading, _quantity(table, values, positions))
    u = table.numbers(values, gaps=True)
    rows, columns = np.arange(len(u))[:, None], np.array(values)[None]
    t, x = times.values[:, None], positions.values[None]
    return Observations(t, x, u, labels, "transposed", times.origin, table, rows, columns)


def _long(table: Table, time: list[int], position: int, values: list[int], hints: Hints) -> Observations:
    if len(values) != 1:
        raise ValueError(f"{table.name}: say which one column holds the values, with {_LONG}; {table.listing()}")
    times = coordinates.in_columns(table, time, hints.times)
    x: Array = table.numbers([position])[:, 0]
    u = table.numbers(values, gaps=True)[:, 0]
    labels = _labels(times.label, table.heading(position), table.heading(values[0]))
    return Observations(times.values, x, u, labels, "long", times.origin, table, np.arange(len(u)), np.array(values))


def _quantity(table: Table, values: list[int], header: Coordinates) -> Heading:
    """What the values are, as far as all their columns agree on it."""
    names = {heading.name for heading in map(table.heading, values)}
    units = {heading.unit for heading in map(table.heading, values)} - {header.label.get("units")}
    name = names.pop() if len(names) == 1 and len(values) > 1 else ""
    is_word = name[:1].isalpha() and not is_date(name)
    unit = units.pop() if len(units) == 1 else ""
    return Heading(name=header.quantity.name or name * is_word, unit=header.quantity.unit or unit)


def _labels(t: dict[str, str], x: Heading, u: Heading) -> Labels:
    return {quantity: label for quantity, label in (("t", t), ("x", x.label), ("u", u.label)) if label}
