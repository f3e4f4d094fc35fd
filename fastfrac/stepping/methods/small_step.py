"""A method's step on a problem of a few unknowns, which shows what the method does to them."""

import numpy as np

from ...runtime.types import Array
from ..algebra.scalar.terms import Term, Weighted
from .base import Method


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
