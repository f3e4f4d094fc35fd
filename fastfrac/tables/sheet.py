"""What the text of a sheet does not show: where its cells were, and why some of them are empty."""

from dataclasses import dataclass

import numpy as np

from ..runtime.types import Array
from .text import Text

_LETTERS = 26


class CellError(ValueError):
    """It names a cell and what is wrong with it, so no other cause need be looked for."""


@dataclass(frozen=True, kw_only=True)
class Sheet(Text):
    """Its arrays hold the sheet's own numbers of rows and columns, which count from 1."""

    row_numbers: Array  # of the lines of the text
    column_numbers: Array
    uncomputed: Array  # the row and column of each formula that has no stored result
    merged: Array  # the top, left, bottom and right of each block

    def line_number(self, line: int) -> int:
        return int(self.row_numbers[line - 1])

    def column_number(self, column: int) -> int:
        return int(self.column_numbers[column])

    def why_empty(self, line: int, column: int) -> str | None:
        place = np.array([self.line_number(line), self.column_number(column)])
        is_around = ((self.merged[:, :2] <= place) & (place <= self.merged[:, 2:])).all(axis=1)
        is_covered = is_around & (self.merged[:, :2] != place).any(axis=1)
        return _formulas(self.uncomputed[(self.uncomputed == place).all(axis=1)]) or _merges(self.merged[is_covered])

    def hidden_cause(self, first_line: int | None) -> str | None:
        """What may have made the table unreadable: formulas, or merged cells above the body's `first_line`."""
        if len(self.uncomputed):
            return _formulas(self.uncomputed)
        above = self.content.split("\n", first_line - 1)[:-1] if first_line else []
        header = [number for number, line in zip(self.row_numbers, above, strict=False) if not _is_title(line)]
        return _merges(self.merged[np.isin(self.merged[:, 0], header)])

    def warnings_about_formulas(self, lines: Array, has_chosen_columns: bool) -> list[str]:
        """Of those in rows or columns that may have been passed over as empty. `lines` are those of the body."""
        rows = self.uncomputed[:, 0]
        matters = rows >= self.line_number(lines[0]) - 1
        if has_chosen_columns:
            matters &= ~np.isin(rows, self.row_numbers[lines - 1])
        cause = _formulas(self.uncomputed[matters])
        return [f"{self.name}: {cause}. Such cells were read as empty"] if cause else []

    def require_results(self, lines: Array, columns: list[int]) -> None:
        """A formula with no result must not pass for a gap in the data."""
        rows, places = self.uncomputed.T
        is_used = np.isin(rows, self.row_numbers[lines - 1]) & np.isin(places, self.column_numbers[columns])
        if cause := _formulas(self.uncomputed[is_used]):
            raise CellError(f"{self.name}: {cause}")


def address(row: int, column: int) -> str:
    letters = ""
    while column > 0:
        column, letter = divmod(column - 1, _LETTERS)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _is_title(line: str) -> bool:
    return "\t" not in line.rstrip("\t")


def _formulas(places: Array) -> str | None:
    if not len(places):
        return None
    others = f" (nor have {len(places) - 1:,} more)" * (len(places) > 1)
    return (
        f"the formula in {address(*places[0])} has no stored value{others}; "
        "open the workbook in a spreadsheet program, recalculate it and save it"
    )


def _merges(blocks: Array) -> str | None:
    if not len(blocks):
        return None
    top, left, bottom, right = blocks[0]
    return (
        f"the cells {address(top, left)}:{address(bottom, right)} are merged, so only the first holds their value; "
        "unmerge them, and fill in each"
    )
