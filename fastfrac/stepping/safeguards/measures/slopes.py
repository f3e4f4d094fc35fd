"""How quickly the reaction changes with u, from a few points of the evaluations that a run makes anyway."""

from collections.abc import Callable

import numpy as np

from ....runtime.ranks import Ranks
from ....runtime.types import Array
from .linearised import SUSPECT_GROWTH, SUSPECT_SLOPE

_WATCHED_POINTS = 256
_FOLLOW_EVERY = 4  # evaluations
_LONGEST_REST = 63  # evaluations between examinations that find nothing; odd, so that every stage has its turn
_STEEPER = 1.1  # than the slope that was last examined, which ends a rest
_ROUND_OFF = 1e-11  # of a field's size; so small a change says nothing


class SlopeWatch:
    """Says when the reaction changes with u so quickly that a step of `dt` should be examined."""

    def __init__(self, shape: tuple[int, int, int], dt: float, ranks: Ranks) -> None:
        self._shape = shape
        self._dt = dt
        self._ranks = ranks
        self._points = np.linspace(0, shape[2] - 1, min(shape[2], _WATCHED_POINTS)).astype(int)
        # The state and its rates at those points, in this evaluation and in the one before.
        self._now, self._before = np.zeros((2, 2, *shape[:2], len(self._points)))
        self._seen = 0
        self._cleared = 0.0
        self._rest = 1
        self._rested = 0
        self._reference_size = 0.0
        self._is_thinned = ranks.anywhere(shape[2] > _WATCHED_POINTS)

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
        if self._seen and (self._dt * changed > SUSPECT_SLOPE * moved).any():
            moved += _ROUND_OFF * np.abs(self._now[0]).max((0, 2)) + 1e-300
            steepness = self._dt * float((changed / moved).max())
        has_grown = False
        if self._seen % _FOLLOW_EVERY == 0:
            if self._is_thinned:
                self._follow_the_largest(u, fields)
            size = float(self._ranks.largest(np.abs(self._now[0]).max()))
            has_grown = size > SUSPECT_GROWTH * self._reference_size > 0
            self._reference_size = size if has_grown or not self._reference_size else self._reference_size
        self._seen = self._seen + 1
        self._rested = self._rested + 1
        steepness = self._ranks.largest(steepness)
        if not steepness > SUSPECT_SLOPE or (steepness < _STEEPER * self._cleared and self._rested < self._rest):
            return has_grown
        self._cleared = steepness
        self._rest = min(2 * self._rest + 1, _LONGEST_REST)
        self._rested = 0
        return True

    def _follow_the_largest(self, u: Callable[[], Array], fields: Array) -> None:
        """An instability may be confined to a few points. It soon has the largest rate, so that is watched too."""
        place = max((int(flat) for flat in (fields.argmax(), fields.argmin())), key=lambda flat: abs(fields.flat[flat]))
        is_unseen = abs(fields.flat[place]) > 2 * np.abs(self._now[1]).max()
        if self._ranks.anywhere(is_unseen):
            state = u().reshape(self._shape)
            self._points[-1] = place = place % self._shape[2]
            self._now[..., -1] = state[..., place], fields[..., place]
