"""One step by a Method, and the estimate of its error."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from ....runtime.types import Array
from ....transforms.compiled import aligned_zeros
from ...algebra.scalar.terms import Factor, Term, Weighted
from ...methods.base import Method, TriedStep
from ...safeguards.measures.probe import Probe
from .forcing import Forcing
from .trajectory import Point

KEPT_ADAPTIVE_FACTORS = 3  # sets, for the lengths that were used last


class Stepper:
    """It is also the `Step` that a method sees."""

    def __init__(self, probe: Probe, forcing: Forcing, method: Method, start: Point, fixed_dt: float | None) -> None:
        self._probe = probe
        self._algebra = probe.algebra
        self._forcing = forcing
        self._method = method
        self._fixed_dt = fixed_dt
        self._factors: dict[float, Sequence[Factor]] = {}
        self._arrays: dict[str, Array] = defaultdict(partial(aligned_zeros, probe.algebra.shape))  # by a method's names
        self._start = start
        self.u = start.u
        self.t = self.end = start.t
        self.dt = 0.0

    def step(self, start: Point, dt: float, end: float, result: Point) -> None:
        """`end` is start.t + dt, without the round-off."""
        self._start = start
        self.u = start.u
        self.t = start.t
        self.dt = dt
        self.end = end
        self._algebra.sum(result.u, self._method.step(self, *self._factors_for(dt)))
        result.t = end
        result.forcing_known = False

    def sizes_and_errors(self, result: Point, neighbour: Point | None) -> tuple[Array, Array]:
        """Of each field, after the last step. `neighbour` is a point outside that step whose forcing is known."""
        assert self._method.estimate is not None
        self._forcing.at(result)  # for a reaction, this brings it to the points, and so finds its sizes
        sizes = result.sizes if self._probe.problem.has_reaction else self._largest(result.u)
        beside = None if neighbour is None else ((neighbour.t - self.t) / self.dt, neighbour.forcing)
        tried = TriedStep(self.dt, self._named, self.start_forcing, lambda: result.forcing, beside)
        terms = self._method.estimate.terms(tried, *self._factors_for(self.dt))
        return sizes, self._largest(self._algebra.sum(self._forcing.stage, terms))

    def release_memory(self) -> None:
        """For a while in which another stepper takes the steps."""
        self._arrays.clear()
        self._factors.clear()

    def start_forcing(self) -> Array:
        return self._forcing.at(self._start)

    def forcing(self, name: str, t: float, *state: Term, source_time: float | None = None) -> Array:
        source_time = t if source_time is None else source_time
        return self._forcing.evaluate(self._arrays[name], t, state, self._start, source_time)

    def wall_forcing(self, t: float) -> Weighted:
        return self._forcing.source(t)[self._probe.problem.has_source :]

    def sum(self, name: str, *terms: Term) -> Array:
        return self._algebra.sum(self._arrays[name], terms)

    def _largest(self, state: Array) -> Array:
        return self._probe.magnitudes.largest(self._algebra.backward(state, self._forcing.field))

    def _named(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"the step named no array {name!r}, only: {', '.join(self._arrays)}")
        return self._arrays[name]

    def _factors_for(self, dt: float) -> Sequence[Factor]:
        """Those of the last few lengths are kept. Side steps, however many, never push out those of a fixed dt."""
        factors = self._factors.pop(dt, None)
        if factors is None:
            others = [length for length in self._factors if length != self._fixed_dt]
            room = KEPT_ADAPTIVE_FACTORS if self._fixed_dt is None else 1
            if dt != self._fixed_dt and len(others) == room:
                del self._factors[others[0]]
            factors = self._algebra.factors(self._method.factors, dt)
        self._factors[dt] = factors
        return factors
