"""Whole solves as an expert would write them with SciPy alone. Each is given the least work that is accurate enough."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.integrate
import scipy.linalg
import scipy.sparse
import scipy.special
from scipy.sparse.linalg import splu

from fastfrac.runtime.types import Array


def shift_and_invert(matrix: Array, u0: Array, t: float, shift: float, vectors: int) -> Array:
    """exp(t A) u0 from one dense LU and an Arnoldi basis of (1 - shift t A)^-1."""
    system = -shift * t * matrix
    system[np.diag_indices(len(u0))] += 1
    lu = scipy.linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
    basis = np.zeros((vectors + 1, len(u0)))
    small = np.zeros((vectors + 1, vectors))
    basis[0] = u0 / np.linalg.norm(u0)
    for j in range(vectors):
        w = scipy.linalg.lu_solve(lu, basis[j], trans=1, check_finite=False)
        for _ in range(2):
            parts = basis[: j + 1] @ w
            small[: j + 1, j] += parts
            w -= parts @ basis[: j + 1]
        small[j + 1, j] = np.linalg.norm(w)
        basis[j + 1] = w / small[j + 1, j]
    projected = (np.eye(vectors) - np.linalg.inv(small[:-1])) / shift
    return np.linalg.norm(u0) * scipy.linalg.expm(projected)[:, 0] @ basis[:-1]


def five_points(sigma: Array) -> scipy.sparse.dia_array:
    """Ordinary diffusion on the closed unit square, with harmonic means between cells."""
    n = len(sigma)
    down = 2 * n**2 / (1 / sigma[1:] + 1 / sigma[:-1])
    right = np.zeros_like(sigma)
    right[:, :-1] = 2 * n**2 / (1 / sigma[:, 1:] + 1 / sigma[:, :-1])
    links = [down.ravel(), right.ravel()[:-1]] * 2
    between = scipy.sparse.diags_array(links, offsets=[n, 1, -n, -1])
    return scipy.sparse.diags_array([*links, -between.sum(axis=1)], offsets=[n, 1, -n, -1, 0])


def chebyshev(sigma: Array, u0: Array, t: float, terms: int) -> Array:
    """exp(t A) u0 as a Chebyshev series, which needs only products with the sparse matrix."""
    matrix = five_points(sigma)
    radius = -matrix.diagonal().min()
    doubled = (2 / radius * matrix + 2 * scipy.sparse.eye_array(u0.size)).todia()
    weights = 2 * scipy.special.ive(np.arange(terms), t * radius)
    before = u0.ravel()
    now = doubled @ before / 2
    total = weights[0] / 2 * before + weights[1] * now
    for weight in weights[2:]:
        after = doubled @ now
        after -= before
        before, now = now, after
        total += weight * now
    return total.reshape(u0.shape)


def crank_nicolson(sigma: Array, u0: Array, t: float, steps: int) -> Array:
    """With one sparse LU. The first step is two implicit halves, which damp the kink at a layer."""
    system = scipy.sparse.eye_array(u0.size) - t / steps / 2 * five_points(sigma)
    lu = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    u = lu.solve(lu.solve(u0.ravel()))
    for _ in range(steps - 1):
        u = 2 * lu.solve(u) - u
    return u.reshape(u0.shape)


def caputo_allen_cahn(eigenvalues: Array, u0: Array, order: float, steps: int) -> Array:
    """To t = 1, by the product trapezoid rule: implicit among the cosine modes, with the reaction extrapolated."""
    k = np.arange(steps + 1.0)
    scale = steps**-order / scipy.special.gamma(order + 2)
    powers = k ** (order + 1)
    backwards = scale * np.diff(powers, 2)[::-1]
    of_the_start = scale * (powers[:-1] - (k[:-1] - order) * k[1:] ** order)
    first = scipy.fft.dct(u0)
    reaction = earlier = scipy.fft.dct(u0 - u0 * u0 * u0)
    rates = np.empty((steps + 1, len(u0)))
    rates[0] = eigenvalues * first + reaction
    implicit = 1 / (1 - scale * eigenvalues)
    for n in range(steps):
        history = of_the_start[n] * rates[0] + backwards[steps - 1 - n :] @ rates[1 : n + 1]
        modes = implicit * (first + history + scale * (2 * reaction - earlier))
        u = scipy.fft.idct(modes)
        earlier = reaction
        reaction = scipy.fft.dct(u - u * u * u)
        rates[n + 1] = eigenvalues * modes + reaction
    return u


def by_solve_ivp(
    matrix: Any,
    inlet: Array,
    pieces: list[tuple[float, Callable[[float], float]]],
    times: Array,
    method: str,
    rtol: float,
) -> Array:
    """u' = matrix u + g(t) inlet from 0, with the Jacobian. It restarts for each piece: its end, and its g."""
    options: dict[str, Any] = {"jac": matrix}
    if method == "LSODA" and scipy.sparse.issparse(matrix):
        bands = np.array([np.r_[0, matrix.diagonal(1)], matrix.diagonal(), np.r_[matrix.diagonal(-1), 0]])
        options = {"jac": lambda t, u: bands, "lband": 1, "uband": 1}
    elif method == "LSODA":
        options = {"jac": lambda t, u: matrix}
    u = np.zeros(len(inlet))
    start = 0.0
    states = []
    for end, g in pieces:
        wanted = times[(times > start) & (times <= end)]

        def rates(t: float, u: Array, g: Callable[[float], float] = g) -> Array:
            return matrix @ u + g(t) * inlet

        run = scipy.integrate.solve_ivp(
            rates, (start, end), u, method, np.union1d(wanted, end), rtol=rtol, atol=0.3 * rtol, **options
        )
        states += list(run.y.T[: len(wanted)])
        u = run.y[:, -1]
        start = end
    return np.array(states)


def drift_and_diffusion(sigma: Array, spacing: float, drift: float) -> scipy.sparse.csr_array:
    """Ordinary diffusion with harmonic means, and a centred drift along x that leaves by the far wall."""
    points = np.arange(sigma.size).reshape(sigma.shape)
    rows = [points[-1]]
    columns = [points[-1]]
    values = [np.full(points[-1].shape, -drift / spacing)]
    for axis in range(sigma.ndim):
        low, high = (np.delete(points, side, axis) for side in (-1, 0))
        link = 2 / (1 / sigma.flat[low] + 1 / sigma.flat[high]) / spacing**2
        carried = (axis == 0) * drift / (2 * spacing)
        rows += [low, low, high, high]
        columns += [low, high, low, high]
        values += [-link - carried, link - carried, link + carried, carried - link]
    entries, *places = (np.concatenate(parts, None) for parts in (values, rows, columns))
    return scipy.sparse.csr_array((entries, tuple(places)))
