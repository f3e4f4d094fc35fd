"""Sums of phi functions of A times fields, as Chebyshev series, where diffusion links only neighbours.

A term costs one pass over the stencil, and their number goes as the square root of t times the fastest rate. So
for short times this is far cheaper than the solves of a Krylov space.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from ....runtime.types import Array
from ....transforms import compiled
from ..scalar.phi import phis
from .iterations import norm
from .medium import Medium

# A Krylov space costs about as much as so many terms, by the number of axes. On a line its solves are direct.
_MOST_TERMS = (300, 5000, 5000)
_SLOWER_IN_NUMPY = 4
_E_FOLDS = 37  # from 1 to round-off
_USUAL_E_FOLDS = 20
_SPARE_TERMS = 20
_ROUND_OFF = 1e-15  # of a coefficient
_VALUES_PER_THREAD = 2**14

Tolerance = Callable[[float], float]  # from the size of the sum to an error that will do; both as norms


class Polynomials:
    @staticmethod
    def suit(medium: Medium) -> bool:
        A = medium.A
        is_local = A.is_three_point and A.exterior != "zero" and not any(line.walls.periodic for line in A.box.lines)
        return is_local and A.is_symmetric and A.box.ranks.size == 1 and min(A.box.shape) > 1

    def __init__(self, medium: Medium) -> None:
        """The stencil is that of 2 (1 + A / radius), as the eigenvalues of A lie between -2 radius and 0."""
        self._medium = medium
        self._instruction_set = compiled.instruction_set_for(medium.backend)
        self._stencil = _diagonals(medium)
        self._radius = float(-self._stencil[0].min()) or 1.0
        for weights in self._stencil.values():
            weights *= 2 / self._radius
        self._stencil[0] += 2

    def pay(self, times: Array) -> bool:
        terms = np.sqrt(2 * _USUAL_E_FOLDS * self._radius * np.diff(times, prepend=0)) + _SPARE_TERMS
        cost = terms.sum() * (1 if self._instruction_set else _SLOWER_IN_NUMPY)
        return bool(cost < _MOST_TERMS[self._medium.box.ndim - 1])

    def at(self, times: Array, fields: Sequence[Array | None], tolerance: Tolerance) -> Array:
        """As Flow.at. Several times need a constant source, as each is reached from the one before."""
        u, *forcing = fields
        results = []
        for span in np.diff(times, prepend=0).tolist():
            scaled = [None if b is None else b * (span / times[-1]) for b in forcing]
            u = self._sum(span, [u, *scaled], lambda size: tolerance(size) / len(times))
            results.append(u)
        return np.array(results)

    def _sum(self, t: float, fields: Sequence[Array | None], tolerance: Tolerance) -> Array:
        """The size of the sum is known only afterwards, so a first guess at it may call for more terms."""
        ranks = self._medium.box.ranks
        orders = [k for k, b in enumerate(fields) if b is not None]
        present = [np.ravel(b) for b in fields if b is not None]
        coefficients = _coefficients(t * self._radius, orders)
        sizes = np.array([norm(ranks, b) for b in present])
        errors = np.cumsum((sizes @ np.abs(coefficients))[::-1])[::-1]  # if the series ends before each term
        count = 0
        size = float(sizes.max()) / _USUAL_E_FOLDS
        result = np.zeros(self._medium.box.size)
        while count < (needed := int(np.count_nonzero(errors > tolerance(size)))):
            count = needed
            result = self._clenshaw(coefficients[:, :count], present)
            size = norm(ranks, result)
        return result.reshape(self._medium.box.shape)

    def _clenshaw(self, coefficients: Array, fields: Sequence[Array]) -> Array:
        """The states have a margin of zeros, so that each diagonal of the stencil meets a shifted view."""
        size = self._medium.box.size
        margin = max(self._stencil)
        now, before = (
            {offset: padded[margin + offset :][:size] for offset in self._stencil}
            for padded in np.zeros((2, size + 2 * margin))
        )
        for degree in reversed(range(coefficients.shape[1])):
            added = [(-1.0, before[0]), *zip(coefficients[:, degree].tolist(), fields, strict=True)]
            self._add(before[0], added, now, 1.0 if degree else 0.5)
            now, before = before, now
        return now[0]

    def _add(self, out: Array, added: list[tuple[float, Array]], views: dict[int, Array], share: float) -> None:
        """`out` becomes the sum of `added`, of which it is the first, and a share of the stencil on `views`."""
        products = [(weights, [(share, views[offset])]) for offset, weights in self._stencil.items()]
        if self._instruction_set:
            threads = min(out.size // _VALUES_PER_THREAD, self._medium.threads)
            terms: list[compiled.kernel.Term] = [(1.0, added), *products]
            compiled.kernel.sum(self._instruction_set, threads, (1, 1, out.size), None, 0.0, out, terms)
            return
        total = sum(weights * views[offset] for offset, weights in self._stencil.items())
        out[...] = share * total + sum(weight * field for weight, field in added)


def _diagonals(medium: Medium) -> dict[int, Array]:
    """By their offsets in the flattened field. Points whose indices have one weighted sum are never neighbours."""
    box = medium.box
    count = 2 * box.ndim + 1
    colours = np.tensordot(np.arange(1, box.ndim + 1), np.indices(box.shape), 1) % count
    images = np.array([medium.apply(box.pin((colours == colour).astype(float))).ravel() for colour in range(count)])
    shifts = {0: 0}
    for axis in range(box.ndim):
        stride = math.prod(box.shape[axis + 1 :])
        shifts |= {stride: axis + 1, -stride: -axis - 1}
    points = np.arange(box.size)
    return {offset: images[(np.ravel(colours) + shift) % count, points] for offset, shift in shifts.items()}


def _coefficients(reach: float, orders: Sequence[int]) -> Array:
    """Of phi_k(reach (x - 1)), a row for each of the `orders`; without the tail that is only round-off."""
    count = scipy.fft.next_fast_len(math.ceil(math.sqrt(2 * _E_FOLDS * reach)) + _SPARE_TERMS)
    half_angles = np.pi * (np.arange(count) + 0.5) / (2 * count)
    values = np.array(phis(-2 * reach * np.sin(half_angles) ** 2, max(*orders, 1)))[list(orders)]
    coefficients: Array = scipy.fft.dct(values) / count
    coefficients[:, 0] /= 2
    coefficients[np.abs(coefficients) < _ROUND_OFF * coefficients[:, :1]] = 0
    return coefficients
