"""The user's own parameters of a calibration: `model`, `guess` and `limits`, checked."""

import inspect
import math
from collections.abc import Callable, Mapping

from ..runtime import checks
from ..runtime.types import Json
from ..solvers import solve
from ..space.box import Box
from ..space.operator import operator_of
from .parameters import NAMES

_REPLACEABLE = [
    name for name in inspect.signature(solve).parameters if name not in ("t_end", "t_eval", "checkpoint", "progress")
]


def checked_guess(model: object, guess: object) -> dict[str, float]:
    if model is None and guess is None:
        return {}
    if not callable(model) or not isinstance(guess, Mapping) or not guess:
        raise TypeError(
            'your own parameters need both a function and a guess, as in model=lambda k: {"source": k}, guess={"k": 1}'
        )
    if taken := [name for name in guess if name in NAMES]:
        raise ValueError(f"guess names {taken[0]!r}, which is built in; list it in free, or give yours another name")
    try:
        inspect.signature(model).bind(**guess)
    except TypeError as error:
        raise TypeError(f"model must take the names in guess, {', '.join(map(str, guess))}: {error}") from None
    return {name: checks.real(f"guess[{name!r}]", value) for name, value in guess.items()}


def checked_limits(limits: object, guess: dict[str, float]) -> dict[str, tuple[float, float]]:
    """None stands for no limit on that side."""
    if not isinstance(limits, Mapping | None):
        raise TypeError(f'limits must be a dict, such as {{"k": (0, 10)}}; got {limits!r:.60}')
    found = {}
    for name, pair in (limits or {}).items():
        if name not in guess:
            raise ValueError(f"limits names {name!r}, which is not in guess; only your own parameters take limits")
        try:
            low, high = (
                float(side * math.inf if end is None else end) for side, end in zip((-1, 1), pair, strict=True)
            )
        except (TypeError, ValueError):
            raise TypeError(f"limits[{name!r}] must be a pair (low, high), got {pair!r:.60}") from None
        if not (low <= guess[name] <= high and low < high):
            raise ValueError(f"limits[{name!r}] must be a range around its guess, {guess[name]:g}; got {pair!r}")
        found[name] = low, high
    return found


def replacements(model: Callable[..., Mapping[str, object]] | None, values: dict[str, float], box: Box) -> Json:
    """The arguments of `solve` that `model` gives for these values."""
    found = {} if model is None else model(**values)
    if not isinstance(found, Mapping):
        raise TypeError(f'model must return a dict of arguments of solve, such as {{"A": A}}; got {found!r:.60}')
    for name in found:
        checks.one_of("argument that model returns", name, _REPLACEABLE)
    if "A" in found and operator_of(found["A"]).box != box:
        raise TypeError("the A that model returns must be on the grid of the A that calibrate was given")
    return dict(found)
