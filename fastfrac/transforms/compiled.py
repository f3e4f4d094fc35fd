"""The compiled kernel, which an install without a compiler lacks."""

import math
import sys
import warnings

import numpy as np

from ..runtime.types import DOUBLE, Array, DType
from ..space.box import Box

try:
    from . import _kernel as kernel

    INSTRUCTION_SET: str | None = kernel.instruction_sets()[0]
except ImportError:
    INSTRUCTION_SET = None

__all__ = ["INSTRUCTION_SET", "aligned_empty", "instruction_set_for", "kernel", "readable"]

_WORTH_ALIGNING = 2**13  # values
_LARGE_RUN = 2**18  # values in the state; on fewer, a step takes milliseconds on any route

has_told_of_absence = False


def instruction_set_for(backend: str) -> str | None:
    """None if the kernel is not to be used."""
    if backend == "native" and INSTRUCTION_SET is None:
        raise ImportError(
            'backend="native" needs the compiled kernel, which this install lacks; '
            'install fastfrac again where there is a C compiler (GCC or Clang), or use backend="auto"'
        )
    return INSTRUCTION_SET if backend in ("auto", "native") else None


def tell_of_absence(backend: str, box: Box, members: int) -> None:
    """Once in a process, at the first large job that would gain from the kernel: pip hides that its build failed."""
    global has_told_of_absence
    is_missed = INSTRUCTION_SET is None and backend == "auto"
    if has_told_of_absence or not is_missed or members * box.size < _LARGE_RUN or box.ranks.rank:
        return
    has_told_of_absence = True
    where = "under WSL, as Windows gets none" if sys.platform == "win32" else "where there is GCC or Clang"
    warnings.warn(
        "this install lacks the compiled kernel, so large runs may take several times as long; the results are the "
        f"same. To get it, install fastfrac again {where} (pip install -v --no-cache-dir shows why a build fails). "
        'To go without it quietly, choose the backend "fftw" or "scipy"',
        RuntimeWarning,
        stacklevel=2,
    )


def aligned_empty(shape: tuple[int, ...], dtype: DType = DOUBLE) -> Array:
    """NumPy's own arrays start within a cache line, so that each wide vector straddles two."""
    size = math.prod(shape)
    if size < _WORTH_ALIGNING or INSTRUCTION_SET is None:
        return np.empty(shape, dtype)
    raw = np.empty(size + 16, dtype)
    start = kernel.bytes_to_alignment(raw) // dtype.itemsize
    return raw[start : start + size].reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    array = aligned_empty(shape)
    array.fill(0)
    return array


def readable(array: Array) -> Array:
    """`array`, or a copy if the kernel cannot take its strides or alignment."""
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()
