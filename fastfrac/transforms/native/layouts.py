"""How the kernel takes a grid, and where it then keeps each mode. kernel/kernel.h explains bundles and folds."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ...runtime.types import Array, DType
from ...space import factoring
from ...space.operator import Numbers
from ...space.walls import Line
from .. import compiled

LONGEST_AXIS = 2**22  # points; the kernel's limit
LONGEST_ALONE = 2**17  # points in a line that has a bundle to itself, which is then many times its size
_SHORTEST_FOLD = 200  # points; a shorter line has a bundle to itself
_MOST_FOLD_ROWS = 2**11  # while the rows are short enough: columns are slower to fetch
_LONGEST_FAST_ROW = 2**12
_MOVING = 10  # the cost of loading, scaling and storing an entry, in the units of kernel.cost

PairOf = Callable[[Array], tuple[Array, Array]]  # from frequencies to what their real and imaginary parts hold


def entry_cost(length: int) -> float:
    """Of a pass with an FFT of this length, for each entry of a bundle."""
    return compiled.kernel.cost(length) + _MOVING


def kernel_axis(line: Line) -> tuple[int, int, int, bool]:
    return line.n, *line.walls.signs, line.walls.points_on_walls


def _fft_order(n: int) -> Array:
    return np.frombuffer(compiled.kernel.frequencies(n), np.uint32).astype(int)


def slot_frequencies(n: int, is_shifted: bool) -> tuple[Array, int]:
    """The frequency in each slot of a line of n cells, and how many pairs come first."""
    order = _fft_order(n)
    low = order[(order >= (not is_shifted)) & (2 * order < n - is_shifted)]
    pairs = len(low)
    singles = np.array([n // 2] if is_shifted else [0, n // 2])[: n - 2 * pairs]
    return np.concatenate([np.stack([low, n - is_shifted - low], axis=1).reshape(-1), singles]), pairs


def slot_numbers(line: Line) -> Array:
    if line.walls.points_on_walls:
        return np.arange(line.n)
    return _number_of(line, slot_frequencies(line.n, not line.walls.symmetric)[0])


def _number_of(line: Line, frequency: Array) -> Array:
    """Negating every other point, as the kernel does after an absorbing wall, reverses the order of the modes."""
    return line.n - 1 - frequency if line.walls.signs[0] < 0 else frequency


class Layout(ABC):
    mode_shape: tuple[int, ...]
    factor_shape: tuple[int, ...]  # bundles, slots, and the lines in a bundle
    plan: "compiled.kernel.Plan"

    @abstractmethod
    def mode_numbers(self, rows: slice) -> Numbers: ...

    @abstractmethod
    def factor_numbers(self, bundles: slice) -> Numbers: ...

    @abstractmethod
    def parts_of(self, factors: Array, numbers: Numbers) -> Array:
        """What a table holds of the complex `factors` of some `factor_numbers`."""


class BoxLayout(Layout):
    """Modes lie where the points did. On one axis, a bundle holds the members of a batch."""

    def __init__(self, lines: Sequence[Line], dtype: DType, instruction_set: str) -> None:
        # An axis of one cell is its own mode.
        long_lines = [line for line in lines if line.n > 1] or [lines[0]]
        self.plan = compiled.kernel.plan(instruction_set, dtype.itemsize, "box", tuple(map(kernel_axis, long_lines)))
        self._numbers, self._first = [slot_numbers(line) for line in lines], lines.index(long_lines[0])
        self.mode_shape = tuple(line.n for line in lines)
        self._lanes = 2 * compiled.kernel.width(instruction_set, dtype.itemsize)
        self._columns = math.prod(self.mode_shape[self._first + 1 :])
        self.factor_shape = (-(-self._columns // self._lanes), self.mode_shape[self._first], self._lanes)

    def mode_numbers(self, rows: slice) -> Numbers:
        return np.ix_(self._numbers[0][rows], *self._numbers[1:])

    def factor_numbers(self, bundles: slice) -> Numbers:
        column = np.arange(bundles.start * self._lanes, bundles.stop * self._lanes).reshape(-1, 1, self._lanes)
        column, numbers = np.minimum(column, self._columns - 1), []
        for axis, along in reversed(list(enumerate(self._numbers))):
            column, place = np.divmod(column, len(along))
            numbers.append(along[:, None] if axis == self._first else along[place])
        return tuple(numbers[::-1])

    def parts_of(self, factors: Array, numbers: Numbers) -> Array:
        # The second slot of a pair has the number of the negative frequency.
        return np.where(2 * numbers[self._first] > self.mode_shape[self._first], -factors.imag, factors.real)


class FoldLayout(Layout):
    """A long line as a table. A frequency is the sum of a part from its row and one from its column."""

    def __init__(
        self,
        n: int,
        signs: tuple[int, int],
        pair_of: PairOf,
        dtype: DType,
        instruction_set: str,
        phase: tuple[int, int] = (0, 0),
    ) -> None:
        self._width, self._pair_of = compiled.kernel.width(instruction_set, dtype.itemsize), pair_of
        self.rows = rows = _fold_rows(n, self._width)
        columns = n // rows
        self.of_column = rows * _fft_order(columns)
        axes = (rows, *signs, False), (columns, *signs, False)
        self.plan = compiled.kernel.plan(instruction_set, dtype.itemsize, "fold", axes, *phase)
        frequencies, pairs = slot_frequencies(rows, signs[0] != signs[1])
        singles = frequencies[2 * pairs :]
        self.of_complex_row = np.concatenate([frequencies[: 2 * pairs : 2], singles])
        # A single row keeps one part of its modes in its own place, and the other in a row after the table.
        self._of_row = np.concatenate([frequencies[: 2 * pairs : 2].repeat(2), singles, singles])
        self._is_imaginary = np.concatenate([np.arange(rows) % 2, 1 - np.arange(2 * pairs, rows) % 2]).astype(bool)
        self.mode_shape = (len(self._of_row), columns)
        self.factor_shape = (-(-len(self.of_complex_row) // self._width), columns, 2 * self._width)

    def mode_numbers(self, rows: slice) -> Numbers:
        real, imaginary = self._pair_of(self._of_row[rows, None] + self.of_column)
        return (np.where(self._is_imaginary[rows, None], imaginary, real),)

    def factor_numbers(self, bundles: slice) -> Numbers:
        lanes = np.arange(bundles.start * self._width, bundles.stop * self._width).reshape(-1, 1, self._width)
        frequencies = self.of_complex_row.take(lanes, mode="clip") + self.of_column[:, None]
        return (np.concatenate(self._pair_of(frequencies), axis=2),)

    def parts_of(self, factors: Array, numbers: Numbers) -> Array:
        return np.concatenate([factors.real[..., : self._width], factors.imag[..., self._width :]], axis=-1)


def _fold_entries(rows: int, columns: int, width: int) -> tuple[int, int]:
    """How many entries the bundles of columns have in all, and those of rows."""
    return rows * -(-columns // (2 * width)), columns * -(-(rows // 2 + 1) // width)


@functools.lru_cache(64)
def _fold_rows(n: int, width: int) -> int:
    """Near the square root of n, and so that few lanes stay empty."""

    def cost(rows: int) -> float:
        columns = n // rows
        if max(rows, columns) > LONGEST_AXIS:
            return math.inf
        down, along = (2 * width * entries / n - 1 for entries in _fold_entries(rows, columns, width))
        in_empty_lanes = (down * entry_cost(rows) + along * entry_cost(columns)) / (2 * _MOVING)
        too_long = max(math.log2(rows / _MOST_FOLD_ROWS), 0) + max(math.log2(columns / _LONGEST_FAST_ROW), 0) ** 2
        return in_empty_lanes + 0.03 * abs(math.log2(columns / rows / 2)) + 0.1 * too_long

    return min(factoring.divisors(n), key=cost)


def fold_cost(n: int, width: int) -> float:
    """Of one way, in the units of kernel.cost; infinite if no table is worth making."""
    rows = _fold_rows(n, width)
    columns = n // rows
    longest, shortest = max(rows, columns), min(rows, columns)
    if longest > (LONGEST_AXIS if shortest >= width else LONGEST_ALONE):
        return math.inf
    down, along = _fold_entries(rows, columns, width)
    return down * entry_cost(rows) + along * entry_cost(columns)


def bundle_cost(line: Line) -> float:
    """The same for a bundle of such lines."""
    if line.n > LONGEST_ALONE:
        return math.inf
    length = line.period if line.walls.points_on_walls and line.walls.symmetric else line.intervals
    return length * entry_cost(length)


def line_costs(line: Line, width: int) -> tuple[float, float]:
    """Those of a fold and of a bundle."""
    can_fold = line.n >= _SHORTEST_FOLD and not line.walls.points_on_walls
    return fold_cost(line.n, width) if can_fold else math.inf, bundle_cost(line)


def fold_of(line: Line, dtype: DType, instruction_set: str) -> FoldLayout:
    def pair_of(k: Array) -> tuple[Array, Array]:
        # Frequency 0 has no imaginary part, so any valid number will do for it.
        mirrored = k if line.walls.periodic else np.minimum(line.n - (not line.walls.symmetric) - k, line.n - 1)
        return _number_of(line, k), _number_of(line, mirrored)

    return FoldLayout(line.n, line.walls.signs, pair_of, dtype, instruction_set)


def layout_for(lines: Sequence[Line], dtype: DType, instruction_set: str) -> Layout | None:
    """None if a line is too long for a bundle, and does not fold."""
    if len(lines) > 1:
        return BoxLayout(lines, dtype, instruction_set) if max(line.n for line in lines) <= LONGEST_AXIS else None
    folded, alone = line_costs(lines[0], compiled.kernel.width(instruction_set, dtype.itemsize))
    if math.isinf(min(folded, alone)):
        return None
    return fold_of(lines[0], dtype, instruction_set) if folded < alone else BoxLayout(lines, dtype, instruction_set)
