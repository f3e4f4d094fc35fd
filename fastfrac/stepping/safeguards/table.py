"""The safeguards. Each row makes those that suit a run, which may be none. They are told of events in this order."""

from collections.abc import Callable, Sequence

from . import caputo_start, closed_end, forcing, loose_atol, pace, regrowth, scheme_check, stability, tail
from .base import Safeguard, Setting

SAFEGUARDS: list[Callable[[Setting], Sequence[Safeguard]]] = [
    loose_atol.safeguards,
    regrowth.safeguards,
    caputo_start.safeguards,
    stability.safeguards,
    forcing.safeguards,
    tail.safeguards,
    closed_end.safeguards,
    scheme_check.safeguards,
    pace.safeguards,
]
