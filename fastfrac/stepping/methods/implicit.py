"""The methods whose only factor is a resolvent. They are implicit in A and explicit in the reaction."""

from collections.abc import Sequence

import numpy as np

from ...runtime.types import Array
from ..algebra.scalar.terms import Factor, Resolvent, Term
from .base import Method, Step


def _implicit_euler(s: Step, resolvent: Factor) -> Sequence[Term]:
    n = s.forcing("n", s.t, (1, s.u), source_time=s.end)
    return [(resolvent, [(s.dt, n), (1, s.u)])]


def _duhamel_trapezoid(s: Step, resolvent: Factor) -> Sequence[Term]:
    # The walls' share is too sharp to be added after the solve, so all of it goes in before.
    start = s.start_forcing()
    walls = s.wall_forcing(s.end)
    after = [(s.dt / 2, s.forcing("n", s.end)), *((-s.dt / 2 * weight, part) for weight, part in walls)]
    return [(resolvent, [(s.dt / 2, start), (1, s.u), *((s.dt / 2 * weight, part) for weight, part in walls)]), *after]


def _crank_nicolson(s: Step, resolvent: Factor) -> Sequence[Term]:
    # (1 - z/2)^-1 (1 + z/2) is 2 (1 - z/2)^-1 - 1, so A itself is never applied.
    start = s.start_forcing()
    end = s.forcing("n", s.end, (resolvent, [(s.dt, start), (2, s.u)]), (-1, s.u))
    return [(resolvent, [(s.dt / 2, start), (s.dt / 2, end), (2, s.u)]), (-1, s.u)]


def _euler_log_gain(z: Array) -> Array:
    log_gain: Array = -np.log1p(-z)
    return log_gain


def _crank_nicolson_log_gain(z: Array) -> Array:
    log_gain: Array = 2 * np.arctanh(np.where(z < -2, 2 / z, z / 2))
    return log_gain


IMPLICIT_EULER = Method(1, Resolvent(1.0), _implicit_euler, _euler_log_gain, takes_time_order=True, work_arrays=1)
DUHAMEL_TRAPEZOID = Method(
    1, Resolvent(1.0), _duhamel_trapezoid, _euler_log_gain, source_weight=lambda z: 1 - z / 2, takes_reaction=False
)
CRANK_NICOLSON = Method(
    2,
    Resolvent(0.5),
    _crank_nicolson,
    _crank_nicolson_log_gain,
    negative_below=-2.0,
    takes_time_order=True,
    work_arrays=4,
)
