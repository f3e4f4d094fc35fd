"""The problem, linearised in the few directions in which the state is moving; and whether steps on that are stable."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....runtime.ranks import Ranks
from ....runtime.types import Array
from ...methods import Method
from ...methods.caputo import share_of_new_rate
from ...methods.small_step import SmallStep

SUSPECT_SLOPE = 0.45  # dt times the reaction's slope. No method gains 10% a step below it
SUSPECT_GROWTH = 100.0  # a field that has grown this many times is examined, however gentle the reaction
_EXCESS = 0.1  # e-folds that a step may add to the true growth
_EXCESS_IN_FAST_DECAY = 1e-3  # the same, where every direction should lose an e-fold in one step
_EXCESS_IN_A_RUN = 0.2  # the same over a whole run, for an oscillation and the dt that is advised
_STEPS_PER_RADIAN = 10  # of an oscillation, with that dt
_MOST_HALVINGS = 20
_DIRECTIONS = 3
_NUDGE = 1e-6  # of a field's size
_LEAST_UNIT = 1e-3  # of the largest relative change of any field, for one that hardly moves
_NO_NEW_DIRECTION = 1e-8  # of a vector's square, left after the earlier ones are taken out
_CIRCLE_RADIUS = 0.998  # just inside the unit circle, on which the sum of the history has its branch point
_CIRCLE_POINTS = 4001
_SHORTER_WEIGHTS = 0.8 ** np.arange(1, 200)  # that are tried under a Caputo derivative
_WEIGHT_MARGIN = 1.5


@dataclass(frozen=True)
class Linearised:
    """u' = diffusion u + reaction u, on a few directions in which diffusion is diagonal."""

    diffusion: Array
    reaction: Array

    @property
    def rate(self) -> float:
        """The fastest rate of the reaction."""
        return float(np.abs(np.linalg.eigvals(self.reaction)).max())

    @property
    def growth(self) -> float:
        """The rate of the slowest direction, so positive if all of them grow."""
        return float(np.linalg.eigvals(self.reaction).real.min())

    def is_unstable(self, method: Method, dt: float, steps_taken: int) -> bool:
        excess, true_growth = self._e_folds(method, dt)
        # An explicit step adds a little to any oscillation. That is its ordinary error, until it has added up.
        if excess > true_growth and excess * steps_taken > math.log(SUSPECT_GROWTH) - 1 and self._oscillates:
            return True
        allowed = _EXCESS_IN_FAST_DECAY if dt * self.growth < -1 else _EXCESS
        return excess > allowed and self._is_stiff(dt)

    def _e_folds(self, method: Method, dt: float) -> tuple[float, float]:
        """The growth that a step adds to the true one, and the true one."""
        true_growth = max(dt * float(np.linalg.eigvals(np.diag(self.diffusion) + self.reaction).real.max()), 0)
        gain = float(np.abs(np.linalg.eigvals(SmallStep(self.reaction, dt).matrix(method, self.diffusion))).max())
        return math.log(gain or 1e-300) - true_growth, true_growth

    @property
    def _oscillates(self) -> bool:
        rates = np.linalg.eigvals(self.reaction)
        return bool((np.abs(rates.imag) > np.abs(rates.real)).any())

    def _is_stiff(self, dt: float) -> bool:
        """Whether some rate that is fast for dt is not plain growth."""
        rates = dt * np.linalg.eigvals(self.reaction)
        return bool(((np.abs(rates) > SUSPECT_SLOPE) & (rates.real < np.abs(rates.imag))).any())

    def safe_step(self, method: Method, span: float) -> float:
        """A round dt that follows the fastest decay without overshoot, and adds little to an oscillation in `span`."""
        rates = np.linalg.eigvals(self.reaction)
        longest = 1 / max(float(np.abs(rates).max()), _STEPS_PER_RADIAN * float(np.abs(rates.imag).max()))
        for _ in range(_MOST_HALVINGS):
            if self._oscillates and self._e_folds(method, longest)[0] * span / longest > _EXCESS_IN_A_RUN:
                longest /= 2
        decade = 10.0 ** math.floor(math.log10(longest))
        return decade * math.floor(longest / decade + 1e-3)

    def is_unstable_with_memory(self, method: Method, order: float, weight: float) -> bool:
        """Whether Caputo steps with this dt^order have more growing solutions than the equation.

        Each is a zero of their characteristic function inside a circle, so its winding number counts them.
        """
        share = share_of_new_rate(method, order)
        diffusion = np.diag(self.diffusion)
        rates = np.linalg.eigvals(diffusion + self.reaction)
        lag = _CIRCLE_RADIUS * np.exp(2j * np.pi * np.linspace(-1, 1, _CIRCLE_POINTS) ** 3 / 2)[:, None, None]
        explicit = lag * (2 - lag) if method.order > 1 else lag
        right = weight * (share + (1 - share) * lag) * (diffusion + explicit * self.reaction)
        phase = np.unwrap(np.angle(np.linalg.det((1 - lag) ** order * np.eye(len(rates)) - right)))
        windings = round((phase[-1] - phase[0]) / (2 * np.pi))
        return bool(windings > (np.abs(np.angle(rates)) < order * np.pi / 2).sum())

    def safe_step_with_memory(self, method: Method, order: float, unstable_weight: float) -> float:
        """A round dt that is stable with a margin."""
        weights = unstable_weight * _SHORTER_WEIGHTS
        stable = (w for w in weights if not self.is_unstable_with_memory(method, order, _WEIGHT_MARGIN * w))
        exponent = max(math.log10(next(stable, weights[-1])) / order, -300)
        return float(math.floor(10 ** (exponent % 1)) * 10.0 ** math.floor(exponent))


