"""The operator: what a FractionalDiffusion is made of, and the eigenvalues of its diagonal part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime import checks
from ..runtime.threads import PIECE, blocks, cached_property
from ..runtime.types import Array, Json
from . import media
from .box import Box
from .clashes import refuse_clashes
from .elementary import power, sin
from .media import Sink, Strength, Velocity
from .schemes import FORMS, SCHEMES

Numbers = tuple[Array, ...]  # mode numbers, an array per axis; they broadcast against each other

EXTERIORS = ("reflected", "zero")
_MOST_DECADES = 290  # of an eigenvalue either way, which leaves room to multiply it by a time


@dataclass(frozen=True, eq=False)
class Operator:
    box: Box
    alpha: float
    strength: Strength
    scheme: str
    form: str
    velocities: tuple[Velocity, ...]
    outlets: tuple[str, ...]
    decay: float  # everywhere
    skews: tuple[float, ...]
    exterior: str
    sink: Sink | None = None
    warns_of_scheme: bool = False  # whether runs estimate the scheme's error, as the caller did not choose it
    is_adjoint: bool = False  # under the weights of the grid's integral

    @classmethod
    def checked(cls, box: Box, given: Json) -> "Operator":
        """`given` holds the arguments of FractionalDiffusion."""
        decay, sink = media.decay_and_sink(box, given["decay"])
        A = cls(
            box,
            checks.real("alpha", given["alpha"]),
            Strength.checked(box, given["sigma"]),
            str(checks.one_of("scheme", given["scheme"], SCHEMES)),
            checks.one_of("form", given["form"], FORMS),
            media.velocities(box, given["drift"]),
            media.checked_outlets(box, given["outlets"]),
            decay,
            media.skews(box, given["skew"]),
            checks.one_of("exterior", given["exterior"], EXTERIORS),
            sink,
        )
        A.check()
        return A

    def check(self) -> None:
        """That its parts go together."""
        _check_range(self.box, self.alpha, self.strength.typical, self.scheme)
        refuse_clashes(self.features())

    def features(self) -> Json:
        """By their names in the table of clashes."""
        scheme = SCHEMES[self.scheme]
        is_zero = self.exterior == "zero"
        named = repr(self.scheme)
        is_reflected = (skew and not line.walls.periodic for skew, line in zip(self.skews, self.box.lines, strict=True))
        return {
            "skew": any(self.skews),
            "reflected walls on its axis": any(is_reflected) and not is_zero,
            "a symmetric scheme": scheme.odd is None and named,
            "the isotropic form on a box": not self.is_sum_of_axes,
            "alpha = 1": self.alpha == 1,
            "a sigma that varies in space": self.strength.values is not None,
            'exterior="zero"': is_zero,
            "walls that do not absorb": any(max(line.walls.signs) >= 0 for line in self.box.lines),
            "a scheme with no stencil for the box": not (
                scheme.jumps and (self.is_sum_of_axes or self.scheme == "centered")
            )
            and named,
            "MPI": self.box.ranks.size > 1,
        }

    def parameters(self) -> Json:
        """As the arguments of FractionalDiffusion. Fields are this rank's part."""
        drift = tuple(velocity.given for velocity in self.velocities)
        is_line = self.box.ndim == 1
        return {
            **{name: getattr(self, name) for name in ("alpha", "scheme", "form", "outlets", "exterior")},
            "decay": self.decay_rates,
            "sigma": self.strength.given,
            "drift": drift[0] if is_line else drift if any(v.fastest for v in self.velocities) else 0.0,
            "skew": self.skews[0] if is_line or not any(self.skews) else self.skews,
        }

    @property
    def decay_rates(self) -> "float | Array":
        return self.sink.values if self.sink else self.decay

    @property
    def fastest_decay(self) -> float:
        return self.sink.most if self.sink else self.decay

    @property
    def is_sum_of_axes(self) -> bool:
        return self.box.ndim == 1 or self.form == "directional" or self.alpha == 2

    @property
    def jumps_along_axes(self) -> bool:
        """Whether it has long jumps, of which each can cross the walls of only one of several axes."""
        return self.form == "directional" and self.alpha < 2 and self.box.ndim > 1

    @property
    def is_three_point(self) -> bool:
        """Whether diffusion links each point with its neighbours alone."""
        return self.alpha == 2 and SCHEMES[self.scheme].is_three_point

    @property
    def keeps_sign(self) -> bool:
        """Whether no symmetric jump has a negative rate. The Grünwald scheme has some off the axes."""
        scheme = SCHEMES[self.scheme]
        return self.is_three_point or (scheme.keeps_sign and (self.is_sum_of_axes or not scheme.is_upwind))

    @property
    def flux_axes(self) -> list[int]:
        """Those along which the drift is not diagonal."""
        pairs = enumerate(zip(self.velocities, self.box.lines, strict=True))
        return [axis for axis, (v, line) in pairs if v.fastest and (v.uniform is None or not line.walls.periodic)]

    @property
    def why_not_diagonal(self) -> str | None:
        if self.strength.values is not None:
            return "its sigma varies in space"
        if self.flux_axes:
            return "its drift varies in space, or meets a wall"
        if self.sink:
            return "its decay varies in space"
        return "its exterior is zero" if self.exterior == "zero" else None

    @property
    def is_diagonal(self) -> bool:
        return self.why_not_diagonal is None

    @property
    def is_symmetric(self) -> bool:
        return not (any(self.skews) or any(v.fastest for v in self.velocities))

    @property
    def is_real_diagonal(self) -> bool:
        """Whether it is one real factor per mode."""
        return self.is_diagonal and self.is_symmetric

    @property
    def wave_axes(self) -> list[int]:
        """Those along which waves travel, so that the eigenvalues of the diagonal part are complex."""
        drifting = {axis for axis, v in enumerate(self.velocities) if v.fastest} - set(self.flux_axes)
        skewed = {axis for axis, skew in enumerate(self.skews) if skew and self.exterior != "zero"}
        return sorted(drifting | skewed)

    @cached_property
    def has_travelling_waves(self) -> bool:
        return bool(self.wave_axes)

    def spreading(self) -> "Operator":
        """The symmetric diffusion alone, with a uniform sigma and reflection at the walls."""
        still = (Velocity(),) * self.box.ndim
        strength = Strength(self.strength.typical, self.strength.per_axis)
        skews = (0.0,) * self.box.ndim
        return replace(
            self, strength=strength, velocities=still, decay=0.0, sink=None, skews=skews, exterior="reflected"
        )

    def closed(self) -> "Operator":
        """`spreading`, with every absorbing wall made reflecting."""
        box = self.box
        names = ["periodic" if line.walls.periodic else "neumann" for line in self.box.lines]
        return replace(self.spreading(), box=Box(box.shape, box.bounds, names, box.centering, box.comm))

    def across(self, axis: int) -> "Operator":
        """That part of `spreading` whose jumps can cross the walls of an axis."""
        if not self.jumps_along_axes:
            return self.spreading()
        alone = tuple(self.strength.along(axis) * (other == axis) for other in range(self.box.ndim))
        return replace(self.spreading(), strength=Strength(self.strength.typical, alone))

    def laplacian(self) -> "Operator":
        """The three-point Laplacian whose solutions carry the walls' values into the box."""
        stretches = tuple(map(self.stretch, range(self.box.ndim))) if self.strength.per_axis else None
        return replace(self.spreading(), alpha=2.0, scheme="centered", strength=Strength(1.0, stretches))

    def stretch(self, axis: int) -> float:
        """The weight of an axis in the Laplacian that is raised to the power alpha / 2."""
        return float((self.strength.along(axis) / (self.strength.typical or 1)) ** (2 / self.alpha))

    def eigenvalues_of(self, numbers: Numbers) -> Array:
        """Of the diagonal part: with the typical sigma, reflected walls, and no drift along `flux_axes`."""
        angles = [line.angles(k) for line, k in zip(self.box.lines, numbers, strict=True)]
        if not self.has_travelling_waves:
            return np.asarray(self.eigenvalues_at(angles))
        return np.asarray(
            self.eigenvalues_at(angles, [line.directions(k) for line, k in zip(self.box.lines, numbers, strict=True)])
        )

    def eigenvalues_at(
        self, angles: Sequence[Any], directions: Sequence[Any] = (), alpha: Any = None, sigma: Any = None
    ) -> Any:
        """For the waves that turn by these angles per point. Without `directions`, of diffusion and decay alone.

        `alpha` and `sigma` replace the operator's own. They and the angles may be arrays of any library.
        """
        scheme = SCHEMES[self.scheme]
        is_sum = self.is_sum_of_axes if alpha is None else self.box.ndim == 1 or self.form == "directional"
        is_skewed = alpha is not None or self.alpha != 2
        alpha = self.alpha if alpha is None else alpha
        ratios = [1.0] * self.box.ndim
        if sigma is None:
            sigma = self.strength.typical
            ratios = [self.strength.along(axis) / (sigma or 1) for axis in range(self.box.ndim)]
        shares = [ratio / h**alpha for ratio, h in zip(ratios, self.box.spacing, strict=True)]
        if self.box.ndim == 1:
            values = scheme.symbol(angles[0], alpha) * (-sigma * shares[0])
        else:
            terms = [scheme.symbol(theta, alpha) * share for share, theta in zip(shares, angles, strict=True)]
            terms = terms if is_sum else [power(term, 2 / alpha) for term in terms]
            total = sum(terms[1:], terms[0])
            values = -sigma * (total if is_sum else power(total, alpha / 2))
        values = values - self.decay if self.decay else values
        for axis in self.wave_axes if directions else ():
            theta = angles[axis]
            rate = (self.velocities[axis].uniform or 0) / self.box.spacing[axis]
            turning = rate * (theta if math.isinf(scheme.order) else sin(theta))
            if self.skews[axis] and scheme.odd and is_skewed:
                turning = turning + self.skews[axis] * sigma * shares[axis] * scheme.odd(theta, alpha)
            damping = 2 * abs(rate) * sin(theta / 2) ** 2 if scheme.is_upwind else 0
            values = values - (damping + (-1j if self.is_adjoint else 1j) * (directions[axis] * turning))
        return values

    def all_eigenvalues(self, copies: int = 1) -> Array:
        """This rank's part, in order of their numbers. The caller needs room for so many `copies`."""
        box = self.box
        dtype = np.dtype(complex if self.has_travelling_waves else float)
        box.ranks.require_memory(copies * dtype.itemsize * math.prod(box.local_shape), f"{box.size} eigenvalues")
        values = np.empty(box.local_shape, dtype)
        first = box.local_slice[0].start
        others = [np.arange(n) for n in box.shape[1:]]
        for rows in blocks(len(values), PIECE // math.prod(box.shape[1:])):
            values[rows] = self.eigenvalues_of(np.ix_(np.arange(first + rows.start, first + rows.stop), *others))
        return values


def operator_of(A: object) -> Operator:
    """The Operator that a FractionalDiffusion wraps."""
    if not isinstance(operator := getattr(A, "_operator", A), Operator):
        raise TypeError(f"A must be a FractionalDiffusion, got {type(A).__name__}")
    return operator


def _check_range(box: Box, alpha: float, sigma: float, name: str) -> None:
    scheme = SCHEMES[name]
    if not scheme.takes(alpha):
        allowed = f"alpha must be in ({scheme.alpha_above:g}, 2]"
        others = " or ".join(repr(other) for other in SCHEMES if SCHEMES[other].takes(alpha))
        if not others:
            raise ValueError(f"{allowed}, got {alpha:g}")
        wanted = allowed if alpha <= scheme.alpha_above else f"alpha must not be {alpha:g}"
        raise ValueError(f"{wanted} for the {name} scheme, got {alpha:g}; use scheme {others}")
    if not all(abs(math.log10(sigma or 1) - alpha * math.log10(h)) < _MOST_DECADES for h in box.spacing):
        raise ValueError(
            f"sigma={sigma:g} with a spacing of {box.spacing} gives eigenvalues out of "
            "floating-point range; rescale sigma or bounds"
        )
