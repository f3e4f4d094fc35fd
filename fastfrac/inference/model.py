"""What a fit varies, and how it is observed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..runtime import checks
from ..runtime.types import Array, Json
from ..space.box import AXIS_NAMES, Box
from ..space.operator import Operator
from ..stepping.methods.memory import Memory
from ..stepping.problem.storage import Storage, memory_of


@dataclass(frozen=True)
class Model:
    A: Operator
    time_order: float = 1.0
    storage: Storage | None = None
    others: Json = field(default_factory=dict)  # what the user's own parameters replace in the experiment

    @property
    def memory(self) -> Memory:
        return memory_of(self.storage, self.time_order)


class Sensors(Protocol):
    """An experiment, as seen at some times and places."""

    is_adaptive: bool  # whether its values are right only to a tolerance

    def values(self, model: Model, **changes: object) -> Array:
        """`changes` are to the options of a run."""


class Experiment(Protocol):
    """It can be pickled, if the user's functions can."""

    def sensors(self, model: Model, t: Array, x: Sequence[Array]) -> Sensors:
        """For this model and others like it. `t` and each of `x` are flat."""


@dataclass(frozen=True)
class Forecast:
    experiment: Experiment
    model: Model
    scale: float = 1.0
    background: float = 0.0

    def __call__(self, t: object, x: object) -> Array:
        times, places, _ = broadcast(self.model.A.box, t, x)
        if not times.size:
            return times
        with np.errstate(all="ignore"):
            sensors = self.experiment.sensors(self.model, times.reshape(-1), [along.reshape(-1) for along in places])
            return self.scale * sensors.values(self.model).reshape(times.shape) + self.background


def broadcast(box: Box, t: object, x: object, **values: object) -> tuple[Array, list[Array], list[Array]]:
    """The times, the coordinates of each axis, and the `values`, checked and of one shape.

    With no `x`, all is at one place.
    """
    if x is None:
        x = tuple(low for low, _ in box.bounds)
    is_per_axis = isinstance(x, tuple | list) and len(x) == box.ndim and (box.ndim > 1 or isinstance(x, tuple))
    if box.ndim > 1 and not is_per_axis:
        raise TypeError(f"x must be a tuple with the coordinates along each of the {box.ndim} axes")
    places = dict(zip(AXIS_NAMES, x if is_per_axis and isinstance(x, tuple | list) else [x], strict=False))
    given = {"t": t, **places, **values}
    filled = (np.ma.filled(v.astype(float), np.nan) if isinstance(v, np.ma.MaskedArray) else v for v in given.values())
    arrays = dict(zip(given, map(checks.numeric, given, filled), strict=True))
    if any(map(np.iscomplexobj, arrays.values())):
        raise TypeError(f"{', '.join(given)} must be real, got complex values")
    try:
        times, *rest = (array.astype(float) for array in np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes do not broadcast: {shapes}; for a row per time, pass t[:, None]") from None
    return times, rest[: box.ndim], rest[box.ndim :]
