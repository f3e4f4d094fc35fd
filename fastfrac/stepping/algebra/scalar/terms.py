"""The sums that an algebra works out: factors, which are functions of z = dt A, times states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ....runtime.types import Array

Factors: TypeAlias = Callable[[Array, float], Sequence[Array]]  # of z and dt
Factor: TypeAlias = object  # one of those, in whatever form the algebra keeps it; or a plain number
Weighted: TypeAlias = list[tuple[float, Array]]  # a sum of states times numbers
Term: TypeAlias = tuple[Factor, Array | Weighted]


@dataclass(frozen=True)
class Resolvent:
    """The single factor 1 / (1 - weight z). An algebra may take it as a system to solve."""

    weight: float

    def __call__(self, z: Array, dt: float) -> Sequence[Array]:
        return [1 / (1 - self.weight * z)]
