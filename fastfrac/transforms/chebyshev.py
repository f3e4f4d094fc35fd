"""Polynomial interpolation over blocks of evenly spaced points."""

import functools
from collections.abc import Callable

import numpy as np

from ..runtime.types import Array

_BLOCK, _NODES = 128, 12
# A block this far from a branch point at 0 is interpolated to 1e-16.
_FIRST_BLOCK = 8 * _BLOCK


def nodes(count: int, span: int) -> Array:
    """Chebyshev nodes for the points 0 to span - 1."""
    return np.asarray((span - 1) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2)


def lagrange(nodes: Array, positions: Array) -> Array:
    """The Lagrange polynomial of each node (columns) at each position (rows), in barycentric form."""
    gaps = positions[:, None] - nodes
    terms = 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1) / np.where(gaps == 0, 1e-50, gaps)
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))


@functools.cache
def _block() -> tuple[Array, Array]:
    # Sixteenths, so that adding a block's start is exact.
    offsets = np.round(16 * nodes(_NODES, _BLOCK)) / 16
    return offsets, np.ascontiguousarray(lagrange(offsets, np.arange(_BLOCK)).T)


def at_whole_numbers(f: Callable[[Array], Array], start: int, stop: int) -> Array:
    """f(np.arange(start, stop)) to round-off, from a tenth of the evaluations.

    f acts along its last axis, and must be analytic and tame within 45 degrees of the positive reals.
    """
    first = max(start, _FIRST_BLOCK)
    count = (stop - first) // _BLOCK
    if count < 8:
        return f(np.arange(start, stop))
    (offsets, weights), last = _block(), first + count * _BLOCK
    inside = np.arange(first, last, _BLOCK)[:, None] + offsets
    values = f(np.concatenate([np.arange(start, first), inside.reshape(-1), np.arange(last, stop)]))
    head, middle, tail = np.split(values, [first - start, first - start + inside.size], axis=-1)
    # einsum, as BLAS would start threads.
    filled = np.einsum("...bn,np->...bp", middle.reshape(*middle.shape[:-1], count, _NODES), weights)
    return np.concatenate([head, filled.reshape(*middle.shape[:-1], -1), tail], axis=-1)
