"""Dates and clock times, as durations since the earliest."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ..runtime.types import Array

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = (
    r"\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.])\d\d?(?P=b)(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]?{_MONTH}[- ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = (
    r"(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?P<zone>Z| UTC|[-+]\d\d:?\d\d)?"
)
DATE_OR_CLOCK = re.compile(
    rf"(?<![\d.:])(?=\w)(?P<day>{_DAY})?(?:(?(day)[T ]){_CLOCK})?(?(day)|(?(h)|(?!)))(?![\d:])", re.I | re.ASCII
)
_DAY_FIRST = ("%Y %m %d", "%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%b %d %Y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_HOUR, _WHOLE_DAY = 3600, 86400


@dataclass(frozen=True)
class Durations:
    values: Array
    unit: str
    origin: str  # the cell that counts as 0


def is_date(cell: str) -> bool:
    """Or a clock time."""
    return bool(DATE_OR_CLOCK.fullmatch(cell))


def durations(cells: Sequence[str], where: str) -> Durations:
    """In days if all are whole days apart, and otherwise in hours."""
    distinct = list(dict.fromkeys(cells))
    matches = [match for cell in distinct if (match := DATE_OR_CLOCK.fullmatch(cell))]
    days = [match["day"] for match in matches if match["day"]]
    if len(matches) < len(distinct) or len(days) not in (0, len(matches)) or len({not m["zone"] for m in matches}) > 1:
        raise ValueError(f"{where}: the dates or clock times are not all written alike; mend them, or give --times")
    seconds = np.array([_seconds_of_day(match) for match in matches])
    if days:
        seconds += _WHOLE_DAY * _day_numbers(days, where)
    elif (back := np.flatnonzero(np.diff(seconds) < 0)).size:
        raise ValueError(
            f"{where}: {distinct[back[0] + 1]} comes after {distinct[back[0]]}, so it may be on another day; "
            "add the dates, or give the times with --times"
        )
    seconds -= seconds.min()
    unit, length = ("d", _WHOLE_DAY) if days and not (seconds % _WHOLE_DAY).any() else ("h", _HOUR)
    elapsed = dict(zip(distinct, seconds / length, strict=True))
    return Durations(np.array([elapsed[cell] for cell in cells]), unit, distinct[int(seconds.argmin())])


def time_between(first: str, second: str, unit: str, where: str) -> float:
    """In "d" or "h". A clock time alone is on the day of the first, and may be before it."""
    matches = [DATE_OR_CLOCK.fullmatch(cell.strip()) for cell in (first, second)]
    if not (matches[0] and matches[1]) or (matches[1]["day"] and not matches[0]["day"]):
        raise ValueError(f"{where}: write {second.strip()!r} like the table's own first time, {first!r}")
    seconds = _seconds_of_day(matches[1]) - _seconds_of_day(matches[0])
    if matches[1]["day"]:
        seconds += _WHOLE_DAY * float(np.diff(_day_numbers([matches[0]["day"], matches[1]["day"]], where))[0])
    return seconds / seconds_in(unit)


def seconds_in(unit: str) -> int:
    return _WHOLE_DAY if unit == "d" else _HOUR


def _seconds_of_day(match: re.Match[str]) -> float:
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = _HOUR * hours + 60 * int(match["m"] or 0) + float(match["s"] or 0)
    if (zone := match["zone"]) and zone[0] in "+-":
        seconds -= int(zone[0] + "1") * (_HOUR * int(zone[1:3]) + 60 * int(zone[-2:]))
    return seconds


def _day_numbers(days: list[str], where: str) -> Array:
    """Since the earliest, by the one order of day and month that suits them all."""
    parts = {day: " ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", day.lower())) for day in days}
    readings = set()
    for form in _DAY_FIRST + (() if "." in days[0] else _MONTH_FIRST):  # 1.2.2024 is always in February
        with contextlib.suppress(ValueError):
            number = {day: datetime.strptime(text, form).toordinal() for day, text in parts.items()}
            earliest = min(number.values())
            readings.add(tuple(number[day] - earliest for day in days))
    if len(readings) != 1:
        cause = "may have the day or the month first" if readings else "are not all valid, or not written alike"
        raise ValueError(
            f"{where}: the dates from {days[0]} to {days[-1]} {cause}; write them as 2024-03-01, or give --times"
        )
    return np.array(readings.pop(), float)


def is_spreadsheet_day(values: Array) -> bool:
    """A date that has lost its format is a count of days since 1900. These are from 1954 to 2119."""
    return bool(((values > 20_000) & (values < 80_000)).all())


def spreadsheet_date(day: float) -> str:
    moment = datetime(1899, 12, 30) + timedelta(seconds=round(day * _WHOLE_DAY))
    return str(moment).removesuffix(" 00:00:00")


def warnings_about_digits(cells: Sequence[str], where: str) -> list[str]:
    """Numbers such as 0930 and 20240301 may be clock times and dates. Raises if that is likely."""
    shown = f"{where}: {', '.join(list(dict.fromkeys(cells))[:3])}"
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?", cell) for cell in cells):
        raise ValueError(f"{shown} may be dates or numbers; write them as 2024-03-01, or give the times with --times")
    if any(re.match(r"0\d\.", cell) for cell in cells):  # 09.30
        cells = [cell.replace(".", "") for cell in cells]
    if not all(re.fullmatch(r"([01]?\d|2[0-4])[0-5]\d|([01]\d|2[0-3])[0-5]\d[0-5]\d", cell) for cell in cells):
        return []
    if len({int(cell) // 100 for cell in cells}) == 1:  # within one hour, both readings give the same intervals
        return []
    message = f"{shown} may be clock times or numbers; write them as 09:30, or give the times with --times"
    if any(cell[0] == "0" and len(cell) > 3 for cell in cells):
        raise ValueError(message)
    minutes = {int(cell) % 100 for cell in cells}
    quarter_hours = minutes != {0} and minutes <= {0, 15, 30, 45} and all(600 <= int(cell) < 2400 for cell in cells)
    return [f"{message}. They were read as numbers"] * quarter_hours
