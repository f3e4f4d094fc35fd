"""How the kernel takes a grid, and where it then keeps each mode. kernel/kernel.h explains bundles and folds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ..runtime.types import Array, DType
from ..space import factoring
from ..space.operator import Numbers
from ..space.walls import Line
from . import compiled

LONGEST_IN_A_BUNDLE = 2**16  # points; such a bundle takes 8 MiB
_SHORTEST_FOLD = 200  # points; a shorter line has a bundle to itself
_MOST_FOLD_ROWS = 2**11  # while the rows are short enough: columns are slower to fetch
_LONGEST_FAST_ROW = 2**12

PairOf = Callable[[Array], tuple[Array, Array]]  # from frequencies to what their real and imaginary parts hold


def is_supported(line: Line) -> bool:
    has_transform = line.walls.symmetric or not line.walls.points_on_walls
    return has_transform and all(prime <= 7 for prime in factoring.prime_factors(line.intervals))


def kernel_axis(line: Line) -> tuple[int, int, int, bool]:
    return line.n, *line.walls.signs, line.walls.points_on_walls


def slot_frequencies(n: int, is_shifted: bool) -> tuple[Array, int]:
    """The frequency in each slot of a line of n cells, and how many pairs come first."""
    pairs = (n - (not is_shifted)) // 2
    low = np.arange(pairs) + (not is_shifted)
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
    longest: int  # of the FFTs
    plan: "compiled.kernel.Plan"

    @abstractmethod
    def mode_numbers(self, rows: slice) -> Numbers: ...

    @abstractmethod
    def factor_numbers(self, bundles: slice) -> Numbers: ...


class BoxLayout(Layout):
    """Modes lie where the points did. On one axis, a bundle holds the members of a batch."""

    def __init__(self, lines: Sequence[Line], dtype: DType, instruction_set: str) -> None:
        # An axis of one cell is its own mode.
        long_lines = [line for line in lines if line.n > 1] or [lines[0]]
        self.plan = compiled.kernel.plan(instruction_set, dtype.itemsize, "box", tuple(map(kernel_axis, long_lines)))
        self._numbers, self._first = [slot_numbers(line) for line in lines], lines.index(long_lines[0])
        self.mode_shape, self.longest = (
            tuple(line.n for line in lines),
            max(line.n * (1 + line.walls.points_on_walls) for line in lines),
        )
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


class FoldLayout(Layout):
    """A long line as a table. Row r and slot k of its spectrum hold the frequency r + rows k."""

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
        self._rows = rows = _fold_rows(n, self._width)
        self._columns = columns = n // rows
        axes = (rows, *signs, False), (columns, *signs, False)
        self.plan = compiled.kernel.plan(instruction_set, dtype.itemsize, "fold", axes, *phase)
        frequencies, pairs = slot_frequencies(rows, signs[0] != signs[1])
        singles = frequencies[2 * pairs :]
        self._of_complex_row = np.concatenate([frequencies[: 2 * pairs : 2], singles])
        # A single row keeps one part of its modes in its own place, and the other in a row after the table.
        self._of_row = np.concatenate([frequencies[: 2 * pairs : 2].repeat(2), singles, singles])
        self._is_imaginary = np.concatenate([np.arange(rows) % 2, 1 - np.arange(2 * pairs, rows) % 2]).astype(bool)
        self.mode_shape, self.longest = (len(self._of_row), columns), max(rows, columns)
        self.factor_shape = (-(-len(self._of_complex_row) // self._width), columns, 2 * self._width)

    def mode_numbers(self, rows: slice) -> Numbers:
        real, imaginary = self._pair_of(self._of_row[rows, None] + self._rows * np.arange(self._columns))
        return (np.where(self._is_imaginary[rows, None], imaginary, real),)

    def factor_numbers(self, bundles: slice) -> Numbers:
        lanes = np.arange(bundles.start * self._width, bundles.stop * self._width).reshape(-1, 1, self._width)
        frequencies = self._of_complex_row.take(lanes, mode="clip") + self._rows * np.arange(self._columns)[:, None]
        return (np.concatenate(self._pair_of(frequencies), axis=2),)


def _fold_rows(n: int, width: int) -> int:
    """Near the square root of n, and so that few lanes stay empty."""

    def cost(rows: int) -> float:
        columns, bundle = n // rows, 2 * width
        in_lanes = rows * -(-columns // bundle) * bundle + columns * -(-(rows + 2) // bundle) * bundle
        ragged = 4 * (rows * (columns % bundle) + columns % width * rows)  # these points are moved one by one
        too_long = max(math.log2(rows / _MOST_FOLD_ROWS), 0) + max(math.log2(columns / _LONGEST_FAST_ROW), 0) ** 2
        return (in_lanes + ragged) / n + 0.03 * abs(math.log2(columns / rows / 2)) + 0.1 * too_long

    return min(factoring.divisors(n), key=cost)


def layout_for(lines: Sequence[Line], dtype: DType, instruction_set: str) -> Layout | None:
    """None if the kernel has no transform for these axes."""
    if not all(map(is_supported, lines)):
        return None
    line = lines[0]
    if len(lines) == 1 and line.n >= _SHORTEST_FOLD and not line.walls.points_on_walls:

        def pair_of(k: Array) -> tuple[Array, Array]:
            # Frequency 0 has no imaginary part, so any valid number will do for it.
            mirrored = k if line.walls.periodic else np.minimum(line.n - (not line.walls.symmetric) - k, line.n - 1)
            return _number_of(line, k), _number_of(line, mirrored)

        return FoldLayout(line.n, line.walls.signs, pair_of, dtype, instruction_set)
    return BoxLayout(lines, dtype, instruction_set) if max(line.n for line in lines) <= LONGEST_IN_A_BUNDLE else None
