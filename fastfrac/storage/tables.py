"""Text tables of numbers, as people save them. What could be read in two ways is refused."""

import contextlib
import gc
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..checks import Array
from . import text
from .numbers import IS_MISSING, IS_NUMBER, NUMBER, Numbers
from .text import Row

DECIMALS = {"point": ".", "comma": ","}

_IS_GARBLED = re.compile(r"[-+<>~=']*[.,]?\d(?!.*[^\W\d]{3}).*|[Ool][.,]\d+").fullmatch
_HEDGE = r"(ca|approx|about|circa)\.?"
_IS_HEDGE = re.compile(_HEDGE, re.I).fullmatch
_HAS_PREFIX = re.compile(rf"[^\W\d]*\W? ?[-+]?\d+[.,]\d+|{_HEDGE} ?\d+", re.I).fullmatch
_IS_NOTE_HEADING = re.compile(r"(note|comment|remark|flag)s?", re.I).fullmatch
# "u1" and "sample 2" number their columns; they are not times.
_BEFORE_TIME = r".*[=@]\s*|.*\b(?:t|time|at)[\s:]+|.*\b(?:day|hour|week|year)[\s:]*|"
_TIME = re.compile(rf"({_BEFORE_TIME})({NUMBER})\s*([^\d(\[]*(?:[(\[].*)?)", re.I | re.ASCII)


@dataclass(frozen=True)
class Table:
    path: Path
    values: Array  # rows by columns
    lines: Array  # the line that each row came from
    labels: list[str]  # the header's fields, if it has one per column
    times: Array | None = None

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


