"""From the bytes of a file to its lines, without comments."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from ..runtime import memory

SIZE_LIMIT = 2**27  # bytes
_BLOCK = 2**17  # characters; a list of all the lines would take 20 times the room of the file
_SAMPLE_LINES = 500
COMMENT_MARKS = ("#", "%", "!", "//")
_BLANK = " \t,;|\f"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = re.compile(r"(?:^|(?<=[\s,;]))(?:#|//)|^\s*[%!]")
# What spreadsheets put for a missing value, in any language: #N/A, #DIV/0!, #ЗНАЧ!, #####.
_ERROR_CELL = re.compile(r"#(?:N[AV]|\w/\w|[^\s,;|#]+[!?]|#{2,}(?= *[,;|\t]| *$))(?=[\s,;|]|$)")


@dataclass(frozen=True)
class Text:
    """A decoded file. Its lines are counted from 1, and its columns from 0."""

    name: str
    content: str
    warnings: tuple[str, ...] = ()

    def line_number(self, line: int) -> int:
        """As the user counts. A sheet's text leaves out most of its empty rows and columns."""
        return line

    def column_number(self, column: int) -> int:
        return column + 1

    def where(self, line: int, column: int | None = None) -> str:
        place = f"{self.name}, line {self.line_number(line)}"
        return place if column is None else f"{place}, column {self.column_number(column)}"

    def blocks(self, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines from `first` on, each with the number of its first. A line that holds nothing is ""."""
        start, number = 0, 1
        while start < len(self.content):
            stop = self._line_end(start + _BLOCK)
            block = self.content[start:stop].removesuffix("\n")
            count = block.count("\n") + 1
            if number + count > first:
                lines = block.split("\n")[max(first - number, 0) :]
                if any(mark in block for mark in COMMENT_MARKS):
                    lines = [split_comment(line)[0] for line in lines]
                yield max(number, first), [line if line.strip(_BLANK) else "" for line in lines]
            start, number = stop, number + count

    def lines(self, first: int = 1) -> Iterator[tuple[int, str]]:
        """The numbered lines that hold something."""
        for start, lines in self.blocks(first):
            yield from ((number, line) for number, line in enumerate(lines, start) if line)

    def comments(self) -> Iterator[tuple[int, str | None]]:
        """For every line, its number and its text if it is all comment."""
        for number, match in enumerate(re.finditer(r"(?m)^.*", self.content), 1):
            before, comment = split_comment(match[0])
            yield number, None if before.strip() else comment

    def sample(self, with_comments: bool = False) -> list[str]:
        """Lines that hold something: all those of a short file, else some from its start, middle and end."""
        found, start, size = [], 0, len(self.content)
        while start < size:
            stop = self._line_end(start)
            line = self.content[start:stop].removesuffix("\n")
            found.append(line if with_comments else split_comment(line)[0])
            in_the_middle = len(found) > _SAMPLE_LINES and stop < size - size // 200
            start = self._line_end(stop + size // _SAMPLE_LINES) if in_the_middle else stop
        return [line for line in found if line.strip(_BLANK)]

    def _line_end(self, position: int) -> int:
        return self.content.find("\n", position) + 1 or len(self.content)


def read_text(path: Path) -> Text:
    too_large = ValueError(f"{path} is over the {memory.describe(SIZE_LIMIT)} limit for text tables; save it as .npy")
    if path.stat().st_size > SIZE_LIMIT:
        raise too_large
    with open(path, "rb") as file:
        # A pipe has no size, and asking for the limit at once would reserve that much memory.
        raw = b"".join(islice(iter(partial(file.read, _BLOCK), b""), SIZE_LIMIT // _BLOCK + 1))
    if len(raw) > SIZE_LIMIT:
        raise too_large
    text = _decode(path, raw).rstrip("\0\x1a")
    if "\0" in text or raw.startswith((b"PK\3\4", b"\x1f\x8b", b"\x80\x04", b"\x80\x05")):
        raise ValueError(f"{path} is not a text table; save it as CSV or .xlsx, or save the array as .npy")
    return Text(str(path), normalized(text))


def normalized(text: str) -> str:
    """With plain digits, signs, spaces and line ends."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\xa0\u202f\u2009’](?=\d{3}\b)", "", text)  # thousands
        text = text.translate({code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)})  # full-width forms
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", re.sub("[\u2212\u2013]", "-", text))
        text = re.sub("[\xa0\u202f\u2009\u3000]", " ", re.sub("[\u2028\u2029\x85]", "\n", text))
    if "\r\r" in text:  # Windows doubles the return of a line that already ends in one
        text = re.sub(r"\r+\n?", lambda match: "\n" if match[0].endswith("\n") else match[0], text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(path: Path, raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and (head[::2].count(0) > len(head) / 4) != (head[1::2].count(0) > len(head) / 4):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{path} is not valid {encoding} text at byte {error.start}; save it again") from None
        # Digits and separators are the same in every legacy code page, and labels are only shown.
        return raw.decode("cp1252", errors="replace")


def split_comment(line: str) -> tuple[str, str | None]:
    """What comes before the mark, and what comes after it."""
    if "#" in line or "%" in line or "!" in line or "//" in line:
        for mark in _COMMENT.finditer(line):
            cell = _ERROR_CELL.match(line, mark.start())
            is_quoted = line.count('"', 0, mark.start()) % 2 and '"' in line[mark.end() :]
            if not is_quoted and (not cell or cell[0] != cell[0].upper()):
                return line[: mark.start()], line[mark.end() :]
    return line, None
