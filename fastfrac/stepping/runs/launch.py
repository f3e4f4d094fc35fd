"""From the arguments of `solve` to a Run."""

from collections.abc import Callable

from ...runtime.types import Array
from ...space.clashes import refuse_clashes
from ..problem.job import Job
from ..problem.problem import Problem
from ..problem.signals import SignalMaker
from ..safeguards.base import Setting, Solve
from ..safeguards.table import SAFEGUARDS
from .adaptive import AdaptiveSteps
from .base import Context, Integrator
from .caputo import CaputoSteps
from .closed_form import ClosedForm
from .exact import ExactRun, KrylovRun
from .fixed import FixedSteps
from .run import Run

# The kinds of run. The first that suits a job takes it.
KINDS: list[tuple[Callable[[Context], bool], Callable[[Context], Integrator]]] = [
    (ClosedForm.suits, ClosedForm),
    (KrylovRun.suits, KrylovRun),
    (lambda context: context.is_exact, ExactRun),
    (lambda context: context.job.dt is None, AdaptiveSteps),
    (lambda context: context.job.time_order < 1, CaputoSteps),
    (lambda context: True, FixedSteps),
]


def launch(A: object, u0: object, job: Job, *, keep_outputs: bool = False, signals: SignalMaker | None = None) -> Run:
    problem = Problem(A, u0, job.source, job.reaction, job.walls)
    context = Context(problem, job, keep_outputs, signals)
    integrator = _guarded_integrator(context, _solve_for_a_safeguard)
    return Run(context, integrator, problem.recorded() | job.recorded())


def _guarded_integrator(context: Context, solve: Solve | None) -> Integrator:
    """Also gives `context` its safeguards."""
    _refuse_inexact_memory(context)
    kind = next(kind for suits, kind in KINDS if suits(context))
    integrator = kind(context)
    setting = Setting(
        context.problem, context.job, context.signals, context.counts, integrator.probe, integrator.peaks, solve
    )
    for make in SAFEGUARDS:
        context.safeguards += make(setting)
    return integrator


def _solve_for_a_safeguard(problem: Problem, job: Job, signals: SignalMaker | None) -> Array:
    context = Context(problem, job, True, signals)
    return Run(context, _guarded_integrator(context, None), {}).all_states()


def _refuse_inexact_memory(context: Context) -> None:
    """Without steps, a Caputo derivative needs a diagonal A and constant forcing. The Job alone cannot tell."""
    job = context.job
    if context.is_exact and all(A.is_diagonal for A in context.problem.operators):
        return
    features = {
        "a run without dt that is not exact": job.dt is None,
        "a method with no memory": not job.rule.takes_time_order and repr(job.method),
    }
    refuse_clashes(job.features() | features)
