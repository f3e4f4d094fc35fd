"""A second reading of `wall_values`, `inflow` and `inlet`, from what the user passed.

The fast run has refused whatever is malformed, so nothing is checked here.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..dense.walls import DenseWalls
from ..runtime.types import Array
from ..space.box import Box, Wall
from ..stepping.problem.job import Job
from ..stepping.problem.wall_data import WALL_OPTIONS
from .coefficients import points


class Walls:
    """States have the `shape` of the species, the batch and the grid."""

    def __init__(self, job: Job, box: Box, shape: tuple[int, ...], responses: Sequence[DenseWalls]) -> None:
        self._box = box
        self._shape = shape
        self._conditions = [
            _Condition(box, shape[1:], species, name, value, option, responses[species])
            for option in WALL_OPTIONS
            for species, by_wall in enumerate(_per_species(getattr(job, option)))
            for name, value in (by_wall or {}).items()
        ]

    def source(self, t: float) -> Array | float:
        """What the walls add to the rate of change."""
        total: Array | float = 0.0
        for condition in self._conditions:
            total = total + self._in_its_species(condition, condition.source(t))
        return total

    def hold(self, t: float, u: Array) -> Array:
        """A copy of u in which each node on absorbing walls has the mean of their given values, or 0."""
        held = self._box.pin(u.copy())
        named = [c for c in self._conditions if c.holds_values]
        if self._box.centering == "cell" or not named:
            return held
        counts = np.zeros(self._shape)
        for condition in named:
            held[condition.species][condition.layer] += condition.values(t)
            counts[condition.species][condition.layer] += 1
        return np.asarray(held / np.maximum(counts, 1))

    def sizes(self, t: float, reach: float) -> Array:
        """For each field, its walls' largest value, or what an inflow piles up in one cell over `reach`."""
        sizes = np.zeros(self._shape[: -self._box.ndim])
        for condition in self._conditions:
            size = np.abs(condition.values(t)).max(axis=tuple(range(-self._box.ndim, 0)))
            if condition.is_inflow:
                size = size * reach / self._box.spacing[condition.wall.axis]
            sizes[condition.species] = np.maximum(sizes[condition.species], size)
        return sizes

    def _in_its_species(self, condition: "_Condition", fields: Array) -> Array:
        state = np.zeros(self._shape, fields.dtype)
        state[condition.species] = fields
        return state


class _Condition:
    """One wall of one species, whose fields have this `shape`."""

    def __init__(
        self,
        box: Box,
        shape: tuple[int, ...],
        species: int,
        name: str,
        given: Any,
        option: str,
        response: DenseWalls,
    ) -> None:
        """Reads the wall data anew, from what the user passed."""
        self.species = species
        self.is_inflow = option == "inflow"
        self.holds_values = option == "wall_values"
        self.wall = Wall("xyz".index(name[0]), "-+".index(name[1]))
        self.layer = box.layer(self.wall)
        self._respond = {"wall_values": response.of_values, "inflow": response.of_inflow, "inlet": response.of_inlet}[
            option
        ]
        self._ndim = box.ndim
        self._batch_shape = shape[: -box.ndim]
        self._layer_shape = tuple(1 if axis == self.wall.axis else n for axis, n in enumerate(box.shape))
        self._given, self._changes = _as_a_function_of_time(given, box, self.wall)
        self._source_of_ones = cache(lambda: self._respond(self.wall, np.ones(self._layer_shape)))
        self._constant_source = cache(lambda: self._source_of(self.values(0.0)))

    def values(self, t: float) -> Array:
        """With the grid's axes last. The user may leave out the axis that the wall cuts."""
        values = np.asarray(self._given(t))
        values = values.astype(np.result_type(values, float))
        if not values.ndim:
            return values.reshape([1] * self._ndim)
        axis = self.wall.axis
        along_the_wall = self._layer_shape[:axis] + self._layer_shape[axis + 1 :]
        completed = np.expand_dims(values, axis - self._ndim)
        ends_like_the_wall = values.shape[values.ndim - len(along_the_wall) :] == along_the_wall
        preferred, other = (completed, values) if ends_like_the_wall else (values, completed)
        return preferred if self._fits(preferred.shape) else other

    def source(self, t: float) -> Array:
        return self._source_of(self.values(t)) if self._changes else self._constant_source()

    def _fits(self, shape: tuple[int, ...]) -> bool:
        whole = self._batch_shape + self._layer_shape
        pairs = zip(reversed(shape), reversed(whole), strict=False)
        return self._ndim <= len(shape) <= len(whole) and all(own in (1, n) for own, n in pairs)

    def _source_of(self, values: Array) -> Array:
        if all(n == 1 for n in values.shape[-self._ndim :]):
            return np.asarray(values * self._source_of_ones())
        if np.iscomplexobj(values):
            return self._source_of(values.real) + 1j * self._source_of(values.imag)
        if values.ndim > self._ndim:
            return np.array([self._source_of(member) for member in values])
        return self._respond(self.wall, np.broadcast_to(values, self._layer_shape))


def _per_species(option: Any) -> Sequence[Any]:
    return option if isinstance(option, list | tuple) else [option]


def _as_a_function_of_time(given: Any, box: Box, wall: Wall) -> tuple[Callable[[float], Any], bool]:
    """From a constant, g(t), g(t, x, ...) or g(x, ...); and whether it depends on the time."""
    if not callable(given):
        return lambda t: given, False
    places = points(box) if box.ndim > 1 else [np.zeros(1)]
    places[wall.axis] = np.array([box.bounds[wall.axis][wall.side]])
    coordinates = np.ix_(*places)
    try:
        signature = inspect.signature(given)
    except (TypeError, ValueError):  # a built-in that does not say
        return given, True

    # A library's function calls its one argument x, whatever it stands for.
    is_from_a_library = not inspect.isfunction(given) or str(given.__module__).startswith(("numpy", "scipy"))
    names = list(signature.parameters)
    if names[0] in ("x", "y", "z") and "t" not in names and not is_from_a_library:
        values = np.array(given(*coordinates))
        return lambda t: values, False
    try:
        signature.bind(0.0)
    except TypeError:
        return lambda t: given(t, *coordinates), True
    return given, True
