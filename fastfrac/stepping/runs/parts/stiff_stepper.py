"""One step of the Rosenbrock method, and the estimate of its error. Its stages are fields on the points."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ....runtime.threads import blas_threads
from ....runtime.types import Array
from ....transforms.compiled import aligned_zeros
from ...algebra.scalar.terms import Resolvent, Weighted
from ...methods import rosenbrock
from ...methods.rosenbrock import CARRIED, GAMMA, NODES, SLOPES, STAGES
from ...safeguards.measures.probe import Probe
from ...safeguards.measures.round_off import noise_of
from .forcing import Forcing
from .jacobian import Jacobian
from .trajectory import Point

_KEPT_RESOLVENTS = 3
_NOISE = 30  # times rtol; a concentration that is less far below 0 got there by the error of the steps
_MOST_NOISE = 0.05  # of its field's size
_DOUBTFUL = 0.25  # the same, for what the Jacobian misses in a step
_WILD = 30  # a field that rises from 0 as a high power of time stays below this


class NotPointwise(Exception):
    """The reaction links points, or members of a batch, or is random. Its Jacobian is then unknown."""


class StiffStepper:
    def __init__(self, probe: Probe, forcing: Forcing, rtol: float) -> None:
        problem = probe.problem
        self._probe = probe
        self._algebra = algebra = probe.algebra
        self._forcing = forcing
        self._resolvent = lru_cache(_KEPT_RESOLVENTS)(partial(algebra.factors, Resolvent(GAMMA)))
        self.jacobian = Jacobian(problem)
        self._noise = min(_NOISE * rtol, _MOST_NOISE)
        initial = problem.initial.reshape(probe.magnitudes.shape)
        self._is_concentration = problem.box.ranks.largest(-initial.min(axis=2, keepdims=True).astype(float)) <= 0
        self._is_concentration &= not problem.is_complex
        self._floors: Array | None = None  # below which the reaction sees no value in this step
        self._measured_at: tuple[float, float] | None = None  # the time, and that at which the forcing was read
        self._u = self._rates = self._new = np.zeros(0)
        self._stages = np.zeros((len(NODES), *problem.state_shape))
        self._sources = [aligned_zeros(algebra.shape) for _ in range(3 * problem.has_changing_forcing)]
        self._tau = 0.0
        self._at_each_point: Callable[[Array], Array] = np.asarray  # the last step's (1 - tau J)^-1
        self._outruns_growth = False  # whether the last step was too long to follow some growth

    def linearise(self, start: Point, dt: float) -> None:
        """Once for each point, however many steps are tried from it."""
        t = self._forcing.within_window(start.t)
        if self._measured_at == (start.t, t):
            return
        self._measured_at = None
        seen: list[Array] = []
        self._rates = self._forcing.reaction(t, start.u, start, look=lambda u: seen.append(u.copy())).copy()
        self._u = seen[-1]
        self._floors = self._against_runaway(start.sizes)
        if self._floors is not None:
            self._rates = self._reaction(t, self._u.copy()).copy()
        sizes = (
            start.sizes if start.sizes.all() else np.where(start.sizes, start.sizes, self._largest(dt * self._rates))
        )
        if not self.jacobian.measure(partial(self._reaction, t), self._u, self._rates, sizes):
            raise NotPointwise
        self._measured_at = start.t, t

    @blas_threads(1)  # its idle threads would spin on the cores that the transforms need
    def step(self, start: Point, dt: float, end: float, result: Point) -> None:
        """`end` is start.t + dt, without the round-off."""
        self.linearise(start, dt)
        self._tau = tau = GAMMA * dt
        (resolvent,) = self._resolvent(dt)
        self._at_each_point, self._outruns_growth = self.jacobian.resolvent(tau)
        source = self._source(start.t, dt, end)
        trend = self._trend(start.t, dt, end)
        for i, (node, slope) in enumerate(zip(NODES.tolist(), SLOPES.tolist(), strict=True)):
            stage = self._u + self._combined(STAGES[i, :i]) if i else self._u
            rates = (
                self._rates_of_a_stage(end if node == 1 else start.t + node * dt, stage, start) if i else self._rates
            )
            pushed = tau * (rates if trend is None else rates + slope * trend)
            if i:
                pushed += self._combined(GAMMA * CARRIED[i, :i])
            sources = [(tau * weight, state) for weight, state in source(node, slope)]
            self._stages[i] = self._at_each_point(self._algebra.increment(resolvent, stage, pushed, sources))
        self._new = self._u + self._combined(rosenbrock.RESULT)
        self._algebra.forward(self._new, result.u)
        result.t = end
        result.forcing_known = False

    def sizes_and_errors(self, result: Point, neighbour: Point | None) -> tuple[Array, Array]:
        """Of each field, after the last step."""
        sizes = self._largest(self._new)
        errors = self._largest(self._combined(rosenbrock.ERROR))
        # A wild step must not pass for one in which a field rises from 0, and so set the scale of later errors.
        if self._outruns_growth or ((errors > _DOUBTFUL * sizes).any() and self._misses(_WILD, result.t)):
            errors += np.inf
        return sizes, errors

    def is_in_doubt(self, end: float) -> bool:
        """Whether a fixed step has met a reaction that its Jacobian does not describe.

        The estimate of the error would not tell, as it is large after any fast decay, which the step does get right.
        """
        return self._outruns_growth or self._misses(_DOUBTFUL, end)

    def _misses(self, share: float, end: float) -> bool:
        """Whether what the Jacobian missed in the last step moves some field by more than this share of its size."""
        end = self._forcing.within_window(end)
        at_the_end = self._reaction(end, self._new.copy()).copy()
        surprise = at_the_end - self._reaction(end, self._u.copy()) - self.jacobian.times(self._new - self._u)
        effect = self._largest(self._at_each_point(self._tau * surprise))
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

    def _source(self, t: float, dt: float, end: float) -> Callable[[float, float], Weighted]:
        """From a stage's node and slope. It is read at three times, as by the exponential method."""
        forcing = self._forcing
        if not self._sources:
            return lambda node, slope: forcing.source(t)
        for time, state in zip((t, t + dt / 2, end), self._sources, strict=True):
            self._algebra.sum(state, forcing.source(forcing.within_window(time)))
        return lambda node, slope: list(zip(rosenbrock.parabola(node, slope), self._sources, strict=True))

    def _trend(self, t: float, dt: float, end: float) -> Array | None:
        """dt times the reaction's own change with time, if it has one."""
        within_window = self._forcing.within_window
        to_the_end = self._reaction(within_window(end), self._u.copy()) - self._rates
        if not self._probe.problem.box.ranks.anywhere(to_the_end.any()):
            return None
        return 4 * (self._reaction(within_window(t + dt / 2), self._u.copy()) - self._rates) - to_the_end

    def _rates_of_a_stage(self, t: float, u: Array, start: Point) -> Array:
        seen = u if self._floors is None else np.maximum(u, self._floors)
        return self._forcing.reaction(self._forcing.within_window(t), seen, start, is_on_points=True)

    def _reaction(self, t: float, u: Array) -> Array:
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
