"""Functions of the eigenvalues, as objects that can be pickled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..runtime import checks
from ..runtime.types import Array


@dataclass(frozen=True)
class ImplicitStep:
    """1 / (1 - tau * eigenvalue)"""

    tau: float

    def __call__(self, eigenvalues: Array) -> Array:
        with np.errstate(over="ignore"):  # an infinite rate gives the right factor, 0
            return 1 / (1 - self.tau * eigenvalues)


@dataclass(frozen=True)
class Decay:
    """exp(t * eigenvalue)"""

    t: float

    def __call__(self, eigenvalues: Array) -> Array:
        with np.errstate(over="ignore"):
            factors: Array = np.exp(self.t * eigenvalues)
        return factors


@dataclass(frozen=True)
class UserFunction:
    """The caller's f, whose values are checked."""

    f: Callable[[Array], ArrayLike]

    def __call__(self, eigenvalues: Array) -> Array:
        """Refuses values that would not give a real, finite field."""
        with np.errstate(all="ignore"):
            values = checks.numeric("f(eigenvalues)", self.f(eigenvalues + 0.0))  # a copy, with no -0.0
            is_real = not np.iscomplexobj(values)
            if np.iscomplexobj(eigenvalues):  # a wave and its mirror image must still add up to a real field
                mirrored = np.conj(self.f(eigenvalues.conj() + 0.0))
                is_real = np.allclose(values, mirrored, 1e-9, 1e-14 * np.abs(values).max(initial=0), equal_nan=True)
        if not is_real:
            raise TypeError("f must be real, but it returned complex values; apply its two parts separately")
        if values.shape not in ((), eigenvalues.shape):
            raise ValueError(f"f must return an array of the shape it gets, {eigenvalues.shape}; got {values.shape}")
        values = np.broadcast_to(values, eigenvalues.shape).astype(eigenvalues.dtype)
        if not checks.all_finite(values):
            bad = np.argmin(np.isfinite(values))
            raise ValueError(
                f"f is {values.flat[bad]} at the eigenvalue {eigenvalues.flat[bad] + 0.0:g}; "
                "it must be finite at every eigenvalue"
            )
        return values
