"""Steady states."""

import math

import numpy as np

from ... import transforms
from ...errors import SolverError
from ...runtime import checks
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from ...space.schemes import SCHEMES
from ..algebra.choice import algebra_kind
from ..algebra.krylov.medium import Medium
from ..problem.problem import Problem
from ..problem.separable import Separable
from ..problem.wall_data import GivenWalls
from ..safeguards.closed_end import ClosedEnd
from ..safeguards.scheme_check import SchemeCheck
from ..safeguards.scheme_gap import BETTER_SCHEME


def solve(A: object, source: object, walls: GivenWalls) -> Array:
    """The u with A u + source = 0. A Problem checks the arguments, with the source in the place of u0."""
    if isinstance(source, Separable):
        raise TypeError("source must not depend on time; pass an array, a number or a function of the coordinates")
    backend = checks.one_of("backend", walls.backend, transforms.BACKENDS)
    problem = Problem(A, source, None, None, walls, initial_name="source")
    (operator,) = problem.operators
    medium = Medium(operator, backend, problem.box.ranks.thread_count(walls.threads))
    u = algebra_kind([operator], backend).steady_state(medium, _checked_forcing(problem, medium))
    if problem.is_complex or u.dtype != problem.dtype:
        u = problem.join(u, np.empty(problem.shape, problem.dtype))
    problem.walls.hold(0.0, u)
    scheme_check = SchemeCheck(problem, 0.0, math.inf, better_state=lambda *_: _with_a_better_scheme(problem, walls))
    with np.errstate(all="ignore"):
        for safeguard in (ClosedEnd(problem), scheme_check):
            safeguard.see_output(math.inf, u, is_last=True)
    return u


def _checked_forcing(problem: Problem, medium: Medium) -> Array:
    """The source and what the walls add to it, if there is one steady state for them."""
    A = medium.A
    box = problem.box
    if A.strength.has_zeros and not A.decay and _has_a_dead_end(medium):
        raise ValueError(
            "there is no single steady state with sigma=0 where no drift carries mass away; use a positive sigma"
        )
    forcing = problem.initial
    gross = np.abs(forcing) if box.is_closed else forcing
    for condition in problem.walls.conditions:
        added = problem.split(problem.walls.source([condition], 0.0))
        forcing = forcing + added
        gross = gross + np.abs(added)
    if medium.keeps_mass and not A.decay:
        _check_balance(problem, forcing, gross)
        if medium.fluxes and not box.ranks.anywhere(forcing.any()):
            warn_accuracy(
                "nothing enters or leaves this box, so any multiple of the balance of drift and diffusion is steady, "
                "and 0 is returned; for the balance itself, solve from a state of the right mass to a late time"
            )
    return forcing


def _with_a_better_scheme(problem: Problem, walls: GivenWalls) -> Array | None:
    source = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
    try:
        return problem.split(solve(problem.with_scheme(BETTER_SCHEME).operators[0], source, walls))
    except (SolverError, ValueError, MemoryError):
        return None


def _has_a_dead_end(medium: Medium) -> bool:
    box = medium.box
    sigma = medium.A.strength.values
    is_stuck = np.ones(box.local_shape, bool) if sigma is None else sigma == 0
    for flux in medium.fluxes:
        is_stuck &= (flux.own >= 0) & (SCHEMES[medium.A.scheme].is_upwind | ((flux.before == 0) & (flux.after == 0)))
    return box.ranks.anywhere(box.pin(is_stuck).any())


def _check_balance(problem: Problem, f: Array, magnitudes: Array) -> None:
    box = problem.box
    net = np.asarray(box.integrate(f))
    gross = np.asarray(box.integrate(magnitudes))
    if problem.is_complex:
        gross = gross.sum(axis=0)
    imbalance = np.abs(net) / np.where(gross > 0, gross, 1)
    mean = net.flat[np.argmax(imbalance)] / math.prod(high - low for low, high in box.bounds)
    if imbalance.max() > math.sqrt(float(np.finfo(problem.dtype).eps)):
        what = "source, with the inflow," if problem.walls.conditions else "source"
        raise ValueError(
            f"there is no steady state: between walls that absorb nothing the {what} must have zero mean, "
            f"but its mean is {mean:.3g}; subtract it, or use a dirichlet wall, an outlet or a decay"
        )
