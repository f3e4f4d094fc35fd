"""Finding what separates the cells of a line, and splitting by it."""

import csv
import re
from itertools import islice

from .dates import DATE_OR_CLOCK
from .text import Text

NO_DELIMITER = "\0"  # no text holds it
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|", "none": NO_DELIMITER}

_ENOUGH = 1000  # characters of a line, to tell its delimiter
_ROWS_TO_JUDGE = 100_000
_NOTE = re.compile(r'(?<=[,;\t|]) *+"?[^\W\d].*')
_GAP = re.compile(r"\b(nan|na)\b|#N/A", re.I)
_IS_NUMERIC = re.compile(r"""[-+.,;|"'\seEdD]*+\d[-+.,;|"'\s\deEdD]*+""").fullmatch
_IS_GROUPED = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?: \d{3})+|\d{1,3})(?:[.,]\d+)?").fullmatch


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line and delimiter != NO_DELIMITER:
        line = line.strip() if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif delimiter == " ":
        return line.split()
    else:
        cells = line.replace('"', "").split(delimiter)
    return [cell.strip() for cell in cells] if " " in line or "\t" in line else cells


def quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: next((count for count in range(len(cells), 1, -1) if cells[count - 1]), 1)]


def find_delimiter(text: Text, sample: list[str], decimal: str | None) -> str:
    lines = [line[:_ENOUGH] for line in sample[:: len(sample) // 1000 + 1]]
    for cell in (DATE_OR_CLOCK, _GAP, _NOTE):
        lines = [cell.sub("0.0", line) for line in lines]
    numeric = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if _IS_NUMERIC(line)]
    if not numeric:  # every row may begin with a name
        return next((mark for mark in ";|\t," if sample and mark in sample[-1]), " ")

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in numeric) > len(numeric)

    # Tabs at the end of a line may stand for gaps, unless spaces separate its cells.
    tabs = r"[^,\s] *\t\s*\S|^[^ \t]*[^,\s]\t\t"
    for delimiter, pattern in ((";", ";"), ("|", r"\|"), ("\t", tabs), (" ", r"[^,\s] +[^,\s]")):
        if usual(pattern):
            return delimiter
    if not any("," in line for line in numeric):
        return " "
    if usual(r",.*,|,\s*$|,[-+\s]|[.eE].*,|,.*\.") or decimal == ".":
        return ","
    return " " if decimal == "," or _commas_are_decimal(text) else ","


def _commas_are_decimal(text: Text) -> bool:
    """Is 1,5 one number or two?"""
    above, rows, whole_parts, example, leading_zero = "", 0, set(), None, False
    for number, line in islice(text.lines(), _ROWS_TO_JUDGE):
        if not _IS_NUMERIC(line):
            above = above if rows else line
            continue
        rows += 1
        before, comma, after = line.strip().partition(",")
        if not comma:
            continue
        if "," in after or "." in line or re.match(r"[-+\s]", after):
            return False
        leading_zero |= before == "-0" or (after[:1] == "0" and after[1:2].isdigit())
        whole_parts.add(before)
        example = example or (number, line.strip())
    if leading_zero or not example:
        return leading_zero
    if re.fullmatch(r"[^,]+,[^,\s][^,]*|\s*x\s*,[^,]+", above):
        return False
    if "," not in above and len(whole_parts) < 0.7 * rows:
        return True  # no column of x repeats itself so
    raise ValueError(
        f"{text.where(example[0])}: {example[1][:40]!r} is ambiguous: it may be one number with a decimal comma, or "
        "two columns; add --decimal comma or --delimiter comma"
    )


def warnings_about_spaces(text: Text, first_line: int) -> list[str]:
    """Is 1 200 one number or two? Raises unless two columns make sense, with an x that does not repeat."""
    if " " not in text.content or not re.search(r"(?m)^ *+[-+]?\d{1,3} \d{3}\b", text.content):
        return []
    example, first_cells, two_columns = None, set(), True
    for number, line in text.lines(first_line):
        if not _IS_GROUPED(line := line.strip()):
            return []
        first, *others = line.split()
        example = example or ((number, line) if others else None)
        two_columns &= len(others) == 1 and others[0][0] != "0" and first not in first_cells
        first_cells.add(first)
    if example is None:
        return []
    message = (
        f"{text.where(example[0])}: {example[1][:40]!r} is ambiguous: it may be one number with grouped thousands, or "
        "several columns; add --delimiter none or --delimiter space"
    )
    if not two_columns and number > first_line:  # a single row is a list of values
        raise ValueError(message)
    return [f"{message}. It was read as columns"]
