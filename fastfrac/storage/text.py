"""From the bytes of a text table to rows of fields: encodings, comments and separators."""

import codecs
import csv
import re
from pathlib import Path

from .. import memory

SIZE_LIMIT = 2**27  # bytes
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}

Row = tuple[int, list[str]]  # a line number and that line's fields

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = re.compile(r"(?:^|(?<=[\s,;]))(?:#|//)|^\s*[%!]")
# What spreadsheets put for a missing value, in any language: #N/A, #DIV/0!, #ЗНАЧ!, #####.
_ERROR_CELL = re.compile(r"#(?:N[AV]|\w/\w|[^\s,;#]+[!?]|#{2,}(?= *[,;\t]| *$))(?=[\s,;]|$)")
_RULE = re.compile(r"[-=_+:| \t]*[-=_]{3}[-=_+:| \t]*")
_NOTE = re.compile(r'(?<=[,;\t|])\s*"?[^\W\d].*')
_NUMERIC_LINE = re.compile(r"""[-+.,;|"'\seEdD]*\d[-+.,;|"'\s\deEdD]*""")


def read_lines(path: Path) -> list[str]:
    too_large = ValueError(f"{path} is over the {memory.describe(SIZE_LIMIT)} limit for text tables; save it as .npy")
    if path.stat().st_size > SIZE_LIMIT:
        raise too_large
    with open(path, "rb") as file:
        raw = file.read(SIZE_LIMIT + 1)
    if len(raw) > SIZE_LIMIT:
        raise too_large
    text = _decode(path, raw).rstrip("\0\x1a")
    if "\0" in text or raw.startswith((b"PK\3\4", b"\x1f\x8b", b"\x80\x04", b"\x80\x05")):
        raise ValueError(f"{path} is not a text table; export it as CSV, or save the array as .npy")
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\xa0\u202f\u2009’](?=\d{3}\b)", "", text)  # thousands
        text = text.translate({code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)})  # full-width forms
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", re.sub("[\u2212\u2013]", "-", text))
        text = re.sub("[\xa0\u202f\u2009\u3000]", " ", re.sub("[\u2028\u2029\x85]", "\n", text))
    return re.sub(r"\r+\n|\r", "\n", text).split("\n")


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


def without_comments(lines: list[str]) -> tuple[list[tuple[int, str]], dict[int, str]]:
    """The numbered lines that hold something, and the text of the lines that are all comment."""
    kept, comments = [], {}
    for number, line in enumerate(lines, 1):
        if ("#" in line or "%" in line or "!" in line or "//" in line) and (mark := _comment_mark(line)):
            line, comment = line[: mark.start()], line[mark.end() :]
            if not line.strip():
                comments[number] = comment
        if line.strip(" \t,;|\f"):
            kept.append((number, line))
    # A rule may underline a header. Among the numbers it would be a missing value.
    first = next((i for i, (_, line) in enumerate(kept) if _NUMERIC_LINE.fullmatch(line)), 0)
    kept[:first] = [item for item in kept[:first] if not _RULE.fullmatch(item[1])]
    return kept, comments


def _comment_mark(line: str) -> re.Match[str] | None:
    for mark in _COMMENT.finditer(line):
        cell = _ERROR_CELL.match(line, mark.start())
        if not cell or cell[0] != cell[0].upper():
            return mark
    return None


def find_delimiter(path: Path, lines: list[tuple[int, str]], decimal: str | None) -> str:
    sample = [_NOTE.sub("", line) for _, line in lines[:50] + lines[50 :: len(lines) // 1000 + 1]]
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for line in sample if _NUMERIC_LINE.fullmatch(line)]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    for delimiter, pattern in ((";", ";"), ("|", r"\|"), ("\t", r"[^,\s] *\t"), (" ", r"[^,\s] +[^,\s]")):
        if usual(pattern):
            return delimiter
    if not any("," in line for line in sample):
        return " "
    if usual(r",.*,|,$|,[-+\s]|[.eE].*,|,.*\.") or decimal == ".":
        return ","
    return " " if decimal == "," or _commas_are_decimal(path, lines) else ","


def _commas_are_decimal(path: Path, lines: list[tuple[int, str]]) -> bool:
    """Is 1,5 one number or two?"""
    numeric = [(number, line.strip()) for number, line in lines if _NUMERIC_LINE.fullmatch(line)]
    pairs = [line.split(",") for _, line in numeric if "," in line]
    if not pairs or any(len(pair) > 2 or re.match(r"[-+\s]|.*\.", pair[1]) or "." in pair[0] for pair in pairs):
        return False
    if any(re.match(r"0\d", after) or before == "-0" for before, after in pairs):
        return True
    above = [line for number, line in lines if number < numeric[0][0]]
    if above and re.fullmatch(r"[^,]+,[^,\s][^,]*|\s*x\s*,[^,]+", above[-1]):
        return False
    if not (above and "," in above[-1]) and len({before for before, _ in pairs}) < 0.7 * len(numeric):
        return True  # no column of x repeats itself so
    number, line = next(item for item in numeric if "," in item[1])
    raise ValueError(
        f"{path}, line {number}: {line!r} is ambiguous: it may be one number with a decimal comma, or two "
        "columns; add --decimal comma or --delimiter comma"
    )


def split(line: str, delimiter: str) -> list[str]:
    """Its fields, without the empty ones at its end."""
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    elif delimiter == " ":
        return line.split()
    else:
        fields = line.split(delimiter)
    if " " in line or "\t" in line:
        fields = [field.strip() for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields
