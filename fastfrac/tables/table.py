"""A table whose body has been parsed, but whose columns have no roles yet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ..runtime.types import Array
from .delimiters import split, trimmed
from .header import HeaderRow, headings_from, is_note
from .headings import Heading, states_coordinate, states_time
from .numbers import Notation, is_missing
from .sheet import CellError, Sheet
from .text import COMMENT_MARKS, Text

_ROWS_TO_JUDGE = 200
_MOST_LISTED = 8
_IS_TOTAL = re.compile(
    r"((grand )?totals?|sum(me)?|gesamt|mean|average|avg|mittelwert|median|min(imum)?|max(imum)?|sd|st(d|dev))[.:]?",
    re.I,
).fullmatch


@dataclass(frozen=True)
class Table:
    """Columns are counted from 0 as they stand in the file, the unused ones included."""

    text: Text
    delimiter: str
    notation: Notation
    values: Array  # rows by columns: NaN for a gap, and infinite for a cell of text
    lines: Array  # the line of each row
    header: list[HeaderRow]
    warnings: list[str]  # to be issued as warnings once the table has proved usable
    is_indexed: bool = False  # its first column is known to hold row numbers
    set_aside: tuple[int, ...] = ()  # the columns that an option has given another use

    @property
    def name(self) -> str:
        return self.text.name

    @property
    def first_line_number(self) -> int:
        return self.text.line_number(self.lines[0])

    @property
    def description(self) -> str:
        return f"{self.name}, {len(self.lines)} rows from line {self.first_line_number}"

    @cached_property
    def headings(self) -> dict[int, Heading]:
        return headings_from(self.header, self._has_numbers.nonzero()[0].tolist()) if self.header else {}

    def heading(self, column: int) -> Heading:
        return self.headings.get(column, Heading())

    @cached_property
    def columns(self) -> list[int]:
        """Those that may hold data: not the empty ones, nor notes, names or row numbers."""
        kept = self._has_numbers.copy()
        for column, cells in self._columns_without_numbers.items():
            heading = self.heading(column).text
            has_words = any(map(_is_word, cells)) and not self.has_times(column)
            kept[column] = states_coordinate(heading) if has_words else bool(heading) or any(cells)
        kept[[column for column, heading in self.headings.items() if is_note(heading)]] = False
        kept[list(self.set_aside)] = False
        if self.is_indexed or self._has_row_numbers(int(kept.sum())):
            kept[0] = False
        return [int(column) for column in np.flatnonzero(kept)]

    @property
    def word_columns(self) -> list[int]:
        """Those that were set aside for holding words, though they are not headed as notes."""
        return [
            column
            for column, cells in self._columns_without_numbers.items()
            if any(map(_is_word, cells)) and not is_note(self.heading(column))
        ]

    def has_times(self, column: int) -> bool:
        """Whether its cells themselves say that they are times."""
        cells = self._columns_without_numbers.get(column)
        return cells is not None and any(map(states_time, cells))

    def rows(self, first: int = 0) -> Iterator[list[str]]:
        """The cells as they are written. This is slow, and so is kept for dates and messages."""
        wanted = iter(self.lines[first:])
        line = next(wanted, None)
        for number, content in self.text.lines(int(self.lines[first])):
            if number == line:
                cells = split(content, self.delimiter)
                yield cells + [""] * (self.values.shape[1] - len(cells))
                line = next(wanted, None)

    def where(self, row: int, column: int | None = None) -> str:
        return self.text.where(self.lines[row], column)

    def numbers(self, columns: list[int], *, gaps: bool = False) -> Array:
        """These columns, which must hold numbers, or else gaps if those are allowed."""
        if isinstance(self.text, Sheet):
            self.text.require_results(self.lines, columns)
        values = self.values[:, columns]
        bad = np.isinf(values) if gaps else ~np.isfinite(values)
        if bad.any():
            row, index = divmod(int(bad.argmax()), len(columns))
            raise self.refusal(row, columns[index])
        return values

    def refusal(self, row: int, column: int) -> ValueError:
        """Why this cell is not a number."""
        cells, heading = next(self.rows(row)), self.heading(column).text
        if isinstance(self.text, Sheet) and (cause := self.text.why_empty(self.lines[row], column)):
            return CellError(f"{self.name}: {cause}")
        if heading and not cells[column] and np.isnan(self.values[:, column]).all():
            return ValueError(f"{self.where(row)}: the values of column {heading!r} are missing")
        if 0 < (found := len(trimmed(cells))) <= column:
            expected, found = (self.text.column_number(count - 1) for count in (len(cells), found))
            return CellError(f"{self.where(row)}: expected {expected} column(s), found {found}: a value is missing")
        return CellError(f"{self.where(row, column)}: {self.notation.stop_reason(cells[column])}")

    def with_first_row_as_header(self) -> "Table":
        cells = dict(enumerate(next(self.rows())[: self.values.shape[1]]))
        row = HeaderRow(int(self.lines[0]), cells | {self.columns[0]: ""})
        return replace(self, values=self.values[1:], lines=self.lines[1:], header=[row, *self.header])

    def without_totals(self) -> "Table":
        """In a column of names, a last row that is called "Total" or "Mean" would pass for a measurement."""
        count = len(self.lines)
        while count > 1 and np.isinf(self.values[count - 1]).any():
            column, name = next((column, cell) for column, cell in enumerate(next(self.rows(count - 1))) if cell)
            if self._has_numbers[column] or not _IS_TOTAL(name):
                break
            count -= 1
            self.warnings.append(f"{self.where(count)}: the row {name!r} was left out; if it is data, rename it")
        return self if count == len(self.lines) else replace(self, values=self.values[:count], lines=self.lines[:count])

    def title(self, column: int) -> str:
        heading = self.heading(column).text
        return f"column {self.text.column_number(column)}" + f" ({heading[:40]!r})" * bool(heading)

    def listing(self) -> str:
        """The columns to choose from, for a message."""
        shown = [self.title(column).removeprefix("column ") for column in self.columns[:_MOST_LISTED]]
        if len(self.columns) > len(shown):
            shown.append(f"... {self.text.column_number(self.columns[-1])}")
        return "the columns are " + ", ".join(shown)

    @cached_property
    def _has_numbers(self) -> Array:
        return np.asarray(np.isfinite(self.values).any(axis=0))

    @cached_property
    def _columns_without_numbers(self) -> dict[int, list[str]]:
        """Some cells of each: the first ones, and its first of text."""
        if self._has_numbers.all():
            return {}
        rows = list(islice(self.rows(), _ROWS_TO_JUDGE))
        found = {int(column): [row[column] for row in rows] for column in np.flatnonzero(~self._has_numbers)}
        first_text = np.isinf(self.values).argmax(axis=0)
        for column, cells in found.items():
            if first_text[column] >= len(rows):
                cells.append(next(self.rows(first_text[column]))[column])
        return found

    def _has_row_numbers(self, count: int) -> bool:
        """As pandas and R write them, before a column with a name."""
        first = self.values[:, 0]
        if not self.headings or len(first) < 2 or first[0] not in (0, 1) or count < 2:
            return False
        heading = self.heading(0).text.lower()
        if heading and not (count > 2 and heading in ("index", "unnamed: 0", "id", "no", "no.", "row")):
            return False
        is_named = count == 2 or not states_coordinate(self.heading(1).text)
        return bool(is_named and (np.diff(first) == 1).all())


def _is_word(cell: str) -> bool:
    return (
        (cell[:1].isalpha() or cell.startswith(COMMENT_MARKS))
        and not is_missing(cell)
        and not states_time(cell)
        and cell.lower() not in ("inf", "infinity")
    )
