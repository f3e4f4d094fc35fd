"""The source that a wall's value or inflow amounts to, straight from its definition."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..runtime.threads import cached_property
from ..runtime.types import Array
from ..space.box import Wall
from ..space.operator import Operator
from . import links
from .algebra import System
from .assembly import assemble
from .drift import drifts

Uniform = Callable[[Operator], Callable[[Array], Array]]  # from an operator with a uniform sigma to a map of fields
_NO_LOSS = 1e-13  # of the loss beside a wall; anything less is round-off


def times_the_matrix(A: Operator) -> Callable[[Array], Array]:
    matrix = assemble(A)
    return lambda u: (matrix @ u.ravel()).reshape(u.shape)


def by_elimination(A: Operator) -> Callable[[Array], Array]:
    return System(A, 1).steady_state(keeps_mass=False)


class _Kept:
    """Makes the map of each operator once."""

    def __init__(self, make: Uniform) -> None:
        self._make = make
        self._maps: dict[str, Callable[[Array], Array]] = {}

    def __call__(self, A: Operator) -> Callable[[Array], Array]:
        key = repr(A)
        if key not in self._maps:
            self._maps[key] = self._make(A)
        return self._maps[key]


class DenseWalls:
    """On a grid too large for matrices, `times` and `steady` are maps that were checked against the stencil."""

    def __init__(self, A: Operator, times: Uniform = times_the_matrix, steady: Uniform = by_elimination) -> None:
        self._A = A
        self._box = A.box
        self._times = _Kept(times)
        self._steady = _Kept(steady)
        self._drifts = drifts(A)

    def of_inflow(self, wall: Wall, values: Array) -> Array:
        line, source = self._box.lines[wall.axis], np.zeros(self._box.shape)
        source[self._box.layer(wall)] = values / (line.spacing * line.weights(np.zeros(1)))
        return self._box.pin(source)

    def of_inlet(self, wall: Wall, values: Array) -> Array:
        return self.of_inflow(wall, values * self._drifts[wall.axis].inward_speeds[wall.side])

    def of_values(self, wall: Wall, values: Array) -> Array:
        A = self._A
        source = np.zeros(self._box.shape)
        if A.strength.along(wall.axis):
            source = self._returning(A.across(wall.axis), wall, values)
        if A.strength.values is not None:
            # What the layers lose beyond a uniform medium of their own sigma comes back at the walls' mean value.
            local = A.strength.values / A.strength.typical
            beyond = self._layered_loss - local * self._loss(A.spreading())
            source = local * source + beyond * self._mean_value(wall, values)
        if wall.axis in self._drifts:
            source += self._drifts[wall.axis].from_wall(wall.side, values)
        return self._box.pin(source)

    def lift(self, by_wall: Mapping[Wall, Array]) -> Array:
        """The steady state of the uniform diffusion with these values."""
        A = self._A.spreading()
        sources = [self._returning(A.across(wall.axis), wall, values) for wall, values in by_wall.items()]
        source = np.sum(sources, axis=0)
        return self._steady(A)(source) if source.any() else source

    def _harmonic(self, A: Operator, wall: Wall, values: Array) -> Array:
        """The solution of the three-point Laplace equation that goes with A."""
        line = self._box.lines[wall.axis]
        distance = line.spacing * (line.walls.offset or 1)  # from the wall to the first free point
        pull = np.zeros(self._box.shape)
        pull[self._box.layer(wall, line.walls.points_on_walls)] = (
            A.stretch(wall.axis) * values / (distance * line.spacing)
        )
        return self._steady(A.laplacian())(self._box.pin(pull)) if pull.any() else pull

    def _returning(self, A: Operator, wall: Wall, values: Array) -> Array:
        return -self._times(A)(self._harmonic(A, wall, values))

    def _loss(self, A: Operator) -> Array:
        """What a field of ones loses through the walls."""
        return -self._times(A)(self._box.pin(np.ones(self._box.shape)))

    def _mean_value(self, wall: Wall, values: Array) -> Array:
        """Over all jumps that leave a point. Negative rates would make that meaningless."""
        A = (self._A if self._A.keeps_sign else replace(self._A, scheme="centered")).spreading()
        loss = self._loss(A)
        harmonic = self._harmonic(A, wall, values)
        returning = self._returning(A.across(wall.axis), wall, values)
        return np.asarray(np.divide(returning, loss, out=harmonic, where=loss > _NO_LOSS * loss.max()))

    @cached_property
    def _layered_loss(self) -> Array:
        A, box = self._A, self._box
        assert A.strength.values is not None
        roots = np.sqrt(A.strength.values / A.strength.typical)
        ones = box.pin(np.ones(box.shape))
        geometric = roots * (self._times(A.spreading())(roots * ones) - self._times(A.closed())(roots))
        return np.asarray(-geometric - (links.correction(A) @ ones.ravel()).reshape(box.shape))
