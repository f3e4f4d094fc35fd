"""Elementary functions for numbers and for the arrays of any library, so that the symbols are defined once."""

import math
from typing import Any

import numpy as np


def _library(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return np
    if isinstance(x, int | float):
        return math
    from array_api_compat import array_namespace

    return array_namespace(x)


def sin(x: Any) -> Any:
    return _library(x).sin(x)


def cos(x: Any) -> Any:
    return _library(x).cos(x)


def tan(x: Any) -> Any:
    return _library(x).tan(x)


def power(x: Any, exponent: Any) -> Any:
    """For x >= 0. Where x is 0, the gradients are 0 too, and not NaN."""
    if (library := _library(x)) in (np, math):
        return x**exponent
    is_zero = x == 0
    return library.where(is_zero, library.zeros_like(x), library.where(is_zero, library.ones_like(x), x) ** exponent)


def is_above(x: Any, level: float) -> Any:
    """1 or 0"""
    return int(x > level) if (library := _library(x)) in (np, math) else library.astype(x > level, x.dtype)
