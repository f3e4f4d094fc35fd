"""The options of a run, declared and checked in one place."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, routes
from ..methods import METHODS

SMALLEST_RTOL = 1e-14
_ATOL_ALONE = 1e-9  # for rtol=0, which leaves nothing to scale


@dataclass(frozen=True)
class Options:
    """As `solve` takes them."""

    dt: Any = None
    method: Any = None
    source: Any = None
    reaction: Any = None
    t_start: Any = 0.0
    t_eval: Any = None
    rtol: Any = 1e-6
    atol: Any = None
    breakpoints: Any = ()
    max_step: Any = None
    backend: Any = "auto"
    threads: Any = None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        return cls(
            **{field.name: arguments[field.name] for field in dataclasses.fields(cls) if field.name in arguments}
        )

    def checked(self) -> "Options":
        default = "exponential" if self.dt is None else "implicit-euler"
        method = default if self.method is None else checks.one_of("method", self.method, METHODS)
        if self.dt is None and not METHODS[method].exact:
            raise ValueError(
                f"method {method!r} needs dt; give one, or use method 'exponential', which picks its steps"
            )
        if self.reaction is not None and not METHODS[method].takes_reaction:
            others = ", ".join(other for other in METHODS if METHODS[other].takes_reaction)
            raise ValueError(f"method {method!r} takes no reaction; use one of: {others}")

        rtol = checks.real("rtol", self.rtol, least=0)
        atol = None if self.atol is None else checks.real("atol", self.atol, least=0)
        if rtol < SMALLEST_RTOL and atol == 0:
            raise ValueError(f"rtol={rtol:g} with atol=0 asks for less than round-off; use rtol >= {SMALLEST_RTOL:g}")
        if rtol < SMALLEST_RTOL and atol is None:
            atol = _ATOL_ALONE

        times = checks.finite("breakpoints", checks.numeric("breakpoints", _listed(self.breakpoints)))
        if np.iscomplexobj(times):
            raise TypeError("breakpoints must be real times, got complex values")
        breakpoints = np.unique(times).tolist()
        max_step = None if self.max_step in (None, np.inf) else checks.real("max_step", self.max_step, above=0)
        if self.dt is not None and (breakpoints or (max_step or np.inf) < self.dt):
            name = "breakpoints" if breakpoints else "max_step"
            raise ValueError(f"{name} steers adaptive steps, but dt fixes the steps; leave out one of the two")
        checks.one_of("backend", self.backend, routes.BACKENDS)
        return dataclasses.replace(
            self, method=method, rtol=rtol, atol=atol, breakpoints=breakpoints, max_step=max_step
        )


def _listed(times: Any) -> Any:
    return [] if times is None else list(times) if isinstance(times, set | frozenset) else times
