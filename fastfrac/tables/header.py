"""Lining up the lines above the body with its columns."""

import re
from dataclasses import dataclass
from itertools import takewhile

from .delimiters import split, trimmed
from .headings import LONGEST, Heading, is_unit
from .text import Text

_MOST_LINES = 100  # above the body, that are searched for a header
_IS_NOTE_HEADING = re.compile(r"(note|comment|remark|flag)s?", re.I).fullmatch
_JOINT = "\0"
# In a line that is split at spaces, these spaces are within a heading: "x (m)", "t = 2 h", "2024-03-01 09:30".
_INNER_SPACE = re.compile(r" (?=[=(\[])|(?<==) |(?<=\d) (?=[^\W\d]+(?: (?!=)|$))|(?<=[-/.]\d\d) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class HeaderRow:
    line: int
    cells: dict[int, str]  # by column
    is_comment: bool = False
    is_whole: bool = True  # it has a cell for the first column too


def is_note(heading: Heading) -> bool:
    return bool(_IS_NOTE_HEADING(heading.text))


def header_rows(
    text: Text, above: list[tuple[int, str]], first_line: int, delimiter: str, filled: list[int], width: int
) -> list[HeaderRow]:
    """The lines that have a cell for each of the `filled` columns, or all but the first; the nearest comes first."""
    preamble = takewhile(lambda item: item[0] < first_line, text.comments())
    comments = [(number, comment.lstrip("#%! ")) for number, comment in preamble if comment]
    rows = []
    for lines, is_comment in ((above, False), (comments, True)):
        for number, line in reversed(lines[-_MOST_LINES:]):
            readings = _split_at_spaces(line, len(filled)) if delimiter == " " else [split(line, delimiter)]
            if delimiter == "," and "(" in line:  # as in "u(x,0)"
                readings.insert(0, [cell.strip().strip('"') for cell in re.split(r",(?![^(]{0,40}\))", line)])
            if is_comment and delimiter != " ":  # np.savetxt does not apply its delimiter to its header
                readings += _split_at_spaces(line, len(filled))[:1] * (delimiter not in line)
            elif delimiter == " " and "," in line and len(filled) > 1:
                readings.append(split(line, ","))
            aligned = (_aligned(cells, filled, width) for cells in readings)
            if found := max(filter(None, aligned), key=len, default=None):
                is_whole = len(found) >= len(filled)
                rows.append(HeaderRow(number, found, is_comment, is_whole))
            elif delimiter == " " and len(readings[0]) > len(filled) > 2:  # the first heading may have several words
                cut = len(readings[0]) - len(filled) + 1
                cells = [" ".join(readings[0][:cut]), *readings[0][cut:]]
                if all(re.search(r"\d", cell) for cell in cells[1:]):
                    rows.append(HeaderRow(number, dict(zip(filled, cells, strict=True)), is_comment))
    return rows


def _split_at_spaces(line: str, count: int) -> list[list[str]]:
    """The ways in which the line may be meant."""
    if count == 1:
        return [[line.strip().strip('"')]]
    if '"' in line:
        return [split(line, " ")]
    joined = _INNER_SPACE.sub(_JOINT, " ".join(line.split()))
    by_words = [cell.replace(_JOINT, " ") for cell in joined.split(" ")]
    readings = [by_words, re.split(r"\s{2,}|\t", line.strip())]
    return readings if re.search(r"=| [(\[]", line) else [*readings, line.split()]


def _aligned(cells: list[str], filled: list[int], width: int) -> dict[int, str] | None:
    cells = cells[:-1] if len(cells) > width and _IS_NOTE_HEADING(cells[-1]) else cells
    if len(cells) > filled[-1] and len(trimmed(cells)) <= width:
        return dict(enumerate(cells[:width]))
    named = [cell for cell in cells if cell]
    if named and len(named) in (len(filled), len(filled) - 1):
        return dict(zip(filled[-len(named) :], named, strict=True))
    return None


def headings_from(rows: list[HeaderRow], numeric: list[int]) -> dict[int, Heading]:
    """From the nearest row of names, and a row of units below it. A comment counts only if there is no other."""
    whole = [row for row in rows if row.is_whole and all(len(cell) <= LONGEST for cell in row.cells.values())]
    named = [row for row in whole if _names_the_columns(row, numeric)]
    if not named:
        return {}
    above = [row for row in named if row.line < whole[0].line and row.is_comment == whole[0].is_comment]
    names, units = (above[0], whole[0].cells) if above and _is_units(whole[0]) else (named[0], {})
    return {column: Heading.parse(cell, units.get(column, "")) for column, cell in names.cells.items()}


def _names_the_columns(row: HeaderRow, numeric: list[int]) -> bool:
    """The corner may be empty, and so may the cell above row numbers. A line such as "Date: 1 May" is a title."""
    cells = [row.cells.get(column, "") for column in numeric]
    unnamed = 2 if len(cells) > 3 and not cells[0] else 1
    is_title = re.match(r"[^(]*:( |$)", next(iter(row.cells.values())))
    return all(cells[unnamed:]) and any(row.cells.values()) and not is_title


def _is_units(row: HeaderRow) -> bool:
    cells = [cell for cell in row.cells.values() if cell]
    if any(Heading.parse(cell).name and Heading.parse(cell).unit for cell in cells[:3]):
        return False
    if any(Heading.parse(cell).position_score > 0 and cell[0] not in "([" for cell in cells[:3]):
        return False
    return any(is_unit(cell) or re.fullmatch(r"[-—%]+|[(\[].*[)\]]|°.|[^\d\s]\S*/\S+", cell) for cell in cells)
