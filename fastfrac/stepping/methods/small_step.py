"""A method's step on a problem of a few unknowns, which shows what the method does to them."""

from functools import cache

import numpy as np

from ...runtime.types import Array
from ..algebra.scalar.terms import Term, Weighted
from .base import Method

_MOST_NODES = 16


class SmallStep:
    """The `Step` that a method sees, for a linear reaction and with the identity as its state."""

    def __init__(self, reaction: Array, dt: float) -> None:
        self._reaction = reaction
        self.u = np.eye(len(reaction))
        self.t = 0.0
        self.dt = dt
        self.end = dt

    def matrix(self, method: Method, diffusion: Array) -> Array:
        return self.sum("", *method.step(self, *method.factors(self.dt * diffusion[:, None], self.dt)))

    def start_forcing(self) -> Array:
        return self._reaction

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        return self._reaction @ self.sum(name, *state)

    def wall_forcing(self, t: float) -> Weighted:
        return []

    def sum(self, name: str, *terms: Term) -> Array:
        return np.asarray(
            np.sum([f * (self.sum(name, *part) if isinstance(part, list) else part) for f, part in terms], axis=0)
        )


class ReadingStep(SmallStep):
    """A step for several modes, with no reaction. The state and each reading of the forcing are unit vectors."""

    def __init__(self, dt: float, modes: int, is_a_wall: bool = False) -> None:
        super().__init__(np.zeros((1, 1)), dt)
        self._units = np.eye(1 + _MOST_NODES)[:, None].repeat(modes, axis=1)
        self._is_a_wall = is_a_wall
        self.u = self._units[0]
        self.nodes: dict[float, int] = {}

    def gain_and_weights(self, method: Method, rates: Array) -> tuple[Array, Array]:
        """What the step multiplies the state by, and in further rows the forcing at each node."""
        rows = self.matrix(method, rates).T
        return rows[0], rows[1 : 1 + len(self.nodes)]

    def start_forcing(self) -> Array:
        return self.forcing("", self.t)

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        index = self.nodes.setdefault(t if source_time is None else source_time, len(self.nodes))
        return np.asarray(self._units[1 + index])

    def wall_forcing(self, t: float) -> Weighted:
        return [(1.0, self.forcing("", t))] if self._is_a_wall else []


@cache
def rule_of(method: Method) -> tuple[Array, Array]:
    """The shares of a step at which `method` reads the forcing, and the weight of each."""
    step = ReadingStep(1.0, 1)
    _, weights = step.gain_and_weights(method, np.zeros(1))
    return np.array(list(step.nodes)), weights[:, 0]
