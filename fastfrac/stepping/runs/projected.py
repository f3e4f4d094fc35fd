"""A linear run whose forcing is a few fixed fields times functions of time. It takes no step on the grid."""

import math
from functools import partial

import numpy as np

from ... import transforms
from ...errors import SolverError
from ...runtime.threads import blas_threads
from ...runtime.types import DOUBLE, Array
from ..algebra.choice import algebra_kind
from ..algebra.diagonal import DiagonalAlgebra
from ..algebra.expansion import Accuracy, Expansion, Summand, Unreachable
from ..algebra.krylov.iterations import Stalled
from ..algebra.krylov.solver import Solver
from ..algebra.krylov_expansion import KrylovExpansion
from ..algebra.modal_expansion import ModalExpansion
from ..methods import KROGSTAD, responses
from ..problem.problem import Problem
from ..problem.shapes import Shape, Shapes
from ..problem.storage import memory_of
from .base import Context, Integrator
from .needs import require_memory

TIGHTEST_RTOL = 1e-11  # the scalar responses have about two more digits
MOST_OUTPUTS = 2**14
_LONGEST_SPACE = 100  # vectors; its eigenvalues then cost as much as its solves
_LONGEST_ON_A_LARGE_GRID = 36
_LARGE_GRID = 2**18  # points
_SOLVER_SHARE = 0.5  # of its usual memory, as the solves are seldom at their longest when the space is
_JUMP = 1e-6  # of a function's range

FAILURES = Unreachable, Stalled, np.linalg.LinAlgError


def can_be_projected(context: Context) -> bool:
    """As far as the arguments tell."""
    problem = context.problem
    job = context.job
    is_linear = not (problem.has_reaction or problem.has_general_source)
    is_free = job.dt is None and job.rule is KROGSTAD and job.backend != "dense" and context.may_project
    if not (is_linear and is_free):
        return False
    if job.time_order < 1:
        return not (context.is_exact and all(A.is_diagonal for A in problem.operators))
    return not context.is_exact and job.rtol >= TIGHTEST_RTOL


def project(context: Context) -> "Projected | None":
    """None if steps must do it after all. Under a Caputo derivative those need a dt, which only the caller can give."""
    try:
        with np.errstate(all="ignore"), blas_threads(1):
            return Projected(context)
    except MemoryError:
        if context.job.time_order < 1:
            raise
    except FAILURES as error:
        if context.job.time_order < 1:
            problem = context.problem
            cause = error if isinstance(error, Unreachable) else "its iterations do not converge"
            u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
            message = f"this run with time_order needs steps, as {cause}; give dt"
            raise SolverError(message, context.job.t_start, u0) from None
    return None


class Projected(Integrator):
    """All the work but lifting the outputs is done at once, so that steps can take over if it fails."""

    route = "projected"

    def __init__(self, context: Context) -> None:
        job = context.job
        self._context = context
        outputs = np.minimum(job.schedule.outputs, job.t_end)
        self._times = np.unique(outputs[outputs > job.t_start])
        if len(self._times) > MOST_OUTPUTS:
            raise Unreachable("it has too many outputs")
        self._expansion = self._expand() if len(self._times) else None

    def advance(self, t: float, out: Array) -> None:
        index = int(np.searchsorted(self._times, t))
        assert self._expansion is not None and self._times[index] == t
        lift(self._context, self._expansion, index, t, out)

    def _expand(self) -> Expansion:
        """Samples the forcing, and solves for the first state and for each shape of it."""
        context = self._context
        problem = context.problem
        job = context.job
        rtol = max(job.rtol, TIGHTEST_RTOL)
        sampler = Shapes(problem, context.timeline, self._times, rtol)
        shapes = sampler.find()
        if shapes is None:
            raise Unreachable("its forcing is not finite, is too rough, or keeps changing its shape")
        elapsed = self._times - job.t_start
        memories = [memory_of(storage, job.time_order) for storage in problem.storage or [None]]
        summands = []
        for memory in dict.fromkeys(memories):
            own = partial(_of_some_species, problem, [other == memory for other in memories])
            summands += [Summand(own(field), responses.of_a_forcing(g, elapsed, memory)) for field, g in shapes]
            if not shapes or problem.box.ranks.anywhere(problem.initial.any()):
                summands.append(Summand(own(problem.initial), responses.of_the_start(elapsed, memory)))
        slow = min(memory.rate_of(elapsed[-1]) for memory in memories)
        fast = max(memory.rate_of(_shortest_scale(shapes, elapsed)) for memory in memories)
        is_long = any(memory.has_a_cut for memory in memories)  # then nothing fades far
        atol = math.inf if job.atol is None or is_long else job.atol
        expansion = expansion_of(context, summands, Accuracy(rtol, atol, slow, fast), len(elapsed))
        context.counts["evaluations"] = sampler.evaluations
        return expansion


def _of_some_species(problem: Problem, are_kept: list[bool], state: Array) -> Array:
    return state if all(are_kept) else state * np.reshape(are_kept, (-1, *[1] * (len(problem.shape) - 1)))


def expansion_of(context: Context, summands: list[Summand], accuracy: Accuracy, outputs: int) -> Expansion:
    """It raises one of FAILURES if the tolerance cannot be met."""
    problem = context.problem
    box = problem.box
    backend = context.job.backend
    field = 8 * math.prod(box.local_shape)
    if algebra_kind(problem.operators, backend) is DiagonalAlgebra:
        count = problem.members * (len(summands) + outputs)
        route = transforms.choose_route(box, backend, DOUBLE, context.threads, count, problem.members)
        fields = problem.members * (len(summands) + 1) + 2 * len(problem.operators)
        require_memory(context, field * fields + route.work_memory(problem.members), "a run")
        return ModalExpansion(problem, route, summands, accuracy)
    longest = _LONGEST_ON_A_LARGE_GRID if box.size > _LARGE_GRID else _LONGEST_SPACE
    kept = problem.members * len(summands) * min(outputs, longest)
    work = _SOLVER_SHARE * max(Solver.work_memory(A, follows_flows=False) for A in problem.operators)
    require_memory(context, field * (longest + kept) + work, "a run")
    solvers = [Solver(A, backend, context.threads) for A in problem.operators]
    return KrylovExpansion(problem, solvers, summands, accuracy, longest)


def lift(context: Context, expansion: Expansion, index: int, t: float, out: Array) -> None:
    """Put the output with this number into `out`."""
    context.observe(t)
    is_direct = out.dtype == DOUBLE
    with blas_threads(context.threads):
        state = expansion.sum(index, out if is_direct else np.empty(context.problem.state_shape))
    if not is_direct:
        context.problem.join(state, out)
    context.finish_exactly(t, out)


def _shortest_scale(shapes: list[Shape], elapsed: Array) -> float:
    """The least time over which an output is shaped: since the start or the last jump, or by the forcing's slope."""
    fastest = 1 / float(elapsed[0])
    for _, g in shapes:
        values = g.values[..., 0]
        swing = float(np.ptp(values)) or 1.0
        has_jumped = np.abs(values[1:, 0] - values[:-1, -1]) > _JUMP * swing
        jumps = np.r_[0, g.bounds[1:-1][has_jumped]]
        ages = elapsed - jumps[np.searchsorted(jumps, elapsed) - 1]
        panels = np.searchsorted(g.bounds, elapsed).clip(1, len(values)) - 1
        slopes = np.ptp(values[panels], axis=1) / np.diff(g.bounds)[panels]
        fastest = max(fastest, 1 / ages.min(), 2 * slopes.max() / swing)
    return 1 / fastest
