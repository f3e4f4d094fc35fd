"""Which of two columns is the position, and which the value."""

import enum

import numpy as np

from ..runtime.types import Array
from .headings import X_SCORE
from .table import Table


class Order(enum.IntEnum):
    """How much a column looks like positions."""

    NONE = 0
    SHUFFLED = 1  # evenly spaced once it is sorted
    MONOTONIC = 2
    EVEN = 3


def order_of(column: Array) -> Order:
    column = column[np.isfinite(column)]
    if len(column) < 2:
        return Order.NONE
    with np.errstate(all="ignore"):
        steps = np.diff(column)
        if (steps > 0).all() or (steps < 0).all():
            return Order.EVEN if _is_even(column) else Order.MONOTONIC
        return Order.SHUFFLED if _is_even(np.sort(column)) else Order.NONE


def _is_even(column: Array) -> bool:
    """Up to rounding."""
    even, step = np.linspace(column[0], column[-1], len(column), retstep=True)
    return bool(np.abs(column - even).max() < min(0.3, 0.005 * len(column)) * abs(step))


class _Verdict(enum.Enum):
    FIRST = enum.auto()
    SECOND = enum.auto()
    PROBABLY_FIRST = enum.auto()
    PROBABLY_SECOND = enum.auto()
    UNKNOWN = enum.auto()


def position_and_value(table: Table, first: int, second: int, resample: bool) -> tuple[int, int]:
    """Raises if neither their names nor their contents tell, and notes a doubt if these tell only weakly."""
    columns = table.numbers([first, second]).T
    scores = [table.heading(column).position_score for column in (first, second)]
    orders = [order_of(column) for column in columns]
    if min(scores) < 0 and scores[0] != scores[1]:  # one is named as a value
        only_first_can_be = orders[0] >= Order.MONOTONIC and orders[1] == Order.NONE and scores[1] < X_SCORE
        by_name = _Verdict.PROBABLY_FIRST if only_first_can_be else _Verdict.SECOND
        verdict = _Verdict.FIRST if scores[1] < 0 else by_name
    elif min(orders) == Order.NONE and max(orders) >= Order.MONOTONIC:
        verdict = _by_contents(scores, orders, columns)
    elif scores[0] != scores[1]:
        verdict = _by_names(scores, orders)
    else:
        verdict = _by_convention(orders, columns, bool(table.headings), resample)

    question = (
        f"{table.name}: either {table.title(first)} or {table.title(second)} could be the position; "
        "say which with --columns x=COLUMN,u=COLUMN"
    )
    if verdict is _Verdict.UNKNOWN:
        uneven = Order.EVEN not in orders and not resample
        raise ValueError(question + ". Both have uneven spacing, so add --resample N too" * uneven)
    position, value = (first, second) if verdict in (_Verdict.FIRST, _Verdict.PROBABLY_FIRST) else (second, first)
    if verdict in (_Verdict.PROBABLY_FIRST, _Verdict.PROBABLY_SECOND):
        table.warnings.append(f"{question}. Column {table.text.column_number(position)} was taken")
    return position, value


def _by_contents(scores: list[int], orders: list[Order], columns: Array) -> _Verdict:
    """Only one of them is in order."""
    if orders[0] > orders[1]:
        if scores[1] >= X_SCORE:
            return _Verdict.FIRST if scores[0] >= 2 else _Verdict.UNKNOWN
        return _Verdict.FIRST if scores[0] > 0 or scores[1] <= 0 else _Verdict.PROBABLY_FIRST
    if scores[1] > scores[0]:
        return _Verdict.SECOND
    named_first = scores[0] >= X_SCORE or scores[0] > 0 >= scores[1]
    return _Verdict.UNKNOWN if named_first or _is_nearly_sorted(columns[0]) else _Verdict.SECOND


def _by_names(scores: list[int], orders: list[Order]) -> _Verdict:
    """One has the better name, though the other's may suit a position too, as in "X,depth"."""
    if scores[0] > scores[1]:
        contested = scores[1] > 0 and orders[1] > orders[0] and scores[0] < X_SCORE
        return _Verdict.PROBABLY_FIRST if contested else _Verdict.FIRST
    if orders[0] > orders[1] and (scores[0] > 0 or scores[1] < X_SCORE):
        return _Verdict.PROBABLY_FIRST if scores[0] > 0 and scores[1] < X_SCORE else _Verdict.UNKNOWN
    if orders[0] == orders[1] and scores[0] > 0:
        return _Verdict.PROBABLY_FIRST if orders[0] == Order.EVEN else _Verdict.UNKNOWN
    return _Verdict.SECOND


def _by_convention(orders: list[Order], columns: Array, has_headings: bool, resample: bool) -> _Verdict:
    """The position comes first, unless the second column would do as well."""
    if orders[0] > orders[1] or len(np.unique(columns[1])) < columns.shape[1] or orders[1] == Order.SHUFFLED:
        return _Verdict.FIRST
    if orders[0] == Order.EVEN:
        return _Verdict.PROBABLY_FIRST if has_headings else _Verdict.FIRST
    if not resample or (has_headings and orders[1] > orders[0]):
        return _Verdict.UNKNOWN
    return _Verdict.PROBABLY_FIRST if has_headings or orders[1] > Order.NONE else _Verdict.FIRST


def _is_nearly_sorted(column: Array) -> bool:
    """As positions are that have a slip in them."""
    steps = np.diff(column)
    return bool(min((steps <= 0).sum(), (steps >= 0).sum()) <= max(1, len(steps) / 4))
