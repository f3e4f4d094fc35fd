"""How far two right solutions may differ. Each species of each member of a batch has its own scale."""

import math
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..solution import Solution
from .case import Case
from .probes import EPS, norm_bound
from .report import Comparison

PLAINLY_WRONG = 0.01  # of a field's size, whatever the tolerance asked for
FEWEST_STEP_ERRORS = 10  # two adaptive runs differ by a few tolerances, however few their steps

_OUTPUT_ULPS = 20  # that a transform pair leaves, in the precision of the result
_STEP_ULPS = 4  # that a step adds, in double precision
_MOST_COUNTED_STEPS = 10**5  # more are taken at once, in closed form
_MATRIX_ULPS = 4  # of dt |A| u, which a step loses on a matrix
_REACTION_MARGIN = 10  # a reaction adds its own round-off, and that of two transforms for each call
_ITERATION_ERROR = 1e-10  # of the solution, for each fixed step that is solved by iteration
_FEWEST_ITERATED_STEPS = 10  # a single step may miss by more than the mean of many
_FLOW_SHARE = 0.1  # of rtol, for a flow by iteration, whose sums are held to far less
_LOOSEST_FLOW_RTOL = 1e-4  # a looser rtol is no excuse for a wrong flow
_PROJECTION_ERROR = 3e-9  # of the solution, for fixed steps that are taken in a small space
_HISTORY_ERROR = 1e-9  # of the solution, as the history of a Caputo derivative is compressed
_NUDGE = 1e-12  # of a field's scale: clear of round-off, yet small enough to act linearly
_NOISE_MARGIN = 10  # between two samples of a field that is only noise


class Tolerances:
    """Arrays have an entry for each field. `peaks` are those of an adaptive run, and None otherwise."""

    def __init__(self, case: Case, fast: Solution, peaks: Array | None) -> None:
        """Finds the scale of each field, from the fast run's outputs."""
        self._case = case
        self._margin = _REACTION_MARGIN if case.problem.has_reaction else 1
        self.weakened_by = 1.0  # the largest magnification that a comparison has needed
        job = case.job

        self.size = np.maximum(case.largest(case.u0), case.largest(fast.u))
        self.step_error = np.zeros_like(self.size)
        if peaks is not None:
            self.size = np.maximum(self.size, peaks)
            self.step_error = job.rtol * self.size + (job.atol or 0)

        # Round-off follows the forcing too, even where its effects cancel.
        inputs = _input_sizes(case)
        self._has_input = inputs > 0
        self.scale = np.maximum(self.size, inputs)
        steps = min(fast.stats.steps, _MOST_COUNTED_STEPS)
        ulps = _OUTPUT_ULPS * float(np.finfo(fast.u.dtype).eps) + _STEP_ULPS * EPS * steps
        self.round_off = self._margin * ulps * self.scale
        self.largest_round_off = float(self.round_off.max())
        if not case.problem.has_reaction:
            is_empty = ~self._has_input & (self.size <= self.largest_round_off)
            self.round_off[is_empty] = self.largest_round_off  # it has no scale of its own

        if fast.stats.route == "krylov" and peaks is None:  # iterations stop short of round-off
            of_a_flow = _FLOW_SHARE * min(job.rtol, _LOOSEST_FLOW_RTOL)
            of_steps = _ITERATION_ERROR * (steps + _FEWEST_ITERATED_STEPS)
            self.round_off += self.size * (of_a_flow if job.dt is None else of_steps)
        if fast.stats.route == "projected" and job.dt is not None:
            self.round_off += _PROJECTION_ERROR * self.size
        if job.time_order < 1 and not job.rule.exact:
            self.round_off += _HISTORY_ERROR * self.size

    @cached_property
    def norm(self) -> float:
        """|A|, of the stiffest species."""
        return max(map(norm_bound, self._case.operators))

    @property
    def of_matrices(self) -> Array:
        """The round-off of a reference that multiplies by A, or eliminates in it."""
        lost = self._margin * _MATRIX_ULPS * EPS * self._case.reach * self.norm * self.size
        return np.asarray(self.round_off + lost)

    def widened(self, tolerances: Array) -> Array:
        """By as much as the reaction magnifies round-off, and passes it from field to field."""
        if not self._case.problem.has_reaction:
            return tolerances
        return np.asarray(tolerances * self._magnifications + self.passed_on)

    def widened_if_need_be(self, tolerances: Array, errors: Array) -> Array:
        """That takes two more runs, so it is done only for `errors` that would fail otherwise."""
        needs_more = errors > tolerances
        if not (self._case.problem.has_reaction and needs_more.any()):
            return tolerances
        # A field that holds only the round-off of others changes wholly, and that is no instability.
        own = self._magnifications[needs_more & self._has_input].max(initial=1)
        overall = self._response[0].max() / (_NUDGE * self.scale.max() or 1)
        self.weakened_by = max(self.weakened_by, float(own), float(overall))
        return self.widened(tolerances)

    @property
    def passed_on(self) -> Array:
        """The round-off of larger fields, in each field that it can reach by way of the reaction."""
        change, is_zero = self._response
        noise = np.minimum(_NOISE_MARGIN * change, self.largest_round_off)
        return np.where(is_zero, self.largest_round_off, noise)

    def compare(self, what: str, errors: Array, tolerances: Array) -> list[Comparison]:
        """For each species, the member of the batch that comes closest to failing."""
        found = []
        with np.errstate(all="ignore"):
            shares = np.where(errors == 0, 0, errors / tolerances)
        for species, of_members in enumerate(shares):
            member = tuple(map(int, np.unravel_index(of_members.argmax(), of_members.shape)))
            name = f"{what}, species {species}" if self._case.problem.is_system else what
            if member:
                name += f", member {member[0] if len(member) == 1 else member}"
            found.append(Comparison(name, float(errors[species][member]), float(tolerances[species][member])))
        return found

    @property
    def _magnifications(self) -> Array:
        nudges = _NUDGE * self.scale
        return np.asarray(np.maximum(self._response[0] / np.where(nudges > 0, nudges, math.inf), 1))

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """How far each field moves if u0 and what the reaction sees are nudged; and whether it stays 0.

        Both runs take the plainest transforms, lest a fault of the faster ones pass for noise.
        """
        case = self._case
        reaction = case.job.reaction
        assert reaction is not None
        random = np.random.default_rng(0)
        scales = self.scale.reshape(*self.scale.shape, *[1] * case.box.ndim)
        # Fields get means that differ, so that the nudge shows in a difference of two of them.
        shares = _NUDGE * (random.random(scales.shape) + random.random(case.shape))
        factors = case.as_given(1 + shares)

        u0 = case.u0.astype(case.double)
        job = replace(case.job, backend="scipy")
        nudged_job = replace(job, reaction=lambda t, u: reaction(t, u * factors))
        try:
            states = case.states_of(case.launch(job, u0))
            nudged = case.states_of(case.launch(nudged_job, u0 + shares * scales))
        except SolverError:  # so small a change makes it blow up
            return self.scale, self.scale == 0
        return case.largest(nudged - states), case.largest(states) == 0


def _input_sizes(case: Case) -> Array:
    """For each field, the largest of u0, the walls' values, and what the source adds over the span."""
    problem = case.problem
    sizes = case.largest(case.u0)
    walls = case.reread_walls(by_matrices=False)
    for t in case.sample_times if problem.has_changing_forcing else [case.job.t_start]:
        sizes = np.fmax(sizes, walls.sizes(t, case.reach))
        if problem.has_source:
            sizes = np.fmax(sizes, case.reach * case.largest(np.asarray(case.source(t))))
    return sizes
