"""A u, implicit steps and exact flows for PyTorch, JAX and other array libraries, with gradients.

Each function takes a diagonal operator and an array u, and returns an array of u's kind, precision and device.

Examples
--------
>>> import numpy as np
>>> import fastfrac as ff
>>> A = ff.FractionalDiffusion(ff.Grid(4), alpha=1.5)
>>> ff.functional.propagator(A, np.array([4.0, 0, 0, 0]), t=100)
array([1., 1., 1., 1.])
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ..diffusion import FractionalDiffusion
from ..runtime import checks
from ..space.operator import operator_of
from . import by_fft, by_kernel
from .call import FLOW, ITSELF, STEP, Call

__all__ = ["apply", "propagator", "resolvent"]


def apply(A: FractionalDiffusion, u: Any, *, alpha: Any = None, sigma: Any = None) -> Any:
    """A u.

    Parameters
    ----------
    A : FractionalDiffusion
        It must be diagonal: a uniform sigma and decay, any drift only along periodic axes, and no zero exterior.
    u : array
        A field, or a batch of them, in single or double precision. It is an array of PyTorch, JAX, NumPy, or another
        library that follows the array API.
    alpha, sigma : float or array, optional
        They replace A's. Each may be an array of no dimensions that carries a gradient.

    Returns
    -------
    array
        Of the kind, the precision and the device of u.

    Examples
    --------
    >>> import numpy as np
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(3, bounds=(0, 3)), alpha=1.5)
    >>> ff.functional.apply(A, np.array([0.0, 1, 0]), alpha=2, sigma=10).round(12)
    array([ 10., -20.,  10.])
    """
    return _evaluate(Call(operator_of(A), ITSELF, 0.0, alpha, sigma), u)


def resolvent(A: FractionalDiffusion, u: Any, tau: Any, *, alpha: Any = None, sigma: Any = None) -> Any:
    """(I - tau A)^-1 u: one implicit Euler step.

    Parameters
    ----------
    A, u, alpha, sigma
        As for `apply`.
    tau : float or array
        The length of the step, at least 0. It may be an array of no dimensions that carries a gradient.

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(3, bounds=(0, 3)), alpha=2)
    >>> ff.functional.resolvent(A, np.array([0.0, 1, 0]), tau=1)
    array([0.25, 0.5 , 0.25])
    """
    return _evaluate(Call(operator_of(A), STEP, tau, alpha, sigma), u)


def propagator(A: FractionalDiffusion, u: Any, t: Any, *, alpha: Any = None, sigma: Any = None) -> Any:
    """exp(t A) u: the exact flow over a time t.

    Parameters
    ----------
    A, u, alpha, sigma
        As for `apply`.
    t : float or array
        The time, at least 0. It may be an array of no dimensions that carries a gradient.

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(2), alpha=2, decay=1)
    >>> ff.functional.propagator(A, np.ones(2), t=np.log(2))
    array([0.5, 0.5])
    """
    return _evaluate(Call(operator_of(A), FLOW, t, alpha, sigma), u)


def _evaluate(call: Call, u: Any) -> Any:
    from array_api_compat import array_namespace

    box = call.A.box
    box.refuse_if_split("fastfrac.functional")
    if reason := call.A.why_not_diagonal:
        raise ValueError(
            f"fastfrac.functional needs an operator that is diagonal among the grid's modes, and this one is not, as "
            f"{reason}; without gradients, its resolvent and propagator work on NumPy arrays"
        )
    if isinstance(u, np.ndarray | list | tuple):
        u = checks.numeric("u", u)
    try:
        xp: Any = array_namespace(u)
    except TypeError:
        raise TypeError(f"u must be an array of PyTorch, JAX, NumPy or the like, got {type(u).__name__}") from None
    if tuple(u.shape[-box.ndim :]) != box.shape:
        raise ValueError(f"u has shape {tuple(u.shape)}, but its last axes must have the grid's shape, {box.shape}")
    if u.dtype in (xp.complex64, xp.complex128):
        parts = _evaluate(call, xp.stack([xp.real(u), xp.imag(u)]))
        return parts[0, ...] + 1j * parts[1, ...]
    if u.dtype not in (xp.float32, xp.float64):
        raise TypeError(f"u must have single or double precision, got {u.dtype}; convert it to float32")
    call.check_kinds(u)
    if isinstance(u, np.ndarray):
        return by_kernel.evaluate(call.with_numbers(), u, threads=None)
    if "torch" in sys.modules and isinstance(u, sys.modules["torch"].Tensor):
        from . import pytorch

        if pytorch.suits_the_kernel(call, u):
            return pytorch.evaluate(call, u)
    return by_fft.evaluate(call, u)
