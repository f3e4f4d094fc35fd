"""The filled cells of an .xlsx file, streamed from its XML.

openpyxl's own reader fills in empty rows and columns, holds the strings of all sheets, and shows neither merges nor
missing results as it streams. So it is only asked which number formats are dates, and what those stand for.
"""

import posixpath
import re
import zipfile
from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from string import digits
from typing import TypeAlias
from xml.parsers import expat

from ..runtime.extras import import_extra
from .headings import LONGEST

Attributes: TypeAlias = dict[str, str]
Block: TypeAlias = tuple[int, int, int, int]  # top, left, bottom, right; all counted from 1

_CHUNK = 2**16  # bytes
_MOST_MERGES = 2**16  # they are listed after the cells, and serve only to explain errors
_STRINGS_AT_THE_ENDS = 2  # of a chunk, which holds them only in part
# Formatted columns can leave millions of empty cells and rows, and cutting them out is far quicker than parsing
# them. One stays if the next has no address, as that is then counted from it.
_EMPTY_CELLS = re.compile(rb'(?:<c r="[^<>]*(?:/>|></c>))+(?=<c r=|</row>)')
_EMPTY_ROWS = re.compile(rb'(?:<row r="[^<>]*(?:/>|></row>))+(?=<row r=)')
_BLOCK = re.compile(r"([A-Z]+)(\d+):([A-Z]+)(\d+)")


