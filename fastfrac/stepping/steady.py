"""Steady states."""

import math

import numpy as np

from .. import transforms
from ..dense.algebra import System
from ..errors import SolverError
from ..runtime import checks
from ..runtime.accuracy import warn_accuracy
from ..runtime.threads import blas_threads
from ..runtime.types import Array
from ..space.schemes import SCHEMES
from ..transforms import planning
from .krylov.iterations import Stalled
from .krylov.medium import Medium
from .krylov.shifted import Shifted
from .krylov.solver import Solver
from .problem import Problem
from .scheme_check import BETTER_SCHEME, SchemeCheck
from .separable import Separable
from .wall_data import GivenWalls
from .watches.closed_end import ClosedEnd

_RTOL = 1e-10  # of an iteration


def solve(A: object, source: object, walls: GivenWalls) -> Array:
    if isinstance(source, Separable):
        raise TypeError("source must not depend on time; pass an array, a number or a function of the coordinates")
    backend = checks.one_of("backend", walls.backend, transforms.BACKENDS)
    problem = Problem(A, source, None, None, walls, initial_name="source")
    (operator,), box, f = problem.operators, problem.box, problem.initial
    medium = Medium(operator, backend, box.ranks.thread_count(walls.threads))
    if operator.strength.has_zeros and not operator.decay and _has_a_dead_end(medium):
        raise ValueError(
            "there is no single steady state with sigma=0 where no drift carries mass away; use a positive sigma"
        )
    gross = np.abs(f) if box.is_closed else f
    for condition in problem.walls.conditions:
        added = problem.split(problem.walls.source([condition], 0.0))
        f, gross = f + added, gross + np.abs(added)
    if keeps_mass := medium.keeps_mass and not operator.decay:
        _check_balance(problem, f, gross)
        if medium.fluxes and not box.ranks.anywhere(f.any()):
            warn_accuracy(
                "nothing enters or leaves this box, so any multiple of the balance of drift and diffusion is steady, "
                "and 0 is returned; for the balance itself, solve from a state of the right mass to a late time"
            )

    if backend == "dense":
        u = System(operator, medium.threads).steady_state(keeps_mass)(f)
    elif not operator.is_diagonal:
        u = _iterated(medium, f)
    elif operator.has_travelling_waves:
        u = planning.planner_for(operator, _inverse, backend, medium.threads)(f.dtype)(f, None)
    else:
        factor = planning.by_mode(operator, _inverse)
        u = planning.plan(box, factor, backend, medium.threads, f.dtype, problem.members)(f, None)
    if problem.is_complex or u.dtype != problem.dtype:
        u = problem.join(u, np.empty(problem.shape, problem.dtype))
    problem.walls.hold(0.0, u)
    ClosedEnd(problem).see_output(np.inf, u, is_last=True)
    with np.errstate(all="ignore"):
        check = SchemeCheck(problem, 0.0, math.inf)
        check.better_state = lambda elapsed, state: _with_a_better_scheme(problem, walls)
        check.see(u, math.inf, math.inf, is_last=True)
    return u


def _with_a_better_scheme(problem: Problem, walls: GivenWalls) -> Array | None:
    source = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
    try:
        return problem.split(solve(problem.with_scheme(BETTER_SCHEME).operators[0], source, walls))
    except (SolverError, ValueError, MemoryError):
        return None


def _has_a_dead_end(medium: Medium) -> bool:
    box, sigma = medium.box, medium.A.strength.values
    is_stuck = np.ones(box.local_shape, bool) if sigma is None else sigma == 0
    for flux in medium.fluxes:
        is_stuck &= (flux.own >= 0) & (SCHEMES[medium.A.scheme].is_upwind | ((flux.before == 0) & (flux.after == 0)))
    return box.ranks.anywhere(box.pin(is_stuck).any())


def _verified(medium: Medium, u: Array, f: Array) -> Array:
    """A drift that gathers mass can make A all but singular, and then the preconditioned residual says nothing."""
    if medium.fluxes:
        A, box = medium.A, medium.box
        residual, source, size = box.ranks.largest(np.array([np.abs(v).max() for v in (medium.apply(u) + f, f, u)]))
        sigma, speed = A.strength.typical * math.sqrt(A.strength.contrast), max(v.fastest for v in A.velocities)
        fast, slow = (
            sigma * k**A.alpha + speed * k for k in (math.pi / min(box.spacing), 1 / np.ptp(box.bounds, 1).max())
        )
        if not residual <= 1e-3 * source + 1e-7 * fast * min(size, 1e4 * A.strength.contrast * source / slow):
            raise Stalled(f"the steady state leaves a residual of {residual / source:.1g} times the source")
    return u


def _iterated(medium: Medium, f: Array) -> Array:
    box = medium.box
    box.ranks.require_memory(Solver.work_memory(medium.A, False), f"a steady state on {box.size} points")
    u = box.pin(np.array(f, float, order="C"))
    with np.errstate(all="ignore"), blas_threads(1):
        try:
            shifted = Shifted(medium, 0.0)
            for member in np.ndindex(u.shape[: -box.ndim]):
                u[member] = _verified(medium, shifted.solve(u[member], _RTOL), u[member])
        except Stalled as stall:
            raise SolverError(str(stall), math.inf, u) from None
    return u


def _inverse(eigenvalues: Array) -> Array:
    return np.divide(-1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)


def _check_balance(problem: Problem, f: Array, magnitudes: Array) -> None:
    box = problem.box
    net, gross = np.asarray(box.integrate(f)), np.asarray(box.integrate(magnitudes))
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
