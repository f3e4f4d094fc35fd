"""What one mode does over a whole run: the solution of y' = rate y + g(t) at the output times, with any memory.

g is a polynomial on each panel, and is integrated exactly. With a memory, the Laplace transform of y is that of g over
p(z) - rate. So y is a sum or a contour integral over z of ordinary responses, which serve every rate.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...runtime.types import Array
from ..algebra.scalar.phi import LOWEST_EXPONENT
from ..algebra.scalar.piecewise import DEGREE, NODES, TO_CHEBYSHEV, Piecewise
from .memory import Memory

Response = Callable[[Array], Array]  # from rates with no positive real part, to y with the axes (times, rates)

_BY_PARTS_FROM = 12.0  # |z|. Below it that sum cancels, and Gauss's rule with so many points is exact:
_GAUSS_POINTS = 22
_SAME_LENGTH = 12  # digits of its logarithm
_VALUES_AT_ONCE = 2**20
_TILT = math.pi / 4  # of the contour, halfway between the imaginary axis and the cut along the negative one
_CONTOUR_STEP = 0.14  # its error is exp(-2 pi _TILT / this)
_CONTOUR_REACH = 32  # e-folds past the rate of the shortest piece, as the integrand falls off only as 1 / z


def of_the_start(elapsed: Array, memory: Memory) -> Response:
    """From y = 1, with no g."""

    def ordinary(rates: Array) -> Array:
        return _exp(np.outer(elapsed, rates))

    if not memory.has_a_cut:
        return lambda rates: np.asarray(sum(ordinary(part.poles) * part.of_start for part in memory.fractions(rates)))
    return _around_the_cut(lambda z: ordinary(z) * memory.start(z), memory, elapsed[0], elapsed[-1])


def of_a_forcing(g: Piecewise, elapsed: Array, memory: Memory) -> Response:
    """From y = 0. `g` has one column, and begins at 0."""
    cuts = np.union1d(g.bounds[g.bounds < elapsed[-1]], elapsed)
    lengths = np.diff(cuts)
    panels = g.panel_of(cuts[:-1])
    weights = g.weights(cuts[:-1, None] + lengths[:, None] * NODES, panels[:, None])
    coefficients = TO_CHEBYSHEV @ (weights @ g.values[panels])
    last_pieces = np.searchsorted(cuts, elapsed) - 1

    def ordinary(rates: Array) -> Array:
        return _over_the_pieces(rates, lengths, coefficients, last_pieces)

    if not memory.has_a_cut:
        return lambda rates: np.asarray(sum(ordinary(part.poles) * part.of_forcing for part in memory.fractions(rates)))
    # For large z the response is -g(t) / z. A pole to the right of the contour takes that away, and is added exactly.
    latest = coefficients[last_pieces].sum(axis=1)
    pole = 2 / elapsed[-1]
    rest = _around_the_cut(lambda z: ordinary(z) + latest / (z - pole), memory, lengths.min(), elapsed[-1])
    return lambda rates: rest(rates) + latest / (memory.rate_of(1 / pole) - rates)


def _exp(z: Array) -> Array:
    return np.exp(z, out=np.zeros_like(z), where=z.real > LOWEST_EXPONENT)


def _over_the_pieces(rates: Array, lengths: Array, coefficients: Array, wanted: Array) -> Array:
    """y at the ends of the `wanted` pieces. Each piece multiplies it by a gain, and adds its own integral."""
    y = np.zeros_like(rates)
    found = []
    count = max(_VALUES_AT_ONCE // (len(rates) * _GAUSS_POINTS), 1)
    for first in range(0, len(lengths), count):
        part = slice(first, first + count)
        _, typical, kinds = np.unique(np.log(lengths[part]).round(_SAME_LENGTH), return_index=True, return_inverse=True)
        z = np.outer(lengths[part][typical], rates)
        gains = _exp(z)
        states = (_moments(z, gains)[kinds] @ coefficients[part])[..., 0] * lengths[part, None]
        for state, kind in zip(states, kinds.tolist(), strict=True):
            state += gains[kind] * y
            y = state
        found.append(states[wanted[(wanted >= first) & (wanted < first + count)] - first])
    return np.concatenate(found)


def _moments(z: Array, gains: Array) -> Array:
    """The integral from 0 to 1 of exp(z (1 - s)) times each Chebyshev polynomial, along a new last axis."""
    points, by_gauss, at_the_start, at_the_end = _moment_tables()
    is_near = np.abs(z) < _BY_PARTS_FROM
    moments = np.empty((*z.shape, DEGREE + 1), z.dtype)
    moments[is_near] = np.exp(np.outer(z[is_near], 1 - points)) @ by_gauss
    powers = np.cumprod(np.repeat(1 / z[~is_near, None], DEGREE + 1, axis=1), axis=1)
    moments[~is_near] = gains[~is_near, None] * (powers @ at_the_start) - powers @ at_the_end
    return moments


@cache
def _moment_tables() -> tuple[Array, Array, Array, Array]:
    """Gauss's points, and their weights times each polynomial; and the derivatives of those at 0 and at 1."""
    points, weights = legendre.leggauss(_GAUSS_POINTS)
    derivatives = [chebyshev.chebder(np.eye(DEGREE + 1), count, scl=2) for count in range(DEGREE + 1)]
    at_the_start, at_the_end = (np.array([chebyshev.chebval(x, series) for series in derivatives]) for x in (-1, 1))
    return (points + 1) / 2, weights[:, None] / 2 * chebyshev.chebvander(points, DEGREE), at_the_start, at_the_end


def _around_the_cut(numerator: Response, memory: Memory, shortest: float, longest: float) -> Response:
    """The integral of numerator(z) / (p(z) - rate) / (2 pi i), on the hyperbola z = (1 - sin w) / longest."""
    steps = np.arange(math.ceil((math.log(longest / shortest) + _CONTOUR_REACH) / _CONTOUR_STEP)) + 0.5
    w = _TILT - 1j * _CONTOUR_STEP * steps  # the upper half; the lower is its mirror image
    z = (1 - np.sin(w)) / longest
    weighted = numerator(z) * np.cos(w) * (_CONTOUR_STEP / (2 * np.pi * longest))
    powers = memory.symbol(z)[:, None]

    def response(rates: Array) -> Array:
        upper = weighted @ (1 / (powers - rates))
        if not np.iscomplexobj(rates):
            return np.asarray(2 * upper.real)
        total = upper + weighted.conj() @ (1 / (powers.conj() - rates))
        # A wave has a pole, on either side of the contour. What the trapezoid rule misses of it is known exactly.
        (fraction,) = memory.fractions(rates)
        if (has_pole := np.not_equal(fraction.of_forcing, 0)).any():
            poles = fraction.poles[has_pole]
            offsets = np.arcsin(1 - longest * poles) - _TILT
            shares = 1 / (1 + np.exp(2 * np.pi * offsets / _CONTOUR_STEP))
            total[:, has_pole] += numerator(poles) * (shares * np.asarray(fraction.of_forcing)[has_pole])
        return np.asarray(total)

    return response
