"""Warning of an `atol` that is larger than a whole field, and so leaves its error without any control."""

from collections.abc import Callable

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from .base import Safeguard, Setting
from .measures.round_off import noise_of

_UNCONTROLLED = 5  # times atol; errors alone can raise a field that far


def safeguards(setting: Setting) -> list[Safeguard]:
    atol = setting.job.atol
    return [LooseAtol(atol, setting.peaks, len(setting.problem.operators))] if setting.peaks and atol else []


class LooseAtol(Safeguard):
    def __init__(self, atol: float, peaks: Callable[[], Array], species: int) -> None:
        self._atol = atol
        self._peaks = peaks
        self._species = species

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        if not is_last:
            return
        peaks = self._peaks()
        is_lost = (peaks < _UNCONTROLLED * self._atol) & (peaks > noise_of(peaks, self._species))
        if is_lost.any():
            warn_accuracy(
                f"atol={self._atol:g} is too large for a solution that reaches only {peaks[is_lost].max():.2g}, so "
                "its error was not controlled; leave out atol, which then follows the data"
            )
