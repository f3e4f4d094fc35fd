"""What a run shows to a check."""

import math

import numpy as np

from ...runtime.types import Array, Json
from ..problem import Problem
from ..wall_data import Condition


class Watch:
    """Each call is made on every rank alike. The arrays are the run's own, so copy what is kept."""

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        """What a wall's function gave; or, with no wall, the source function or a Separable's time factor."""

    def wants_reaction(self) -> bool:
        """Whether to be shown the evaluation that is about to be made. That costs a copy of the state."""
        return False

    def see_reaction(self, t: float, u: Array, rates: Array) -> None:
        """The reaction's argument and its result, on the points."""

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """A state that the caller gets."""

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        """Add to a checkpoint."""

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        """The checkpoint of an older release holds nothing that `save` adds."""


def as_fields(problem: Problem, state: Array) -> Array:
    """With the axes (real and imaginary part, species and batch members, points)."""
    return state.reshape(1 + problem.is_complex, -1, math.prod(problem.box.local_shape))


def peaks(problem: Problem, state: Array) -> Array:
    """The largest magnitude of each species and batch member."""
    fields = as_fields(problem, state)
    own: Array = np.maximum(fields.max(axis=(0, 2)), -fields.min(axis=(0, 2)))
    return problem.box.ranks.largest(own.astype(float))
