"""Numbers as people write them: decimal commas, grouped thousands, Fortran exponents."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from .dates import is_date

DECIMALS = {"point": ".", "comma": ","}
NUMBER = r"[-+]?(?:\d++(?:[.,' ]\d++)*[.,]?|[.,]\d++)(?:[eEdD][-+]?\d++|(?<=\d)[-+]\d{3})?"
UNREADABLE = math.inf  # stands for a cell that is neither a number nor a gap

_NUMBER = re.compile(NUMBER, re.ASCII)
_MISSING = re.compile(
    r"|[-?.*#—]++|[-+]?nan|na|n/a|nat|null|none|missing|#(?! ?\d).*|[<>].*|bdl|b?lo[dq]|n\.?[ad]\.?|err:\d+", re.I
)
_BOTH_MARKS = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?!\1)([.,])\d+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,' ]\d{3})+")
_FORTRAN = re.compile(r"^([-+]?\d*\.\d+)([-+]\d{3})$")  # it drops the letter from an exponent of three digits


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not is_date(cell)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


@dataclass(frozen=True)
class Notation:
    """How the numbers of one table are written."""

    decimal: str = "."
    other_mark_groups: bool = False  # as the point does in 1.250,5

    def value(self, cell: str) -> float:
        """NaN for a gap, and UNREADABLE for anything else that is not a finite number."""
        if not _NUMBER.fullmatch(cell := cell.strip()):
            return math.nan if is_missing(cell) else UNREADABLE
        other = "," if self.decimal == "." else "."
        whole, _, fraction = cell.partition(self.decimal)
        if _THOUSANDS.fullmatch(whole) and (self.other_mark_groups or other not in whole):
            cell = re.sub("[.,' ]", "", whole) + self.decimal + fraction
        if other in cell:
            return UNREADABLE
        try:
            return float(_FORTRAN.sub(r"\1e\2", cell.replace(",", ".").replace("D", "e").replace("d", "e")))
        except ValueError:
            return UNREADABLE

    def stop_reason(self, cell: str) -> str:
        """Why a cell has no value."""
        if is_missing(cell):
            return f"the value is missing{f' ({cell[:40]})' if cell else ''}; fill it in"
        mixed = is_number(cell) and "e" not in cell.lower()
        return f"{cell[:40]!r} is not a finite number" + f", as the decimal mark elsewhere is {self.decimal!r}" * mixed


class AmbiguousMark(ValueError):
    def __init__(self, cell: str, mark: str) -> None:
        super().__init__(
            f"{cell[:40]!r} is ambiguous: {mark!r} may be a decimal mark or group thousands; "
            "add --decimal point or --decimal comma"
        )
        self.cell = cell


def find_notation(cells: Iterable[str], expected: str | None) -> Notation | None:
    """None if no number has a mark. In 1.250 only the `expected` mark is taken for a decimal one."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    surely_decimal = set()
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell):
            if both := _BOTH_MARKS.fullmatch(cell):
                return Notation(both[2], other_mark_groups=True)
            mark = "." if "." in cell else ","
            counts[mark] += 1
            examples.setdefault(mark, cell)
            if not _THOUSANDS.fullmatch(cell) or " " in cell or "'" in cell:
                surely_decimal.add(mark)
    if not counts:
        return None
    mark = max(".,", key=counts.__getitem__)
    if mark != expected and mark not in surely_decimal:
        raise AmbiguousMark(examples[mark], mark)
    return Notation(mark)
