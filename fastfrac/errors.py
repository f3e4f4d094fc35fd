"""The library's own exception and warning, and the import of optional packages."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from numpy.typing import NDArray


class SolverError(RuntimeError):
    """A run could not go on. `t` is the time it reached and `u` the last good state."""

    def __init__(self, message: str, t: float, u: NDArray[Any]) -> None:
        super().__init__(message)
        self.t = t
        self.u = u

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.t, self.u)


class AccuracyWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


_silenced: ContextVar[bool] = ContextVar("silenced", default=False)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For runs that the library makes for itself. Unlike warnings.catch_warnings, it leaves other threads alone."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


def doubt(message: str) -> None:
    """Issue an AccuracyWarning that points at the caller's own line."""
    if _silenced.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported; install the extra "
            f'fastfrac[{extra}] with: pip install ".[{extra}]" (in the fastfrac checkout)'
        ) from error
