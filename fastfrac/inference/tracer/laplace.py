"""Ordinary dispersion with any memory, on an open or a half-open line, by inverting its Laplace transform.

The Fourier series on a Bromwich line is summed with a smooth filter. One set of nodes serves an e-fold of time.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from ...runtime.types import Array
from ..model import Model

_DAMPING = 11.5  # the error from later periods is exp(-2 times this), and round-off grows by exp(this)
_TERMS = 4  # for each time in an e-fold
_FILTER_CENTRE = 0.65  # as shares of the terms
_FILTER_WIDTH = 1 / 13


def inverted(transform: Callable[[Array], Array], latest: float, e_folds: int, density: int) -> Array:
    """At the times latest exp(-j / density), along the last axis."""
    nodes, weights = _series(density)
    periods = latest * np.exp(-np.arange(e_folds))[:, None]
    values = np.ascontiguousarray(transform(nodes / periods) / periods)
    return np.asarray(values.view(float) @ weights).reshape(*values.shape[:-2], -1)


def response(model: Model, x: Array, s: Array, is_inlet: bool, is_open: bool, is_flux: bool) -> Array:
    """The transform of the response to an instant: a unit of mass, or of an inlet's concentration times time.

    It has the axes of `x`, and then those of `s`.
    """
    A = model.A
    v = A.velocities[0].given
    sigma = A.strength.typical
    x = x.reshape(-1, *[1] * s.ndim)
    loss = model.memory.symbol(s) + A.decay
    root = np.sqrt(v * v + 4 * sigma * loss)
    # The wave that falls off with the flow, in the form that does not cancel; and the one against it.
    with_the_flow = 2 * loss / (abs(v) + root)
    against = (abs(v) + root) / (2 * sigma)
    side = np.where(x * v >= 0, 1, -1) if v else np.where(x >= 0, 1, -1)
    rates = with_the_flow if (side > 0).all() else np.where(side > 0, with_the_flow, against)
    waves = np.exp(-np.abs(x) * rates)
    if not is_open:
        return np.asarray(waves if is_flux else waves / (1 + sigma * rates / v))
    waves *= (v if is_inlet else model.memory.start(s)) / root
    return np.asarray(waves * (1 + side * sigma * rates / abs(v)) if is_flux else waves)


@cache
def _series(density: int) -> tuple[Array, Array]:
    """The nodes for a half period of 1; and the weights of their real and imaginary parts, for each time."""
    count = _TERMS * density
    numbers = np.arange(count)
    nodes = _DAMPING + 1j * math.pi * numbers
    shares = special.erfc((numbers / count - _FILTER_CENTRE) / _FILTER_WIDTH) / 2
    shares[0] /= 2
    terms = shares[:, None] * np.exp(np.outer(nodes, np.exp(-np.arange(density) / density)))
    return nodes, np.stack([terms.real, -terms.imag], axis=1).reshape(2 * count, density)
