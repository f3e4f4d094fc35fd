"""A tracer test on a line without walls, in a uniform medium. Its curves need no grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.types import Array
from ..model import Model
from . import laplace, stable
from .feed import Feed, Superposition

_DENSITIES = 32, 1024  # of the times in an e-fold at which a response is tabulated
_PER_SPREAD = 5.6  # such times, over alpha, as the front passes
_RESTS_WIDEN = 0.25  # times 1 - time_order: the least width of a front with long rests
_MOST_E_FOLDS = 20
_BEFORE_THE_FRONT = 1e-4  # of the travel time: from there on, long jumps are summed over time
_INTEGRAL = np.array([-191, 1879, -9531, 68323, 68323, -9531, 1879, -191]) / 120960  # over the middle one of 7 steps


@dataclass(frozen=True)
class Line:
    """A unit mass is released at `place`, or water enters there. With no `feed`, it does so in an instant."""

    place: float = 0.0
    is_inlet: bool = False
    feed: Feed | None = None
    is_flux: bool = False
    is_open: bool = True  # on both sides; an inlet is then a source

    @property
    def geometry(self) -> str:
        return "open line" if self.is_open else "half-open line"

    def sensors(self, model: Model, t: Array, x: Sequence[Array]) -> "LineSensors":
        return LineSensors(self, t, x[0] - self.place)


def has_a_formula(alpha: float, has_memory: bool) -> bool:
    return alpha == 2 or (alpha >= stable.LEAST_ALPHA and not has_memory)


class LineSensors:
    is_adaptive = False

    def __init__(self, line: Line, t: Array, distances: Array) -> None:
        if not line.is_open and distances.min() < 0:
            raise ValueError(f"x = {distances.min():g} is upstream of the inlet, which is at x = 0")
        self._line = line
        self._t = t
        self._distances, self._places = np.unique(distances, return_inverse=True)
        self._sum = Superposition(line.feed, t, self._places)

    def values(self, model: Model, **changes: object) -> Array:
        """A model may bring its own feed. Any `changes` ask for a rough answer."""
        line = self._line
        drift = model.A.velocities[0].given
        if (line.is_inlet and drift <= 0) or (line.is_flux and not drift) or not model.A.strength.typical:
            return np.full(self._t.shape, np.nan)
        feed = model.others.get("feed", line.feed)
        total = self._sum if feed is line.feed else Superposition(feed, self._t, self._places)
        if not total.latest:
            return np.zeros(self._t.shape)
        density = _DENSITIES[0] if changes else min(self.density_for(model), _DENSITIES[1])
        e_folds = min(math.floor(math.log(total.latest / total.shortest)) + 1, _MOST_E_FOLDS)

        def transform(s: Array) -> Array:
            found = laplace.response(model, self._distances, s, line.is_inlet, line.is_open, line.is_flux)
            return found / s if feed else found

        if model.A.alpha == 2:
            return total(laplace.inverted(transform, total.latest, e_folds, density), density)
        return total(self._by_jumps(model, total.latest, e_folds, density, is_summed=feed is not None), density)

    def density_for(self, model: Model) -> int:
        """That which resolves the sharpest front."""
        A = model.A
        speed = A.velocities[0].fastest
        furthest = float(np.abs(self._distances).max())
        width = (A.strength.typical * furthest / speed) ** (1 / A.alpha) / furthest if speed and furthest else math.inf
        width = max(width, _RESTS_WIDEN * (1 - model.time_order))
        needed = min(max(_PER_SPREAD / (A.alpha * width or 1e-300), _DENSITIES[0]), 2 * _DENSITIES[1])
        return int(2 ** math.ceil(math.log2(needed)))

    def resolves(self, model: Model) -> bool:
        return self.density_for(model) <= _DENSITIES[1]

    def _by_jumps(self, model: Model, latest: float, e_folds: int, density: int, is_summed: bool) -> Array:
        """The response to a step is the integral of that to an instant, which needs earlier times and a few later."""
        A = model.A
        count = e_folds * density
        margin = len(_INTEGRAL) // 2 * is_summed
        if is_summed:
            travel = max(float(np.abs(self._distances).min()) / A.velocities[0].fastest, 1e-300)
            e_folds = min(max(e_folds, math.ceil(math.log(latest / (_BEFORE_THE_FRONT * travel)))), 2 * _MOST_E_FOLDS)
        times = latest * np.exp(-np.arange(-margin, e_folds * density + margin) / density)
        responses = stable.response(A, self._distances, times, self._line.is_flux)
        responses *= A.velocities[0].given if self._line.is_inlet else 1
        if not is_summed:
            return responses
        windows = np.lib.stride_tricks.sliding_window_view(responses * times, len(_INTEGRAL), axis=1)
        steps = windows[:, 1:] @ _INTEGRAL / density
        before = responses[:, -margin, None] * times[-margin]
        return np.asarray((np.cumsum(steps[:, ::-1], axis=1)[:, ::-1] + before)[:, :count])
