"""Times or positions that are written along a header, down a column, or in --times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..runtime.types import Array
from .dates import DATE_OR_CLOCK, durations, is_spreadsheet_day, spreadsheet_date, warnings_about_digits
from .header import HeaderRow
from .headings import COORDINATE, LONGEST, Heading, is_length_unit, is_time_unit, states_time
from .numbers import AmbiguousMark, Notation, find_notation
from .position import Order, order_of
from .table import Table


@dataclass(frozen=True)
class Coordinates:
    values: Array
    role: str = ""  # "t" or "x", if the cells themselves say so
    label: dict[str, str] = field(default_factory=dict)
    origin: str = ""  # the date or clock time that counts as 0
    quantity: Heading = field(default_factory=Heading)  # as in "u at 2 h (mg/L)"
    digits: Sequence[str] = ()  # the numbers as written, if they might be dates or clock times


def parse(cells: Sequence[str], where: str, notation: Notation) -> Coordinates | None:
    """None unless every cell holds a coordinate."""
    if not cells or any(len(cell) > LONGEST for cell in cells):
        return None
    if len(dates := [match[0] for cell in cells if (match := DATE_OR_CLOCK.search(cell))]) == len(cells):
        return _from_dates(dates, where)
    matches = [match for cell in cells if (match := COORDINATE.fullmatch(cell))]
    if len(matches) < len(cells):
        return None
    numbers = [match[2] for match in matches]
    # 0 is the same in every unit; "hours" is "hour", but "ms" is not "m".
    nonzero = [match for match in matches if match[2].strip("0.,")] or matches[:1]
    forms = {(m[1].lower().strip(), re.sub(r"(?<=\w{3})s$", "", m[3].lower().strip()), m[4].lower()) for m in nonzero}
    if len(forms) > 1:
        if not any(_meaning(match).role == "t" for match in matches) and all("=" in match[1] for match in nonzero):
            return None  # a list of settings, such as "alpha = 1.4, sigma = 0.6"
        raise ValueError(f"{where}: the times have different units or labels; write them all alike, or give --times")
    try:
        # A header is text to a spreadsheet, and keeps its mark when the numbers change theirs.
        if notation.decimal not in "".join(numbers):
            notation = find_notation(numbers, expected=None) or notation
    except AmbiguousMark as error:
        raise ValueError(f"{where}: {error}") from None
    values = np.array([notation.value(number) for number in numbers])
    if not np.isfinite(values).all():
        raise ValueError(f"{where}: {notation.stop_reason(numbers[np.isfinite(values).argmin()])}")
    meaning = _meaning(nonzero[0])
    may_be_clock = not meaning.label or any(re.match(r"0\d", number) for number in numbers)
    return replace(meaning, values=values, digits=numbers if may_be_clock else ())


def _meaning(match: re.Match[str]) -> Coordinates:
    """The role and the units that the words around a number give."""
    before, unit, bracket = match[1].strip(" =@:"), match[3].strip(), match[4].strip("()[] ")
    if not unit and (is_time_unit(bracket) or is_length_unit(bracket)):
        unit, bracket = bracket, ""
    words = re.findall(r"[^\W\d_]+", before) or [""]
    last = Heading.parse(words[-1])
    if not unit and is_time_unit(last.name):
        unit = last.name.lower()
    is_time = last.is_time or last.name == "T" or is_time_unit(unit)
    # A bare m may be minutes.
    is_position = last.position_score > 0 or (is_length_unit(unit) and unit != "m")
    named = re.fullmatch(r"(.+?)\s*(?: at|@)", match[1].strip())
    quantity = Heading.parse(named[1] if named else "", bracket)
    role = "t" if is_time else "x" if is_position else ""
    return Coordinates(np.empty(0), role, Heading(unit=unit.rstrip(")]")).label, quantity=quantity)


def _from_dates(cells: Sequence[str], where: str) -> Coordinates:
    found = durations(cells, where)
    return Coordinates(
        found.values, "t", {"long_name": f"time since {found.origin}", "units": found.unit}, found.origin
    )


def given_times(times: Sequence[str], count: int, name: str) -> Coordinates:
    found = parse(times, "--times", Notation())
    if found is None:
        raise ValueError("--times takes a list such as 0,0.5,2 or 0h,1h,3h, or dates, or clock times")
    if len(times) != count:
        raise ValueError(f"--times gives {len(times)} time(s), but {name} has {count}; see also --columns")
    return replace(found, role="t", digits=())


def in_header(table: Table, columns: list[int]) -> tuple[HeaderRow, Coordinates] | None:
    """The one row that gives a coordinate for each of these columns. A comment counts only if no other row does."""
    for in_comments in (False, True):
        found = []
        for row in (row for row in table.header if row.is_comment == in_comments):
            cells = [row.cells.get(column, "") for column in columns]
            if coordinates := parse(cells, table.text.where(row.line), table.notation):
                found.append((row, coordinates))
        found = [item for item in found if item[1].role] or found
        if len(found) > 1:
            raise ValueError(
                f"{table.text.where(found[0][0].line)}: both this line and line "
                f"{table.text.line_number(found[1][0].line)} could hold the times; remove one, or give --times"
            )
        if found:
            return found[0]
    return None


def time_columns(table: Table, columns: list[int]) -> list[int]:
    """Those that hold dates, or are named as a time without stating one, as "t = 2" and "day 3" do."""
    named = {c for c, heading in table.headings.items() if heading.is_time and not any(map(str.isdigit, heading.name))}
    found = [column for column in columns if column in named or table.has_times(column)]
    first_row = next(table.rows()) if found else []
    return sorted(found, key=lambda column: ":" in first_row[column])  # a date comes before its clock time


def in_columns(table: Table, columns: list[int], times: Sequence[str]) -> Coordinates:
    """The times in one column, or in one of dates and one of clock times."""
    where, heading = f"{table.name}, {table.title(columns[0])}", table.heading(columns[0])
    values = table.values[:, columns[0]]
    is_plain = np.isfinite(values).all()
    if is_plain and not times and heading.name.lower() in ("date", "datum") and is_spreadsheet_day(values):
        first = spreadsheet_date(values.min())
        return Coordinates(values - values.min(), "t", {"long_name": f"time since {first}", "units": "d"}, first)
    if is_plain and not times and not _may_be_clock(table, columns[0]):
        return Coordinates(values, "t", heading.label)
    cells = [" ".join(row[column] for column in columns) for row in table.rows()]
    if not all(map(str.strip, cells)):
        raise table.refusal([cell.strip() for cell in cells].index(""), columns[0])
    distinct = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    if times:
        found = given_times(times, len(distinct), table.name)
    elif is_plain:
        table.warnings.extend(warnings_about_digits(list(distinct), where))
        return Coordinates(values, "t", heading.label)
    elif stated := parse(list(distinct), where, table.notation):
        found = replace(stated, label=heading.label | stated.label)
    else:
        odd = (row for row, cell in enumerate(cells) if not (np.isfinite(values[row]) or states_time(cell)))
        raise table.refusal(next(odd, 0), columns[0])
    return replace(found, values=found.values[[distinct[cell] for cell in cells]])


def _may_be_clock(table: Table, column: int) -> bool:
    """Or dates, written as digits. Such a column must be looked at as text, which is slow."""
    values, unit = table.values[:, column], table.heading(column).unit
    if re.match(r"0\d", next(table.rows())[column]):
        return True
    return bool(not is_time_unit(unit) and values.max() >= 100 and not (values % 1).any())


def first_row_is_header(table: Table, columns: list[int]) -> bool:
    """Whether the first row of numbers holds coordinates, after a corner that is empty or only fills the place."""
    if len(table.values) < 3 or len(columns) < 3:
        return False
    corner, down = table.values[0, columns[0]], table.values[1:, columns[0]]
    across, below = table.values[0, columns[1:]], table.values[1:, columns[1:]]
    is_named = any(not row.is_comment for row in table.header) and bool(table.headings)
    if not np.isfinite(across).all() or (order_of(across) < Order.MONOTONIC and (is_named or not np.isnan(corner))):
        return False
    if np.isnan(corner):
        return True
    order = order_of(down)
    if is_named or order < Order.MONOTONIC or not np.isfinite(down).all():
        return False
    steps_before = (down[0] - corner) / np.median(np.diff(down))
    could_be_a_position = steps_before > 0 and (order != Order.EVEN or min(abs(steps_before - [1, 2])) < 0.3)
    if not could_be_a_position:
        return bool(corner in (0, len(across)) or not 0 < steps_before < len(down))  # gnuplot puts the count there
    # Then only a row of round numbers, far from the smooth data below it, is a header.
    with np.errstate(invalid="ignore"):
        stands_apart = np.abs(across - below[0]).max() > 3 * np.abs(np.diff(below, axis=0)).max()
    return bool(corner == 0 and stands_apart and _is_round(across) and not _is_round(below[:100]))


def _is_round(values: Array) -> bool:
    return all(float(f"{value:.3g}") == value for value in values.flat)