@contextlib.contextmanager
def _no_cycle_collection() -> Iterator[None]:
    """The collector would walk the growing list of rows again and again, for half of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_no_cycle_collection()
def read_table(path: Path, delimiter: str | None = None, decimal: str | None = None, with_times: bool = False) -> Table:
    """with_times: the header gives a time for every column but the first."""
    lines, comments = text.without_comments(text.read_lines(path))
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.I)):
        delimiter, lines = delimiter or declared[1], lines[1:]
    delimiter = delimiter or text.find_delimiter(path, lines, decimal)
    rows = [(number, text.split(line, delimiter)) for number, line in lines]
    if any(len(fields) > 1 for _, fields in rows[-10:]):  # in a single column, "" is a missing value
        rows = [row for row in rows if any(row[1])]

    rows = rows if delimiter == " " else _without_notes(_without_index(rows, with_times))

    start, width = _find_data(path, rows, with_times)
    preamble, data = rows[:start], rows[start:]
    above = [(n, text.split(comment.strip(), delimiter)) for n, comment in comments.items() if n < data[0][0]]
    headers = sorted(preamble + above, reverse=True)
    for number, fields in data:
        if len(fields) != width:
            short = len(fields) < width and IS_NUMBER(fields[0])
            cause = "a value is missing" if short else repr(delimiter.join(fields)[:40])
            raise ValueError(f"{path}, line {number}: expected {width} column(s), found {len(fields)}: {cause}")

    # A sheet may have empty columns beside the ones in use, but not under a heading.
    used = [column for column in range(width) if any(fields[column] for _, fields in data)]
    heading = preamble[-1][1] if preamble and len(preamble[-1][1]) >= width > 0 else []
    ends_empty = delimiter != " " and lines[-1][1].rstrip(" ").endswith(delimiter)
    for column, label in enumerate(heading[: width + ends_empty]):
        if label and column not in used:
            raise ValueError(f"{path}, line {data[0][0]}: the values of column {label!r} are missing")
    labels = next((fields for _, fields in headers[:1] if len(fields) == width), [])
    line_of = [number for number, _ in data]

    def where(index: int) -> str:
        return f"{path}, line {line_of[index // len(used)]}, column {used[index % len(used)] + 1}"

    numbers = Numbers([fields[column] for _, fields in data for column in used], delimiter, where)
    decimal = decimal or numbers.decimal_mark()
    values = numbers.parse(decimal).reshape(-1, len(used))
    times = None
    if with_times:
        line, tokens = _find_times(path, headers, len(used) - 1, delimiter, data[0][0])
        header = Numbers(tokens, delimiter, lambda _: f"{path}, line {line}")
        # A header is text to a spreadsheet, and keeps its mark when the numbers change theirs.
        times = header.parse(decimal if decimal in "".join(tokens) else header.decimal_mark(doubted=True))
    return Table(path, values, np.array(line_of), [labels[column] for column in used] if labels else [], times)


def _sample(rows: list[Row]) -> list[list[str]]:
    return [fields for _, fields in rows[:200] + rows[200 :: len(rows) // 1000 + 1]]


def _without_notes(rows: list[Row]) -> list[Row]:
    """Drop a last column that is headed as notes, or that holds only words after two or more columns of numbers."""
    for _, fields in takewhile(lambda row: not IS_NUMBER(row[1][0]), rows):
        if len(fields) > 1 and _IS_NOTE_HEADING(fields[-1]):
            return [(number, cells[: len(fields) - 1]) for number, cells in rows]
    counts = Counter(len(list(takewhile(IS_NUMBER, fields))) for fields in _sample(rows) if IS_NUMBER(fields[0]))
    width = max(counts, key=counts.__getitem__, default=0)
    notes = [fields[width:] for _, fields in rows if len(fields) > width and IS_NUMBER(fields[0])]
    if width < 2 or not notes or any(len(n) > 1 or IS_MISSING(n[0]) or not n[0][0].isalpha() for n in notes):
        return rows
    return [(number, fields[:width]) for number, fields in rows]


def _without_index(rows: list[Row], with_times: bool) -> list[Row]:
    """Drop the row numbers that pandas and R write under an empty heading."""
    if len(rows) < 3 or len(header := rows[0][1]) < 2 or header[0] or rows[1][1][0] not in ("0", "1"):
        return rows
    unnamed = header[1:] == [str(column) for column in range(len(header) - 1)] and not with_times
    counted = all(fields[0] == str(i) for i, (_, fields) in enumerate(rows[1:], int(rows[1][1][0])))
    if not counted or (IS_NUMBER(header[1]) and not unnamed) or (with_times and _TIME.fullmatch(header[1])):
        return rows
    return [(number, fields[1:] or [""]) for number, fields in rows[unnamed:]]


def _find_data(path: Path, rows: list[Row], with_times: bool) -> tuple[int, int]:
    """The first row of data, and its width."""

    def numeric(fields: list[str]) -> bool:
        return any(fields) and all(IS_NUMBER(field) for field in fields if field)

    widths = Counter(len(fields) for fields in _sample(rows) if numeric(fields))
    if not widths:
        shown = f"; line {rows[-1][0]} is {' '.join(rows[-1][1])[:40]!r}" if rows else ""
        raise ValueError(f"{path} has no row that is all numbers{shown}")
    width = max(widths, key=lambda count: (widths[count], count))
    start = next(i for i, (_, fields) in enumerate(rows) if len(fields) == width and numeric(fields))
    gap = _leading_gap(rows[start])
    labelled = start > 0 and len(rows[start - 1][1]) == width
    if with_times and not labelled and start + 1 < len(rows) and gap > _leading_gap(rows[start + 1]):
        return start + 1, width  # times under an empty corner
    while start:
        fields = rows[start - 1][1]
        under_header = start > 1 and len(rows[start - 2][1]) == width
        if with_times and not under_header and (len(fields) == width - 1 or not fields[0]):
            break
        if not _is_damaged_data(fields[min(gap, len(fields) - 1) :], width - gap, under_header):
            break
        start -= 1
    return start, width


def _is_damaged_data(fields: list[str], width: int, under_header: bool) -> bool:
    """Whether a row just above the first good one is data too, and must not pass for a title or a header."""
    first, *others = fields
    if _IS_HEDGE(first) and others and all(map(IS_NUMBER, others)):
        return True
    words = sum(not (IS_NUMBER(field) or IS_MISSING(field)) for field in others)
    if IS_NUMBER(first) and (under_header or not first.isdigit() or all(map(IS_NUMBER, fields[: max(width, 2)]))):
        return True
    if words and (len(fields) != width or (IS_MISSING(first) and words == len(others))):
        return False
    if IS_NUMBER(first) or IS_MISSING(first) or _IS_GARBLED(first):
        return True
    return len(fields) == width and not words and bool(_HAS_PREFIX(first) and (others or under_header))


def _leading_gap(row: Row) -> int:
    return next((column for column, field in enumerate(row[1]) if field), len(row[1]))


def _find_times(path: Path, headers: list[Row], count: int, delimiter: str, first_line: int) -> tuple[int, list[str]]:
    if count < 2:
        raise ValueError(f"{path}, line {first_line}: a fit needs a column of x and two or more profiles")
    found = []
    for number, fields in headers:
        if delimiter == " ":
            joined = re.sub(r"\s*=\s*", "=", " ".join(fields))
            fields = re.sub(r"(?<=\d) (?=[^\W\d]+(?: |$))", "", joined).split()  # a unit stays with its number
        fields = [field for field in fields if field]
        matches = [match for field in fields[-count:] if (match := _TIME.fullmatch(field))]
        if len(matches) == count and (delimiter == " " or len(fields) <= count + 1):
            found.append((number, matches))
    if len(found) > 1:
        raise ValueError(
            f"{path}, line {found[0][0]}: both this line and line {found[1][0]} could hold the times; remove one"
        )
    for number, matches in found:
        # 0 is the same in every unit; "hours" is "hour", but "ms" is not "m".
        units = {
            (match[1].lower().strip(), re.sub(r"(?<=\w{3})s$", "", match[3].lower()))
            for match in matches
            if match[2].strip("0.,")
        }
        if len(units) > 1:
            raise ValueError(f"{path}, line {number}: the times have different units or labels; write them all alike")
        return number, [match[2] for match in matches]
    line = headers[0][0] if headers else first_line
    raise ValueError(
        f"{path}, line {line}: expected a header with the time of each of the {count} profiles, "
        "such as x,0,0.5,1 or x,t=0,t=0.5,t=1"
    )
