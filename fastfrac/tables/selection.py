"""The options that pick columns and rows."""

import contextlib
import csv
import re
from dataclasses import dataclass, field, replace

import numpy as np

from .table import Table

_ROLES = {"t": "t", "time": "t", "x": "x", "position": "x", "u": "u", "value": "u", "values": "u"}
_MOST_LISTED = 8
_MIXED = "give a plain list such as 1,3, or roles such as x=1,u=3"


@dataclass(frozen=True)
class Selection:
    """Either `listed` columns, whose roles follow from their order, or columns by role."""

    listed: list[int] = field(default_factory=list)
    t: int | None = None
    x: int | None = None
    u: list[int] = field(default_factory=list)


def select(table: Table, option: str | None) -> Selection:
    if option is None:
        return Selection()
    chosen: dict[str, list[int]] = {"": [], "t": [], "x": [], "u": []}
    role = ""
    items = [item.strip() for item in next(csv.reader([" ".join(option.split())], skipinitialspace=True), [])]
    try:
        for item in items:
            prefix, equals, rest = item.partition("=")
            if equals and prefix.strip().lower() in _ROLES and not _named(table, item):  # "t=0.5" may be a heading
                role, item = _ROLES[prefix.strip().lower()], rest.strip().strip('"')
            chosen[role] += _columns(table, item)
        every = [column for columns in chosen.values() for column in columns]
        if not every or 0 < len(chosen[""]) < len(every):
            raise ValueError(_MIXED)
        if len(chosen["t"]) > 1 or len(chosen["x"]) > 1:
            raise ValueError(f"t and x take one column each; {_MIXED}")
        if len(set(every)) < len(every):
            raise ValueError("a column is given twice; whole numbers count the columns from 1")
    except ValueError as error:
        raise ValueError(f"--columns {option.strip()[:60]}: {error}") from None
    if not all(re.fullmatch(r"(\w+=)?[\d-]+", item) for item in items):
        by_number = {table.text.column_number(column): column for column in every}
        table.warnings.extend(
            f"--columns: {item} was taken as the number of {table.title(by_number[int(item)])}, not as the heading of "
            f"{table.title(named[0])}; give every column by its number to be sure"
            for item in (item.rpartition("=")[2] for item in items if not _named(table, item) or item.isdecimal())
            if item.isdecimal() and int(item) in by_number and (named := _named(table, item)) and named[0] not in every
        )
    return Selection(chosen[""], next(iter(chosen["t"]), None), next(iter(chosen["x"]), None), chosen["u"])


def with_rows(table: Table, option: str | None) -> Table:
    """Only those in which a column has a value. Unless that is their time or place, it then has no other use."""
    if option is None:
        return table
    name, equals, wanted = (part.strip() for part in option.rpartition("="))
    try:
        if not (name and equals):
            raise ValueError("write COLUMN=VALUE, as in station=3")
        column, *_ = _columns(table, name)
    except ValueError as error:
        raise ValueError(f"--rows {option.strip()[:60]}: {error}") from None
    cells = [row[column].strip() for row in table.rows()]
    is_kept = np.array([cell.casefold() == wanted.casefold() for cell in cells])
    with contextlib.suppress(ValueError):
        is_kept |= table.values[:, column] == float(wanted)
    if not is_kept.any():
        listed = ", ".join(list(dict.fromkeys(cells))[:_MOST_LISTED])
        raise ValueError(f"--rows: {table.name} has no row with {wanted!r} in {table.title(column)}; it has {listed}")
    heading = table.heading(column)
    unused = () if heading.is_time or heading.position_score > bool(heading.unit) else (column,)
    return replace(table, values=table.values[is_kept], lines=table.lines[is_kept], set_aside=unused)


def named_column(table: Table, name: str | None) -> int | None:
    """By its heading alone, as a number may be meant as such."""
    found = _named(table, name.strip()) if name else []
    return found[0] if len(found) == 1 else None


def _columns(table: Table, item: str) -> list[int]:
    if numbers := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        known = [table.text.column_number(column) for column in range(table.values.shape[1])]
        if first <= last and first in known and last in known:
            return list(range(known.index(first), known.index(last) + 1))
    found = _named(table, item)
    if len(found) != 1:
        cause = f"several columns named {item!r}, so give its number" if found else f"no column {item!r}"
        raise ValueError(f"{table.name} has {cause}; {table.listing()}")
    return found


def _named(table: Table, item: str) -> list[int]:
    """By the whole heading or by its name alone, and in another case of letters only if need be."""
    for spelling in (str, str.casefold):
        for whole in (True, False):
            names = {column: heading.text if whole else heading.name for column, heading in table.headings.items()}
            if found := [column for column, name in names.items() if name and spelling(name) == spelling(item)]:
                return found
    return []
