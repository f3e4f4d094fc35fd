"""A user's arguments, checked and brought into one form."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...runtime import checks
from ...runtime.threads import cached_property
from ...runtime.types import Array, Json
from ...space.box import AXIS_NAMES
from ...space.operator import Operator, operator_of
from ...space.stored import stored
from ..algebra.base import Index
from .separable import Field, Separable
from .storage import per_species
from .wall_data import GivenWalls, WallData

Reaction: TypeAlias = Callable[[float, Array], ArrayLike]
Source: TypeAlias = Field | Separable
_UNRECORDED = {"drift": 0.0, "outlets": [], "decay": 0.0, "skew": 0.0, "exterior": "reflected"}


class Problem:
    """u' = A u + source + reaction. The solver sees real arrays: complex ones have a first axis of two parts."""

    def __init__(
        self,
        A: object,
        u0: object,
        source: object,
        reaction: object,
        walls: GivenWalls,
        initial_name: str = "u0",
        storage: object = None,
    ) -> None:
        """Checks the arguments against each other, and between the ranks."""
        self.operators: Sequence[Operator] = operators_of(A)
        self.is_system = isinstance(A, list | tuple)
        self.box = self.operators[0].box
        self._axes = AXIS_NAMES[: self.box.ndim]
        self._reaction = None if reaction is None else checks.callback("reaction", reaction, "tu")
        self.has_reaction = reaction is not None
        self.storage = per_species(storage, len(self.operators), self.is_system)

        initial = self._initial(initial_name, u0)
        self.shape: tuple[int, ...] = initial.shape
        self._time_factor = source.time if isinstance(source, Separable) else None
        self._source_function = checks.callback("source", source, "t" + self._axes) if callable(source) else None
        profile = None
        if isinstance(source, Separable):
            profile = checks.finite(
                "source.space", self._like_state("source.space", self._sampled("source.space", source.space))
            )
        elif source is not None and not callable(source):
            profile = checks.finite("source", self._like_state("source", source))

        self.dtype = initial.dtype
        if profile is not None and np.iscomplexobj(profile):
            self.dtype = np.result_type(self.dtype, np.complex64)
        self.is_complex = self.dtype.kind == "c"
        self.state_shape = (2,) * self.is_complex + self.shape
        self.initial: Array = self.split(initial)
        self.profile = None if profile is None else self.split(profile)  # a constant source, or Separable.space
        self.walls = WallData(self.operators, self.is_system, self.shape, self.is_complex, walls)
        self.has_source = source is not None
        self.has_general_source = self._source_function is not None
        self.has_changing_source = self.has_general_source or self._time_factor is not None
        self.has_changing_forcing = self.has_changing_source or bool(self.walls.changing)
        self.has_closed_form = not (self.has_reaction or self.has_changing_forcing or self.storage)
        self.returned_size = 0  # how many numbers the source function last gave
        self._source_was_called = False
        if self.box.ranks.size > 1:
            kinds = self.has_source, self.has_general_source, self.has_changing_source, self.has_reaction
            self.box.ranks.agree(
                {
                    "A": repr(self.operators),
                    f"the batch shape and dtype of {initial_name}": (self.shape[: -self.box.ndim], self.dtype.name),
                    "the kind of source and reaction": kinds,
                    "the walls that are named": [(c.name, c.species, not c.function) for c in self.walls.conditions],
                }
            )

    def recorded(self) -> Json:
        """What a saved run keeps of its operators: for a system, a list of each parameter."""
        each = [{name: stored(self.box, value) for name, value in A.parameters().items()} for A in self.operators]
        lists = {name: [own[name] for own in each] for name in ("alpha", "sigma", "scheme", "form", *_UNRECORDED)}
        for name, default in _UNRECORDED.items():
            if all(isinstance(value, type(default)) and value == default for value in lists[name]):
                del lists[name]
        if self.storage:
            lists["storage"] = [storage and asdict(storage) for storage in self.storage]
        return {name: values if self.is_system else values[0] for name, values in lists.items()} | self.walls.recorded()

    def with_scheme(self, scheme: str) -> "Problem":
        """The same, with `scheme` wherever the caller named none."""
        other = copy.copy(self)
        other.operators = [
            replace(A, scheme=scheme, warns_of_scheme=False) if A.warns_of_scheme else A for A in self.operators
        ]
        other.walls = copy.copy(self.walls)
        other.walls.use(other.operators)
        return other

    def lifted(self) -> tuple["Problem", Array | None]:
        """For constant walls and diagonal A: the problem that u - lift solves, which has no walls; and that lift."""
        if not self.walls.conditions:
            return self, None
        other = copy.copy(self)
        walls = self.walls
        lift = walls.lift(0.0) if walls.values else None
        terms = [] if self.profile is None else [self.profile]
        if inflows := [c for c in walls.conditions if c not in walls.values]:
            terms.append(self.split(walls.source(inflows, 0.0)))
        if lift is not None:
            other.initial = self.initial - self.split(lift)
            if any(decays := [A.decay for A in self.operators]):
                terms.append(self.split(lift * -np.reshape(decays, (-1, *[1] * (lift.ndim - 1)))))
        other.profile = sum(terms[1:], terms[0]) if terms else None
        other.has_source = bool(terms)
        return other, lift

    def forcing(self, t: float) -> Array:
        """The source and what the walls add to it, on the points."""
        total = self.split(self.walls.source(self.walls.conditions, t))
        if self.has_general_source:
            total += self.source(t)
        elif self.profile is not None:
            total += self.time_factor(t) * self.profile
        return total

    @property
    def members(self) -> int:
        """How many real fields the state holds."""
        return math.prod(self.state_shape[: -self.box.ndim])

    def species(self, index: int, mode_ndim: int) -> Index:
        """Selects one species of a state whose fields have `mode_ndim` axes."""
        trailing = len(self.shape) - self.box.ndim - 1 + mode_ndim
        return (..., index, *[slice(None)] * trailing) if self.is_system else (...,)

    def split(self, u: Array) -> Array:
        return np.stack([u.real, u.imag]) if self.is_complex else u

    def join(self, state: Array, out: Array) -> Array:
        if self.is_complex:
            out.real, out.imag = state
        else:
            out[...] = state
        return out

    def deliver(self, backward: Callable[[Array, Array], Array], state: Array, out: Array) -> None:
        """Bring `state` to the points and into the user's array `out`, with no copy if that is of its dtype."""
        if out.dtype == state.dtype:
            backward(state, out)
        else:
            self.join(backward(state, np.empty(self.state_shape, state.dtype)), out)

    def time_factor(self, t: float) -> float:
        if self._time_factor is None:
            return 1.0
        with self.box.ranks.together():
            value = self._time_factor(t)
            if isinstance(value, float) and self._source_was_called:
                return value
            value = checks.numeric("source.time(t)", value)
            if value.size != 1 or np.iscomplexobj(value):
                raise ValueError(f"source.time must return one real number, got {value.dtype} of shape {value.shape}")
            return float(self._refuse_bad_start("source.time", t, value).item())

    def source(self, t: float) -> Array:
        assert self._source_function is not None
        with self.box.ranks.together():
            result = self._source_function(t, *self._coords)
            values = self._like_state("source(t, ...)", result)
            self.returned_size = 1 if np.isscalar(result) else math.prod(self.box.local_shape)
            return self._as_state("source", self._refuse_bad_start("source", t, values))

    def reaction(self, t: float, state: Array) -> Array:
        """`state` is scratch: the callback may change it or return it."""
        assert self._reaction is not None
        u = self.join(state, self._complex_scratch) if self.is_complex else state.view()
        self.walls.hold(t, u)
        with self.box.ranks.together():
            result = self._reaction(t, u)
            if self.is_system and isinstance(result, list | tuple) and len(result) == len(self.operators):
                result = [self._shaped_like(self.shape[1:], part) for part in result]
            return self._as_state("reaction", self._shaped_like(self.shape, result))

    @cached_property
    def _coords(self) -> tuple[Array, ...]:
        return self.box.coords

    @cached_property
    def _complex_scratch(self) -> Array:
        return np.empty(self.shape, complex)

    def _refuse_bad_start(self, name: str, t: float, values: Array) -> Array:
        # Later on, a value that is not finite is a blow-up, and the user gets the last good state.
        if not self._source_was_called:
            checks.finite(f"{name} at t={t:g}", values)
            self._source_was_called = True
        return values

    @staticmethod
    def _shaped_like(shape: tuple[int, ...], result: object) -> Array:
        if result is None:
            raise TypeError("reaction returned None; it must return the rates, an array shaped like u")
        rates = checks.numeric("the result of reaction", result)
        if rates.shape != shape and rates.ndim:
            raise ValueError(f"reaction returned shape {rates.shape}, but must return the shape it got, {shape}")
        return rates if rates.ndim else np.broadcast_to(rates, shape)

    def _as_state(self, name: str, values: Array) -> Array:
        if values.dtype.kind == "c" and not self.is_complex:
            raise TypeError(f"{name} returned complex values for real data; make u0 complex")
        return self.split(values).astype(float, copy=False)

    def _sampled(self, name: str, value: object) -> object:
        if not callable(value):
            return value
        # Coordinates as large as a field are not left behind in the grid's cache.
        return checks.callback(name, value, self._axes)(*np.ix_(*self.box.build_axes()))

    def _initial(self, name: str, u0: object) -> Array:
        """From a field, a number or a function; for a system, also from a list of those."""
        box = self.box
        if not isinstance(u0, np.ndarray) or not u0.ndim:
            box.require_room_for_a_run()
        u0 = self._sampled(name, u0)
        count = len(self.operators)
        if not self.is_system:
            initial = self._on_grid(name, u0)
        elif isinstance(u0, list | tuple) and len(u0) == count:
            parts = [self._on_grid(name, self._sampled(name, part)) for part in u0]
            # As in NumPy, a plain number takes the precision of the arrays beside it.
            kinds = (given if isinstance(given, int | float) else part for given, part in zip(u0, parts, strict=True))
            initial = np.stack(np.broadcast_arrays(*parts), dtype=np.result_type(*kinds, 0.0))
        elif (array := checks.numeric("u0", self.box.aligned(name, u0))).ndim == 0:
            initial = np.full((count, *box.local_shape), array)
        elif array.ndim > box.ndim and len(array) == count:
            initial = self._on_grid(name, array)
        else:
            raise ValueError(
                f"u0 has shape {array.shape}, but with {count} operators its first axis must hold "
                f"{count} species, as in {(count, *box.local_shape)}"
            )
        if not initial.size:
            raise ValueError(f"{name} has shape {initial.shape}, which holds no field")
        return checks.finite(name, initial)

    def _on_grid(self, name: str, value: object) -> Array:
        """A number, or an array that is constant along some axes of a box, is spread over the grid."""
        array = checks.numeric(name, self.box.aligned(name, value))
        shape = self.box.local_shape
        own = array.shape[-len(shape) :]
        if own != shape and (not own or (len(own) == len(shape) > 1 and _broadcasts(own, shape))):
            return np.broadcast_to(array, array.shape[: -len(shape)] + shape).copy()
        return self.box.require_fields(name, array)

    def _like_state(self, name: str, value: object) -> Array:
        if self.is_system and isinstance(value, list | tuple) and len(value) == len(self.operators):
            parts = [self._on_grid(name, self._sampled(f"a part of {name}", part)) for part in value]
            array = np.stack([_spread(name, part, self.shape[1:]) for part in parts])
        else:
            array = self._on_grid(name, value)
        if self.is_system and self.box.ndim < array.ndim < len(self.shape):
            raise ValueError(f"{name} has shape {array.shape}; give it one field, or all the axes of u0, {self.shape}")
        return _spread(name, array, self.shape)


def operators_of(A: object) -> Sequence[Operator]:
    try:
        operators = [operator_of(each) for each in (A if isinstance(A, list | tuple) and A else [A])]
    except TypeError:
        wanted = "A must be a FractionalDiffusion, or a list of them with one per species"
        raise TypeError(f"{wanted}; got {A!r:.80}") from None
    for operator in operators[1:]:
        if operator.box != operators[0].box:
            raise ValueError(f"A must hold operators on one grid, got {operators[0].box} and {operator.box}")
    return operators


def _broadcasts(small: tuple[int, ...], large: tuple[int, ...]) -> bool:
    return len(small) <= len(large) and all(a in (1, b) for a, b in zip(small[::-1], large[::-1], strict=False))


def _spread(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    if not _broadcasts(array.shape, shape):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit the shape of u0, {shape}")
    return array if array.shape == shape else np.broadcast_to(array, shape)
