"""The options of a run, declared and checked in one place. `solve` explains each."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import transforms
from ..runtime import checks
from ..runtime.types import Json
from .methods import METHODS, Method
from .problem import Reaction, Source
from .schedule import Schedule, make_schedule

SMALLEST_RTOL = 1e-14
_ATOL_ALONE = 1e-9  # for rtol=0, which leaves nothing to scale
_RECORDED = ("method", "dt", "t_start", "t_end", "rtol", "atol", "max_step")


@dataclass(frozen=True)
class Job:
    t_end: float
    dt: float | None = None
    method: str | None = None
    source: Source | None = None
    reaction: Reaction | None = None
    t_start: float = 0.0
    t_eval: ArrayLike | None = None
    rtol: float = 1e-6
    atol: float | None = None
    breakpoints: Sequence[float] = ()
    max_step: float | None = None
    backend: str = "auto"
    threads: int | None = None

    schedule: Schedule = dataclasses.field(init=False)
    rule: Method = dataclasses.field(init=False)  # the one that `method` names

    @classmethod
    def among(cls, arguments: Json, **others: object) -> "Job":
        """From those of `arguments` that are its own, and from `others`."""
        given = {**arguments, **others}
        return cls(**{field.name: given[field.name] for field in dataclasses.fields(cls) if field.name in given})

    def __post_init__(self) -> None:
        schedule = make_schedule(self.t_start, self.t_end, self.dt, self.t_eval)
        default = "exponential" if self.dt is None else "implicit-euler"
        method = default if self.method is None else checks.one_of("method", self.method, METHODS)
        rtol = checks.real("rtol", self.rtol, least=0)
        atol = None if self.atol is None else checks.real("atol", self.atol, least=0)
        checks.one_of("backend", self.backend, transforms.BACKENDS)
        vars(self).update(
            schedule=schedule,
            t_start=schedule.start,
            t_end=schedule.end,
            dt=schedule.dt,
            t_eval=schedule.outputs,
            method=method,
            rule=METHODS[method],
            rtol=rtol,
            atol=_ATOL_ALONE if atol is None and rtol < SMALLEST_RTOL else atol,
            breakpoints=_sorted_times("breakpoints", self.breakpoints),
            max_step=None if self.max_step in (None, math.inf) else checks.real("max_step", self.max_step, above=0),
        )
        for clashes, refusal in CONFLICTS:
            if clashes(self):
                raise ValueError(refusal.format(**vars(self), **_methods_by_ability()))

    def recorded(self) -> Json:
        """What a saved run keeps of its options."""
        return {name: getattr(self, name) for name in _RECORDED} | {"breakpoints": list(self.breakpoints) or None}


# The options that do not combine, each with its refusal.
CONFLICTS: list[tuple[Callable[[Job], bool], str]] = [
    (
        lambda job: job.dt is None and job.rule.estimate is None,
        "method {method!r} needs dt; give one, or use a method that picks its steps: {adaptive}",
    ),
    (
        lambda job: job.reaction is not None and not job.rule.takes_reaction,
        "method {method!r} takes no reaction; use one of: {with_reaction}",
    ),
    (
        lambda job: job.rtol < SMALLEST_RTOL and job.atol == 0,
        f"rtol={{rtol:g}} with atol=0 asks for less than round-off; use rtol >= {SMALLEST_RTOL:g}",
    ),
    (
        lambda job: job.dt is not None and bool(job.breakpoints),
        "breakpoints steers adaptive steps, but dt fixes the steps; leave out one of the two",
    ),
    (
        lambda job: job.dt is not None and (job.max_step or math.inf) < job.dt,
        "max_step steers adaptive steps, but dt fixes the steps; leave out one of the two",
    ),
]


def _methods_by_ability() -> dict[str, str]:
    return {
        "with_reaction": ", ".join(name for name, method in METHODS.items() if method.takes_reaction),
        "adaptive": ", ".join(name for name, method in METHODS.items() if method.estimate),
    }


def _sorted_times(name: str, given: object) -> list[float]:
    listed = [] if given is None else list(given) if isinstance(given, set | frozenset) else given
    times = checks.finite(name, checks.numeric(name, listed))
    if np.iscomplexobj(times):
        raise TypeError(f"{name} must be real times, got complex values")
    return sorted(set(times.reshape(-1).tolist()))
