"""The result of a run."""

from dataclasses import dataclass, field
from typing import Any

from .checks import Array
from .grid import Grid


class Stats(dict[str, Any]):
    """steps, rejections, evaluations and route, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"stats has no {name!r}; it has: {', '.join(self)}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The states `u[i]` at the times `t[i]`."""

    t: Array
    u: Array
    grid: Grid
    stats: Stats = field(default_factory=Stats)
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def final(self) -> Array:
        return self.u[-1]

    def __repr__(self) -> str:
        return f"<Solution at {len(self.t)} time(s) up to t={self.t[-1]:g}, u of shape {self.u.shape}, {dict(self.stats)}>"
