"""With no reaction and at most a constant source, any number of steps is one factor per mode."""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ... import transforms
from ...runtime import checks
from ...runtime.types import Array
from ...space.operator import Numbers, Operator
from ...transforms import chebyshev, planning
from ...transforms.choice import FEW_MODES_FROM
from ...transforms.few_modes import FewModes
from ..algebra.base import Index
from ..algebra.choice import algebra_kind
from ..algebra.diagonal import DiagonalAlgebra
from ..algebra.scalar.mittag_leffler import MittagLeffler
from ..safeguards.base import Stop
from .base import Context, Integrator
from .needs import require_memory

_NEGLIGIBLE_LOG_GAIN = math.log(1e-18)  # beside the slowest mode's gain
_MOST_LIVE_MODES = 512  # along an axis; with more, a full transform is quicker

EqualSteps = Sequence[tuple[float, int]]  # dt, and how many such steps


class ClosedForm(Integrator):
    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        job = context.job
        is_real = algebra_kind(problem.operators, job.backend) is DiagonalAlgebra
        takes_walls = not problem.walls.conditions or job.rule.settles_exactly
        forgets = job.time_order == 1 or job.rule.exact
        return problem.has_closed_form and is_real and takes_walls and forgets

    def __init__(self, context: Context) -> None:
        """Picks a route for the modes that live on, and transforms the first state and the source."""
        job = context.job
        self._context = context
        self._schedule = job.schedule
        self._method = job.rule
        self._time_order = job.time_order
        self._problem, self._lift = context.problem.lifted()
        problem = self._problem
        box = problem.box
        self._precision = np.finfo(problem.dtype)
        dtype = self._precision.dtype
        later = job.schedule.outputs[job.schedule.outputs > job.t_start]
        self._outputs_left = len(later)
        slowest_mode = tuple(np.array([line.free.start]) for line in box.lines)
        self._slowest = [float(A.eigenvalues_of(slowest_mode)[0]) for A in problem.operators]

        can_settle = not problem.has_source or job.rule.settles_exactly
        may_drop_modes = job.backend == "auto" and box.size >= FEW_MODES_FROM and can_settle and job.time_order == 1
        live = self._live_modes(later[0]) if may_drop_modes and len(later) else None
        count = problem.members * (1 + problem.has_source + len(later))
        self._route: transforms.Route = transforms.choose_route(
            box, job.backend, dtype, context.threads, count, problem.members, live
        )
        self.route = self._route.name
        keeps_tables = len(later) > 1 and not self._route.consecutive
        require_memory(context, self._memory(keeps_tables), "a run")

        self._source = None
        self._settled = None
        with np.errstate(all="ignore"):
            self._modes = self._route.forward(problem.initial.astype(dtype, copy=False))
            if problem.profile is not None:
                self._source = self._route.forward(problem.profile.astype(dtype, copy=False))
                if live and isinstance(self._route, FewModes):
                    self._settled = self._settled_modes(live, context.threads)
        self._tables = [self._route.tabulate(A.eigenvalues_of) for A in problem.operators] if keeps_tables else None

    def advance(self, t: float, out: Array) -> None:
        """The last output takes the place of the first state's modes."""
        problem = self._problem
        route = self._route
        groups = self._groups(t)
        self._context.observe(t)
        self._outputs_left -= 1
        result = np.empty_like(self._modes) if self._outputs_left > 0 else self._modes
        trailing = (slice(None),) * (len(route.mode_shape) - 1)

        def scale(rows: slice) -> None:
            for index in range(len(problem.operators)):
                species = problem.species(index, len(route.mode_shape))
                part: Index = (..., rows, *trailing)
                gains = self._gains_of(index, rows, groups)
                target = np.multiply(self._modes[species][part], gains[0], result[species][part])
                if self._source is not None:
                    target += gains[1] * self._source[species][part]

        route.for_rows(scale)
        if problem.box.ranks.anywhere(not checks.all_finite(result)):
            raise Stop(f"the solution overflows {problem.dtype} before t={t:g}; rescale u")
        self._context.counts["steps"] = self._schedule.steps_to(t)
        problem.deliver(self._backward, result, out)
        if self._lift is not None:
            np.add(out, self._lift, out)

    def _memory(self, keeps_tables: bool) -> float:
        problem = self._problem
        route = self._route
        copies = 1 + problem.has_source + (self._outputs_left > 1)
        modes = copies * problem.members * math.prod(route.mode_shape)
        parts_to_join = problem.is_complex * math.prod(problem.state_shape)
        tables = keeps_tables * len(problem.operators) * route.table_memory()
        return route.dtype.itemsize * (modes + parts_to_join) + route.work_memory(problem.members) + tables

    def _backward(self, modes: Array, out: Array) -> Array:
        self._route.backward(modes, out)
        if self._settled is not None:
            out += self._settled
        return out

    def _settled_modes(self, live: list[int], threads: int) -> Array | None:
        """The part of the solution that the source holds in the dead modes. It is the same at every later time."""
        problem = self._problem
        box = self._problem.box
        dtype = self._route.dtype
        assert problem.profile is not None
        axes = tuple(range(-box.ndim, 0))
        if box.is_closed and not np.ptp(problem.profile, axes).any():
            return None  # a uniform source feeds only the mean

        def response(A: Operator, numbers: Numbers) -> Array:
            ranks = (line.speed_rank(k) < count for line, k, count in zip(box.lines, numbers, live, strict=True))
            return np.where(reduce(np.logical_and, ranks), 0, -1 / A.eigenvalues_of(numbers))

        settled = np.empty(problem.state_shape, dtype)
        for index, A in enumerate(problem.operators):
            species = problem.species(index, box.ndim)
            source = problem.profile[species].astype(dtype, copy=False)
            settled[species] = planning.plan(
                box, partial(response, A), "auto", threads, dtype, source.size // box.size
            )(source, None)
        return settled

    def _groups(self, t: float) -> EqualSteps:
        if self._method.exact:
            return [((t - self._schedule.start) ** self._time_order, 1)]
        count, rest = self._schedule.locate(t)
        return [group for group in ((self._schedule.step, count), (rest, 1)) if all(group)]

    def _gains_of(self, species: int, rows: slice, groups: EqualSteps) -> Array:
        A = self._problem.operators[species]
        route = self._route
        gains = partial(self._gains, groups, self._slowest[species])
        if route.consecutive:
            first = self._problem.box.lines[0].free.start
            return chebyshev.at_whole_numbers(
                lambda k: gains(A.eigenvalues_of((k,))), first + rows.start, first + rows.stop
            )
        return gains(
            A.eigenvalues_of(route.mode_numbers(rows)) if self._tables is None else self._tables[species][rows]
        )

    def _gains(self, groups: EqualSteps, slowest: float, eigenvalues: Array) -> Array:
        """What the groups multiply the state by and, in a second row, the source."""
        if self._time_order < 1:
            ((span, _),) = groups
            return np.stack(MittagLeffler(self._time_order)(span * eigenvalues, span)[: 1 + (self._source is not None)])
        method = self._method
        eps = float(self._precision.eps)
        tiny = float(self._precision.tiny)
        total = np.zeros((1 + (self._source is not None), *eigenvalues.shape))
        total[0] = 1
        for dt, count in groups:
            z = dt * eigenvalues
            log_gain = method.log_gain(z) * float(count)  # a plain power would lose digits in proportion to count
            # Gains far below round-off count as 0, as they would lead to slow subnormal numbers.
            top = float(count) * float(method.log_gain(np.array(dt * slowest)))
            floor = max(top + 2 * math.log(eps), math.log(tiny / eps))
            gain = np.exp(log_gain, out=np.zeros(z.shape), where=~(log_gain <= floor))
            flipped = z < method.negative_below if count % 2 and method.negative_below > -math.inf else None
            if flipped is not None:
                gain[flipped] *= -1
            total *= gain
            if self._source is not None:
                change = np.expm1(log_gain) if flipped is None else np.where(flipped, gain - 1, np.expm1(log_gain))
                total[1] += np.where(z == 0, count * dt, change / eigenvalues * method.source_weight(z))
        return total

    def _live_modes(self, t: float) -> list[int] | None:
        """Per axis, how many of the slowest modes are alive at `t` or later; None if that is too many."""
        lines = self._problem.box.lines
        if not all(line.mode_count for line in lines):
            return None
        dt, count = self._groups(t)[0]
        slowest = [np.array([line.free.start]) for line in lines]
        fastest = [np.array([line.n // 2 if line.walls.periodic else line.free.stop - 1]) for line in lines]

        def alive(A: Operator, numbers: list[Array]) -> Array:
            with np.errstate(all="ignore"):
                log_gain = self._method.log_gain(
                    dt * np.append(A.eigenvalues_of(tuple(numbers)), A.eigenvalues_of(tuple(slowest)))
                )
                return np.asarray(~(float(count) * (log_gain[:-1] - log_gain[-1]) < _NEGLIGIBLE_LOG_GAIN))

        counts = [1] * len(lines)
        for A in self._problem.operators:
            if alive(A, fastest)[0]:
                return None
            for axis, line in enumerate(lines):
                flags = alive(A, [*slowest[:axis], line.slowest(_MOST_LIVE_MODES), *slowest[axis + 1 :]])
                if flags[-1] and len(flags) < line.mode_count:
                    return None
                counts[axis] = max(counts[axis], int(np.flatnonzero(flags)[-1]) + 1)
        # A cosine and its sine share a factor in some routes, so they live or die together.
        return [min(count | line.walls.periodic, line.mode_count) for line, count in zip(lines, counts, strict=True)]
