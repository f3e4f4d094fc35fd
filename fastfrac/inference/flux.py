"""The flux concentration on a line: the flux, jumps included, over the drift. An effluent sample measures this."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.types import Array
from ..space import points
from ..space.flux import on_faces
from ..space.links import link
from ..space.operator import Operator
from ..stepping.algebra.krylov.medium import Medium
from ..stepping.problem.wall_data import NoInflow

_FACES = 4  # between which a flux is interpolated
_SMOOTH_POINTS = 8  # the same for a spectral solution


def check_flux(A: Operator, frees_alpha: bool, frees_drift: bool) -> None:
    if A.box.ndim > 1 or A.box.size < 2:
        raise ValueError('observe="flux" needs a line of two or more points; otherwise give a function of the state')
    if not (A.velocities[0].fastest or frees_drift):
        raise ValueError('observe="flux" is the flux over the drift, so it needs a drift')
    if (A.alpha < 2 or frees_alpha) and not A.box.is_closed:
        raise ValueError(
            'below alpha = 2, observe="flux" allows no absorbing wall, as jumps leave through it from everywhere; '
            "use a reflecting wall with an outlet"
        )


def flux_concentration(A: Operator, places: Array) -> Callable[[Array], Array]:
    """From a state to its values at the places."""
    transport = replace(A, decay=0.0, sink=None)
    if not A.velocities[0].fastest:
        raise NoInflow('observe="flux" needs a drift')
    if transport.is_diagonal and A.box.lines[0].walls.periodic:
        return _by_waves(transport, places)
    return _through_faces(transport, places)


def _by_waves(A: Operator, places: Array) -> Callable[[Array], Array]:
    """A wave's rate of change is minus the slope of its flux."""
    (line,) = A.box.lines
    numbers = np.arange(1, line.n // 2 + 1)
    slopes = 1j * line.angles(numbers) / line.spacing
    factors = np.r_[1, -A.eigenvalues_of((numbers,)) / (slopes * A.velocities[0].given)]
    indices, weights = points.interpolation(A.box, [places], _SMOOTH_POINTS)
    return lambda u: (np.fft.irfft(factors * np.fft.rfft(u), line.n)[indices] * weights).sum(axis=1)


def _through_faces(A: Operator, places: Array) -> Callable[[Array], Array]:
    """The flux through an inner face is what the points before it lose, and what enters before those."""
    box = A.box
    (line,) = box.lines
    drifts = on_faces(A, 0)
    positions = (places - line.low) / line.spacing - line.walls.offset - 0.5
    indices, weights = points.lagrange(positions, line.n - 1, _FACES)
    speeds = (drifts[1:-1][indices] * weights).sum(axis=1)
    if not speeds.all():
        raise NoInflow('observe="flux" needs a drift at each sensor')
    is_local = not box.is_closed
    sigma = np.broadcast_to(A.strength.given, box.shape)
    conductances = (A.alpha == 2) * link(sigma[:-1], sigma[1:], 1.0) / line.spacing
    medium = Medium(A, "auto", 1)
    volumes = np.broadcast_to(box.weights(), box.shape) * line.spacing
    leaving = min(float(drifts[0]), 0) * ("x-" in A.outlets)

    def concentration(u: Array) -> Array:
        local = drifts[1:-1] * (u[:-1] + u[1:]) / 2 - conductances * np.diff(u)
        fluxes = local if is_local else leaving * u[0] - np.cumsum(volumes * medium.apply(u))[:-1]
        if line.walls.periodic:  # no wall fixes the constant, but jumps carry nothing around the ring as a whole
            fluxes += np.mean(local - fluxes)
        return np.asarray((fluxes[indices] * weights).sum(axis=1) / speeds)

    return concentration
