"""The u with A u + source = 0."""

import math

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from ...space.schemes import SCHEMES
from ..algebra.choice import algebra_kind
from ..algebra.krylov.medium import Medium
from ..problem.problem import Problem


def steady_state(problem: Problem, medium: Medium, masses: Array | None) -> Array:
    """`problem` has the source in the place of u0. `masses` pick the state of a closed box."""
    box = problem.box
    forcing = _checked_forcing(problem, medium, has_mass=masses is not None)
    solve = algebra_kind([medium.A], medium.backend).steady_state
    u = solve(medium, forcing)
    if masses is not None:
        balance = np.ones(box.local_shape)
        if medium.fluxes:
            balance += solve(medium, medium.apply(balance))
        u += np.multiply.outer(masses / box.integrate(balance), balance)
    return u


def is_closed(medium: Medium) -> bool:
    return medium.keeps_mass and not medium.A.decay


def _checked_forcing(problem: Problem, medium: Medium, has_mass: bool) -> Array:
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
    if is_closed(medium):
        _check_balance(problem, forcing, gross)
        if medium.fluxes and not has_mass and not box.ranks.anywhere(forcing.any()):
            warn_accuracy(
                "nothing enters or leaves this box, so any multiple of the balance of drift and diffusion is steady, "
                "and 0 is returned; for the balance itself, give its mass"
            )
    return forcing


def _has_a_dead_end(medium: Medium) -> bool:
    box = medium.box
    sigma = medium.A.strength.values
    is_stuck = np.ones(box.local_shape, bool) if sigma is None else sigma == 0
    is_stuck &= medium.A.decay_rates == 0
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
