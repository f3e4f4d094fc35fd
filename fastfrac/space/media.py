"""The coefficients of a medium, checked and sampled: sigma, the drift, the decay and the skew."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..runtime import checks
from ..runtime.threads import cached_property
from ..runtime.types import Array
from .box import AXIS_NAMES, Box
from .labelled import is_labelled


@dataclass(frozen=True, eq=False)
class Strength:
    """Sigma. Where it varies in space, `typical` is the geometric mean of its positive extremes."""

    typical: float
    per_axis: tuple[float, ...] | None = None
    values: Array | None = field(default=None, repr=False)
    contrast: float = 1.0  # of its positive extremes
    has_zeros: bool = False

    @classmethod
    def checked(cls, box: Box, given: object) -> "Strength":
        """From a number, one for each axis, or a field. A uniform field counts as a number."""
        if (parts := _per_axis(box, given)) is not None and all(map(_is_number, parts)):
            each = tuple(checks.real("sigma", part, least=0) for part in parts)
            return cls(max(each), each if len(set(each)) > 1 else None, has_zeros=not min(each))
        if isinstance(given, tuple) and parts is not None:
            raise TypeError("sigma per axis takes one number for each; a sigma that varies in space is one field")
        if _is_number(given):
            number = checks.real("sigma", given, least=0)
            return cls(number, has_zeros=not number)
        values = _sampled("sigma", given, box, box.build_axes(), box.local_shape)
        low, high = _range(box, values)
        if low < 0:
            raise ValueError(f"sigma must be at least 0 everywhere, but its least value is {low:g}")
        if low == high:
            return cls(high, has_zeros=not high)
        least = low or -box.ranks.largest(-float(values.min(where=values > 0, initial=high)))
        return cls(math.sqrt(least) * math.sqrt(high), None, values, high / least, not low)

    @property
    def given(self) -> "float | tuple[float, ...] | Array":
        return self.per_axis or (self.typical if self.values is None else self.values)

    def along(self, axis: int) -> float:
        return self.per_axis[axis] if self.per_axis else self.typical


@dataclass(frozen=True, eq=False)
class Velocity:
    """The drift along one axis. Its n points have n + 1 faces, the walls included."""

    fastest: float = 0.0
    uniform: float | None = 0.0  # None if it varies
    values: Array | None = field(default=None, repr=False)  # on the points or on the faces, as it was given

    @classmethod
    def checked(cls, box: Box, axis: int, given: object) -> "Velocity":
        if _is_number(given):
            number = checks.real("drift", given)
            return cls(abs(number), number)
        shape = list(box.local_shape)
        points = list(box.build_axes())
        if callable(given) or _has_a_value_per_face(given, axis, shape[axis]):
            shape[axis] = shape[axis] + 1
            points[axis] = box.lines[axis].faces(box.local_slice[axis])
        values = _sampled("drift", given, box, tuple(points), tuple(shape))
        low, high = _range(box, values)
        return cls(abs(low), low) if low == high else cls(max(-low, high), None, values)

    @property
    def given(self) -> "float | Array":
        return (self.uniform or 0.0) if self.values is None else self.values


@dataclass(frozen=True, eq=False)
class Sink:
    """A decay that varies in space. Its least value is the operator's uniform decay, and this adds the rest."""

    values: Array = field(repr=False)
    least: float
    most: float
    mean_excess: float
    axis = 0  # it links no points, so any axis serves those who ask

    @cached_property
    def excess(self) -> Array:
        return self.values - self.least

    def add(self, u: Array, result: Array) -> None:
        result -= self.excess * u

    def times(self, factor: float) -> "Sink":
        return Sink(factor * self.values, factor * self.least, factor * self.most, factor * self.mean_excess)


def decay_and_sink(box: Box, given: object) -> tuple[float, Sink | None]:
    """A uniform field counts as a number."""
    if _is_number(given):
        return checks.real("decay", given, least=0), None
    values = _sampled("decay", given, box, box.build_axes(), box.local_shape)
    low, high = _range(box, values)
    if low < 0:
        raise ValueError(f"decay must be at least 0 everywhere, but its least value is {low:g}; growth is a reaction")
    if low == high:
        return low, None
    mean_excess = float(box.integrate(values - low) / box.integrate(np.ones(box.local_shape)))
    return low, Sink(values, low, high, mean_excess)


def velocities(box: Box, given: object) -> tuple[Velocity, ...]:
    return tuple(Velocity.checked(box, axis, part) for axis, part in enumerate(_one_per_axis("drift", box, given)))


def skews(box: Box, given: object) -> tuple[float, ...]:
    each = tuple(checks.real("skew", part) for part in _one_per_axis("skew", box, given))
    if max(map(abs, each)) > 1:
        raise ValueError(f"skew must be in [-1, 1], got {given}")
    return each


def checked_outlets(box: Box, given: object) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(names, list | tuple | set | frozenset):
        raise TypeError(f'outlets must be a list of walls, such as ["x+"]; got {given!r}')
    return tuple(sorted({box.wall("outlets", name, absorbing=False).name for name in names}))


def _one_per_axis(name: str, box: Box, given: object) -> list[object]:
    if (parts := _per_axis(box, given)) is not None:
        return parts
    if box.ndim == 1 or (_is_number(given) and given == 0):
        return [given] * box.ndim
    example = (0.5, 0, 0)[: box.ndim]
    raise ValueError(f"on {box.ndim} axes {name} needs a tuple with one entry per axis, such as {example}")


def _per_axis(box: Box, given: object) -> list[object] | None:
    if isinstance(given, np.ndarray):
        return list(given) if given.ndim in (1, box.ndim + 1) and len(given) == box.ndim else None
    return list(given) if isinstance(given, list | tuple) and len(given) == box.ndim else None


def _has_a_value_per_face(given: object, axis: int, points: int) -> bool:
    return not is_labelled(given) and checks.numeric("drift", given).shape[axis : axis + 1] == (points + 1,)


def _is_number(given: object) -> bool:
    """Or anything else that is certainly no field."""
    return not (callable(given) or isinstance(given, list | tuple) or getattr(given, "shape", None))


def _sampled(name: str, given: object, box: Box, points: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    """A read-only copy, with this `shape`."""
    if callable(given):
        given = checks.callback(name, given, AXIS_NAMES[: box.ndim])(*np.ix_(*points))
    values = checks.finite(name, checks.numeric(name, box.aligned(name, given)))
    if np.iscomplexobj(values):
        raise TypeError(f"{name} must be real, got complex values")
    is_spread = values.ndim == box.ndim > 1 and all(a in (1, b) for a, b in zip(values.shape, shape, strict=True))
    if values.ndim and values.shape != shape and not is_spread:
        raise ValueError(f"{name} has shape {values.shape}, but must be a number or have the grid's shape {shape}")
    return np.broadcast_to(values.astype(float), shape)


def _range(box: Box, values: Array) -> tuple[float, float]:
    low, high = box.ranks.largest(np.array([-values.min(), values.max()])).tolist()
    return -low + 0.0, high
