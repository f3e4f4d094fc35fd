"""The warnings of a fit to profiles, each with its cause and its cure."""

from collections.abc import Sequence

import numpy as np

from ...runtime.types import Array
from ...space.box import AXIS_NAMES
from ..uncertainty import CONTRADICTION
from .estimate import LEAST_ALPHA, Estimate

_WEAK_ALPHA = 0.2  # a standard error above which the data says little
_WEAK_LOG_RATE = 0.5
_CLEAR_SHIFT = 0.3  # of the plume's width
_CLEAR_SHARE = 0.25  # of the misfit, that a drift would explain


def empty_profiles(times: Array) -> list[str]:
    return [f"the profile at t={t:g} is empty, with only zeros or gaps, so it is set aside" for t in times]


def weaknesses(found: Estimate) -> list[str]:
    if not found.has_two_modes:
        cause = "at most one mode stands out of the noise, and one decay rate fits any alpha; use a sharper profile"
    elif found.errors[0] > _WEAK_ALPHA or found.errors[1] > _WEAK_LOG_RATE or found.best.alpha < 2 * LEAST_ALPHA:
        cause = "too few modes decay measurably between these times; use a sharper profile, other times or less noise"
    else:
        return []
    return [f"the data cannot fix alpha: {cause}"]


def contradictions(
    found: Estimate, t: Array, axes: Sequence[Array], weights: Array, u: Array, model: Array
) -> list[str]:
    """`model` is the fit at the places of `u`. It stands in for the gaps."""
    messages = []
    filled = np.where(np.isnan(u), model, u)
    space = tuple(range(1, u.ndim))
    if found.loses_mass:
        mass = (weights * filled).sum(axis=space)
        change = "is lost" if mass[np.argmax(t)] < mass[np.argmin(t)] else "is gained"
        messages.append(
            f"{CONTRADICTION}: its mass varies between {mass.min():.4g} and {mass.max():.4g}, so mass {change}, "
            "but these walls conserve mass; look for decay, a source or absorbing walls"
        )
    if found.has_a_pattern:
        messages.append(
            f"{CONTRADICTION}: the residual is a pattern rather than noise, so the estimates and their "
            "errors are unreliable; look for a drifting plume, a source, other walls, or noise that is correlated"
        )
    for axis, (name, x) in enumerate(zip(AXIS_NAMES, np.ix_(*axes), strict=False), 1):
        if x.size < 3:
            continue
        centres, widths = zip(*(_centres(np.abs(each) * weights, x, space) for each in (filled, model)), strict=True)
        first = np.argmin(t)
        last = np.argmax(t)
        shift = (centres[0] - centres[1])[last] - (centres[0] - centres[1])[first]
        # What a drift would add to the misfit. Unlike the centre, it is blind to a background.
        carried = np.gradient(model, x.reshape(-1), axis=axis) * (t - t.mean()).reshape(-1, *[1] * len(space))
        explained = float(np.vdot(carried, filled - model)) ** 2
        is_explained = explained > _CLEAR_SHARE * (carried**2).sum() * ((filled - model) ** 2).sum()
        if abs(shift) > _CLEAR_SHIFT * widths[1][last] or is_explained:
            messages.append(
                f"{CONTRADICTION}: the plume drifts, with its centre going from {name} = {centres[0][first]:.3g} to "
                f"{centres[0][last]:.3g}; fit the drift too, with fastfrac fit --release X or ff.calibrate"
            )
    return messages


def _centres(mass: Array, x: Array, space: tuple[int, ...]) -> tuple[Array, Array]:
    """With the widths about them."""
    shares = mass / np.maximum(mass.sum(axis=space, keepdims=True), 1e-300)
    centres = (shares * x).sum(axis=space, keepdims=True)
    return centres.reshape(-1), np.sqrt((shares * (x - centres) ** 2).sum(axis=space))
