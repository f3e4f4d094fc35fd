"""The options of a run, declared and checked in one place. `solve` explains each."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import transforms
from ...runtime import checks
from ...runtime.types import Json
from ...space.clashes import refuse_clashes
from ..methods import KROGSTAD, METHODS, Method, method_names, rosenbrock
from .problem import Problem, Reaction, Source
from .schedule import Schedule, make_schedule
from .storage import Storage
from .wall_data import GivenWalls, WallOption

SMALLEST_RTOL = 1e-14
_ATOL_ALONE = 1e-9  # for rtol=0, which leaves nothing to scale
_STORING = ("implicit-euler", "crank-nicolson", rosenbrock.NAME)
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
    wall_values: WallOption = None
    inflow: WallOption = None
    inlet: WallOption = None
    storage: Storage | Sequence[Storage | None] | None = None
    time_order: float = 1.0
    backend: str = "auto"
    threads: int | None = None
    may_switch: bool | None = None  # to the Rosenbrock method; by default, if neither a method nor dt is named

    schedule: Schedule = dataclasses.field(init=False)
    rule: Method = dataclasses.field(init=False)  # the one that `method` names

    @classmethod
    def among(cls, arguments: Json, **others: object) -> "Job":
        """From those of `arguments` that are its own, and from `others`."""
        given = {**arguments, **others}
        return cls(
            **{field.name: given[field.name] for field in dataclasses.fields(cls) if field.init and field.name in given}
        )

    def __post_init__(self) -> None:
        """Checks each option, and replaces it by its plain form."""
        schedule = make_schedule(self.t_start, self.t_end, self.dt, self.t_eval)
        if not 0 < (time_order := checks.real("time_order", self.time_order)) <= 1:
            raise ValueError(f"time_order must be in (0, 1], got {time_order:g}")
        if time_order < 1 and schedule.dt and schedule.locate(schedule.end)[1]:  # a memory needs equal steps
            schedule = dataclasses.replace(
                schedule, dt=(schedule.end - schedule.start) / schedule.steps_to(schedule.end)
            )
        default = "exponential" if self.dt is None else "implicit-euler"
        method = default if self.method is None else checks.one_of("method", self.method, method_names())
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
            rule=METHODS.get(method, KROGSTAD),
            may_switch=self.method is None and self.dt is None if self.may_switch is None else self.may_switch,
            time_order=time_order,
            rtol=rtol,
            atol=_ATOL_ALONE if atol is None and rtol < SMALLEST_RTOL else atol,
            breakpoints=_sorted_times("breakpoints", self.breakpoints),
            max_step=None if self.max_step in (None, math.inf) else checks.real("max_step", self.max_step, above=0),
        )
        refuse_clashes(self.features())

    def __reduce__(self) -> tuple[object, ...]:
        """Its method travels by name."""
        return Job, tuple(getattr(self, field.name) for field in dataclasses.fields(self) if field.init)

    @property
    def walls(self) -> GivenWalls:
        return GivenWalls(self.wall_values, self.inflow, self.inlet, self.t_start, self.backend, self.threads)

    def problem(self, A: object, u0: object) -> Problem:
        return Problem(A, u0, self.source, self.reaction, self.walls, storage=self.storage)

    @property
    def has_storage(self) -> bool:
        return any(self.storage) if isinstance(self.storage, list | tuple) else self.storage is not None

    @property
    def linearises(self) -> bool:
        """Whether steps are Rosenbrock's from the start.

        With no reaction the exponential method stands in for those. With storage it is the other way round.
        """
        if self.has_storage:
            return self.rule is KROGSTAD
        return self.method == rosenbrock.NAME and self.reaction is not None

    @property
    def first_method(self) -> str:
        return "exponential" if self.method == rosenbrock.NAME and not self.linearises else str(self.method)

    def features(self) -> Json:
        """By their names in the table of clashes."""
        method = repr(self.method)
        has_memory = self.time_order < 1
        return {
            "time_order": has_memory and f"{self.time_order:g}",
            "a method with no memory": not (self.rule.takes_time_order or self.rule.exact) and method,
            "a method that needs dt": self.rule.estimate is None and method,
            "a method that takes no reaction": not self.rule.takes_reaction and method,
            "storage": self.has_storage,
            "fixed steps with no place for it": self.dt is not None and self.method not in _STORING and method,
            "a reaction": self.reaction is not None,
            "dt": self.dt is not None,
            "no dt": self.dt is None,
            "breakpoints": bool(self.breakpoints),
            "max_step": self.max_step is not None,
            "a longer dt": (self.max_step or math.inf) < (self.dt or 0),
            "rtol below 1e-14": self.rtol < SMALLEST_RTOL,
            "atol=0": self.atol == 0,
        }

    def recorded(self) -> Json:
        """What a saved run keeps of its options."""
        always = {name: getattr(self, name) for name in _RECORDED} | {"breakpoints": list(self.breakpoints) or None}
        return always | ({"time_order": self.time_order} if self.time_order < 1 else {})


def _sorted_times(name: str, given: object) -> list[float]:
    listed = [] if given is None else list(given) if isinstance(given, set | frozenset) else given
    times = checks.finite(name, checks.numeric(name, listed))
    if np.iscomplexobj(times):
        raise TypeError(f"{name} must be real times, got complex values")
    return sorted(set(times.reshape(-1).tolist()))
