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
from .projected import can_be_projected, project
from .projected_steps import ProjectedSteps
from .run import Run

# The kinds of run. The first that suits a job takes it, unless it then gives None.
KINDS: list[tuple[Callable[[Context], bool], Callable[[Context], Integrator | None]]] = [
    (ClosedForm.suits, ClosedForm),
    (can_be_projected, project),
    (KrylovRun.suits, KrylovRun),
    (lambda context: context.is_exact, ExactRun),
    (lambda context: context.job.dt is None, AdaptiveSteps),
    (lambda context: context.job.time_order < 1, CaputoSteps),
    (ProjectedSteps.suits, ProjectedSteps),
    (lambda context: True, FixedSteps),
]


def launch(
    A: object,
    u0: object,
    job: Job,
    *,
    keep_outputs: bool = False,
    signals: SignalMaker | None = None,
    may_project: bool = True,
) -> Run:
    problem = job.problem(A, u0)
    context = Context(problem, job, keep_outputs, signals, may_project)
    integrator = _guarded_integrator(context, _solve_for_a_safeguard)
    return Run(context, integrator, problem.recorded() | job.recorded())


def _guarded_integrator(context: Context, solve: Solve | None) -> Integrator:
    """Also gives `context` its safeguards."""
    _refuse_inexact_memory(context)
    integrator = next(filter(None, (kind(context) for suits, kind in KINDS if suits(context))))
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
    """Without steps, a Caputo derivative needs a closed form or a projection. The Job alone cannot tell."""
    job = context.job
    if can_be_projected(context) or (context.is_exact and all(A.is_diagonal for A in context.problem.operators)):
        return
    features = {
        "a run that needs steps but has no dt": job.dt is None,
        "a method with no memory": not job.rule.takes_time_order and repr(job.method),
    }
    refuse_clashes(job.features() | features)
