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
        with np.errstate(all="ignore"):
            values = checks.numeric("f(eigenvalues)", self.f(eigenvalues + 0.0))  # a copy, with no -0.0
        if np.iscomplexobj(values):
            raise TypeError("f must be real, but it returned complex values; apply its two parts separately")
        if values.shape not in ((), eigenvalues.shape):
            raise ValueError(f"f must return an array of the shape it gets, {eigenvalues.shape}; got {values.shape}")
        values = np.broadcast_to(values, eigenvalues.shape).astype(float)
        if not checks.all_finite(values):
            bad = np.argmin(np.isfinite(values))
            raise ValueError(
                f"f is {values.flat[bad]} at the eigenvalue {eigenvalues.flat[bad] + 0.0:g}; "
                "it must be finite at every eigenvalue"
            )
        return values
