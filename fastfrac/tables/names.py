"""Names that look like comments, such as the sample "#4", the well "MW #2" or the heading "Sample #"."""

import re
from dataclasses import replace
from itertools import islice

from .delimiters import quoted, split, trimmed
from .headings import states_time
from .numbers import is_missing, is_number
from .sheet import Sheet
from .text import COMMENT_MARKS, Text, split_comment

_ROWS_TO_JUDGE = 20
_IS_NUMBERED = re.compile(r"#\d.*|# \d+").fullmatch
_IS_REMARK = re.compile(r"(?:[#%!]+|//)(?:\s|$)").match
_HEADS_NAMES = re.compile(r"\W*(sample|name|id|label|well|bottle|vial|probe|no|nr)s?\b", re.I).match


def with_names_quoted(text: Text, delimiter: str | None) -> Text:
    """A mark is part of a name, and begins no comment, if its line is then a row like the others."""
    if not any(mark in text.content for mark in COMMENT_MARKS):
        return text
    rows = _Rows(text, delimiter)
    doubtful = []

    def mended(match: re.Match[str]) -> str:
        line, cell_in_doubt = rows.mended(match[0])
        if cell_in_doubt:
            doubtful.append((match.start(), cell_in_doubt))
        return line

    text_with_quotes = replace(text, content=re.sub(r"(?m)^.*?(?:[#%!]|//).*", mended, text.content))
    if not doubtful:
        return text_with_quotes
    start, cell = doubtful[0]
    line = text.content.count("\n", 0, start) + 1
    warning = (
        f"{text.where(line)}: {cell[:40]!r} was taken to begin a comment, and {len(doubtful)} such row(s) left out; "
        "if it is a name, drop its mark, and if not, put a space after the mark"
    )
    return replace(text_with_quotes, warnings=(*text.warnings, warning))


class _Rows:
    """What the rows of a table are like, judged by those that no mark cuts short, if there are any."""

    def __init__(self, text: Text, delimiter: str | None) -> None:
        lines = [line for line in text.sample(with_comments=True) if re.search(r"\d", line)]
        uncut = [line for line in lines if not _may_be_cut_short(line)]
        last = (uncut or lines or [""])[-1]
        self._delimiter = delimiter or next((mark for mark in ";|\t," if mark in last), " ")
        self._is_sheet = isinstance(text, Sheet)
        rows = self._with_numbers([split_comment(line)[0] for line in uncut]) or self._with_numbers(lines)
        rows = rows[len(rows) // 2 :]  # below any title or header
        cells = [(column, cell) for row in rows for column, cell in enumerate(row) if not is_missing(cell)]
        self._width = max(map(len, rows), default=0)
        self._numbers = {column for column, cell in cells if is_number(cell)}
        self._names = {column for column, cell in cells if not (is_number(cell) or states_time(cell))}
        top = (split(line, self._delimiter) for _, line in islice(text.lines(), _ROWS_TO_JUDGE))
        self._headed_as_names = {column for row in top for column, cell in enumerate(row) if _HEADS_NAMES(cell)}

    def mended(self, line: str) -> tuple[str, str | None]:
        """The line with its marked names in quotes, and the cell that may be a name but was not taken for one."""
        delimiter = self._delimiter
        before, comment = split_comment(line)
        while comment is not None:
            start = before.rfind(delimiter) + 1
            stop = (line + delimiter).index(delimiter, len(line) - len(comment))
            is_name = self._is_name(line, before, line[start:stop].strip(), before[start:].strip())
            if not is_name:
                return line, line[start:stop].strip() if is_name is None else None
            line = line[:start] + quoted(line[start:stop].strip()) + line[stop:]
            before, comment = split_comment(line)
        return line, None

    def _is_name(self, line: str, before: str, cell: str, before_in_cell: str) -> bool | None:
        """Of the `cell` that holds the line's first mark. None if it may as well be a row that was commented out."""
        if is_number(before_in_cell) or '"' in cell:
            return False
        cells = [split_comment(cell)[0].strip() for cell in split(line, self._delimiter)]
        column = len(split(before + "_", self._delimiter)) - 1
        if not any(is_number(cells[later]) for later in self._numbers if column < later < len(cells)):
            is_header = bool(before.strip()) and not any(map(is_number, cells)) and self._delimiter != " "
            ends_the_line = bool(before_in_cell) and line.rstrip().endswith(cell)
            return is_header and not ends_the_line and len(trimmed(split(line, self._delimiter))) == self._width
        holds_names = column in self._names
        may_hold_names = holds_names or column in self._headed_as_names
        if before_in_cell or (self._is_sheet and may_hold_names) or (holds_names and _IS_NUMBERED(cell)):
            return True
        is_doubtful = may_hold_names or (self._is_sheet and _IS_NUMBERED(cell))
        return None if is_doubtful and not _IS_REMARK(cell) else False

    def _with_numbers(self, lines: list[str]) -> list[list[str]]:
        rows = (trimmed(split(line, self._delimiter)) for line in lines[-2 * _ROWS_TO_JUDGE :])
        return [row for row in rows if any(map(is_number, row))]


def _may_be_cut_short(line: str) -> bool:
    """A mark that follows a number and a space surely begins a comment."""
    before, comment = split_comment(line)
    return comment is not None and not re.search(r"\d +$", before)
