"""Solving (shift - A) x = b: by iteration, with a preconditioner that suits the medium."""

import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ....runtime.types import DOUBLE, Array
from ....space.operator import Numbers
from ....transforms import planning
from ....transforms.base import Apply
from .coarse import coarsened, corrected
from .iterations import Map, conjugate_gradients, gmres
from .local import local_inverse
from .medium import Medium

TIGHT = 1e-13  # relative tolerance, for results that promise no other
_STRONG_DRIFT = (4.0, 12.0, 12.0)  # by the number of axes: the drift's rate over all others, at the worst wavelength
_MOST_FACTORED = (math.inf, 2**20, 2**15)  # points on a rank
_STRONG_CONTRAST = (1.0, 300.0, 1e4)
_CONTRAST_TO_INVERT = 30  # on a line; with less, the plain preconditioner is the cheaper
_SMALL_SHIFT = 1e-3  # of the slowest rate
_SMALL = 1024  # points, up to which a dense LU is cheaper than the iterations of a few dozen solves
_SMALL_FOR_ONE_SOLVE = 256
_EXACT = 1e-13  # of the solution, for the error of a sparse LU that needs no iteration after it
_ROUND_OFF = 1e-15  # of the solution
_ESCAPE_SHARE = 0.1  # of the rate at which long jumps cross the box, as a shift for the local stand-in
_MASS_IS_ROUND_OFF = 1e-2  # a correction of this share means that u itself is no more than that


