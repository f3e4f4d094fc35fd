"""Which of two columns is the position, and which the value."""

import enum

import numpy as np

from ..checks import Array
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
    return bool(np.abs(column - even).max() < min(0.3, 0.02 * len(column)) * abs(step))


def position_and_value(table: Table, first: int, second: int, resample: bool) -> tuple[int, int]:
    """By their names if those agree with their contents. The first is the position unless something speaks against."""
    values = table.numbers([first, second])
    scores = [table.heading(column).position_score for column in (first, second)]
    orders = [order_of(column) for column in values.T]
    question = (
        f"{table.name}: either {table.title(first)} or {table.title(second)} could be the position; "
        "say which with --columns x=COLUMN,u=COLUMN"
    )
    if scores[0] != scores[1]:
        named = int(scores[1] > scores[0])
        other = 1 - named
        contradicted = orders[named] == Order.NONE and orders[other] >= Order.MONOTONIC
        if scores[other] > 0:  # both names suit a position, as in "depth,X"
            contradicted |= orders[other] == Order.EVEN > orders[named] and scores[named] < scores[other] + 2
        if contradicted and scores[other] >= 0:
            raise ValueError(question)
        return (second, first) if named else (first, second)

    if (
        orders[0] == Order.NONE
        and orders[1] >= Order.MONOTONIC
        and (scores[0] > 0 or not _is_nearly_sorted(values[:, 0]))
    ):
        return second, first
    if orders[1] > orders[0] and orders[1] >= Order.MONOTONIC:
        raise ValueError(question)
    if orders[1] == orders[0] and all(len(np.unique(column)) == len(column) for column in values.T):
        second_is_x = table.heading(second).text.lower() == "x"
        if second_is_x or (orders[0] != Order.EVEN and not resample):
            raise ValueError(
                question + ". Both have uneven spacing, so add --resample N too" * (orders[0] != Order.EVEN)
            )
        if table.headings or orders[0] == Order.MONOTONIC:
            table.doubts.append(f"{question}. The first was taken")
    return first, second


def _is_nearly_sorted(column: Array) -> bool:
    """As positions are that have a slip in them."""
    steps = np.diff(column)
    return bool(max((steps > 0).mean(), (steps < 0).mean()) >= (0.75 if len(steps) > 8 else 0.5))