def linearise(
    reaction: Callable[[Array], Array], diffusion: Callable[[Array], Array], u: Array, direction: Array, ranks: Ranks
) -> Linearised | None:
    """Around `u`, in the Krylov space of `direction`. Arrays have the axes (parts, fields, points).

    None if the reaction is random or not finite there.
    """

    def largest(v: Array) -> Array:
        return np.asarray(ranks.largest(np.abs(v).max((0, 2)))[:, None])

    def dot(a: Array, b: Array) -> float:
        return float(ranks.total(np.einsum("pfn,pfn->", a, b)))

    rates = reaction(u).copy()
    if ranks.anywhere(not np.array_equal(rates, reaction(u))):
        return None
    # Each field is measured in its own unit, or a change of units would change the verdict.
    sizes = largest(u)
    unit = largest(direction)
    unit = np.maximum(unit, _LEAST_UNIT * sizes * np.where(sizes > 0, unit / sizes, 0).clip(max=1).max())
    unit[unit == 0] = unit.max() or 1

    def slope(v: Array) -> Array:
        nudge = _NUDGE * float(np.min(np.maximum(sizes, unit) / (largest(v) * unit)))
        up, down = ((reaction(u + step * unit * v) - rates) / (step * unit) for step in (nudge, -nudge))
        # The gentler side, so that a threshold or the edge of the reaction's domain is not taken for a slope.
        return np.asarray(np.where((np.abs(up) < np.abs(down)) | np.isnan(down), up, down))

    basis: list[Array] = []
    slopes: list[Array] = []
    v = direction / unit
    while len(basis) < _DIRECTIONS:
        before = dot(v, v)
        for earlier in basis:
            v = v - dot(earlier, v) * earlier
        if not _NO_NEW_DIRECTION * before < (length := dot(v, v)) < math.inf:
            break
        basis.append(v / math.sqrt(length))
        slopes.append(v := slope(basis[-1]))
    jacobian = np.array([[dot(a, b) for b in slopes] for a in basis])
    if not basis or not np.isfinite(jacobian).all():
        return None
    spreading = np.array([[dot(a, spread) for a in basis] for spread in map(diffusion, basis)])
    values, vectors = np.linalg.eigh((spreading + spreading.T) / 2)
    return Linearised(np.minimum(values, 0), vectors.T @ jacobian @ vectors)
