"""Krogstad's fourth-order exponential Runge–Kutta method, and an estimate of its error."""

import math
from collections.abc import Sequence

from ..algebra.scalar.phi import Phi, PhiFactors
from ..algebra.scalar.terms import Factor, Term
from .base import Estimate, Method, Step, TriedStep

# The error of a parabola through s^3 at 0, 1/2 and 1 is 0.048. This is divided by b23 / dt, which is about 1/3.
_CUBIC_WEIGHT = 0.15


def _factors(dt: float) -> Sequence[Phi]:
    return [
        Phi(0.5, (1, 0, 0, 0)),  # half
        Phi(1.0, (1, 0, 0, 0)),  # whole
        Phi(0.5, (0, dt / 2, 0, 0)),  # a21
        Phi(0.5, (0, 0, dt, 0)),  # a32
        Phi(1.0, (0, dt, -2 * dt, 0)),  # a41
        Phi(1.0, (0, 0, 2 * dt, 0)),  # a43
        Phi(1.0, (0, dt, -3 * dt, 4 * dt)),  # b1
        Phi(1.0, (0, 0, 2 * dt, -4 * dt)),  # b23
        Phi(1.0, (0, 0, -dt, 4 * dt)),  # b4
    ]


def _step(s: Step, *factors: Factor) -> Sequence[Term]:
    half, whole, a21, a32, a41, a43, b1, b23, b4 = factors
    middle = s.t + s.dt / 2
    n1 = s.start_forcing()
    second = s.sum("second", (half, s.u), (a21, n1))
    n2 = s.forcing("n2", middle, (1, second))
    n3 = s.forcing("n3", middle, (a32, [(1, n2), (-1, n1)]), (1, second))
    n4 = s.forcing("n4", s.end, (whole, s.u), (a41, n1), (a43, n3))
    return [(whole, s.u), (b1, n1), (b23, [(1, n2), (1, n3)]), (b4, n4)]


def _error(s: TriedStep, *factors: Factor) -> Sequence[Term]:
    """It has two parts, and neither costs an evaluation.

    One compares the forcing at the last stage with that at the new state. That is blind to a forcing that depends
    on t alone, so the other is the third difference of the forcing in time. Without a neighbouring point, the
    second difference stands in for it.
    """
    *_, b23, b4 = factors
    nodes = [0.0, 0.5, 1.0]
    outer_forcing = [s.end_forcing()]
    weight = _CUBIC_WEIGHT
    if s.neighbour is not None and s.neighbour[0] not in nodes:
        nodes.append(s.neighbour[0])
        outer_forcing.append(s.neighbour[1])
        weight *= min(8 * min(abs(nodes[3]), abs(nodes[3] - 1)), 1)  # a close neighbour would magnify noise
    at_start, at_middle, *outer = (weight / math.prod(a - b for b in nodes if b != a) for a in nodes)
    difference = [(at_start, s.start_forcing()), (at_middle / 2, s.named("n2")), (at_middle / 2, s.named("n3"))]
    difference += zip(outer, outer_forcing, strict=True)
    return [(b23, difference), (b4, [(1, s.named("n4")), (-1, s.end_forcing())])]


KROGSTAD = Method(
    4,
    PhiFactors(_factors),
    _step,
    lambda z: z,
    exact=True,
    estimate=Estimate(_error, order=4),
    hands_over=True,
    work_arrays=7,
)
