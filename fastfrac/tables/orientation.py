"""Whether a table with numbers along its header has the times there, or down its first column."""

import numpy as np

from ..runtime.types import Array
from .coordinates import Coordinates
from .header import HeaderRow
from .headings import Heading, is_time_unit
from .table import Table

_NOISE = 0.05  # of the range of the values


def times_run_down(table: Table, leading: int, values: list[int], row: HeaderRow, across: Coordinates) -> bool:
    if across.role == "t" or table.has_times(leading):
        return across.role != "t"
    # A heading in a row of its own surely belongs to the column below it, as does the first of "t \ x".
    corner, other_half = Heading.parse(row.cells.get(leading, "")).halves
    own = [Heading.parse(other.cells.get(leading, "")) for other in table.header if other is not row]
    own = [heading for heading in own if len(heading.name.split()) == 1]
    for heading in [corner] * bool(other_half.text) + own * (not other_half.text and corner.position_score <= 0):
        if heading.is_time or heading.position_score > 0:
            return heading.is_time
    if corner.position_score > 0:
        return across.role == "x" or any(heading.is_time for heading in own[:1] if table.heading(leading) == heading)
    number = table.text.column_number(leading)
    question = (
        f"{table.text.where(row.line)}: the header may hold times or positions; add --columns x={number} if "
        f"{table.title(leading)} holds positions, or --columns t={number} if it holds times"
    )
    in_metres = across.label.get("units") == "m"
    if across.role == "x" or (corner.is_time and in_metres):
        return True
    if in_metres:
        raise ValueError(question)
    if not (corner.is_time or table.heading(leading).is_time or (is_time_unit(corner.name) and len(corner.name) > 1)):
        return False

    # "time" in the corner heads its column, unless the data looks as if it headed its row.
    down, u = table.numbers([leading])[:, 0], table.numbers(values, gaps=True)
    if not _flattens(u.T, across.values) or (_flattens(u, down) and len(down) <= len(values)):
        return True
    begins_at_a_cell_centre = len(down) > 1 and abs(2 * down.min() / np.ptp(down[:2]) - 1) < 0.1
    if _flattens(u, down) or not (begins_at_a_cell_centre or down.min() < 0 or across.values.min() == 0):
        raise ValueError(question)
    table.warnings.append(f"{question}. It was read as times")
    return False


def _flattens(profiles: Array, times: Array) -> bool:
    """Whether the range of each profile is no more than those before it, as diffusion has it."""
    ranges = (np.fmax.reduce(profiles, axis=1) - np.fmin.reduce(profiles, axis=1))[np.argsort(times)]
    return not (ranges - np.fmin.accumulate(ranges) > _NOISE * np.fmax.reduce(ranges)).any()
