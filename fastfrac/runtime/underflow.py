"""Modes decay to nothing by design, so underflow is no error here, whatever the caller has set with np.errstate."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def ignoring_underflow(function: Callable[P, T]) -> Callable[P, T]:
    # With np.errstate as the decorator, warnings would point at NumPy's frame and not at the caller's.
    @functools.wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        with np.errstate(under="ignore"):
            return function(*arguments, **options)

    return wrapper
