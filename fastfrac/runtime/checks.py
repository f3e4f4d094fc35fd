"""Argument checks, whose errors name the argument, the value and the remedy."""

import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Sequence

import numpy as np

from .accuracy import warn_accuracy
from .types import DOUBLE, SINGLE, Array, DType

_MEANINGS = {"t": "the time", "u": "the state", **{axis: f"the coordinate {axis}" for axis in "xyz"}}
_OTHER_NAMES = {"time": "t", "c": "u", "conc": "u", "concentration": "u", "state": "u"}


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"unknown {name} {reprlib.repr(value)}; choose one of: {', '.join(known)}")


def real(name: str, value: object, *, above: float | None = None, least: float | None = None) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        _refuse_gradients(name, value)
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least:g}, got {value}")
    return number


def whole(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {reprlib.repr(value)}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def callback(name: str, function: object, parameters: Sequence[str]) -> Callable[..., object]:
    wanted = f"{name} must be a function of ({', '.join(parameters)})"
    if not callable(function):
        raise TypeError(f"{wanted}, got {reprlib.repr(function)}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a built-in that does not say
        return function
    try:
        signature.bind(*parameters)
    except TypeError:
        raise TypeError(f"{wanted}, but this one takes {signature}") from None
    if mistake := _misnamed(signature, parameters):
        warn_accuracy(f"{name} is called with ({', '.join(parameters)}), but this one takes {signature}, so {mistake}")
    return function


def _misnamed(signature: inspect.Signature, given: Sequence[str]) -> str | None:
    """What the names of a function's parameters say will go wrong when it is called with `given`, and the remedy."""
    given = list(given)
    if given[0] not in _MEANINGS:
        return None
    named = [p for p in signature.parameters.values() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    for parameter, argument in zip(named, given, strict=False):
        name = parameter.name.strip("_").lower()
        meant = _OTHER_NAMES.get(name, name)
        if meant == argument:
            continue
        mistake = f"{parameter.name} gets {_MEANINGS[argument]}"
        if meant == "u" and "u" not in given:
            return f"{mistake}; only the reaction of solve may depend on the state, so rename it if that is meant"
        # Other names are free: y or x for the state, as in ODE solvers, and z for the one axis of a column.
        is_a_constant = isinstance(parameter.default, numbers.Number) and meant not in _MEANINGS
        if meant in given or meant == "t" or is_a_constant:
            return f"{mistake}; reorder or rename its parameters"
    return None


def numeric(name: str, value: object, whole_numbers_as: DType = DOUBLE) -> Array:
    """`value` as a native float or complex array of single or double precision, copied only if need be."""
    _refuse_masked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; give every row the same length") from error
    except (RuntimeError, TypeError):
        _refuse_gradients(name, value)
        raise
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "biu":
        return array.astype(whole_numbers_as)
    if kind == "f" and size <= 8:
        return array.astype(DOUBLE if size == 8 else SINGLE, copy=False)
    if kind == "c" and size <= 16:
        return array.astype(np.complex128 if size == 16 else np.complex64, copy=False)
    given = f"dtype {array.dtype}" if array.ndim else reprlib.repr(value)
    raise TypeError(f"{name} must hold numbers of at most double precision, got {given}; convert it to float")


def _refuse_gradients(name: str, value: object) -> None:
    """A tensor of PyTorch that needs one, or a value that JAX traces."""
    for part in value if isinstance(value, list | tuple) else [value]:
        is_traced = type(part).__module__.startswith("jax") and "Tracer" in type(part).__name__
        if is_traced or getattr(part, "requires_grad", False):
            raise TypeError(
                f"{name} carries a gradient or is being traced, which this function cannot follow; use apply, "
                "resolvent or propagator of fastfrac.functional, or detach it"
            ) from None


def _refuse_masked(name: str, value: object) -> None:
    """Inside lists too, where np.asarray would drop a mask."""
    if isinstance(value, list | tuple):
        for index, part in enumerate(value):
            if isinstance(part, list | tuple | np.ma.MaskedArray):
                _refuse_masked(f"{name}[{index}]", part)
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} is masked{_first(np.ma.getmaskarray(value))}; fill the masked values first")


def all_finite(array: Array) -> bool:
    # A sum needs no temporary array. It can overflow, so only its "yes" is final.
    with np.errstate(all="ignore"):
        return bool(np.isfinite(array.sum()) or np.isfinite(array).all())


def finite(name: str, array: Array) -> Array:
    if not all_finite(array):
        bad = ~np.isfinite(array)
        what = "NaN" if np.isnan(array.flat[np.argmax(bad)]) else "infinite"
        raise ValueError(f"{name} is {what}{_first(bad)}; every value must be finite")
    return array


def _first(flags: Array) -> str:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""
