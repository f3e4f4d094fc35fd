"""From a file to a Table. NumPy reads the body in blocks, and only a block that it rejects goes cell by cell."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ..runtime.types import Array
from . import workbook
from .delimiters import NO_DELIMITER, find_delimiter, split, trimmed, warnings_about_spaces
from .extent import MOST_COLUMNS, Extent, find_extent
from .header import header_rows
from .hints import Hints
from .names import with_names_quoted
from .numbers import AmbiguousMark, Notation, find_notation, is_missing
from .sheet import CellError, Sheet
from .table import Table
from .text import Text, read_text

_CELLS_TO_JUDGE = 5000


@contextlib.contextmanager
def opened_table(path: Path, hints: Hints, times_in_header: bool = False) -> Iterator[Table]:
    """For a block that gives the columns their roles. If that fails, a cause that the text does not show is named."""
    text, delimiter = _open(path, hints)
    text = with_names_quoted(text, delimiter)
    first_line = None
    try:
        table = _table(text, delimiter, hints, times_in_header).without_totals()
        first_line = int(table.lines[0])
        yield table
    except ValueError as error:
        if isinstance(text, Sheet) and not isinstance(error, CellError) and (cause := text.hidden_cause(first_line)):
            raise ValueError(
                f"{text.name}: {cause}. As it stands, {str(error).replace(text.name, 'the sheet')}"
            ) from None
        raise
    if isinstance(text, Sheet):
        table.warnings.extend(text.warnings_about_formulas(table.lines, has_chosen_columns=hints.columns is not None))


def _table(text: Text, given: str | None, hints: Hints, times_in_header: bool) -> Table:
    sample = text.sample()
    delimiter = given or find_delimiter(text, sample, hints.decimal)
    extent = find_extent(text, sample, delimiter, times_in_header)
    warnings = list(text.warnings)
    if delimiter == " " and not given:
        filled = list(range(max(extent.width, 2)))
        named = header_rows(text, extent.above, extent.first_line, delimiter, filled, len(filled))
        if not any(len(row.cells) > 1 for row in named):
            warnings += warnings_about_spaces(text, extent.first_line)
    notation = Notation(hints.decimal, True) if hints.decimal else _notation(text, extent, delimiter)
    parts = [_parse(text, *block, extent, delimiter, notation) for block in text.blocks(extent.first_line)]
    values, lines = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    header = []
    if extent.first_line > 1:
        filled = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist() or [0]
        header = header_rows(text, extent.above, extent.first_line, delimiter, filled, extent.width)
    return Table(text, delimiter, notation, values, lines, header, warnings)


def _open(path: Path, hints: Hints) -> tuple[Text, str | None]:
    """The text, and its delimiter if that is known."""
    if path.suffix.lower() in workbook.SUFFIXES:
        return workbook.read_workbook(path, hints.sheet), "\t"
    if hints.sheet is not None:
        raise ValueError(f"--sheet is for an .xlsx workbook, and {path} is not one")
    text = read_text(path)
    _, first = next(text.lines(), (0, ""))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', first, re.I):
        return replace(text, content=text.content.replace(first, "", 1)), hints.delimiter or declared[1]
    return text, hints.delimiter


def _notation(text: Text, extent: Extent, delimiter: str) -> Notation:
    # Semicolons go with decimal commas, and the other delimiters with points.
    expected = "," if delimiter == ";" else "."

    def marked_cells() -> Iterator[tuple[int, int, str]]:
        for number, line in text.lines(extent.first_line):
            if "." in line or ("," in line and (delimiter != "," or '"' in line)):
                yield from ((number, column, cell) for column, cell in enumerate(split(line, delimiter)))

    if "." not in text.content and ("," not in text.content or (delimiter == "," and '"' not in text.content)):
        return Notation()
    with contextlib.suppress(AmbiguousMark):
        found = find_notation((cell for *_, cell in islice(marked_cells(), _CELLS_TO_JUDGE)), expected)
        other_mark = "," if found is None or found.decimal == "." else "."
        if other_mark not in text.content or (other_mark == delimiter and '"' not in text.content):
            return found or Notation()
        if not any(other_mark in "".join(lines) for _, lines in text.blocks(extent.first_line)):
            return found or Notation()
    try:
        return find_notation((cell for *_, cell in marked_cells()), expected) or Notation()
    except AmbiguousMark as error:
        line, column = next((line, column) for line, column, cell in marked_cells() if cell == error.cell)
        raise ValueError(f"{text.where(line, column)}: {error}") from None


def _parse(
    text: Text, first: int, block: list[str], extent: Extent, delimiter: str, notation: Notation
) -> tuple[Array, Array]:
    """The values of a block's rows, and their line numbers."""
    if extent.width > 1:  # in a single column, "" is a gap
        block = [line if line.strip('" \t,;|') else "" for line in block] if '"' in "".join(block) else block
    lines = list(filter(None, block))
    numbers = np.arange(first, first + len(block), dtype=np.int32)
    if len(lines) < len(block):
        numbers = numbers[[bool(line) for line in block]]
    values = _parse_quickly(lines, extent, delimiter, notation) if lines else None
    if values is None:
        values = np.full((len(lines), extent.width), np.nan)
        for row, number, line in zip(values, numbers.tolist(), lines, strict=True):
            cells = trimmed(split(line, delimiter))
            if not _has_width(cells, extent, delimiter):
                cause = "a value is missing" if len(cells) < extent.width else repr(line.strip()[:40])
                expected, found = (text.column_number(count - 1) for count in (extent.width, len(cells)))
                raise ValueError(f"{text.where(number)}: expected {expected} column(s), found {found}: {cause}")
            row[: len(cells)] = [notation.value(cell) if cell else np.nan for cell in cells[: extent.width]]
    return values, numbers


def _parse_quickly(lines: list[str], extent: Extent, delimiter: str, notation: Notation) -> Array | None:
    separator = None if delimiter == " " else delimiter
    if delimiter == NO_DELIMITER:
        return None
    if notation.decimal == ",":
        if delimiter == "," or "." in (joined := "\n".join(lines)):
            return None
        lines, notation = joined.replace(",", ".").split("\n"), Notation()
    if lines[0].endswith(delimiter):
        lines = [line.rstrip(delimiter) for line in lines]
    others = set(range(min(extent.width, MOST_COLUMNS))) - set(extent.numeric)
    odd: dict[int | str, Callable[[str], float]] = dict.fromkeys(others, notation.value) if others else {}
    if not odd and "d" in lines[0].lower():  # Fortran's exponents
        lines = "\n".join(lines).replace("D", "e").replace("d", "e").split("\n")
    try:
        values = np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', converters=odd, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), extent.width) else None


def _has_width(cells: list[str], extent: Extent, delimiter: str) -> bool:
    """A row may end early, in gaps, or go on with a note. Between spaces there is no telling which cell is which."""
    if delimiter == " " or len(cells) <= extent.width:
        return delimiter != " " or len(cells) == extent.width
    note = next(cell for cell in cells[extent.width :] if cell)
    return len(extent.numeric) > 1 and note[0].isalpha() and not is_missing(note)
