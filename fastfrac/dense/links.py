"""What layers add to A near alpha = 2, where neighbours have the harmonic mean of their sigmas."""

from typing import Any

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.operator import Operator
from .axis import Axis, axes_of, combine_rates
from .stencils import STENCILS


def correction(A: Operator) -> Any:
    """A sparse matrix on all points. Its rows and columns for nodes on absorbing walls have no meaning."""
    from scipy import sparse

    size = A.box.size
    total = sparse.csr_array((size, size))
    z = min((A.alpha - 1.9) / 0.1, 1)
    if A.strength.values is None or z <= 0 or STENCILS[A.scheme] is None:
        return total
    w = z * z * (3 - 2 * z)
    sigma = A.strength.values.ravel() / A.strength.typical
    points = np.arange(size).reshape(A.box.shape)
    for axis, n in enumerate(A.box.shape):
        for step in (1,) if n == 2 else (-1, 1):
            others = np.roll(points, -step, axis).ravel()
            geometric = np.sqrt(sigma * sigma[others])
            with np.errstate(divide="ignore"):
                harmonic = 2 / (1 / sigma + 1 / sigma[others])
            change = harmonic**w * geometric ** (1 - w) - geometric
            if n > 2 and not A.box.lines[axis].walls.periodic:
                change[points.take(-(step > 0), axis)] = 0  # these have a wall on that side
            gained = change * _entries(A.spreading(), axis, step).ravel()
            lost = change * _entries(A.closed(), axis, step).ravel()
            total += sparse.csr_array((gained, (points.ravel(), others)), (size, size)) - sparse.diags_array(lost)
    return total


def _entries(A: Operator, axis: int, step: int) -> Array:
    """Of a uniform A, between each point and the one that is `step` further along `axis`."""
    axes = axes_of(A)
    if A.is_sum_of_axes:
        along = A.strength.typical * _from_the_stencil(axes[axis], step)
        return np.broadcast_to(along.reshape(-1, *[1] * (A.box.ndim - 1 - axis)), A.box.shape)
    memory.require(32.0 * max(A.box.shape) ** 2, "the waves of the longest axis", "use fewer points along it")
    ranks = [np.arange(each.line.mode_count) for each in axes]
    entries = combine_rates(A, list(np.ix_(*(each.rates(r) for each, r in zip(axes, ranks, strict=True)))))
    for index, each in enumerate(axes):
        waves = each.waves(ranks[index])
        products = waves * np.roll(waves * each.weights, -step * (index == axis), 1)
        entries = np.tensordot(entries, products, (0, 0))
    return entries


def _from_the_stencil(axis: Axis, step: int) -> Array:
    assert axis.stencil is not None
    line = axis.line
    places = np.arange(line.period)
    columns, signs = line.reflect(places)
    rows = (columns - step) % line.n
    return np.asarray(np.bincount(rows, signs * axis.stencil[(places - rows) % line.period], line.n))