@dataclass
class Cells:
    """Rows and columns are counted from 1."""

    rows: "array[int]" = field(default_factory=partial(array, "q"))
    columns: "array[int]" = field(default_factory=partial(array, "q"))
    values: list[float | str | int] = field(default_factory=list)  # an int is the index of a shared string
    uncomputed: list[int] = field(default_factory=list)  # which of them are formulas with no stored result
    merged: list[Block] = field(default_factory=list)


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._openpyxl = import_extra("openpyxl", "xlsx", "reading a workbook")
        self._archive = archive
        (self._main,) = self._links("", "officeDocument").values()
        elements = list(self._elements(self._main))
        parts = self._links(self._main, "worksheet")
        self.sheets = {
            found["name"]: parts[link]
            for tag, found in elements
            for name, link in found.items()
            if tag == "sheet" and name.endswith(":id") and parts.get(link) in archive.NameToInfo
        }
        flags = {(tag, name) for tag, found in elements for name, value in found.items() if value in ("1", "true")}
        self._dates = self._openpyxl.utils.datetime
        self._epoch = self._dates.MAC_EPOCH if ("workbookPr", "date1904") in flags else self._dates.WINDOWS_EPOCH
        self._awaits_calculation = ("calcPr", "fullCalcOnLoad") in flags

    def cells(self, title: str, enough: int) -> Cells:
        """Those of one sheet. The reading stops soon after it has `enough`."""
        reader = _SheetReader(self._value)
        cells = reader.cells
        for _ in self._parse(self.sheets[title], reader):
            if len(cells.values) > enough or len(cells.merged) > _MOST_MERGES:
                break
        # XlsxWriter stores 0 for every formula, and asks the spreadsheet program to work them out.
        if self._awaits_calculation and not any(cells.values[index] for index in reader.formulas):
            cells.uncomputed = reader.formulas
        for index in cells.uncomputed:
            cells.values[index] = ""
        return cells

    def strings(self, *sheets: Cells) -> dict[int, str]:
        """The shared strings that these cells use."""
        wanted = {value for cells in sheets for value in cells.values if isinstance(value, int)}
        reader = _StringReader(wanted)
        for part in self._links(self._main, "sharedStrings").values() if wanted else ():
            for _ in self._parse(part, reader):
                if len(reader.found) == len(wanted):
                    break
        if len(reader.found) < len(wanted):
            raise ValueError("the text of some cells is missing")
        return reader.found

    def _value(self, cell: Attributes, text: str) -> float | str | int:
        kind = cell.get("t", "n")
        if kind == "s":
            return int(text)
        if kind == "b":
            return str(text == "1")
        if kind == "d":
            return str(self._dates.from_ISO8601(text))
        if kind != "n":
            return _tidied(text)
        is_duration = self._time_styles.get(cell.get("s", "0"))
        if is_duration is None:
            return float(text)
        try:
            moment = self._dates.from_excel(float(text), self._epoch, timedelta=is_duration)
        except (OverflowError, ValueError):
            return "#VALUE!"
        if not is_duration:
            return str(moment)
        minutes, seconds = divmod(moment.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"

    @cached_property
    def _time_styles(self) -> dict[str, bool]:
        """The styles that show a number as a time, and whether as a duration."""
        numbers = self._openpyxl.styles.numbers
        codes = dict(numbers.BUILTIN_FORMATS)
        styles = []
        section = ""
        for part in self._links(self._main, "styles").values():
            for tag, found in self._elements(part):
                if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                    section = tag
                elif (section, tag) == ("numFmts", "numFmt"):
                    codes[int(found["numFmtId"])] = found["formatCode"]
                elif (section, tag) == ("cellXfs", "xf"):
                    styles.append(int(found.get("numFmtId", 0)))
        times = {key: numbers.is_timedelta_format(code) for key, code in codes.items() if numbers.is_date_format(code)}
        return {str(style): times[key] for style, key in enumerate(styles) if key in times}

    def _links(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `part` refers to, by the names that it has for them."""
        folder, name = posixpath.split(part)
        return {
            found["Id"]: posixpath.normpath(posixpath.join(folder, found["Target"])).lstrip("/")
            for _, found in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if found.get("Type", "").endswith(f"/{kind}")
        }

    def _elements(self, part: str) -> Iterator[tuple[str, Attributes]]:
        reader = _ElementReader()
        for _ in self._parse(part, reader):
            yield from reader.found
            reader.found.clear()

    def _parse(self, part: str, reader: "_Reader") -> Iterator[None]:
        """Yields after each chunk."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = reader.start
        parser.EndElementHandler = reader.end
        parser.CharacterDataHandler = reader.text.append
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(reader.shortened(chunk))
                yield
        parser.Parse(b"", True)
        yield


class _Reader(ABC):
    """Is told of each tag in one part of the file."""

    def __init__(self) -> None:
        self.text: list[str] = []  # since the last tag
        self._runs: list[str] = []

    @abstractmethod
    def start(self, tag: str, attributes: Attributes) -> None: ...

    def end(self, tag: str) -> None:
        self.text.clear()

    def shortened(self, chunk: bytes) -> bytes:
        """Without what need not be parsed."""
        return chunk

    def _end_of_run(self, tag: str) -> None:
        """Collects the runs of a string, without the phonetic guides that Japanese text carries."""
        if tag in ("v", "t"):
            self._runs.append("".join(self.text))
        elif tag == "rPh":
            self._runs.pop()


class _ElementReader(_Reader):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[tuple[str, Attributes]] = []

    def start(self, tag: str, attributes: Attributes) -> None:
        self.found.append((_local(tag), attributes))


class _StringReader(_Reader):
    def __init__(self, wanted: set[int]) -> None:
        super().__init__()
        self.found: dict[int, str] = {}
        self._wanted = wanted
        self._in_order = sorted(wanted)
        self._index = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        self.text.clear()
        if tag == "skipped":
            self._index += int(attributes["count"])

    def shortened(self, chunk: bytes) -> bytes:
        """With a count in place of its whole strings, if none is wanted: other sheets may have millions."""
        head, end_tag, rest = chunk.partition(b"</si>")
        middle, last_tag, tail = rest.rpartition(b"</si>")
        count = middle.count(b"</si>") + 1
        next_wanted = self._in_order[bisect_left(self._in_order, self._index)]
        is_plain = bool(last_tag) and b"<si/" not in chunk and b"<si " not in chunk
        if not is_plain or next_wanted <= self._index + count + _STRINGS_AT_THE_ENDS:
            return chunk
        return b'%b%b<skipped count="%d"/>%b' % (head, end_tag, count, tail)

    def end(self, tag: str) -> None:
        if (tag := _local(tag)) == "si":
            if self._index in self._wanted:
                self.found[self._index] = _tidied("".join(self._runs))
                self._runs.clear()
            self._index += 1
        elif self._index in self._wanted:
            self._end_of_run(tag)


class _SheetReader(_Reader):
    def __init__(self, value: Callable[[Attributes, str], float | str | int]) -> None:
        super().__init__()
        self.cells = Cells()
        self.formulas: list[int] = []
        self._value = value
        self._row = 0
        self._column = 0
        self._cell: Attributes = {}
        self._has_formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self.text.clear()
        if (tag := _local(tag)) == "c":
            self._cell = attributes
            self._has_formula = False
            self._runs.clear()
            self._column = _column_of(attributes["r"].rstrip(digits)) if "r" in attributes else self._column + 1
        elif tag == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            self._column = 0
        elif tag == "f":
            self._has_formula = True
        elif tag == "mergeCell" and (block := _BLOCK.fullmatch(attributes["ref"])):
            self.cells.merged.append((int(block[2]), _column_of(block[1]), int(block[4]), _column_of(block[3])))

    def end(self, tag: str) -> None:
        if (tag := _local(tag)) != "c":
            self._end_of_run(tag)
            return
        cells = self.cells
        text = "".join(self._runs)
        gives_empty_text = self._cell.get("t") == "str" and bool(self._runs)  # as =IF(A1, B1, "") may
        if self._has_formula and (text or not gives_empty_text):
            self.formulas.append(len(cells.values))
            if not text:
                cells.uncomputed.append(len(cells.values))
        elif not text:
            return
        cells.rows.append(self._row)
        cells.columns.append(self._column)
        cells.values.append(text and self._value(self._cell, text))

    def shortened(self, chunk: bytes) -> bytes:
        return _EMPTY_ROWS.sub(b"", _EMPTY_CELLS.sub(b"", chunk))


@cache
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


@cache
def _column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _tidied(text: str) -> str:
    """On one line. Prose is cut short, as one shared string may fill a whole column."""
    return " ".join(text.replace("_x000D_", " ").split())[: LONGEST + 1]
