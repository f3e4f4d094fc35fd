"""One step of the Rosenbrock method, and the estimate of its error. Its stages are fields on the points."""

from functools import partial

import numpy as np

from ....runtime.threads import blas_threads
from ....runtime.types import Array
from ....transforms.compiled import aligned_zeros
from ...methods import rosenbrock
from ...methods.rosenbrock import CARRIED, GAMMA, NODES, SLOPES, STAGES
from ...safeguards.measures.probe import Probe
from ...safeguards.measures.round_off import noise_of
from .controller import Tolerance
from .forcing import Forcing
from .jacobian import Jacobian
from .stage_solver import Resolvents, StageSolver
from .stores import Stores
from .trajectory import Point

_PARABOLAS = np.array(list(map(rosenbrock.parabola, NODES, SLOPES)))
_FIXED_RTOL = 1e-5  # stands for the tolerance that fixed steps do not have
_SOLVE_SHARE = 0.03  # of rtol
_NOISE = 30  # times rtol; a concentration that is less far below 0 got there by the error of the steps
_MOST_NOISE = 0.05  # of its field's size
_DOUBTFUL = 0.25  # the same, for what the Jacobian misses in a step
_WILD = 30  # a field that rises from 0 as a high power of time stays below this


class NotPointwise(Exception):
    """The reaction links points, or members of a batch, or is random. Its Jacobian is then unknown."""


