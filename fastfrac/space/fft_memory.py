"""The memory that the FFTs of SciPy and NumPy take besides their input and output, as measured by the benchmark."""

import math
from collections.abc import Sequence

import scipy

from . import factoring
from .walls import Line

_VECTOR_BYTES = 16  # SciPy transforms as many lines at once as fill a vector register
_SCIPY_SPLITS_LENGTHS = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 18)
_SHORT_LINE = 1000  # points; SciPy gives a thread four times as many of such lines


def of_real_fft(length: int, splits_length: bool = False) -> tuple[int, int]:
    """How many numbers the plan holds, and how many a transform needs as scratch."""
    # A large prime factor brings in Bluestein's algorithm: complex FFTs of twice the length, or of twice that factor.
    prime = max(factoring.prime_factors(length), default=1)
    awkward = (prime if splits_length else length) * (prime**2 > length)
    return length + 7 * awkward, length + 9 * awkward


def of_scipy(lines: Sequence[Line], rows: Sequence[int], itemsize: int, threads: int) -> int:
    """The bytes for transforms along each of `lines`, of so many `rows` at a time."""
    plans = {}
    scratches = [0]
    for line, count in zip(lines, rows, strict=True):
        kind = line.walls.type
        n = line.n
        length = line.period if kind == 1 else line.mode_count
        if kind == 4 and n % 2 == 0:  # a complex FFT of half the length
            plan, scratch = of_real_fft(n // 2, _SCIPY_SPLITS_LENGTHS)
            plan = plan + n
            scratch = scratch + n
        else:
            plan, scratch = of_real_fft(length, _SCIPY_SPLITS_LENGTHS)
        plans[kind, n] = plan + n * (kind in (2, 3))
        scratch += length * (kind in (1, 4) or count > 1)
        lanes = _VECTOR_BYTES // itemsize if count >= _VECTOR_BYTES // itemsize else 1
        scratches.append(scratch * lanes * max(min(threads, count // (4 * lanes if n < _SHORT_LINE else lanes)), 1))
    return itemsize * (sum(plans.values()) + max(scratches))


def of_box(lines: Sequence[Line], fields: int, itemsize: int, threads: int) -> int:
    """The same for all axes of so many whole fields."""
    size = fields * math.prod(line.n for line in lines)
    return of_scipy(lines, [size // line.n for line in lines], itemsize, threads)
