"""The exponential within a Krylov space of shift / (shift - A), and its error. Rates are in units of the shift."""

import contextlib
from collections.abc import Callable

import numpy as np

from ....runtime.types import Array

_DEAD = -60.0  # an exponent
_RATES = np.array([0.08, -0.3 + 0.02j, -1.5 + 0.1j, -7 + 0.5j, -40 + 3j])  # beside the axis, so on no eigenvalue
_FREQUENCIES = 6
_MILD = 3e3  # the largest exponent for which the exponential of the whole matrix keeps its digits
_ZERO = 1e-12  # an eigenvalue of the inverse, whose mode is infinitely fast


def exponentials(hessenberg: Array, times: Array) -> Array:
    """The first column of exp(t (1 - 1 / hessenberg)), for each of the increasing `times`."""
    from scipy import linalg

    identity = np.eye(len(hessenberg))
    with contextlib.suppress(np.linalg.LinAlgError):  # it is singular if a mode is long dead
        generator = identity - np.linalg.inv(hessenberg)
        if np.abs(generator).max() * times[-1] < _MILD:
            return np.asarray(linalg.expm(times[:, None, None] * generator)[..., 0])
    # Modes that died long ago would cost the others their digits, so they are split off.
    triangle, vectors, k = linalg.schur(
        hessenberg, "complex", sort=lambda w: abs(w) > _ZERO and (1 - 1 / w).real * times[0] > _DEAD
    )
    if not k:
        return np.zeros((len(times), len(hessenberg)))
    start = vectors[0].conj()
    if k < len(hessenberg):
        start = start[:k] + linalg.solve_sylvester(triangle[:k, :k], -triangle[k:, k:], triangle[:k, k:]) @ start[k:]
    generator = identity[:k, :k] - np.linalg.inv(triangle[:k, :k])
    return np.asarray((linalg.expm(times[:, None, None] * generator) @ start @ vectors[:, :k].T).real)


def errors(table: Array, times: Array, least_damping: Callable[[Array], Array] | None) -> Array:
    """For each time, the error if the next vector of the space were a single mode; the worst of several.

    Comparing two successive results would not do: both are 0 until the space has found the modes that live on.
    """
    hessenberg = table[:-1]
    identity = np.eye(table.shape[1])
    rates = _RATES
    try:
        if least_damping is not None:
            turning = np.sort((1 / np.linalg.eigvals(hessenberg)).imag)[::-1]
            turning = turning[turning * times[-1] > 1]
            turning = turning[:: len(turning) // _FREQUENCIES + 1]
            rates = np.r_[rates, 1 / times[-1] - least_damping(turning) + 1j * turning]
        shifted = hessenberg.T - identity / (1 - rates[:, None, None])
        last_rows = np.linalg.solve(shifted, identity[None, :, -1:])[..., 0]
        misses = exponentials(hessenberg, times) @ last_rows.T - np.exp(np.outer(times, rates)) * last_rows[:, 0]
    except (np.linalg.LinAlgError, ValueError):
        return np.full(len(times), np.inf)
    return np.asarray(np.nan_to_num(table[-1, -1] * np.abs(misses).max(axis=1), nan=np.inf))
