"""The one interface for a function of A on a field."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import Protocol, TypeAlias

import numpy as np

from ...runtime.types import Array, DType
from ...space.box import Box
from ...space.operator import Operator
from ...transforms.base import Apply
from .krylov.medium import Medium
from .scalar.phi import Phi, PhiFactors
from .scalar.terms import Factor, Factors, Resolvent, Term

Function: TypeAlias = Callable[[Array], Array]  # of the eigenvalues
Planner: TypeAlias = Callable[[DType], Apply]  # it can be pickled
Index: TypeAlias = tuple[EllipsisType | int | slice, ...]


class Fields(Protocol):
    """The real fields that are advanced together: complex parts, then species, then the members of a batch."""

    operators: Sequence[Operator]  # one for each species
    box: Box
    shape: tuple[int, ...]  # without the axis of complex parts
    state_shape: tuple[int, ...]  # with it
    is_system: bool
    is_complex: bool

    @property
    def members(self) -> int: ...

    def species(self, index: int, mode_ndim: int) -> Index: ...


class Algebra(ABC):
    """An instance works on *states*: fields in the coordinates that suit A best, such as its modes."""

    name: str
    shape: tuple[int, ...]  # of a state
    has_cheap_phis: bool  # whether new phi functions in every step can be afforded

    @staticmethod
    @abstractmethod
    def planner(A: Operator, f: Function, backend: str, threads: int) -> Planner:
        """For one f(A) that is applied again and again, from points to points."""

    @staticmethod
    @abstractmethod
    def steady_state(medium: Medium, source: Array) -> Array:
        """The u with A u + source = 0. It has zero mean, if nothing takes mass away."""

    @abstractmethod
    def forward(self, u: Array, out: Array) -> Array:
        """The state of a field."""

    @abstractmethod
    def backward(self, state: Array, out: Array) -> Array:
        """The field of a state."""

    @abstractmethod
    def factors(self, make: Factors, dt: float) -> Sequence[Factor]:
        """Functions of dt A, for `sum`. A Resolvent needs no eigenvalues, as it can be a system to solve."""

    @abstractmethod
    def sum(self, out: Array, terms: Sequence[Term]) -> Array:
        """Only the first term's state may be `out` itself."""

    def apply(self, state: Array, out: Array) -> Array:
        """A times `state`."""
        (factor,) = self.factors(lambda z, dt: [z], 1.0)
        return self.sum(out, [(factor, state)])

    def solve(self, tau: float, state: Array, out: Array) -> Array:
        """(I - tau A)^-1 times `state`."""
        (factor,) = self.factors(Resolvent(1.0), tau)
        return self.sum(out, [(factor, state)])

    def resolve(self, resolvent: Factor, u: Array, rtol: float) -> Array:
        """From points to points. An iteration may stop at this share of the result's size."""
        state = self.forward(u, np.empty(self.shape))
        return self.backward(self.sum(state, [(resolvent, state)]), np.empty(u.shape))

    def propagate(self, u: Array, t: float) -> Array:
        """exp(t A) u, from points to points."""
        (factor,) = self.factors(PhiFactors(lambda dt: [Phi(1.0, (1.0, 0.0))]), t)
        state = self.forward(u, np.zeros(self.shape))
        return self.backward(self.sum(np.empty(self.shape), [(factor, state)]), np.empty(u.shape))
