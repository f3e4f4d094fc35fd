"""Other ways to take the same step, each as an expert would write it: planned ahead, in place, on all cores."""

from collections.abc import Callable
from functools import partial

import ducc0
import numpy as np
import pyfftw
import scipy.fft
import scipy.linalg

import fastfrac as ff
from fastfrac.runtime.threads import cores
from fastfrac.runtime.types import Array
from fastfrac.space.box import box_of

Step = Callable[[Array], Array]


def _threads(u: Array) -> int:
    return cores() if u.size >= 2**14 else 1


def _factors(A: ff.FractionalDiffusion, tau: float, u: Array) -> Array:
    factors = 1 / (1 - tau * A.eigenvalues)
    return factors.astype(np.result_type(u, np.complex64) if np.iscomplexobj(factors) else u.dtype)


def scipy_step(A: ff.FractionalDiffusion, tau: float, u: Array) -> Step:
    grid, line = A.grid, box_of(A.grid).lines[0]
    factors = _factors(A, tau, u)
    many = grid.ndim > 1
    options = {"workers": _threads(u), **({"axes": range(-grid.ndim, 0)} if many else {})}
    forward, inverse = (getattr(scipy.fft, i + line.walls.transform + "n" * many) for i in ("", "i"))
    if line.walls.periodic:
        factors = factors[..., : grid.shape[-1] // 2 + 1].copy()
        inverse = partial(inverse, **({"s": grid.shape} if many else {"n": line.n}))
    else:
        options["type"] = line.walls.type
    free = (..., *(axis.free for axis in box_of(grid).lines))
    pinned = line.mode_count < line.n
    factors = factors[free].copy() if pinned else factors

    def step(u: Array) -> Array:
        modes = forward(u[free] if pinned else u, **options)
        modes *= factors
        if not pinned:
            return inverse(modes, overwrite_x=True, **options)
        result = np.zeros_like(u)
        result[free] = inverse(modes, overwrite_x=True, **options)
        return result

    return step


def ducc_step(A: ff.FractionalDiffusion, tau: float, u: Array) -> Step:
    line, axes = box_of(A.grid).lines[0], tuple(range(u.ndim - A.grid.ndim, u.ndim))
    factors, options = _factors(A, tau, u), {"axes": axes, "nthreads": _threads(u)}
    if line.walls.periodic:
        factors = factors[..., : u.shape[-1] // 2 + 1].copy()
        forward, inverse = (
            ducc0.fft.r2c,
            partial(ducc0.fft.c2r, lastsize=u.shape[-1], forward=False, allow_overwriting_input=True),
        )
    else:
        transform, kind = getattr(ducc0.fft, line.walls.transform), line.walls.type
        forward = partial(transform, type=kind)

        def inverse(modes: Array, **options: object) -> Array:
            return transform(modes, {2: 3, 3: 2}.get(kind, kind), out=modes, **options)

    def step(u: Array) -> Array:
        modes = forward(u, **options)
        modes *= factors
        return inverse(modes, inorm=2, **options)

    return step


def pyfftw_step(A: ff.FractionalDiffusion, tau: float, u: Array) -> Step:
    kind, axes = "FFTW_REDFT" if A.grid.boundary[0] == "neumann" else "FFTW_RODFT", range(u.ndim)
    factors, work = 1 / (1 - tau * A.eigenvalues) / (2**u.ndim * u.size), pyfftw.empty_aligned(u.shape)
    forward, inverse = (
        pyfftw.FFTW(work, work, tuple(axes), [kind + end] * u.ndim, threads=_threads(u), planning_timelimit=3).execute
        for end in ("10", "01")
    )
    pyfftw.forget_wisdom()  # or fastfrac's own plans would profit from this search

    def step(u: Array) -> Array:
        work[...] = u
        forward()
        np.multiply(work, factors, work)
        inverse()
        return work

    return step


def dense_step(A: ff.FractionalDiffusion, tau: float, u: Array) -> Step:
    lu = scipy.linalg.lu_factor(np.eye(u.size) - tau * ff.dense.matrix(A))
    return partial(scipy.linalg.lu_solve, lu, check_finite=False)
