"""What a method is, and what it sees of a step.

A method names its factors, which are functions of z = dt * eigenvalue, and says how a step combines them. It never
handles values itself: it lists the terms of a sum, and an algebra works that out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...runtime.types import Array
from ..algebra.scalar.terms import Factors, Term, Weighted


class Step(Protocol):
    """The step from (t, u) to `end`. Arrays are given names, so that they can be used again."""

    t: float
    dt: float
    end: float
    u: Array

    def start_forcing(self) -> Array:
        """N(t, u)."""

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        """N at the sum of the terms `state`, which is formed only if there is a reaction."""

    def wall_forcing(self, t: float) -> Weighted:
        """The part of N that the walls' values and inflows give. It grows without bound as the grid is refined."""

    def sum(self, name: str, *terms: Term) -> Array: ...


@dataclass(frozen=True)
class TriedStep:
    """What an error estimate sees of a step."""

    dt: float
    named: Callable[[str], Array]  # the arrays that the step gave a name
    start_forcing: Callable[[], Array]
    end_forcing: Callable[[], Array]  # at the new state
    # The forcing at a point outside the step, if one is known, and its time in steps from the start.
    neighbour: tuple[float, Array] | None


@dataclass(frozen=True)
class Estimate:
    terms: Callable[..., Sequence[Term]]  # from a TriedStep and the factors, the terms of the step's error
    order: int  # the power of dt to which the estimate for one step is proportional


@dataclass(frozen=True)
class Method:
    order: int
    factors: Factors
    step: Callable[..., Sequence[Term]]  # from a Step and the factors, the terms of the new state
    # With no reaction and a constant source f, a step is u <- G u + source_weight (G - 1) / eigenvalue f.
    log_gain: Callable[[Array], Array]  # log |G(z)|; it may have at most one minimum for z < 0
    negative_below: float = -np.inf  # G(z) < 0 for z below this
    source_weight: Callable[[Array], Array | float] = lambda z: 1.0
    takes_reaction: bool = True
    takes_time_order: bool = False  # whether `caputo` has a form of it, which it tells by the order
    exact: bool = False  # G = exp(z)
    estimate: Estimate | None = None  # with one, the method can pick its own steps
    hands_over: bool = False  # whether adaptive runs may take multistep steps in place of its own
    work_arrays: int = 3  # how many arrays of the state's size a step needs, for the check of memory

    @property
    def settles_exactly(self) -> bool:
        """Whether long steps end at the true steady state. They do not if the source is weighed by the step."""
        return bool(self.source_weight(np.array(-1.0)) == 1)

    @property
    def factor_count(self) -> int:
        return len(self.factors(np.zeros(1), 1.0))
