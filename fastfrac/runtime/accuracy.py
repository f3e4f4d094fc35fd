"""Issuing an AccuracyWarning."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from ..errors import AccuracyWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_silenced: ContextVar[bool] = ContextVar("silenced", default=False)
_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def warn_accuracy(message: str) -> None:
    """The warning points at the caller's own line, outside this package."""
    if _silenced.get():
        return
    if (noted := _noted.get()) is not None:
        if message in noted:
            return
        noted.append(message)
    frame, level = inspect.currentframe(), 1
    # A dataclass's __init__ is compiled from a string, and has no file.
    while (
        frame
        and frame.f_back
        and (
            frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__", "").startswith("fastfrac.")
        )
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For runs that the library makes for itself. Unlike warnings.catch_warnings, it leaves other threads alone."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """The warnings that are issued meanwhile, each once, for a result to keep. An outer block shares its list."""
    outer = _noted.get()
    token = _noted.set(noted := [] if outer is None else outer)
    try:
        yield noted
    finally:
        _noted.reset(token)
