"""Time methods for u' = A u + N(t, u), where N is the source plus the reaction.

A method gives its factors as functions of z = dt * eigenvalue, and says how a step combines them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .checks import Array
from .phi import phis

Factors = Callable[[Array, float], Sequence[Array]]  # of z and dt
# A number or a factor, and what it multiplies: a state, or a sum of states times numbers.
Term = tuple[Any, Array | list[tuple[float, Array]]]


class Step(Protocol):
    """What a method sees of the step from (t, u) to `end`. Arrays are named so that they can be reused."""

    t: float
    dt: float
    end: float
    u: Array

    def start_forcing(self) -> Array:
        """N(t, u)."""

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        """N at the sum of the terms `state`, which is formed only if there is a reaction."""

    def sum(self, name: str, *terms: Term) -> Array: ...


@dataclass(frozen=True)
class Resolvent:
    """The single factor 1 / (1 - weight z), which the dense backend knows to be one LU factorisation."""

    weight: float

    def __call__(self, z: Array, dt: float) -> Sequence[Array]:
        return [1 / (1 - self.weight * z)]


@dataclass(frozen=True)
class Method:
    order: int
    factors: Factors
    step: Callable[..., Sequence[Term]]  # from a Step and the factors, the terms of the new state
    # With no reaction and a constant source f, a step is u <- G u + source_weight (G - 1) / eigenvalue f.
    log_gain: Callable[[Array], Array]  # log |G(z)|; it may fall and then rise as z falls, but no more
    negative_below: float = -np.inf  # G(z) < 0 for z below this
    source_weight: Callable[[Array], Array | float] = lambda z: 1.0
    takes_reaction: bool = True
    exact: bool = False  # G = exp(z)
    work_arrays: int = 3  # as large as the state, that steps fill: stages, and the forcing at them and at both ends

    @property
    def factor_count(self) -> int:
        return len(self.factors(np.zeros(1), 1.0))


def _implicit_euler(s: Step, resolvent: Any) -> Sequence[Term]:
    n = s.forcing("n", s.t, (1, s.u), source_time=s.end)
    return [(resolvent, [(s.dt, n), (1, s.u)])]


def _duhamel_trapezoid(s: Step, resolvent: Any) -> Sequence[Term]:
    return [(resolvent, [(s.dt / 2, s.start_forcing()), (1, s.u)]), (s.dt / 2, s.forcing("n", s.end))]


def _crank_nicolson(s: Step, resolvent: Any) -> Sequence[Term]:
    # (1 - z/2)^-1 (1 + z/2) is 2 (1 - z/2)^-1 - 1, so A itself is never applied.
    start = s.start_forcing()
    end = s.forcing("n", s.end, (resolvent, [(s.dt, start), (2, s.u)]), (-1, s.u))
    return [(resolvent, [(s.dt / 2, start), (s.dt / 2, end), (2, s.u)]), (-1, s.u)]


def _crank_nicolson_log_gain(z: Array) -> Array:
    return 2 * np.arctanh(np.where(z < -2, 2 / z, z / 2))


def _krogstad_factors(z: Array, dt: float) -> Sequence[Array]:
    half, h1, h2 = phis(z / 2, 2)
    whole, p1, p2, p3 = phis(z, 3)
    a21, a32, a43, b4 = dt / 2 * h1, dt * h2, 2 * dt * p2, dt * (4 * p3 - p2)
    a41, b23 = dt * p1 - a43, a43 - 4 * dt * p3
    return half, whole, a21, a32, a41, a43, a41 + a43 - 2 * b23 - b4, b23, b4


def _krogstad(s: Step, *factors: Any) -> Sequence[Term]:
    """Krogstad's fourth-order exponential Runge–Kutta method."""
    half, whole, a21, a32, a41, a43, b1, b23, b4 = factors
    middle = s.t + s.dt / 2
    n1 = s.start_forcing()
    second = s.sum("second", (half, s.u), (a21, n1))
    n2 = s.forcing("n2", middle, (1, second))
    n3 = s.forcing("n3", middle, (a32, [(1, n2), (-1, n1)]), (1, second))
    n4 = s.forcing("n4", s.end, (whole, s.u), (a41, n1), (a43, n3))
    return [(whole, s.u), (b1, n1), (b23, [(1, n2), (1, n3)]), (b4, n4)]


def _implicit_log_gain(z: Array) -> Array:
    return -np.log1p(-z)


METHODS = {
    "implicit-euler": Method(1, Resolvent(1.0), _implicit_euler, _implicit_log_gain, work_arrays=1),
    "duhamel-trapezoid": Method(
        1,
        Resolvent(1.0),
        _duhamel_trapezoid,
        _implicit_log_gain,
        source_weight=lambda z: 1 - z / 2,
        takes_reaction=False,
    ),
    "crank-nicolson": Method(
        2, Resolvent(0.5), _crank_nicolson, _crank_nicolson_log_gain, negative_below=-2.0, work_arrays=4
    ),
    "exponential": Method(4, _krogstad_factors, _krogstad, lambda z: z, exact=True, work_arrays=7),
}
