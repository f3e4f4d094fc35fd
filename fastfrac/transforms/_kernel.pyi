"""The compiled kernel; its source is in kernel/. Arrays are C-contiguous, and may hold a batch of fields."""

from collections.abc import Sequence
from typing import NewType, TypeAlias

from ..runtime.types import Array

Plan = NewType("Plan", object)
# The points, the signs of the low and high wall, and whether points lie on them; or the points of an axis to skip.
Axis: TypeAlias = tuple[int, int, int, bool] | int
# The slots and pairs of two axes, and of the last periodic one after them; and the values in each of its slots.
WaveAxes: TypeAlias = tuple[tuple[int, int], tuple[int, int], tuple[int, int], int]
# A number, a table, or the weights of phi_0 and up to six more; and the weighted states that it multiplies.
Term: TypeAlias = tuple[float | Array | tuple[float, ...], list[tuple[float, Array]]]

def instruction_sets() -> tuple[str, ...]:
    """Those of this processor, the fastest first."""

def width(instruction_set: str, itemsize: int, /) -> int:
    """The lanes in a vector."""

def bytes_to_alignment(array: Array, /) -> int: ...
def plan(
    instruction_set: str, itemsize: int, layout: str, axes: Sequence[Axis], phase_step: int = 0, eighths: int = 0, /
) -> Plan:
    """`layout` is "box", or "fold" for a line that is seen as a table with these two axes."""

def cost(length: int, /) -> float:
    """Of an FFT of this length, in about cycles for each entry of a bundle."""

def frequencies(length: int, /) -> bytearray:
    """The one that an FFT leaves in each place, as uint32."""

def scratch_bytes(plan: Plan, /) -> int:
    """For each thread."""

def forward(plan: Plan, threads: int, u: Array, modes: Array, /) -> None: ...
def backward(plan: Plan, threads: int, modes: Array, u: Array, /) -> None: ...
def apply(plan: Plan, threads: int, u: Array, out: Array, factors: Array, is_complex: bool = False, /) -> None:
    """`factors` has the axes (bundle, slot, line in the bundle) of the pass that scales.

    Complex ones need a periodic first axis. Each has its two parts where the frequency has its own.
    """

def part_of_pass(
    plan: Plan, threads: int, number: int, way: str, bundles: tuple[int, int], field: Array, factors: Array = ..., /
) -> None:
    """In place, for one of the processes that share `field`. The factors are those of these bundles alone."""

def waves(
    instruction_set: str,
    itemsize: int,
    axes: WaveAxes,
    threads: int,
    way: str,
    real_modes: Array,
    complex_modes: Array,
    /,
) -> None:
    """From real modes to complex ones, or back. To "apply", `complex_modes` are factors for `real_modes`."""

def sum(
    instruction_set: str,
    threads: int,
    sizes: tuple[int, int, int],
    eigenvalues: Array | None,
    time: float,
    out: Array,
    terms: list[Term],
    /,
) -> None:
    """`sizes` counts the species, the fields in a row that belong to one of them, and the modes in a field."""

def ranges(instruction_set: str, threads: int, fields: Array, out: Array, /) -> None:
    """The least and the greatest magnitude in each field; NaN counts as the greatest."""
