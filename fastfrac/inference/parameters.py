"""The free parameters of a calibration, as numbers without units that the data sees apart as well as can be.

With T a typical time of the data, sigma is sought as the logarithm of the distance (sigma T)^(1/alpha) that mass
spreads, the drift as the distance that the peak travels, and the decay in e-folds. Distances are shares of the box.
With a memory, T is the part of that time in which the mass moves.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from ..space.clashes import refuse_clashes
from ..space.media import Strength, Velocity
from ..space.operator import Operator
from ..space.schemes import SCHEMES
from ..stepping.problem.storage import Storage
from .model import Model

STORAGE = ("capacity", "storage_rate", "storage_order")
OF_THE_MODEL = ("alpha", "sigma", "drift", "decay", "skew", "time_order", *STORAGE)
LINEAR = ("scale", "background")  # these are solved for at each point of a search
NAMES = OF_THE_MODEL + LINEAR
ANOMALOUS = ("alpha", "skew", "time_order", *STORAGE)
LOGARITHMIC = ("sigma", "capacity", "storage_rate")

_ABOVE_THE_LEAST_ALPHA = 0.05  # nearer to 0, diffusion cannot be told from decay
_BESIDE_A_POLE = 0.01  # nearer to it, the error of the scheme swamps alpha
_LEAST_SPREAD = 1e-3  # of a spacing
_MOST_SPREAD = 1e3  # times the box
_FIXED_RANGES = {
    "drift": (-math.inf, math.inf),
    "decay": (0.0, math.inf),
    "skew": (-1.0, 1.0),
    "time_order": (0.05, 1.0),
    "capacity": (math.log(1e-4), math.log(1e4)),  # within T
    "storage_rate": (math.log(1e-3), math.log(1e4)),  # times T
    "storage_order": (0.02, 0.98),
}
_FIRST_CAPACITY = 0.3
_FIRST_STORAGE_ORDER = 0.5
_LEAST_OWN_UNIT = 0.01  # of its first guess, for a parameter that has come near 0
_AT_ONE = 1e-7  # a skew is infinite at alpha = 1, so an alpha this near is moved by:
_OFF_ONE = 1e-6
_LARGEST_EXPONENT = 600  # that does not overflow


class Unknown(NamedTuple):
    name: str
    axis: int | None = None  # if there is one of it for each axis

    def __str__(self) -> str:
        return self.name if self.axis is None else f"{self.name} along {AXIS_NAMES[self.axis]}"


@dataclass(frozen=True)
class Family:
    """Models that differ in the user's own parameters. With none, it has one member."""

    build: Callable[..., Model]
    guess: dict[str, float] = field(default_factory=dict)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    least_alpha: float = 0.0

    def unit(self, name: str) -> float:
        low, high = self.limits.get(name, (-math.inf, math.inf))
        return abs(self.guess[name]) or (high - low if high - low < math.inf else 1.0)


def first_storage(given: dict[str, float], free: Sequence[str], time: float) -> Storage | None:
    """From the values that are given. Those that are free need none."""
    named = {*given, *free} & set(STORAGE)
    if not named:
        return None
    if "capacity" not in named or len(named) == 1:
        raise ValueError("storage needs a capacity, and a storage_rate or a storage_order; give them, or free them")
    order = given.get("storage_order", _FIRST_STORAGE_ORDER) if "storage_order" in named else None
    capacity = given.get("capacity", _FIRST_CAPACITY / time ** (1 - (order or 1)))
    return Storage(capacity, given.get("storage_rate", ("storage_rate" in named) / time), order)


