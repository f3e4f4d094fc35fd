"""Warning of a field that decays below its tolerance, and that the reaction then magnifies, errors and all.

A field that is fed again is right, as what it held no longer counts. The reaction's slope tells the two apart. An
adaptive step evaluates the reaction twice at one time, so the slope costs no call.
"""

from collections.abc import Callable

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..problem.problem import Problem
from .base import Evaluation, Safeguard, Setting, TakenStep
from .measures.round_off import as_fields

_LOST = 0.05  # of a field's size, for the error of one step
_FALLEN = 1e-3  # of its peak. A field above that is not held by the floor of its tolerance
_BACK = 1e3  # times the largest error of a step while it was lost, which no chatter about 0 reaches
_OWN_SHARE = 0.75  # of its growth, which the slope must explain


def safeguards(setting: Setting) -> list[Safeguard]:
    return [Regrowth(setting.problem, setting.job.t_start, setting.peaks)] if setting.peaks else []


class Regrowth(Safeguard):
    def __init__(self, problem: Problem, start: float, peaks: Callable[[], Array]) -> None:
        sizes = peaks()
        self._peaks = peaks
        self._problem = problem
        self._t = start
        self._sizes = sizes
        self._doubt = np.zeros_like(sizes)  # the largest error of a step since the field was lost, or 0
        self._is_any_lost = False
        self._is_back = np.zeros(sizes.shape, bool)
        self._wants_slopes = False
        self._argument: Array | None = None
        self._last: tuple[float, Array, Array] | None = None
        self._slopes = np.zeros_like(sizes)
        self._has_warned = False

    def see_step(self, step: TakenStep) -> None:
        """Note the fields that are lost in their errors, and judge those that have come back."""
        sizes = step.sizes
        errors = step.errors
        assert sizes is not None and errors is not None
        is_lost = errors > _LOST * sizes
        if not self._has_warned and (self._is_any_lost or np.count_nonzero(is_lost)):
            if self._wants_slopes:
                self._judge(step.t, sizes)
            is_lost &= sizes < _FALLEN * self._peaks()
            self._doubt = np.maximum(self._doubt, errors * is_lost)
            self._is_any_lost = bool(self._doubt.any())
            self._is_back = (self._doubt > 0) & (sizes > _BACK * self._doubt)
            self._wants_slopes = bool(self._is_back.any())
        self._t = step.t
        self._sizes = sizes

    def see_argument(self, u: Array) -> None:
        self._argument = u.copy() if self._wants_slopes else None

    def see_reaction(self, evaluation: Evaluation) -> None:
        u = self._argument
        if u is None:
            return
        self._argument = None
        t = evaluation.t
        rates = evaluation.rates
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