class StiffStepper:
    def __init__(self, probe: Probe, forcing: Forcing, tolerance: Tolerance | None, stores: Stores | None) -> None:
        """Fixed steps have no `tolerance`."""
        problem = probe.problem
        self._probe = probe
        self._algebra = probe.algebra
        self._forcing = forcing
        self._stores = stores
        self.jacobian = Jacobian(problem)
        self._tolerance = tolerance
        # A stage is about rtol^(1/3) of the state, so it needs that many digits fewer.
        resolvents = Resolvents(probe, _SOLVE_SHARE * tolerance.rtol ** (2 / 3) if tolerance else 0.0)
        self._solver = StageSolver(probe, resolvents, self.jacobian)
        self._noise = min(_NOISE * (tolerance.rtol if tolerance else _FIXED_RTOL), _MOST_NOISE)
        initial = problem.initial.reshape(probe.magnitudes.shape)
        self._is_concentration = problem.box.ranks.largest(-initial.min(axis=2, keepdims=True).astype(float)) <= 0
        self._is_concentration &= not problem.is_complex
        self._floors: Array | None = None  # below which the reaction sees no value in this step
        self._measured_at: tuple[float, float] | None = None  # the time, and that at which the forcing was read
        self._u = self._rates = self._new = np.zeros(0)
        self._stages = np.zeros((len(NODES), *problem.state_shape))
        self._store_stages = np.zeros((len(NODES), *(stores.shape if stores else ())))

    def linearise(self, start: Point, dt: float) -> None:
        """Once for each point, however many steps are tried from it."""
        t = self._forcing.within_window(start.t)
        if self._measured_at == (start.t, t):
            return
        self._measured_at = None
        if not self._probe.problem.has_reaction:
            self._u = self._probe.on_points(start.u)
            self._rates = np.zeros(self._u.shape)
            start.sizes = self._largest(self._u)
            return
        seen: list[Array] = []
        self._rates = self._forcing.reaction(t, start.u, start, look=lambda u: seen.append(u.copy())).copy()
        self._u = seen[-1]
        self._floors = self._against_runaway(start.sizes)
        if self._floors is not None:
            self._rates = self._reaction(t, self._u.copy()).copy()
        sizes = start.sizes
        if not sizes.all():
            sizes = np.where(sizes, sizes, self._largest(dt * self._rates))
        is_pointwise = self.jacobian.measure(partial(self._reaction, t), self._u, self._rates, sizes)
        if not (is_pointwise or self._stores):  # no other method could take over there, and J = 0 keeps the order
            raise NotPointwise
        self._measured_at = start.t, t

    @blas_threads(1)  # its idle threads would spin on the cores that the transforms need
    def step(self, start: Point, dt: float, end: float, result: Point) -> None:
        """`end` is start.t + dt, without the round-off."""
        self._new = np.zeros(0)
        self.linearise(start, dt)
        tau = GAMMA * dt
        masses = self._stores.masses(tau) if self._stores else 1.0
        self._solver.prepare(tau / masses)
        self._fill_with_known_rates(start, dt, end)
        allowed = self._tolerance.allowed(start.sizes, dt, 0) if self._tolerance else _FIXED_RTOL * start.sizes
        for i, node in enumerate(NODES.tolist()):
            self._take_stage(i, end if node == 1 else start.t + node * dt, tau, masses, start, allowed)
        if self._stores:
            result.stores = start.stores + np.tensordot(rosenbrock.RESULT, self._store_stages, 1)
        self._new = self._u + self._combined(rosenbrock.RESULT)
        self._algebra.forward(self._new, result.u)
        result.t = end
        result.forcing_known = False

    def _take_stage(self, i: int, t: float, tau: float, masses: float | Array, start: Point, allowed: Array) -> None:
        """Until then, a stage's array gathers the right side of its equation."""
        stores = self._stores
        own = self._stages[i]
        own += self._rates_of_a_stage(t, self._state_of_stage(i), start) if i else self._rates
        own *= tau
        if i:
            own += self._combined(GAMMA * CARRIED[i, :i])
        if stores:
            carried = np.tensordot(GAMMA * CARRIED[i, :i], self._store_stages[:i], 1)
            contents = start.stores + np.tensordot(STAGES[i, :i], self._store_stages[:i], 1) + carried
            own += stores.release(tau, self._state_of_stage(i), contents)
            own /= masses
        transport = self._solver.solve(own, allowed)
        for later in range(i + 1, len(NODES)):
            self._stages[later] += transport * (STAGES[later, i] * masses / tau)
        if stores:
            self._store_stages[i] = carried + stores.uptake(tau, self._state_of_stage(i) + own, contents)

    def _state_of_stage(self, i: int) -> Array:
        return self._u + self._combined(STAGES[i, :i]) if i else self._u

    def sizes_and_errors(self, result: Point, neighbour: Point | None) -> tuple[Array, Array]:
        """Of each field, after the last step."""
        sizes = self._largest(self._new)
        errors = self._largest(self._combined(rosenbrock.ERROR))
        # A wild step must not pass for one in which a field rises from 0, and so set the scale of later errors.
        if self._solver.has_failed or ((errors > _DOUBTFUL * sizes).any() and self._misses(_WILD, result.t)):
            errors += np.inf
        return sizes, errors

    def is_in_doubt(self, end: float) -> bool:
        """Whether a fixed step has met a reaction that its Jacobian does not describe.

        The estimate of the error would not tell, as it is large after any fast decay, which the step does get right.
        """
        return self._solver.has_failed or self._misses(_DOUBTFUL, end) or self._has_overshot_zero(end)

    def _has_overshot_zero(self, end: float) -> bool:
        """Whether a concentration is now well below 0, and sinks on, though the reaction would have stopped at 0."""
        shape = self._probe.magnitudes.shape
        anywhere = self._probe.problem.box.ranks.anywhere
        depth = _DOUBTFUL * self._largest(self._new)[:, None]
        is_deep = self._is_concentration & (self._new.reshape(shape) < -depth)
        if not anywhere(is_deep.any()):
            return False
        is_sinking = self._reaction(end, self._new.copy()).reshape(shape) < 0
        would_stop = self._reaction(end, np.maximum(self._new, 0)).reshape(shape) >= 0
        return anywhere((is_deep & is_sinking & would_stop).any())

    def _misses(self, share: float, end: float) -> bool:
        """Whether what the Jacobian missed in the last step moves some field by more than this share of its size."""
        end = self._forcing.within_window(end)
        at_the_end = self._reaction(end, self._new.copy()).copy()
        surprise = at_the_end - self._reaction(end, self._u.copy()) - self.jacobian.times(self._new - self._u)
        effect = self._largest(self._solver.at_each_point(self._solver.tau * surprise))
        sizes = np.maximum(self._largest(self._new), self._largest(self._u))
        is_visible = effect > noise_of(sizes, len(self._probe.problem.operators))
        return bool((is_visible & (effect > share * sizes)).any())

    def interpolate(self, share: float, t: float, result: Point) -> None:
        """The state at `t`, which is this share of the way through the last step."""
        self._algebra.forward(self._u + self._combined(rosenbrock.result_at(share)), result.u)
        result.t = t
        result.forcing_known = False

    def _combined(self, weights: Array) -> Array:
        stages = self._stages[: len(weights)]
        return np.asarray(weights.dot(stages.reshape(len(weights), -1)).reshape(stages.shape[1:]))

    def _largest(self, u: Array) -> Array:
        return self._probe.magnitudes.largest(u)

    def _fill_with_known_rates(self, start: Point, dt: float, end: float) -> None:
        """Each stage gets A u, the source and the trend. The source is read at three times, as by other methods."""
        forcing = self._forcing
        transport = self._algebra.apply(start.u, forcing.stage)
        if self._probe.problem.has_changing_forcing:
            times = map(forcing.within_window, (start.t, start.t + dt / 2, end))
            readings = np.array([self._with_source(transport, t).reshape(-1) for t in times])
            np.dot(_PARABOLAS, readings, self._stages.reshape(len(NODES), -1))
        else:
            self._stages[...] = self._with_source(transport, start.t)
        if (trend := self._trend(start.t, dt, end)) is not None:
            for rates, slope in zip(self._stages, SLOPES.tolist(), strict=True):
                rates += slope * trend

    def _with_source(self, state: Array, t: float) -> Array:
        if terms := self._forcing.source(t):
            state = self._algebra.sum(aligned_zeros(state.shape), [(1, state), *terms])
        return self._probe.on_points(state)

    def _trend(self, t: float, dt: float, end: float) -> Array | None:
        """dt times the reaction's own change with time, if it has one."""
        within_window = self._forcing.within_window
        to_the_end = self._reaction(within_window(end), self._u.copy()) - self._rates
        if not self._probe.problem.box.ranks.anywhere(to_the_end.any()):
            return None
        return 4 * (self._reaction(within_window(t + dt / 2), self._u.copy()) - self._rates) - to_the_end

    def _rates_of_a_stage(self, t: float, u: Array, start: Point) -> Array:
        if not self._probe.problem.has_reaction:
            return self._rates
        seen = u if self._floors is None else np.maximum(u, self._floors)
        return self._forcing.reaction(self._forcing.within_window(t), seen, start, is_on_points=True)

    def _reaction(self, t: float, u: Array) -> Array:
        if not self._probe.problem.has_reaction:
            return self._rates
        return self._probe.reaction(t, u if self._floors is None else np.maximum(u, self._floors))

    def _against_runaway(self, sizes: Array) -> Array | None:
        """A concentration that has slipped below 0, and that the reaction drives further down, is seen as 0."""
        shape = self._probe.magnitudes.shape
        u = self._u.reshape(shape)
        is_sinking = np.maximum(u, self._rates.reshape(shape)) < 0
        if is_sinking.any():
            is_sinking &= self._is_concentration & (u > -self._noise * sizes[:, None])
        if not self._probe.problem.box.ranks.anywhere(is_sinking.any()):
            return None
        return np.where(is_sinking, 0, -np.inf).reshape(self._u.shape)
