"""The operator, known by its eigenvalues: what a FractionalDiffusion is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime import checks
from ..runtime.accuracy import warn_accuracy
from ..runtime.threads import PIECE, blocks
from ..runtime.types import DOUBLE, Array
from .box import Box
from .schemes import FORMS, SCHEMES

Numbers = tuple[Array, ...]  # mode numbers, an array per axis; they broadcast against each other


@dataclass(frozen=True)
class Operator:
    box: Box
    alpha: float
    sigma: float
    scheme: str
    form: str
    warns_of_scheme: bool = False  # whether runs estimate the scheme's error, as the caller did not choose it

    @classmethod
    def checked(
        cls, box: Box, alpha: object, sigma: object, scheme: object, form: object, is_default: bool
    ) -> "Operator":
        order, strength = checks.real("alpha", alpha), checks.real("sigma", sigma, least=0)
        name, form = str(checks.one_of("scheme", scheme, SCHEMES)), checks.one_of("form", form, FORMS)
        _check_range(box, order, strength, name)
        has_warned = bool(strength) and _warn_if_alpha_is_too_low(box, order, name)
        return cls(box, order, strength, name, form, is_default and not has_warned)

    def eigenvalues_of(self, numbers: Numbers) -> Array:
        return self.eigenvalues_at([line.angles(k) for line, k in zip(self.box.lines, numbers, strict=True)])

    def eigenvalues_at(self, angles: Sequence[Array]) -> Array:
        """Of the waves that turn by these angles per point."""
        symbol, alpha, spacing = SCHEMES[self.scheme].symbol, self.alpha, self.box.spacing
        if len(spacing) == 1:
            return symbol(angles[0], alpha) * float(-self.sigma / spacing[0] ** alpha)
        terms = [symbol(theta, alpha) / float(h**alpha) for h, theta in zip(spacing, angles, strict=True)]
        if self.form == "directional" or alpha == 2:
            return -self.sigma * sum(terms[1:], terms[0])
        squares = [term ** (2 / alpha) for term in terms]
        return -self.sigma * sum(squares[1:], squares[0]) ** (alpha / 2)

    def all_eigenvalues(self, copies: int = 1) -> Array:
        """This rank's part, in order of their numbers. The caller needs room for so many `copies`."""
        box = self.box
        box.ranks.require_memory(copies * DOUBLE.itemsize * math.prod(box.local_shape), f"{box.size} eigenvalues")
        values = np.empty(box.local_shape)
        first, others = box.local_slice[0].start, [np.arange(n) for n in box.shape[1:]]
        for rows in blocks(len(values), PIECE // math.prod(box.shape[1:])):
            values[rows] = self.eigenvalues_of(np.ix_(np.arange(first + rows.start, first + rows.stop), *others))
        return values


def operator_of(A: object) -> Operator:
    """The Operator that a FractionalDiffusion wraps."""
    if not isinstance(operator := getattr(A, "_operator", None), Operator):
        raise TypeError(f"A must be a FractionalDiffusion, got {type(A).__name__}")
    return operator


def _check_range(box: Box, alpha: float, sigma: float, name: str) -> None:
    lowest = SCHEMES[name].alpha_above
    if not 0 < alpha <= 2:
        raise ValueError(f"alpha must be in ({lowest:g}, 2], got {alpha:g}")
    if alpha <= lowest:
        others = " or ".join(repr(other) for other in SCHEMES if SCHEMES[other].alpha_above < alpha)
        raise ValueError(f"alpha must be in ({lowest:g}, 2] for the {name} scheme, got {alpha:g}; use scheme {others}")
    if not all(-290 < math.log10(sigma or 1) - alpha * math.log10(h) < 290 for h in box.spacing):
        raise ValueError(
            f"sigma={sigma:g} with a spacing of {box.spacing} gives eigenvalues out of "
            "floating-point range; rescale sigma or bounds"
        )


def _warn_if_alpha_is_too_low(box: Box, alpha: float, name: str) -> bool:
    scheme = SCHEMES[name]
    if not scheme.alpha_above or alpha >= scheme.alpha_above + 0.1:
        return False
    slowest = np.concatenate([line.angles(line.slowest(2)[line.walls.conserving :][:1]) for line in box.lines])
    error = float(np.abs(scheme.symbol(slowest, alpha) / slowest**alpha - 1).max(initial=0))
    if error > 0.05:
        warn_accuracy(
            f"at alpha={alpha:g} on this grid, the {name} scheme gets the decay rate of the "
            f"slowest mode wrong by {error:.0%}; use more points, or scheme 'centered' or 'spectral'"
        )
    return error > 0.05
