"""What happens where a public call enters the library, so that the code behind it need not think of MPI."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from .ranks import Ranks

P = ParamSpec("P")
T = TypeVar("T")


def entry_point(*local: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorates a function whose first argument is a grid, or has one.

    On a split grid, a failure on any rank is raised on all, and arguments that differ between ranks are refused.
    Those named in `local` may differ. Underflow is no error, as modes decay to nothing by design.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        first = next(iter(signature.parameters))

        @functools.wraps(function)
        def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
            ranks = _ranks_of(arguments[0] if arguments else options.get(first))
            with np.errstate(under="ignore"), ranks.together():
                if ranks.size > 1:
                    given = signature.bind(*arguments, **options)
                    given.apply_defaults()
                    ranks.agree({name: _outline(value) for name, value in given.arguments.items() if name not in local})
                return function(*arguments, **options)

        return wrapper

    return decorate


def _ranks_of(value: object) -> Ranks:
    owner = value[0] if isinstance(value, list | tuple) and value else value
    return Ranks.of(getattr(getattr(owner, "grid", owner), "comm", None))


def _outline(value: object) -> object:
    """`value` in a form that can be sent to other ranks, and compared there."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_outline(part) for part in value]
    if isinstance(value, str | int | float | None):
        return value if value == value else "nan"
    return "a function" if callable(value) and not hasattr(value, "grid") else repr(value)
