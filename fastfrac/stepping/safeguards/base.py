"""What a safeguard is told of a run: its setting once, and then each event."""

from collections.abc import Callable
from dataclasses import dataclass

from ...runtime.types import Array, Json
from ..algebra.scalar.terms import Weighted
from ..problem.job import Job
from ..problem.problem import Problem
from ..problem.signals import SignalMaker
from ..problem.wall_data import Condition
from .measures.probe import Probe

Solve = Callable[[Problem, Job, SignalMaker | None], Array]  # to the states at the job's output times


@dataclass(frozen=True)
class Setting:
    problem: Problem
    job: Job
    signals: SignalMaker | None
    counts: dict[str, int]  # the run's own, which it keeps up to date
    probe: Probe | None  # None unless the run takes steps
    peaks: Callable[[], Array] | None  # the largest magnitude of each field so far; None unless steps are adaptive
    solve: Solve | None  # None in a run that a safeguard started itself

    @property
    def has_fixed_steps(self) -> bool:
        return self.probe is not None and self.job.dt is not None


@dataclass
class Evaluation:
    """One call of the reaction. Before calling it again, replace `rates` by a copy: it may reuse their array."""

    t: float
    state: Array
    rates: Array  # on the points
    source: Weighted  # as it was last read


@dataclass
class TakenStep:
    """States are in the coordinates of the algebra; the probe brings them to the points."""

    count: int  # with this one
    t: float
    state: Array
    previous: Array | None = None  # not kept by ordinary fixed steps
    first_forcing: Weighted | None = None  # under a Caputo derivative, what drove the first step
    # Only for adaptive steps:
    target: float | None = None  # the next output or edge
    sizes: Array | None = None  # of each field
    errors: Array | None = None


class Stop(Exception):
    """Ends a run. The caller gets a SolverError with this message and the last good state."""


class Safeguard:
    """Override the events that matter. Each comes on every rank alike.

    Arrays are the run's own, so copy what is kept.
    """

    def see_forcing(self, wall: Condition | None, t: float, values: Array | float) -> None:
        """What a wall's function gave; or, with no wall, the source function or a Separable's time factor."""

    def see_argument(self, u: Array) -> None:
        """What the reaction is about to get, and may change."""

    def see_reaction(self, evaluation: Evaluation) -> None:
        """What it gave."""

    def see_step(self, step: TakenStep) -> None:
        """Each accepted step. An adaptive one may pass the last output, or be taken again if a pulse turns up in it.

        A linear run with constant forcing may take none, even with dt. It shows only its outputs.
        """

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """A state that the caller gets."""

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        """Add to a checkpoint."""

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        """The checkpoint of an older release may hold nothing that `save` adds."""