class Parameters:
    """Where sigma, a drift or the decay is a field, its value is a factor on that field."""

    def __init__(self, family: Family, free: Sequence[str], typical_time: float) -> None:
        """Lists the unknowns that `free` and the family name, and their ranges."""
        self.family = family
        self.first = family.build(**family.guess)
        self._time = typical_time
        A = self.first.A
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
        refuse_clashes({"storage": self.first.storage, "time_order": "time_order" in free and "in free"})
        axes = {"sigma": each_axis if A.strength.per_axis else [None], "drift": each_axis, "skew": may_skew}
        names = [name for name in OF_THE_MODEL if name in free] + list(family.guess)
        self.unknowns = [Unknown(name, axis) for name in names for axis in axes.get(name, [None])]
        self._places = {name: [i for i, unknown in enumerate(self.unknowns) if unknown.name == name] for name in names}
        ranges = _FIXED_RANGES | {
            "alpha": _alpha_range(A, family.least_alpha),
            "sigma": (math.log(_LEAST_SPREAD * min(box.spacing) / self._length), math.log(_MOST_SPREAD)),
        }
        for name in family.guess:
            low, high = family.limits.get(name, (-math.inf, math.inf))
            ranges[name] = low / family.unit(name), high / family.unit(name)
        self.low, self.high = (np.array([ranges[name][side] for name, _ in self.unknowns]) for side in (0, 1))
        self.finest = math.log(min(box.spacing) / self._length)

    def where(self, name: str) -> list[int]:
        return self._places.get(name, [])

    def point_of(self, model: Model, own: dict[str, float] | None = None) -> Array:
        """The inverse of `model_at`, within the ranges."""
        numbers = [self._number(model, own or self.family.guess, unknown) for unknown in self.unknowns]
        return np.asarray(np.clip(numbers, self.low, self.high))

    def own_at(self, point: Array) -> dict[str, float]:
        return {name: float(point[self.where(name)[0]]) * self.family.unit(name) for name in self.family.guess}

    def model_at(self, point: Array) -> Model:
        given = {unknown.name: number for unknown, number in zip(self.unknowns, point.tolist(), strict=True)}
        model = self._base_at(point)
        model = replace(
            model, time_order=given.get("time_order", model.time_order), storage=self._storage(model.storage, given)
        )
        time = self._moving_time(model)
        A = model.A
        alpha = given.get("alpha", A.alpha)
        strength = A.strength
        skews = list(A.skews)
        if sigmas := [(self._length * math.exp(point[i])) ** alpha / time for i in self.where("sigma")]:
            values = None if strength.values is None else strength.values * (sigmas[0] / strength.typical)
            has_zeros = strength.has_zeros and values is not None
            strength = replace(strength, typical=sigmas[0], values=values, has_zeros=has_zeros)
            strength = Strength(max(sigmas), tuple(sigmas)) if len(sigmas) > 1 else strength
        for index in self.where("skew"):
            skews[self.unknowns[index].axis or 0] = float(point[index])
        if any(skews) and abs(alpha - 1) < _AT_ONE:
            alpha += _OFF_ONE
        A = replace(A, alpha=alpha, strength=strength, skews=tuple(skews))
        if "decay" in given:
            fastest = given["decay"] / time
            sink = A.sink.times(fastest / A.sink.most) if A.sink and fastest else None
            A = replace(A, decay=sink.least if sink else fastest, sink=sink)
        velocities = list(A.velocities)
        for index in self.where("drift"):
            axis = self.unknowns[index].axis
            speed = (float(point[index]) - self._lean(A, axis, time)) * self._length / time
            old = velocities[axis or 0]
            scaled = None if old.values is None else old.values * (speed / old.fastest)
            velocities[axis or 0] = Velocity(abs(speed), speed if scaled is None else None, scaled)
        return replace(model, A=replace(A, velocities=tuple(velocities)))

    def values_at(self, point: Array) -> Array:
        """In the caller's units, but as their logarithms for those that are LOGARITHMIC."""
        model = self.model_at(point)
        A = model.A
        base = self._base_at(point).A
        own = self.own_at(point)
        values = []
        for (name, axis), number in zip(self.unknowns, point.tolist(), strict=True):
            if name == "sigma":
                sigma = A.strength.typical if axis is None else A.strength.along(axis)
                number = math.log(sigma / (1 if base.strength.values is None else base.strength.typical))
            elif name == "drift" and (speed := A.velocities[axis or 0].uniform) is not None:
                number = speed
            elif name == "drift":
                number *= self._length / self._moving_time(model) / base.velocities[axis or 0].fastest
            elif name == "decay":
                number = A.fastest_decay / (base.sink.most if base.sink else 1)
            elif model.storage and name in ("capacity", "storage_rate"):
                number = math.log(model.storage.capacity if name == "capacity" else model.storage.rate)
            values.append(own.get(name, number))
        return np.array(values, float)

    def units_at(self, point: Array) -> Array:
        """The change of each that alters a solution by about its own size."""
        units = np.ones(len(point))
        if self.where("drift"):
            model = self.model_at(point)
            for index in self.where("drift"):
                spread = self._spread(model.A, self.unknowns[index].axis, self._moving_time(model))
                units[index] = max(spread, math.exp(self.finest))
        for name in self.family.guess:
            units[self.where(name)] = np.maximum(np.abs(point[self.where(name)]), _LEAST_OWN_UNIT)
        return units

    def travel(self, distance: float, span: float) -> float:
        """The drift's number for a peak that goes so far in that time."""
        return float(distance / self._length * (self._time / span) ** self.first.time_order)

    def _base_at(self, point: Array) -> Model:
        return self.family.build(**self.own_at(point)) if self.family.guess else self.first

    def _number(self, model: Model, own: dict[str, float], unknown: Unknown) -> float:
        name, axis = unknown
        A = model.A
        time = self._moving_time(model)
        if name in own:
            return own[name] / self.family.unit(name)
        if name in STORAGE:
            assert model.storage is not None
            order = model.storage.order or 1
            capacity = _log(model.storage.capacity * self._time ** (1 - order))
            return {"capacity": capacity, "storage_rate": _log(model.storage.rate * self._time)}.get(name, order)
        velocity = A.velocities[axis or 0]
        speed = velocity.uniform if velocity.uniform is not None else velocity.fastest
        each = {
            "alpha": A.alpha,
            "sigma": _log(self._spread(A, axis, time)),
            "drift": speed * time / self._length + self._lean(A, axis, time),
            "decay": A.fastest_decay * time,
            "skew": A.skews[axis or 0],
            "time_order": model.time_order,
        }
        return each[name]

    def _storage(self, storage: Storage | None, given: dict[str, float]) -> Storage | None:
        if storage is None:
            return None
        order = given.get("storage_order", storage.order)
        capacity = storage.capacity
        if "capacity" in given:
            capacity = math.exp(given["capacity"]) / self._time ** (1 - (order or 1))
        rate = math.exp(given["storage_rate"]) / self._time if "storage_rate" in given else storage.rate
        return Storage(capacity, rate, order, storage.full)

    def _moving_time(self, model: Model) -> float:
        return 1 / model.memory.rate_of(self._time)

    def _spread(self, A: Operator, axis: int | None, time: float) -> float:
        sigma = A.strength.typical if axis is None else A.strength.along(axis)
        return math.exp(min(_log(sigma * time) / A.alpha, _LARGEST_EXPONENT)) / self._length

    def _lean(self, A: Operator, axis: int | None, time: float) -> float:
        """How far the skew moves the peak. Near alpha = 1 it is far, and the drift must make up for it."""
        if not A.skews[axis or 0] or A.velocities[axis or 0].uniform is None:
            return 0.0
        return A.skews[axis or 0] * math.tan(A.alpha * math.pi / 2) * self._spread(A, axis, time)


def _log(value: float) -> float:
    return math.log(max(value, 1e-300))


def _alpha_range(A: Operator, least: float) -> tuple[float, float]:
    """A fit stays on its first guess's side of an alpha at which the scheme is infinite."""
    scheme = SCHEMES[A.scheme]
    low = max(scheme.alpha_above + _ABOVE_THE_LEAST_ALPHA, least)
    high = 2.0
    if scheme.infinite_at is not None and A.alpha > scheme.infinite_at:
        low = scheme.infinite_at + _BESIDE_A_POLE
    elif scheme.infinite_at is not None:
        high = scheme.infinite_at - _BESIDE_A_POLE
    return min(low, A.alpha), max(high, A.alpha)
