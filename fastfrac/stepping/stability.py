"""Whether a step is too long for the reaction, which every method treats explicitly.

Each evaluation of the reaction is compared with the one before, at a few points. Only if it changes quickly with u is
the problem linearised, in the few directions in which the state is moving. The method then takes a step on that small
problem, and its growth is set against the true one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.ranks import Ranks
from ..runtime.types import Array
from .methods import Method
from .methods.base import Term, Weighted

_WATCHED_POINTS = 256
_FOLLOW_EVERY = 4  # evaluations
_SUSPECT = 0.45  # dt times the reaction's slope. No method gains 10% a step below it
_DIRECTIONS = 3
_NUDGE = 1e-6  # of a field's size
_LONGEST_REST = 63  # evaluations between examinations that find nothing; odd, so that every stage has its turn
_SUSPECT_GROWTH = 100.0  # a field that has grown this many times is examined, however gentle the reaction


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
        if excess > true_growth and excess * steps_taken > math.log(_SUSPECT_GROWTH) - 1 and self._oscillates:
            return True
        return excess > (1e-3 if dt * self.growth < -1 else 0.1) and self._is_stiff(dt)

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
        return bool(((np.abs(rates) > _SUSPECT) & (rates.real < np.abs(rates.imag))).any())

    def safe_step(self, method: Method, span: float) -> float:
        """A round dt that follows the fastest decay without overshoot, and adds little to an oscillation in `span`."""
        rates = np.linalg.eigvals(self.reaction)
        longest = 1 / max(float(np.abs(rates).max()), 10 * float(np.abs(rates.imag).max()))
        for _ in range(20):
            longest /= 1 + (self._oscillates and self._e_folds(method, longest)[0] * span / longest > 0.2)
        decade = 10.0 ** math.floor(math.log10(longest))
        return decade * math.floor(longest / decade + 1e-3)


class SmallStep:
    """The `Step` that a method sees, for a linear reaction and with the identity as its state."""

    def __init__(self, reaction: Array, dt: float) -> None:
        self._reaction, self.u = reaction, np.eye(len(reaction))
        self.t, self.dt, self.end = 0.0, dt, dt

    def matrix(self, method: Method, diffusion: Array) -> Array:
        return self.sum("", *method.step(self, *method.factors(self.dt * diffusion[:, None], self.dt)))

    def start_forcing(self) -> Array:
        return self._reaction

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        return self._reaction @ self.sum(name, *state)

    def wall_forcing(self, t: float) -> Weighted:
        return []

    def sum(self, name: str, *terms: Term) -> Array:
        return np.asarray(
            np.sum([f * (self.sum(name, *part) if isinstance(part, list) else part) for f, part in terms], axis=0)
        )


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
    sizes, unit = largest(u), largest(direction)
    unit = np.maximum(unit, 1e-3 * sizes * np.where(sizes > 0, unit / sizes, 0).clip(max=1).max())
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
        if not 1e-8 * before < (length := dot(v, v)) < math.inf:
            break
        basis.append(v / math.sqrt(length))
        slopes.append(v := slope(basis[-1]))
    jacobian = np.array([[dot(a, b) for b in slopes] for a in basis])
    if not basis or not np.isfinite(jacobian).all():
        return None
    spreading = np.array([[dot(a, spread) for a in basis] for spread in map(diffusion, basis)])
    values, vectors = np.linalg.eigh((spreading + spreading.T) / 2)
    return Linearised(np.minimum(values, 0), vectors.T @ jacobian @ vectors)


class SlopeWatch:
    """Says when the reaction changes with u so quickly that a step of `dt` should be examined."""

    def __init__(self, shape: tuple[int, int, int], dt: float, ranks: Ranks) -> None:
        self._shape, self._dt, self._ranks = shape, dt, ranks
        self._points = np.linspace(0, shape[2] - 1, min(shape[2], _WATCHED_POINTS)).astype(int)
        # The state and its rates at those points, in this evaluation and in the one before.
        self._now, self._before = np.zeros((2, 2, *shape[:2], len(self._points)))
        self._seen, self._cleared, self._rest, self._rested = 0, 0.0, 1, 0
        self._reference_size, self._is_thinned = 0.0, ranks.anywhere(shape[2] > _WATCHED_POINTS)

    def see_state(self, u: Array) -> None:
        self._now, self._before = self._before, self._now
        u.reshape(self._shape).take(self._points, 2, self._now[0], "clip")

    def is_suspect(self, u: Callable[[], Array], rates: Array) -> bool:
        """`rates` are the reaction's at the state last seen, which `u` gives again."""
        fields = rates.reshape(self._shape)
        fields.take(self._points, 2, self._now[1], "clip")
        self._before -= self._now
        moved, changed = np.abs(self._before, self._before).max((1, 3))
        steepness = 0.0
        if self._seen and (self._dt * changed > _SUSPECT * moved).any():
            moved += 1e-11 * np.abs(self._now[0]).max((0, 2)) + 1e-300  # a change as small as round-off says nothing
            steepness = self._dt * float((changed / moved).max())
        has_grown = False
        if self._seen % _FOLLOW_EVERY == 0:
            if self._is_thinned:
                self._follow_the_largest(u, fields)
            size = float(self._ranks.largest(np.abs(self._now[0]).max()))
            has_grown = size > _SUSPECT_GROWTH * self._reference_size > 0
            self._reference_size = size if has_grown or not self._reference_size else self._reference_size
        self._seen, self._rested = self._seen + 1, self._rested + 1
        steepness = self._ranks.largest(steepness)
        if not steepness > _SUSPECT or (steepness < 1.1 * self._cleared and self._rested < self._rest):
            return has_grown
        self._cleared, self._rest, self._rested = steepness, min(2 * self._rest + 1, _LONGEST_REST), 0
        return True

    def _follow_the_largest(self, u: Callable[[], Array], fields: Array) -> None:
        """An instability may be confined to a few points. It soon has the largest rate, so that is watched too."""
        place = max((int(flat) for flat in (fields.argmax(), fields.argmin())), key=lambda flat: abs(fields.flat[flat]))
        is_unseen = abs(fields.flat[place]) > 2 * np.abs(self._now[1]).max()
        if self._ranks.anywhere(is_unseen):
            state = u().reshape(self._shape)
            self._points[-1] = place = place % self._shape[2]
            self._now[..., -1] = state[..., place], fields[..., place]
