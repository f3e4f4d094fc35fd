"""Many sums of functions of A on the same few fields, each to a tolerance."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ...runtime.types import Array

SLOWEST = 0.1  # times the slow end of the rates: the functions hardly change below it


class Summand(NamedTuple):
    field: Array  # shaped like the state
    functions: Callable[[Array], Array]  # from rates to a row for each sum


class Accuracy(NamedTuple):
    rtol: float
    atol: float  # the most that a faded field may be off; infinite if the caller named none
    slow: float  # the rates between which the functions change
    fast: float


class Expansion(Protocol):
    def sum(self, index: int, out: Array) -> Array:
        """One of the sums, on the points."""


class Unreachable(Exception):
    """The tolerance cannot be met this way."""
