"""A second reading of the coordinates, the drift, sigma and the decay, from what the user passed.

The coordinates take the arithmetic of their definition, low + j h, in that order. A function with a
jump right on a point would tell any other rounding from the grid's.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..diffusion import FractionalDiffusion, drift_as_given
from ..runtime.types import Array
from ..space import media
from ..space.box import Box
from ..space.media import Strength, Velocity
from ..space.operator import Operator, operator_of


def points(box: Box) -> list[Array]:
    """The coordinates along each axis."""
    first = 0.5 if box.centering == "cell" else 0.0
    return [_places(box, axis, first + np.arange(n)) for axis, n in enumerate(box.shape)]


def _faces(box: Box, axis: int) -> Array:
    """Before, between and after the points. None lies beyond a wall."""
    first = 0.0 if box.centering == "cell" else -0.5
    spacings = first + np.arange(box.shape[axis] + 1)
    if box.lines[axis].walls.periodic:
        spacings %= box.shape[axis]
    return _places(box, axis, spacings)


def _places(box: Box, axis: int, spacings: Array) -> Array:
    """The places that are so many `spacings` from the low wall."""
    low, high = box.bounds[axis]
    intervals = box.lines[axis].intervals
    inside = low + np.maximum(spacings, 0) * ((high - low) / intervals)
    return np.where(spacings < intervals, inside, high)


def reread(given: FractionalDiffusion) -> Operator:
    """The operator, with its drift and functions for sigma and the decay sampled anew."""
    A = operator_of(given)
    box = A.box
    drift = drift_as_given(given)
    if _is_unchanged(lambda: [v.given for v in media.velocities(box, drift)], [v.given for v in A.velocities]):
        parts = enumerate(_per_axis(drift, box.ndim))
        A = replace(A, velocities=tuple(_velocity(box, axis, part) for axis, part in parts))
    sigma = given.sigma
    is_sampled = A.strength.values is not None and callable(sigma)
    if is_sampled and _is_unchanged(lambda: [Strength.checked(box, sigma).given], [A.strength.given]):
        A = replace(A, strength=replace(A.strength, values=_sampled(sigma, points(box))))
    decay = given.decay
    if A.sink and callable(decay) and _is_unchanged(lambda: [_decay_rates(box, decay)], [A.sink.values]):
        A = replace(A, sink=replace(A.sink, values=_sampled(decay, points(box))))
    return replace(A, warns_of_scheme=False)


def _decay_rates(box: Box, given: object) -> "float | Array":
    least, sink = media.decay_and_sink(box, given)
    return sink.values if sink else least


def _is_unchanged(read_again: Callable[[], list[Any]], at_first: list[Any]) -> bool:
    """A function may draw random numbers, and what it uses may have changed or gone since.

    The operator's own samples are then the only record of it.
    """
    try:
        return all(map(np.array_equal, read_again(), at_first))
    except Exception:
        return False


def _per_axis(drift: Any, ndim: int) -> list[Any]:
    is_stacked = isinstance(drift, np.ndarray) and drift.ndim in (1, ndim + 1)
    is_listed = is_stacked or isinstance(drift, list | tuple)
    return list(drift) if is_listed and len(drift) == ndim else [drift] * ndim


def _velocity(box: Box, axis: int, given: Any) -> Velocity:
    """A function is sampled on the faces. An array is on the points or on the faces."""
    if callable(given):
        places = points(box)
        places[axis] = _faces(box, axis)
        values = _sampled(given, places)
    else:
        values = np.asarray(box.aligned("drift", given), float)
    fastest = float(np.abs(values).max())
    if values.min() == values.max():
        return Velocity(fastest, float(values.min()))
    shape = list(box.shape)
    shape[axis] = max(shape[axis], values.shape[axis])
    return Velocity(fastest, None, np.broadcast_to(values, shape))


def _sampled(function: Any, places: list[Array]) -> Array:
    values = np.asarray(function(*np.ix_(*places)), float)
    return np.broadcast_to(values, [len(along) for along in places])
