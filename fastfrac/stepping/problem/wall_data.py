"""`wall_values`, `inflow` and `inlet`, checked, and turned into sources."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...dense.walls import DenseWalls
from ...runtime import checks
from ...runtime.types import Array, Json
from ...space.box import AXIS_NAMES, Wall
from ...space.clashes import refuse_clashes
from ...space.flux import inward_speeds
from ...space.labelled import is_labelled
from ...space.operator import Operator
from ...space.stored import stored
from .wall_sources import FastWalls

ByWall: TypeAlias = Mapping[str, ArrayLike | Callable[..., ArrayLike]]
WallOption: TypeAlias = ByWall | Sequence[ByWall | None] | None

WALL_OPTIONS = ("wall_values", "inflow", "inlet")


class NoInflow(ValueError):
    """No water enters at an inlet. A fit that tries such a drift takes it for a failed run."""


class GivenWalls(NamedTuple):
    wall_values: WallOption = None
    inflow: WallOption = None
    inlet: WallOption = None
    start: float | None = None  # None for a steady state
    backend: str = "auto"
    threads: int | None = None


@dataclass(frozen=True, eq=False)
class Condition:
    option: str
    species: int
    wall: Wall
    first: Array  # its values at the start: one number, or shaped like a layer of points
    function: Callable[[float], object] | None  # None if it is constant

    def source_by(self, response: FastWalls | DenseWalls, values: Array) -> Array:
        """For the real values of one field."""
        kinds = {"wall_values": response.of_values, "inflow": response.of_inflow, "inlet": response.of_inlet}
        return kinds[self.option](self.wall, values)

    @property
    def name(self) -> str:
        return f"{self.option}[{self.wall.name!r}]"


class WallData:
    """Its fields have the shape of the user's u, and may be complex."""

    def __init__(
        self,
        operators: Sequence[Operator],
        is_system: bool,
        shape: tuple[int, ...],
        is_complex: bool,
        given: GivenWalls,
    ) -> None:
        """Checks what is given for each species and wall."""
        self._box = operators[0].box
        self._is_system = is_system
        self._shape = shape
        self._given = given
        self._dtype = complex if is_complex else float
        self._count = len(operators)
        self.conditions = [
            self._condition(option, species, name, value)
            for option in WALL_OPTIONS
            for species, by_wall in enumerate(self._per_species(option))
            for name, value in sorted(by_wall.items(), key=lambda item: str(item[0]))
        ]
        self.changing = [c for c in self.conditions if c.function]
        self.constant = [c for c in self.conditions if not c.function]
        self.values = [c for c in self.conditions if c.option == "wall_values"]
        for c in self.values:
            refuse_clashes({**operators[c.species].features(), "wall_values": bool(c.function or c.first.any())})
        for c in self.conditions:
            if c.option == "inlet" and not self._box.ranks.anywhere(inward_speeds(operators[c.species], c.wall).any()):
                raise NoInflow(
                    f"{c.name} needs a drift that points into the box at that wall, but none does; give the operator "
                    "a drift, or use inflow, which is a mass per time and area"
                )
        self.use(operators)

    def use(self, operators: Sequence[Operator]) -> None:
        """Take the sources from these operators."""
        backend = self._given.backend
        threads = self._box.ranks.thread_count(self._given.threads)
        self.responses: Sequence[FastWalls | DenseWalls] = [
            DenseWalls(A) if backend == "dense" else FastWalls(A, backend, threads)
            for A in operators
            if self.conditions
        ]

    def at(self, c: Condition, t: float) -> Array:
        return np.asarray(self.given_at(c, t))

    def given_at(self, c: Condition, t: float) -> Array | float:
        """A plain number stays one, as the search for pulses makes thousands of calls."""
        if c.function is None:
            return c.first
        with self._box.ranks.together():
            value = c.function(t)
            return float(value) if isinstance(value, float | bool) else self._shaped(c.name, c.wall, value)

    def source(self, conditions: Iterable[Condition], t: float) -> Array:
        total = np.zeros(self._shape, self._dtype)
        for c in conditions:
            self.add_source(c, self.at(c, t), total)
        return total

    def add_source(self, c: Condition, values: Array, total: Array) -> Array:
        response = self.responses[c.species]
        target = total[c.species] if self._is_system else total
        target += self._for_each_field(lambda by_wall: c.source_by(response, by_wall[c.wall]), {c.wall: values})
        return total

    def lift(self, t: float) -> Array:
        """A smooth field that has the walls' values. It is read-only."""
        fields = []
        for species, response in enumerate(self.responses):
            by_wall = {c.wall: self.at(c, t) for c in self.values if c.species == species}
            field = self._for_each_field(response.lift, by_wall) if by_wall else 0.0
            fields.append(np.broadcast_to(field, self._shape[self._is_system :]))
        return np.stack(fields) if self._is_system else fields[0]

    def hold(self, t: float, u: Array) -> Array:
        """Gives the nodes on absorbing walls their values, in place. A corner gets the mean of those that are named."""
        if self._box.centering != "node" or not self.values:
            return u
        box = self._box
        values = [self.at(c, t) for c in self.values]
        box.pin(u)
        for c, value in zip(self.values, values, strict=True):
            target = (u[c.species] if self._is_system else u)[box.layer(c.wall)]
            sharing = np.ones(target.shape[-box.ndim :])
            for other in self.values:
                if other.species == c.species and other.wall.axis != c.wall.axis:
                    sharing[box.layer(other.wall)] += 1
            target += value / sharing
        return u

    def recorded(self) -> Json:
        """Of a function, only that there was one."""
        found: Json = {}
        for c in self.conditions:
            value = "a function" if c.function else stored(self._box, c.first, dropped_axis=c.wall.axis)
            found.setdefault(c.option, [{} for _ in range(self._count)])[c.species][c.wall.name] = value
        return {option: each if self._is_system else each[0] for option, each in found.items()}

    def _for_each_field(self, respond: Callable[[dict[Wall, Array]], Array], by_wall: dict[Wall, Array]) -> Array:
        """`respond` takes real values for one field."""
        if any(map(np.iscomplexobj, by_wall.values())):
            real, imaginary = ({wall: part(values) for wall, values in by_wall.items()} for part in (np.real, np.imag))
            return self._for_each_field(respond, real) + 1j * self._for_each_field(respond, imaginary)
        batch = np.broadcast_shapes(*(values.shape[: -self._box.ndim] for values in by_wall.values()))
        spread = {wall: np.broadcast_to(values, batch + self.layer_shape(wall)) for wall, values in by_wall.items()}
        fields = [respond({wall: values[member] for wall, values in spread.items()}) for member in np.ndindex(batch)]
        return np.reshape(fields, batch + self._box.local_shape) if batch else fields[0]

    def _per_species(self, option: str) -> list[ByWall]:
        given = getattr(self._given, option)
        each = given if self._is_system and isinstance(given, list | tuple) else [given]
        if given is None or (isinstance(given, Mapping) and not given):
            return []
        if len(each) != self._count or not all(isinstance(part, Mapping | None) for part in each):
            wanted = f"a list with one dict for each of the {self._count} species" if self._is_system else "a dict"
            raise TypeError(f'{option} must be {wanted}, such as {{"x-": 1.0}}; got {given!r:.60}')
        return [part or {} for part in each]

    def _condition(self, option: str, species: int, wall_name: str, value: object) -> Condition:
        """A function of the coordinates alone is sampled now, and one of t is called once to check it."""
        box = self._box
        wall = self._box.wall(option, wall_name, absorbing=option == "wall_values")
        name = f"{option}[{wall_name!r}]"
        function = None
        axes = AXIS_NAMES[: box.ndim]
        if callable(value):
            given = value
            parameters = _parameters(name, value, axes)
            place = np.array([box.bounds[wall.axis][wall.side]])
            lines = enumerate(zip(box.lines, box.local_slice, strict=True))
            coords = np.ix_(*(place if axis == wall.axis else line.points(part) for axis, (line, part) in lines))
            coords = coords * (parameters != "t")
            if parameters == axes:
                value = given(*coords)
            elif self._given.start is None:
                raise TypeError(
                    f"{name} must not depend on time; pass a number, an array or a function of ({', '.join(axes)})"
                )
            else:
                function = lambda t: given(t, *coords)  # noqa: E731
                value = function(self._given.start)
        return Condition(option, species, wall, checks.finite(name, self._shaped(name, wall, value)).copy(), function)

    def layer_shape(self, wall: Wall) -> tuple[int, ...]:
        return tuple(1 if axis == wall.axis else n for axis, n in enumerate(self._box.local_shape))

    def _shaped(self, name: str, wall: Wall, value: object) -> Array:
        """A wall's values, as a number or shaped like its layer of points."""
        if isinstance(value, str) or (is_labelled(value) and np.asarray(value).size > 1):
            raise TypeError(
                f"{name} must be a number, a plain array over the wall, or a function of t; "
                "for a record in time, pass lambda t: np.interp(t, times, values)"
            )
        values = checks.numeric(name, value)
        layer = self.layer_shape(wall)
        if np.iscomplexobj(values) and self._dtype is float:
            raise TypeError(f"{name} has complex values for real data; make u0 complex")
        values = values.astype(np.result_type(values, float), copy=False)
        if not values.ndim:
            return values
        whole = self._shape[self._is_system : -len(layer)] + layer
        flat = layer[: wall.axis] + layer[wall.axis + 1 :]
        readings = [values] * (values.ndim >= len(layer))
        if values.ndim >= len(flat):  # without the axis that the wall cuts
            readings.insert(
                values.shape[values.ndim - len(flat) :] != flat, np.expand_dims(values, wall.axis - len(layer))
            )
        for reading in readings:
            with contextlib.suppress(ValueError):
                if np.broadcast_shapes(reading.shape, whole) == whole:
                    return np.broadcast_to(reading, reading.shape[: -len(layer)] + layer)
        raise ValueError(f"{name} has shape {values.shape}, but must be a number or have the wall's shape {flat}")


def _parameters(name: str, function: Callable[..., object], axes: str) -> str:
    """What the function takes: t, the coordinates, or both."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a built-in that does not say
        return "t"
    names = list(signature.parameters)
    is_constant = bool(names) and names[0] in set(AXIS_NAMES) and "t" not in names and _is_the_users_own(function)
    for parameters in [axes] if is_constant else ["t", "t" + axes]:
        with contextlib.suppress(TypeError):
            signature.bind(*parameters)
            if not is_constant and (len(parameters) > 1 or _is_the_users_own(function)):
                checks.callback(name, function, parameters)
            return parameters
    listed = ", ".join(axes)
    raise TypeError(f"{name} must be a function of (t), (t, {listed}) or ({listed}), but this one takes {signature}")


def _is_the_users_own(function: object) -> bool:
    """A library's function calls its one argument x, whatever it stands for."""
    return inspect.isfunction(function) and not str(function.__module__).startswith(("numpy", "scipy"))
