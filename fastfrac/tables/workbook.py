"""A sheet of an .xlsx workbook as tab-separated text, so that it is read like any other table."""

import datetime
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..runtime import memory
from ..runtime.extras import import_extra
from .text import SIZE_LIMIT, Text, normalized

SUFFIXES = (".xlsx", ".xlsm")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, TypeError, ValueError, OSError)


def read_workbook(path: Path, sheet: str | None) -> Text:
    sheets = _sheets(path)
    if sheet is None:
        with_numbers = [title for title, content in sheets.items() if _has_numbers(content)]
        if len(with_numbers) > 1:
            raise ValueError(f"{path} has numbers on the sheets {_listed(with_numbers)}; choose one with --sheet NAME")
        title = (with_numbers or list(sheets))[0]
    else:
        numbered = {str(number): title for number, title in enumerate(sheets, 1)}
        known = numbered | {title.strip().casefold(): title for title in sheets}
        if (wanted := sheet.strip().casefold()) not in known:
            raise ValueError(f"--sheet {sheet}: {path} has only the sheets {_listed(sheets)}")
        title = known[wanted]
    return Text(f"{path}, sheet {title!r}", normalized(sheets[title]))


def _sheets(path: Path) -> dict[str, str]:
    openpyxl = import_extra("openpyxl", "xlsx", "reading a workbook")
    # openpyxl warns of styles and extensions that it drops, and none of them holds data.
    with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > SIZE_LIMIT:
                raise MemoryError(f"{path} unpacks to over the {memory.describe(SIZE_LIMIT)} limit; save it as .npy")
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = "\n".join(_lines(sheet.iter_rows(values_only=True)))
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, locked by a password, or not an .xlsx workbook ({error})") from None
    if not sheets:
        raise ValueError(f"{path} has no sheet of cells")
    return sheets


def _lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """A row that ends in empty cells keeps them, as far as the rows above it reach."""
    tabs = 0
    for row in rows:
        line = "\t".join(map(_cell, row)).rstrip("\t")
        tabs = max(tabs, line.count("\t"))
        yield line and line + "\t" * (tabs - line.count("\t"))


def _cell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _has_numbers(content: str) -> bool:
    """In two cells or more, so that a sheet of notes with a date on it does not count."""
    return sum(cell.lstrip("-+.")[:1].isdigit() for cell in content[:100_000].replace("\n", "\t").split("\t")) > 1


def _listed(titles: Iterable[str]) -> str:
    return ", ".join(map(repr, titles))
