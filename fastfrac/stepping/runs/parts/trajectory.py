"""The states between which a run steps."""

from dataclasses import dataclass, field

import numpy as np

from ....runtime import checks, memory
from ....runtime.types import Array, Json
from ....transforms.compiled import aligned_zeros
from ...safeguards.base import Stop
from ...safeguards.measures.probe import Probe
from .stores import Stores

_FLUSH_EVERY = 16  # steps
_LARGE_STATE = 2**16  # bytes, from which the allocator would hand a reaction's temporaries back at every call


@dataclass
class Point:
    """A state, and the forcing there once it is known."""

    t: float
    u: Array
    forcing: Array
    forcing_known: bool = False
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # of its fields, once a reaction has seen it
    is_noisy: bool = True  # whether it has round-off near 0
    stores: Array = field(default_factory=lambda: np.zeros(0))  # their contents, if there is storage


class Trajectory:
    """A step is tried from `now` into `next`. `before` is the start of the last step, if that is kept."""

    def __init__(self, probe: Probe, start: float, keeps_before: bool, stores: Stores | None = None) -> None:
        problem = probe.problem
        if problem.initial.nbytes > _LARGE_STATE:
            memory.keep_freed_blocks()
        self._probe = probe
        self._ranks = problem.box.ranks
        self._keeps_before = keeps_before
        self.now = self._new_point(start)
        self.next = self._new_point(start)
        self.before = self._new_point(start) if keeps_before else self.next
        self.taken = 0  # whole steps, so without side steps
        self._at_fault: Point | None = None  # if a failure is to report another point than `now`
        initial = problem.initial.astype(float, copy=False)
        if stores:
            initial, self.now.stores = stores.start()
        probe.algebra.forward(initial, self.now.u)

    def accept(self) -> None:
        """`next` becomes `now`."""
        spare = self.before if self._keeps_before else self.now
        self.before, self.now, self.next = self.now, self.next, spare
        self.taken += 1
        if self.taken % _FLUSH_EVERY == 0:
            # A slowly decaying mode would stay subnormal for good, and slow every step down.
            u = self.now.u
            np.putmask(u, np.abs(u, self.next.u) < np.finfo(float).tiny, 0)

    def keep_forcings(self, are_kept: bool) -> None:
        """Rosenbrock steps keep none, so the points then share one array. Nothing before `now` is known afterwards."""
        self.before.t = self.now.t
        self.now.forcing_known = False
        for point in (self.before, self.next):
            point.forcing = aligned_zeros(point.u.shape) if are_kept else self.now.forcing

    def undo(self) -> None:
        """Go back to the start of the last step, with nothing before it."""
        self.now, self.before = self.before, self.now
        self.before.t = self.now.t

    def require_finite(self, start: Point, dt: float) -> None:
        """Of `next`, after a step from `start`."""
        if self._ranks.anywhere(not checks.all_finite(self.next.u)):
            self._at_fault = start
            raise Stop(
                f"the step after t={start.t:g} gave values that are not finite: the solution blows up, "
                f"dt={dt:g} is too large for the reaction, or the source or reaction is not finite there"
            )

    def deliver(self, point: Point, out: Array) -> None:
        self._probe.problem.deliver(self._probe.algebra.backward, point.u, out)
        is_single = np.finfo(out.dtype).dtype == np.float32
        if is_single and self._ranks.anywhere(not checks.all_finite(out)):
            self._at_fault = point
            raise Stop(f"the solution overflows {out.dtype} by t={point.t:g}; make u0 double precision")

    def last_good(self) -> tuple[float, Array]:
        point = self._at_fault or self.now
        return point.t, self._probe.on_points(point.u)

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["t"] = self.now.t
        numbers["taken"] = self.taken
        fields["u"] = self._probe.on_points(self.now.u)
        fields.update({f"store{index}": contents for index, contents in enumerate(self.now.stores)})

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.now.t = numbers["t"]
        self.now.forcing_known = False
        self.taken = numbers["taken"]
        self._probe.algebra.forward(fields["u"], self.now.u)
        self.now.stores = np.array([fields[f"store{index}"] for index in range(len(self.now.stores))])

    def _new_point(self, t: float) -> Point:
        shape = self._probe.algebra.shape
        return Point(t, aligned_zeros(shape), aligned_zeros(shape))
