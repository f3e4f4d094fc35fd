"""Warnings about an operator whose scheme does not suit its grid, whatever the data."""

import math

import numpy as np

from ..runtime.accuracy import warn_accuracy
from .box import AXIS_NAMES
from .operator import Operator
from .schemes import SCHEMES

_SPECTRAL_PECLET = 1.5  # between walls, the spectral scheme was seen to grow at 1.94
_HOPELESS = 100.0  # the logarithm of a refinement that is not worth naming
_NEAR_A_POLE = 0.1  # in alpha
_WORTH_A_WARNING = 0.05  # of a decay rate
# Measured on the steady state at a zero exterior, whose closed form is known. A tilt is |skew tan(alpha pi / 2)|.
_STRONG_TILT = 2.0  # the spectral scheme is then 3% off on 256 points, and refining hardly helps
_TOO_FEW_POINTS_PER_TILT = 20  # the weighted scheme is then 5% off
_ENOUGH_POINTS_PER_TILT = 40  # and then 0.5%
_ROUND_OFF = 1e-9  # so that a grid right at the limit passes
_LONGEST_COUNT = 1e12  # that is printed in full


def warn_of_a_coarse_drift(A: Operator) -> None:
    """A drift that carries the mean of two points wiggles once it outweighs the diffusion between them."""
    scheme = SCHEMES[A.scheme]
    if scheme.is_upwind:
        return
    limit = 2 * math.gamma(A.alpha + 1) / (math.gamma(A.alpha / 2) * math.gamma(A.alpha / 2 + 2))
    axes = [axis for axis, velocity in enumerate(A.velocities) if velocity.fastest]
    if math.isinf(scheme.order):
        limit = min(limit, _SPECTRAL_PECLET)
        axes = A.flux_axes  # along the others, its drift is exact
    for axis in axes:
        peclet = cell_peclet(A, axis)
        if peclet > limit * (1 + _ROUND_OFF):
            warn_accuracy(
                f"the grid is too coarse for the drift: |v| h^(alpha-1) / sigma is {peclet:.3g}, and above "
                f"{limit:.3g} the {A.scheme} scheme wiggles and may grow; {_drift_remedy(A, axis, peclet / limit)}"
            )


def cell_peclet(A: Operator, axis: int) -> float:
    """The drift over the diffusion between two points, at the worst point."""
    velocity = A.velocities[axis]
    sigma = A.strength.values
    with np.errstate(all="ignore"):
        if sigma is None or velocity.values is None:
            ratio = np.divide(velocity.fastest, A.strength.along(axis) if sigma is None else sigma.min())
        else:
            speeds = np.abs(velocity.values).swapaxes(0, axis)
            n = A.box.local_shape[axis]
            ratio = np.fmax.reduce(np.maximum(speeds[:n], speeds[-n:]) / sigma.swapaxes(0, axis), None, initial=0)
    return A.box.ranks.largest(float(ratio * A.box.spacing[axis] ** (A.alpha - 1)))


def _drift_remedy(A: Operator, axis: int, excess: float) -> str:
    line = A.box.lines[axis]
    remedies = []
    log_refinement = math.log(excess) / (A.alpha - 1) if A.alpha > 1 else math.inf
    if log_refinement < _HOPELESS:
        enough = math.ceil(line.intervals * math.exp(log_refinement) - 1e-6) + line.walls.points_on_walls
        remedies.append(
            f"at least {enough if enough < _LONGEST_COUNT else format(enough, '.1e')} points along {AXIS_NAMES[axis]}"
        )
    if axis not in A.flux_axes:
        remedies.append("scheme 'spectral'")
    if SCHEMES["grunwald"].takes(A.alpha):
        remedies.append("scheme 'grunwald'")
    return "use " + (", or ".join(remedies) or "scheme 'grunwald' with an alpha beside 1")


def warn_of_a_strong_skew(A: Operator) -> None:
    """Near alpha = 1 a skew acts like a drift. Against a zero exterior it then sends a zigzag back over the grid."""
    scheme = SCHEMES[A.scheme]
    if A.exterior != "zero" or scheme.is_upwind:
        return
    for name, skew, line in zip(AXIS_NAMES, A.skews, A.box.lines, strict=False):
        tilt = abs(skew * math.tan(A.alpha * math.pi / 2))
        if tilt <= _STRONG_TILT:
            continue
        if math.isinf(scheme.order):
            remedy = "use scheme 'weighted-grunwald'" if A.alpha > 1 else "use scheme 'grunwald'"
        elif line.n < _TOO_FEW_POINTS_PER_TILT * tilt:
            remedy = f"use at least {math.ceil(_ENOUGH_POINTS_PER_TILT * tilt)} points along {name}"
        else:
            continue
        warn_accuracy(
            f"with skew={skew:g} at alpha={A.alpha:g}, the {A.scheme} scheme wiggles all over the grid once mass "
            f"reaches the zero exterior, and may be far off; {remedy}"
        )


def warn_near_a_pole(A: Operator) -> bool:
    """Of an alpha near one at which the scheme is infinite. Returns whether it warned."""
    scheme = SCHEMES[A.scheme]
    if scheme.infinite_at is None or abs(A.alpha - scheme.infinite_at) >= _NEAR_A_POLE or not A.strength.typical:
        return False
    slowest = np.concatenate([line.angles(line.slowest(2)[line.walls.conserving :][:1]) for line in A.box.lines])
    error = float(np.abs(scheme.symbol(slowest, A.alpha) / slowest**A.alpha - 1).max(initial=0))
    if error > _WORTH_A_WARNING:
        warn_accuracy(
            f"at alpha={A.alpha:g} on this grid, the {A.scheme} scheme gets the decay rate of the "
            f"slowest mode wrong by {error:.0%}; use more points, or scheme 'centered' or 'spectral'"
        )
    return error > _WORTH_A_WARNING
