"""The free parameters of a calibration, as numbers without units that the data sees apart as well as can be.

With T a typical time of the data, sigma is sought as the logarithm of the distance (sigma T)^(1/alpha) that mass
spreads, the drift as the distance that the peak travels, and the decay in e-folds. Distances are shares of the box.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from ..space.clashes import refuse_clashes
from ..space.media import Strength, Velocity
from ..space.operator import Operator
from ..space.schemes import SCHEMES

NAMES = ("alpha", "sigma", "drift", "decay", "skew", "time_order", "scale")
_ABOVE_THE_LEAST_ALPHA = 0.05  # nearer to 0, diffusion cannot be told from decay
_BESIDE_A_POLE = 0.01  # nearer to it, the error of the scheme swamps alpha
_LEAST_SPREAD = 1e-3  # of a spacing
_MOST_SPREAD = 1e3  # times the box
_LEAST_TIME_ORDER = 0.05
_AT_ONE = 1e-7  # a skew is infinite at alpha = 1, so an alpha this near is moved by:
_OFF_ONE = 1e-6
_LARGEST_EXPONENT = 600  # that does not overflow


class Unknown(NamedTuple):
    name: str
    axis: int | None = None  # if there is one of it for each axis

    def __str__(self) -> str:
        return self.name if self.axis is None else f"{self.name} along {AXIS_NAMES[self.axis]}"


class Parameters:
    """Where sigma, a drift or the decay is a field, its value is a factor on that field."""

    def __init__(self, A: Operator, time_order: float, free: Sequence[str], typical_time: float) -> None:
        """Lists the unknowns that `free` names, and their ranges."""
        self._A = A
        self._time_order = time_order
        self._time = typical_time
        box = A.box
        self._length = max(high - low for low, high in box.bounds)
        each_axis = range(box.ndim) if box.ndim > 1 else [None]
        may_skew = [axis for axis in each_axis if A.exterior == "zero" or box.lines[axis or 0].walls.periodic]
        if "skew" in free:
            free_skew = {
                "skew": "in free",
                "reflected walls on its axis": not may_skew,
                "alpha = 1": A.alpha == 1 and "alpha" not in free,
            }
            refuse_clashes(A.features() | free_skew)
        axes = {"sigma": each_axis if A.strength.per_axis else [None], "drift": each_axis, "skew": may_skew}
        self.unknowns = [Unknown(name, axis) for name in NAMES[:-1] if name in free for axis in axes.get(name, [None])]
        ranges = {
            "alpha": _alpha_range(A),
            "sigma": (math.log(_LEAST_SPREAD * min(box.spacing) / self._length), math.log(_MOST_SPREAD)),
            "drift": (-math.inf, math.inf),
            "decay": (0.0, math.inf),
            "skew": (-1.0, 1.0),
            "time_order": (_LEAST_TIME_ORDER, 1.0),
        }
        self.low, self.high = (np.array([ranges[name][side] for name, _ in self.unknowns]) for side in (0, 1))
        self.finest = math.log(min(box.spacing) / self._length)

    def where(self, name: str) -> list[int]:
        return [index for index, unknown in enumerate(self.unknowns) if unknown.name == name]

    def point_of(self, A: Operator, time_order: float) -> Array:
        """The inverse of `model_at`, within the ranges."""
        time = self._time**time_order
        numbers = []
        for name, axis in self.unknowns:
            velocity = A.velocities[axis or 0]
            speed = velocity.uniform if velocity.uniform is not None else velocity.fastest
            each = {
                "alpha": A.alpha,
                "sigma": math.log(max(self._spread(A, axis, time_order), 1e-300)),
                "drift": speed * time / self._length + self._lean(A, axis, time_order),
                "decay": A.fastest_decay * time,
                "skew": A.skews[axis or 0],
                "time_order": time_order,
            }
            numbers.append(each[name])
        return np.asarray(np.clip(numbers, self.low, self.high))

    def model_at(self, point: Array) -> tuple[Operator, float]:
        """The operator and the order in time."""
        A = self._A
        given = dict(zip(self.unknowns, point.tolist(), strict=True))
        alpha = given.get(Unknown("alpha"), A.alpha)
        order = given.get(Unknown("time_order"), self._time_order)
        time = self._time**order
        strength = A.strength
        skews = list(A.skews)
        if sigmas := [(self._length * math.exp(point[i])) ** alpha / time for i in self.where("sigma")]:
            values = None if strength.values is None else strength.values * (sigmas[0] / strength.typical)
            strength = replace(
                strength, typical=sigmas[0], values=values, has_zeros=strength.has_zeros and values is not None
            )
            strength = Strength(max(sigmas), tuple(sigmas)) if len(sigmas) > 1 else strength
        for index in self.where("skew"):
            skews[self.unknowns[index].axis or 0] = float(point[index])
        if any(skews) and abs(alpha - 1) < _AT_ONE:
            alpha += _OFF_ONE
        A = replace(A, alpha=alpha, strength=strength, skews=tuple(skews))
        if Unknown("decay") in given:
            fastest = given[Unknown("decay")] / time
            sink = A.sink.times(fastest / A.sink.most) if A.sink and fastest else None
            A = replace(A, decay=sink.least if sink else fastest, sink=sink)
        velocities = list(A.velocities)
        for index in self.where("drift"):
            axis = self.unknowns[index].axis
            speed = (float(point[index]) - self._lean(A, axis, order)) * self._length / time
            old = velocities[axis or 0]
            is_field = old.values is not None
            field = None if old.values is None else old.values * (speed / old.fastest)
            velocities[axis or 0] = Velocity(abs(speed), None if is_field else speed, field)
        return replace(A, velocities=tuple(velocities)), order

    def values_at(self, point: Array) -> Array:
        """In the caller's units. For sigma it is the logarithm."""
        (A, order) = self.model_at(point)
        first = self._A
        values = []
        for index, (name, axis) in enumerate(self.unknowns):
            if name == "sigma":
                sigma = A.strength.typical if axis is None else A.strength.along(axis)
                values.append(math.log(sigma / (1 if first.strength.values is None else first.strength.typical)))
            elif name == "drift" and (speed := A.velocities[axis or 0].uniform) is not None:
                values.append(speed)
            elif name == "drift":
                values.append(point[index] * self._length / self._time**order / first.velocities[axis or 0].fastest)
            elif name == "decay":
                values.append(A.fastest_decay / (first.sink.most if first.sink else 1))
            else:
                values.append(point[index])
        return np.array(values, float)

    def units_at(self, point: Array) -> Array:
        """The change of each that alters a solution by about its own size."""
        A, order = self.model_at(point)
        spread = [max(self._spread(A, axis, order), math.exp(self.finest)) for _, axis in self.unknowns]
        return np.array(
            [size if name == "drift" else 1.0 for (name, _), size in zip(self.unknowns, spread, strict=True)]
        )

    def travel(self, distance: float, span: float) -> float:
        """The drift's number for a peak that goes so far in that time."""
        return float(distance / self._length * (self._time / span) ** self._time_order)

    def _spread(self, A: Operator, axis: int | None, order: float) -> float:
        sigma = A.strength.typical if axis is None else A.strength.along(axis)
        return (
            math.exp(min(math.log(max(sigma * self._time**order, 1e-300)) / A.alpha, _LARGEST_EXPONENT)) / self._length
        )

    def _lean(self, A: Operator, axis: int | None, order: float) -> float:
        """How far the skew moves the peak. Near alpha = 1 it is far, and the drift must make up for it."""
        if not A.skews[axis or 0] or A.velocities[axis or 0].uniform is None:
            return 0.0
        return A.skews[axis or 0] * math.tan(A.alpha * math.pi / 2) * self._spread(A, axis, order)


def _alpha_range(A: Operator) -> tuple[float, float]:
    """A fit stays on its first guess's side of an alpha at which the scheme is infinite."""
    scheme = SCHEMES[A.scheme]
    low = scheme.alpha_above + _ABOVE_THE_LEAST_ALPHA
    high = 2.0
    if scheme.infinite_at is not None and A.alpha > scheme.infinite_at:
        low = scheme.infinite_at + _BESIDE_A_POLE
    elif scheme.infinite_at is not None:
        high = scheme.infinite_at - _BESIDE_A_POLE
    return min(low, A.alpha), max(high, A.alpha)
