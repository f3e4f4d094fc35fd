"""A sheet of an .xlsx workbook as tab-separated text, so that it is read like any other table."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np

from ..runtime.types import Array
from .delimiters import quoted
from .sheet import Sheet, address
from .text import SIZE_LIMIT, normalized
from .xlsx import Cells, Workbook

SUFFIXES = (".xlsx", ".xlsm")
_DAMAGE = (zipfile.BadZipFile, zlib.error, ExpatError, EOFError, LookupError, ValueError, OverflowError, OSError)
_MOST_CELLS = SIZE_LIMIT // 16  # as many numbers as the largest text table holds
_CELLS_TO_JUDGE = 10_000  # whether a sheet holds numbers
_LONGEST_GAP = 8  # empty rows or columns in a run; more tell nothing about the layout
_EMPTY_CELLS_ALLOWED = 2**23  # between the filled ones; each takes 8 bytes and some time


class _Refusal(Exception):
    """Of a workbook that is not damaged."""


def read_workbook(path: Path, sheet: str | None) -> Sheet:
    with open(path, "rb") as file:
        try:
            book = Workbook(zipfile.ZipFile(file))
            title = _chosen(path, book, sheet)
            cells = book.cells(title, _MOST_CELLS)
            strings = book.strings(cells)
        except _Refusal as refusal:
            raise ValueError(*refusal.args) from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, locked by a password, or not an .xlsx workbook ({error})") from None
    name = f"{path}, sheet {title!r}"
    if len(cells.values) > _MOST_CELLS:
        raise MemoryError(f"{name} is over the limit of {_MOST_CELLS:,} filled cells; save it as .npy")
    return _laid_out(name, cells, strings)


def _chosen(path: Path, book: Workbook, sheet: str | None) -> str:
    titles = list(book.sheets)
    if not titles:
        raise _Refusal(f"{path} has no sheet of cells")
    if sheet is not None:
        numbered = {str(number): title for number, title in enumerate(titles, 1)}
        known = numbered | {title.strip().casefold(): title for title in titles}
        if (wanted := sheet.strip().casefold()) not in known:
            raise _Refusal(f"--sheet {sheet}: {path} has only the sheets {_listed(titles)}")
        return known[wanted]
    if len(titles) == 1:
        return titles[0]
    tops = {title: book.cells(title, _CELLS_TO_JUDGE) for title in titles}
    strings = book.strings(*tops.values())
    with_numbers = [title for title, cells in tops.items() if _has_numbers(cells, strings)]
    if len(with_numbers) > 1:
        raise _Refusal(f"{path} has numbers on the sheets {_listed(with_numbers)}; choose one with --sheet NAME")
    return (with_numbers or [title for title, cells in tops.items() if cells.uncomputed] or titles)[0]


def _has_numbers(cells: Cells, strings: dict[int, str]) -> bool:
    """In two cells or more, so that a sheet of notes with a date on it does not count."""
    return sum(_text(value, strings).lstrip("-+.")[:1].isdigit() for value in cells.values) > 1


def _laid_out(name: str, cells: Cells, strings: dict[int, str]) -> Sheet:
    """Long runs of empty rows and columns are shortened, so that the size of the text follows the filled cells."""
    rows = np.asarray(cells.rows)
    columns = np.asarray(cells.columns)
    kept, warnings = _without_strays(name, rows, columns)
    kept = kept[np.lexsort((columns[kept], rows[kept]))]
    row_numbers = _with_short_gaps(rows[kept])
    column_numbers = _with_short_gaps(columns[kept])
    starts = np.searchsorted(rows[kept], np.append(row_numbers, np.iinfo(np.int64).max))
    places = np.searchsorted(column_numbers, columns[kept])

    def lines() -> Iterator[str]:
        reach = 0  # a row that ends in empty cells keeps them, as far as the rows above it reach
        for start, stop in pairwise(starts):
            texts = (_text(cells.values[index], strings) for index in kept[start:stop].tolist())
            filled = {place: text for place, text in zip(places[start:stop].tolist(), texts, strict=True) if text}
            reach = max([reach, *filled])
            yield "\t".join([filled.get(place, "") for place in range(reach + 1)]) if filled else ""

    return Sheet(
        name,
        normalized("\n".join(lines())),
        warnings,
        row_numbers=row_numbers,
        column_numbers=column_numbers,
        uncomputed=np.column_stack([rows[cells.uncomputed], columns[cells.uncomputed]]),
        merged=np.array(cells.merged, np.int64).reshape(-1, 4),
    )


def _without_strays(name: str, rows: Array, columns: Array) -> tuple[Array, tuple[str, ...]]:
    """The cells to read, and a warning if not all. A row filled to the sheet's edge would make a table huge."""
    height = len(np.unique(rows))

    def fits(kept: Array) -> bool:
        return height * len(_with_short_gaps(columns[kept])) <= _EMPTY_CELLS_ALLOWED + _LONGEST_GAP * len(kept)

    if fits(every := np.arange(len(rows))):
        return every, ()
    _, column_index, counts = np.unique(columns, return_inverse=True, return_counts=True)
    is_alone = counts[column_index] == 1
    farthest = address(rows[columns.argmax()], columns.max())
    if is_alone.all() or not fits(every[~is_alone]):
        raise ValueError(
            f"{name} has {len(rows):,} cells scattered over {height:,} rows and {len(counts):,} columns, out to "
            f"{farthest}; clear those that are not data, or copy the table to a new sheet"
        )
    warning = f"{name} has cells out to {farthest}; the {is_alone.sum():,} columns that hold only one were left out"
    return every[~is_alone], (warning,)


def _with_short_gaps(numbers: Array) -> Array:
    """These rows or columns in order, and the first few empty ones before each."""
    filled = np.unique(numbers)
    last_before = np.append(0, filled)[:-1]
    gaps = filled - last_before - 1
    empty = [last_before[gaps >= offset] + offset for offset in range(1, _LONGEST_GAP + 1)]
    return np.sort(np.concatenate([filled, *empty]))


def _text(value: float | str | int, strings: dict[int, str]) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = strings[value] if isinstance(value, int) else value
    return quoted(text) if '"' in text else text


def _listed(titles: Iterable[str]) -> str:
    return ", ".join(map(repr, titles))
