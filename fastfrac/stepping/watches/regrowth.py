"""Warning of a field that decays below its tolerance, and that the reaction then magnifies, errors and all.

A field that is fed again is right, as what it held no longer counts. The reaction's slope tells the two apart. An
adaptive step evaluates the reaction twice at one time, so the slope costs no call.
"""

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..problem import Problem
from .base import Watch, as_fields

_LOST = 0.05  # of a field's size, for the error of one step
_FALLEN = 1e-3  # of its peak. A field above that is not held by the floor of its tolerance
_BACK = 1e3  # times the largest error of a step while it was lost, which no chatter about 0 reaches
_OWN_SHARE = 0.75  # of its growth, which the slope must explain


class Regrowth(Watch):
    def __init__(self, problem: Problem, start: float, sizes: Array) -> None:
        self._problem = problem
        self._t = start
        self._sizes = sizes
        self._doubt = np.zeros_like(sizes)  # the largest error of a step since the field was lost, or 0
        self._is_any_lost = False
        self._is_back = np.zeros(sizes.shape, bool)
        self._wants_slopes = False
        self._last: tuple[float, Array, Array] | None = None
        self._slopes = np.zeros_like(sizes)
        self._has_warned = False

    def see_step(self, t: float, sizes: Array, errors: Array, peaks: Array) -> None:
        """For each field after an accepted step: its size, the step's error, and its largest size so far."""
        is_lost = errors > _LOST * sizes
        if not self._has_warned and (self._is_any_lost or np.count_nonzero(is_lost)):
            if self._wants_slopes:
                self._judge(t, sizes)
            is_lost &= sizes < _FALLEN * peaks
            self._doubt = np.maximum(self._doubt, errors * is_lost)
            self._is_any_lost = bool(self._doubt.any())
            self._is_back = (self._doubt > 0) & (sizes > _BACK * self._doubt)
            self._wants_slopes = bool(self._is_back.any())
        self._t = t
        self._sizes = sizes

    def wants_reaction(self) -> bool:
        return self._wants_slopes

    def see_reaction(self, t: float, u: Array, rates: Array) -> None:
        if self._last is not None and self._last[0] == t:
            moved = as_fields(self._problem, u - self._last[1])
            changed = as_fields(self._problem, rates - self._last[2])
            unit = np.maximum(self._sizes, 1e-300)[:, None]  # or the squares could underflow
            sums = np.array([np.einsum("pfn,pfn->f", moved / unit, other / unit) for other in (changed, moved)])
            along, length = self._problem.box.ranks.total(sums)
            self._slopes = np.where(length > 0, along / length, self._slopes)
        self._last = t, u, rates.copy()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["errors while lost"] = self._doubt.tolist()

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._doubt = np.array(numbers.get("errors while lost", self._doubt))
        self._is_any_lost = bool(self._doubt.any())

    def _judge(self, t: float, sizes: Array) -> None:
        growth = np.log(sizes / self._sizes) / (t - self._t)
        is_magnified = self._is_back & (growth > 0) & (self._slopes > _OWN_SHARE * growth)
        if is_magnified.any():
            self._has_warned = True
            warn_accuracy(
                f"near t={t:.3g} a field grew back from below its tolerance, where errors of "
                f"{self._doubt[is_magnified].max():.0e} were allowed, and the reaction magnifies those with it; "
                "pass atol=0, or an atol far below the field's least size"
            )
        self._doubt[self._is_back | self._has_warned] = 0
        self._slopes = np.zeros_like(sizes)
        self._last = None
