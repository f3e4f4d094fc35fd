"""The compiled kernel, which an install without a compiler lacks."""

import math

import numpy as np

from ..runtime.types import DOUBLE, Array, DType

try:
    from . import _kernel as kernel

    INSTRUCTION_SET: str | None = kernel.instruction_sets()[0]
except ImportError:
    INSTRUCTION_SET = None

__all__ = ["INSTRUCTION_SET", "aligned_empty", "instruction_set_for", "kernel", "readable"]

_WORTH_ALIGNING = 2**13  # values


def instruction_set_for(backend: str) -> str | None:
    """None if the kernel is not to be used."""
    if backend == "native" and INSTRUCTION_SET is None:
        raise ImportError(
            'backend="native" needs the compiled kernel, which this install lacks; '
            'install fastfrac again where there is a C compiler (GCC or Clang), or use backend="auto"'
        )
    return INSTRUCTION_SET if backend in ("auto", "native") else None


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
