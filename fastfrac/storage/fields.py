"""Parameters that are arrays, such as a sigma that varies. A file holds each apart, and its name in the header."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.ranks import Ranks
from ..runtime.types import Array, Json
from ..space.stored import Part


def gathered(parameters: Json, ranks: Ranks) -> Json:
    """With whole arrays on rank 0, in place of each rank's parts."""

    def whole(name: str, value: object) -> object:
        if not isinstance(value, Part):
            return value
        part = np.moveaxis(value.values, value.axis, 0)
        rows = sum(ranks.share(len(part))) * (ranks.rank == 0)
        flat = np.empty(rows * math.prod(part.shape[1:]), part.dtype)
        ranks.gather(part, flat)
        return np.moveaxis(flat.reshape(rows, *part.shape[1:]), 0, value.axis)

    return _changed(parameters, whole)


def separated(parameters: Json) -> tuple[Json, dict[str, Array]]:
    """What JSON can hold, and the arrays by their names."""
    arrays: dict[str, Array] = {}

    def named(name: str, value: object) -> object:
        if not isinstance(value, np.ndarray):
            return value
        arrays[name] = value
        return {"array": name}

    return _changed(parameters, named), arrays


def joined(parameters: Json, read: Callable[[str], Array | None]) -> Json:
    return _changed(parameters, lambda _, value: read(value["array"]) if _is_a_name(value) else value)


def fingerprinted(parameters: Json) -> Json:
    """With a short text for each array, which tells whether it has changed."""
    return _changed(parameters, lambda _, value: fingerprint(value) if isinstance(value, np.ndarray) else value)


def fingerprint(values: Array) -> str:
    return f"a field ({hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:16]})"


def _is_a_name(value: object) -> bool:
    return isinstance(value, dict) and set(value) == {"array"}


def _changed(parameters: Json, change: Callable[[str, Any], object]) -> Json:
    def walk(name: str, value: object) -> object:
        if isinstance(value, list):
            return [walk(f"{name}_{index}", part) for index, part in enumerate(value)]
        if isinstance(value, dict) and not _is_a_name(value):
            return {
                key: walk(f"{name}_{key}".replace("-", "_low").replace("+", "_high"), part)
                for key, part in value.items()
            }
        return change(name, value)

    return {name: walk(name, value) for name, value in parameters.items()}
