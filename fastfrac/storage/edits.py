"""Telling that a function was edited, where its values at a few samples do not show it."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType

from ..stepping.problem.separable import Separable


def code_digests(given: object) -> dict[str, str]:
    """Of the code of the functions in `given`, and the numbers that they name. Each Python has its own bytecode."""
    return {sys.implementation.cache_tag: hashlib.sha256(repr(list(_parts(given, set()))).encode()).hexdigest()}


def _parts(value: object, seen: set[object]) -> Iterator[object]:
    if isinstance(value, Separable):
        yield from _parts(value.time, seen)
    elif isinstance(value, partial):
        yield from _numbers([*value.args, *value.keywords.values()])
        yield from _parts(value.func, seen)
    elif isinstance(value, Mapping | list | tuple):
        for item in [value[key] for key in sorted(value, key=str)] if isinstance(value, Mapping) else value:
            yield from _parts(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, _numbers(list(value.co_consts))
        yield from _parts([inner for inner in value.co_consts if isinstance(inner, CodeType)], seen)
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        yield _numbers([*named, *(value.__defaults__ or ()), *_enclosed(value)])
        helpers = [item for item in named if isinstance(item, FunctionType) and item.__globals__ is value.__globals__]
        yield from _parts([value.__code__, *helpers], seen)


def _enclosed(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue


def _numbers(values: list[object]) -> list[str]:
    return [str(value) for value in values if isinstance(value, int | float | complex) and not isinstance(value, bool)]
