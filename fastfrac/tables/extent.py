"""Where the body of a table begins, and how wide it is."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from .delimiters import split, trimmed
from .headings import LONGEST, states_time
from .numbers import is_missing, is_number
from .text import Text

_LAST_ROWS = 20
MOST_COLUMNS = 1000  # that are looked at
# A number with a slip or a remark in it, such as 0.12S, ~3, O.5 or "about 2", unlike a name or a unit such as 1/m.
_HEDGE = r"(ca|approx|about|circa)\.?"
_IS_GARBLED = re.compile(r"(?!1/)[-+<>~=']*+[.,]?\d(?!.*[^\W\d]{3}).*|[Ool][.,]\d+|(?i:[-+]?inf(inity)?)").fullmatch
_HAS_PREFIX = re.compile(rf"[^\W\d]*+\W? ?[-+]?\d++[.,]\d+|{_HEDGE} ?\d+", re.I).fullmatch


@dataclass(frozen=True)
class Extent:
    above: list[tuple[int, str]]  # the numbered lines before the body
    first_line: int
    width: int
    numeric: tuple[int, ...]  # the columns that usually hold numbers


class _Pattern(NamedTuple):
    """The kinds of cell in a row."""

    numbers: tuple[int, ...]
    dates: tuple[int, ...]
    has_words: bool
    length: int


def find_extent(text: Text, sample: list[str], delimiter: str, times_in_header: bool) -> Extent:
    """The body begins with the first row that is like the last ones, or with faulty rows just above that."""
    usual = _usual_pattern(text, sample, delimiter)
    above: list[tuple[int, str]] = []
    for first_line, line in text.lines():
        if _is_like(split(line, delimiter), usual, delimiter):
            break
        if not _is_rule(line):
            above.append((first_line, line))
    indent = min(usual.numbers + usual.dates)
    while above:
        *earlier, cells = (trimmed(split(line, delimiter)) for _, line in above[-2:])
        under_header = bool(earlier) and (len(earlier[0]) >= usual.length or all(map(is_number, earlier[0])))
        if times_in_header and not under_header and len(cells) == usual.length - 1 > 1:
            break  # times with no corner cell
        is_dated = under_header and any(states_time(cells[column]) for column in usual.dates if column < len(cells))
        is_faulty = _is_faulty_data(cells[min(indent, len(cells) - 1) :], usual.length - indent, under_header)
        if not (is_faulty or is_dated):
            break
        first_line, _ = above.pop()
    named = len(trimmed(split(above[-1][1], delimiter))) if above and delimiter != " " else 0
    return Extent(above, first_line, _width(sample, delimiter, usual, named), usual.numbers)


def _usual_pattern(text: Text, sample: list[str], delimiter: str) -> _Pattern:
    patterns: Counter[_Pattern] = Counter()
    for line in reversed(sample):
        cells = trimmed(split(line, delimiter))
        seen = cells[:MOST_COLUMNS]
        if numbers := {column for column, cell in enumerate(seen) if is_number(cell)}:
            dates = tuple(column for column, cell in enumerate(seen) if column not in numbers and states_time(cell))
            has_words = len(numbers) + len(dates) + sum(map(is_missing, seen)) < len(seen)
            has_words |= len(dates) > 2  # as a header of times has
            patterns[_Pattern(tuple(sorted(numbers)), dates, has_words, len(cells))] += 1
        if patterns.total() == _LAST_ROWS:
            break
    if not patterns:
        shown = f"; its last line is {sample[-1].strip()[:40]!r}" if sample else ""
        raise ValueError(f"{text.name} has no row that is all numbers{shown}")
    return max(patterns, key=lambda pattern: (not pattern.has_words, patterns[pattern], len(pattern.numbers)))


def _is_like(cells: list[str], usual: _Pattern, delimiter: str) -> bool:
    if len(cells) <= max(usual.numbers + usual.dates) or not is_number(cells[usual.numbers[0]]):
        return False
    beyond = [cell for cell in cells[usual.length :] if cell]
    if beyond and (delimiter == " " or len(usual.numbers) == 1):  # a title that begins with a year
        return False
    columns = usual.numbers if usual.has_words else set(range(usual.numbers[-1] + 1)) - set(usual.dates)
    has_numbers = all(is_number(cells[column]) or is_missing(cells[column]) for column in columns)
    return has_numbers and all(states_time(cells[column]) for column in usual.dates)


def _is_rule(line: str) -> bool:
    return not line.strip("-=_+:| \t") and bool(re.search("[-=_]{3}", line))


def _is_faulty_data(cells: list[str], width: int, under_header: bool) -> bool:
    """Whether a row above the first good one is data too, and so must not pass for a title or a header."""
    first, *others = (cell[:LONGEST] for cell in cells)
    words = sum(not (is_number(cell) or is_missing(cell)) for cell in others)
    if under_header and others and not "".join(cells).strip("-—"):
        return False  # units, of which there are none
    if words == len(others) > 1 and len(cells) == width:
        return False
    if re.fullmatch(_HEDGE, first, re.I) and others and not words:
        return True
    if is_number(first) and (under_header or not first.isdigit() or all(map(is_number, cells[: max(width, 2)]))):
        return True
    if words and (len(cells) != width or (is_missing(first) and not is_number(others[0]))):
        return False
    if is_number(first) or is_missing(first) or _IS_GARBLED(first):
        return True
    return len(cells) == width and not words and bool(_HAS_PREFIX(first) and (others or under_header))


def _width(sample: list[str], delimiter: str, usual: _Pattern, named: int) -> int:
    """Empty cells at the ends of the rows count as columns if they have headings, or values in other rows."""
    if delimiter == " ":
        return usual.length
    rows = (split(line, delimiter) for line in sample[:: len(sample) // 200 + 1])
    lengths = [(len(cells), len(trimmed(cells))) for cells in rows if _is_like(cells, usual, delimiter)]
    written = Counter(length for length, _ in lengths).most_common(1)[0][0] if lengths else 0
    longest = max((length for _, length in lengths), default=0)
    return max(usual.length, min(written, max(longest, named)), min(named, longest))