class Shifted:
    """With no shift and nothing to take mass away, b must have zero mean, and x is given zero mean.

    In a closed medium a small shift would be lost in the round-off of A. But the mean of x is then known, so a
    multiple of it is added to both sides, which leaves a system that is far from singular.
    """

    def __init__(self, medium: Medium, shift: float, is_coarse: bool = False) -> None:
        """Picks a preconditioner. A coarse copy of a line needs the one that the line has for its short waves."""
        self._medium = medium
        self._shift = shift
        A = medium.A
        box = medium.box
        self._rate = shift + A.decay
        # The slowest rate that is not 0. It takes the place of the mean's where that is.
        self._slowest = min(
            A.strength.along(axis) * k**A.alpha + A.velocities[axis].fastest * k or math.inf
            for axis, k in enumerate(math.pi / (line.high - line.low) for line in box.lines)
        )
        self._knows_means = medium.keeps_mass and self._rate < _SMALL_SHIFT * self._slowest < math.inf
        # What leaves elsewhere than by the uniform decay. A strong sink empties its own points, and no more.
        self._loss = medium.outflow + (min(A.sink.mean_excess, self._slowest) if A.sink else 0)
        self._is_symmetric = A.is_symmetric
        self._margin = math.sqrt(A.strength.contrast)
        self.is_direct = False
        self._precondition = self._for_short_waves() if is_coarse else self._preconditioner()

    def approximately(self, b: Array) -> Array:
        """A cheap guess at `solve`."""
        return self._precondition(self._with_known_means(b))

    def solve(self, b: Array, rtol: float = TIGHT, atol: float = 0.0) -> Array:
        """The tolerances are for the root of the sum of squares."""
        medium = self._medium
        box = self._medium.box
        b = self._with_known_means(b)
        unit = box.ranks.largest(float(max(b.max(), -b.min())))
        if not 0 < unit < math.inf:
            return b.copy()  # a run reports values that are not finite itself

        def enough(size: float) -> float:
            return max(max(rtol * size, atol / unit) / self._margin, _ROUND_OFF * size)

        if self.is_direct:
            x = self._precondition(b / unit)
        elif self._is_symmetric:
            x = conjugate_gradients(self._times, self._precondition, medium.dot, b / unit, enough)
        else:
            x = gmres(self._times, self._precondition, box.ranks, b / unit, enough, box.size)
        x *= unit
        if self._knows_means and not self._rate:
            x -= medium.compartments.means(x)
        return x

    def _with_known_means(self, b: Array) -> Array:
        if not (self._knows_means and self._rate):
            return b
        return b + self._medium.compartments.means(b) / self._rate * self._slowest

    def _times(self, x: Array) -> Array:
        result = self._medium.apply(x)
        np.subtract(self._shift * x if self._shift else 0, result, result)
        if self._knows_means:
            result += self._slowest * self._medium.compartments.means(x)
        return result

    def _preconditioner(self) -> Map:
        """An inverse on a tiny grid, or an LU for hard ordinary diffusion. Else transforms, and an LU for a drift."""
        medium = self._medium
        A = self._medium.A
        box = self._medium.box
        can_factor = box.size / box.ranks.size <= _MOST_FACTORED[box.ndim - 1]
        is_ordinary = A.is_three_point and A.exterior != "zero"
        is_drifting = self._drift_number() > _STRONG_DRIFT[box.ndim - 1]
        is_hard = is_drifting or A.sink is not None or A.strength.contrast >= _STRONG_CONTRAST[box.ndim - 1]
        is_sparse = can_factor and is_ordinary and is_hard and box.ranks.size == 1
        is_small = box.size <= (_SMALL if self._shift else _SMALL_FOR_ONE_SOLVE) and box.ranks.size == 1
        if medium.backend == "auto" and is_small and (self._knows_means or not is_sparse):
            return self._dense_lu()
        if is_sparse:
            self._margin = 1.0
            shift = self._rate or _SMALL_SHIFT * self._slowest * (box.is_closed or A.strength.has_zeros) * (not A.sink)
            shift = _SMALL_SHIFT * self._slowest if self._knows_means else shift
            inverse = local_inverse(medium, shift, [1.0] * box.ndim)
            self.is_direct = self._is_exact(inverse)
            return inverse
        if not (is_drifting or self._knows_means) and (coarse := coarsened(medium, self._rate)):
            self._is_symmetric = False
            likeness = Shifted(coarse, self._shift, is_coarse=True)
            return corrected(self._for_short_waves(), coarse, self._shift, likeness.approximately)
        diagonal = self._diagonal(weakened=can_factor and is_drifting)
        if can_factor and is_drifting:
            # Long jumps escape from where the drift gathers mass, and the stand-in must not take forever to.
            escape = min(
                A.strength.along(i) * (math.pi / (high - low)) ** A.alpha for i, (low, high) in enumerate(box.bounds)
            )
            local = local_inverse(
                medium,
                max(self._rate, _ESCAPE_SHARE * escape or _SMALL_SHIFT * self._slowest),
                [self._crossover(axis) for axis in range(box.ndim)],
            )
            return lambda r: local(r) + diagonal(r)
        if A.strength.values is None:
            return diagonal
        if not A.strength.has_zeros:
            is_worth_it = box.ndim == 1 and A.keeps_sign and A.strength.contrast >= _CONTRAST_TO_INVERT
            return (
                self._with_inverted_layers(diagonal)
                if is_worth_it and self._rate and not self._knows_means
                else diagonal
            )
        open_points = A.strength.values > 0
        elsewhere = ~open_points / (self._slowest if self._knows_means or not self._rate else self._rate)
        return lambda r: diagonal(r * open_points) * open_points + r * elsewhere

    def _for_short_waves(self) -> Map:
        """Within a layer, those meet a uniform medium with the layer's own sigma."""
        strength = self._medium.A.strength
        uniform = self._diagonal(weakened=False)
        if strength.values is None:
            return uniform
        if strength.contrast >= _CONTRAST_TO_INVERT and self._rate:
            return self._with_inverted_layers(uniform)
        scales = strength.typical / strength.values
        return lambda r: uniform(scales * r)

    def _with_inverted_layers(self, uniform: Map) -> Map:
        """Between two solves for a uniform medium, a product with the medium that has 1 / sigma undoes the layers.

        On a line that is nearly exact, so it pays for its two more transform pairs.
        """
        medium = self._medium
        strength = medium.A.strength
        assert strength.values is not None
        inverted = replace(strength, values=strength.typical * (strength.typical / strength.values))
        other = Medium(replace(medium.A.spreading(), strength=inverted), medium.backend, medium.threads)
        rate = self._rate + self._loss
        self._margin = 1.0

        def precondition(r: Array) -> Array:
            x = uniform(r)
            between = other.spread(x)
            np.subtract(np.multiply(x, rate, x), between, between)
            return uniform(between)

        return precondition

    def _is_exact(self, inverse: Map) -> bool:
        """The sparse matrix is A itself in most media, and on a moderate grid its LU loses no digits that count."""
        box = self._medium.box
        b = box.pin(np.random.default_rng(0).random(box.local_shape))
        x = inverse(b)
        return bool(np.abs(inverse(b - self._times(x))).max() < _EXACT * np.abs(x).max())

    def _dense_lu(self) -> Map:
        from scipy.linalg import lapack

        box = self._medium.box
        matrix = np.negative(self._medium.matrix, order="F")
        free = box.pin(np.ones(box.shape, bool)).reshape(-1)
        matrix[np.diag_indices(box.size)] += np.where(free, self._shift, 1)
        if self._knows_means:
            matrix += self._slowest * self._medium.compartments.matrix()
        lu, pivots, is_singular = lapack.dgetrf(matrix, overwrite_a=True)
        if is_singular:
            return self._diagonal(weakened=False)
        self._margin = 1.0
        self.is_direct = True
        # SciPy shifts the pivots in place while it solves, so threads must not share them.
        return lambda r: lapack.dgetrs(lu, pivots.copy(), r.reshape(-1))[0].reshape(r.shape)

    def _diagonal(self, weakened: bool) -> Map:
        """The inverse for a uniform medium. If `weakened`, it leaves the waves that drift rules to another."""
        medium = self._medium
        A = self._medium.A
        uniform = replace(A.spreading(), decay=A.decay) if weakened else A
        plan = partial(planning.plan, wave_axes=uniform.wave_axes)
        speeds = [v.fastest / h for v, h in zip(A.velocities, A.box.spacing, strict=True)]

        def factor(numbers: Numbers) -> Array:
            rates = self._shift + self._loss - uniform.eigenvalues_of(numbers)
            if self._knows_means or not self._rate + self._loss:
                rates = np.where(rates == self._rate, self._slowest, rates)
            if not weakened:
                return np.asarray(1 / rates)
            turning = (speed * line.angles(k) for speed, line, k in zip(speeds, A.box.lines, numbers, strict=True))
            return np.asarray((1 - self._rate / rates) / (rates + reduce(np.hypot, turning) ** 2 / rates))

        return partial(_anew, plan(A.box, factor, medium.backend, medium.threads, DOUBLE))

    def _drift_number(self) -> float:
        A = self._medium.A
        worst = 0.0
        for axis in A.flux_axes:
            line = A.box.lines[axis]
            sigma = A.strength.along(axis) / math.sqrt(A.strength.contrast)
            k = np.geomspace(math.pi / (line.high - line.low), 2 / line.spacing, 30)
            others = self._rate + sigma * (not A.strength.has_zeros) * k**A.alpha
            worst = max(worst, float((A.velocities[axis].fastest * k / np.maximum(others, 1e-300)).max()))
        return worst

    def _crossover(self, axis: int) -> float:
        """The wavenumber beyond which diffusion outruns the drift and the shift, or that of the grid."""
        A = self._medium.A
        line = self._medium.box.lines[axis]
        k = np.geomspace(2 / line.spacing, math.pi / (line.high - line.low), 100)
        rules = A.strength.along(axis) * k**A.alpha > self._rate + A.velocities[axis].fastest * k
        return float(k[np.argmin(rules)] if not rules.all() else k[-1])


def _anew(apply: Apply, r: Array) -> Array:
    return apply(r, None)


def restore_mass(medium: Medium, u: Array, mass: float) -> Array:
    """Takes the iteration's error out of the mass. It does so in proportion to |u|, so that zeros stay."""
    magnitude = np.abs(u)
    if (total := float(medium.box.integrate(magnitude))) > 0:
        share = (mass - float(medium.box.integrate(u))) / total
        if abs(share) < _MASS_IS_ROUND_OFF:
            u += np.multiply(magnitude, share, magnitude)
    return u
