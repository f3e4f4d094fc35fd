"""Parameters in the form that a run keeps them: numbers, names, lists, and arrays for fields."""

from dataclasses import dataclass

import numpy as np

from ..runtime.types import Array
from .box import Box


@dataclass(frozen=True)
class Part:
    """This rank's share of an array that is split along `axis`. It is gathered only when the run is saved."""

    values: Array
    axis: int


def stored(box: Box, value: object, dropped_axis: int | None = None) -> object:
    """An array's last axes are the box's. The one that a wall cuts is dropped."""
    if isinstance(value, tuple):
        return [stored(box, part) for part in value]
    if not isinstance(value, np.ndarray):
        return value
    if not value.ndim and not np.iscomplexobj(value):
        return value.item()
    if not value.ndim:
        return value
    first = value.ndim - box.ndim
    value = value if dropped_axis is None else value.squeeze(first + dropped_axis)
    if box.ranks.size == 1 or dropped_axis == 0:
        return value if value.ndim else stored(box, value)
    is_last = box.ranks.rank == box.ranks.size - 1  # the face between two ranks is the later one's
    return Part(value if is_last else value[(slice(None),) * first + (slice(box.local_shape[0]),)], first)
