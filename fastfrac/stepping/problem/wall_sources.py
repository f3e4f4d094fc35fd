"""The source that a wall's value or inflow amounts to, by transforms."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...runtime.threads import cached_property
from ...runtime.types import DOUBLE, Array
from ...space.box import Wall
from ...space.flux import Flux, inward_speeds
from ...space.operator import Numbers, Operator
from ...transforms import planning
from ...transforms.base import Apply
from ..algebra.krylov.medium import Medium

_NO_LOSS = 1e-13  # of the loss beside a wall; anything less is the round-off of a transform


class FastWalls:
    """`values` are those of one field, and are shaped like its layer of points at the wall."""

    def __init__(self, A: Operator, backend: str, threads: int) -> None:
        self._A = A
        self._box = A.box
        self._backend = backend
        self._threads = threads
        self._plans_by_axis: dict[int, Apply] = {}

    def of_inflow(self, wall: Wall, values: Array) -> Array:
        line = self._box.lines[wall.axis]
        source = np.zeros(self._box.local_shape)
        source[self._box.layer(wall)] = values * ((1 + line.walls.points_on_walls) / line.spacing)
        return self._box.pin(source)

    def of_inlet(self, wall: Wall, values: Array) -> Array:
        return self.of_inflow(wall, values * inward_speeds(self._A, wall))

    def of_values(self, wall: Wall, values: Array) -> Array:
        strength = self._A.strength
        source = self._returning(wall, values)
        if strength.values is not None and self._A.keeps_sign:
            source *= self._loss_ratio
        elif strength.values is not None:
            # With negative rates the loss passes through 0, so another scheme says at which value it comes back.
            local = strength.values / strength.typical
            source *= local
            source += (self._layered_loss - local * self._loss) * self._centered.mean_value(wall, values)
        if wall.axis in self._fluxes:
            self._fluxes[wall.axis].add_from_wall(wall.side, values, source)
        return self._box.pin(source)

    def mean_value(self, wall: Wall, values: Array) -> Array:
        """Of the wall, over all jumps that leave a point; none of them may have a negative rate.

        Where hardly any jump leaves, it is the harmonic function.
        """
        pull = self._pull({wall: values})
        harmonic = self._lifting(pull, pull)
        return np.asarray(np.divide(self._returning(wall, values), self._loss, out=harmonic, where=self._loses))

    def lift(self, by_wall: Mapping[Wall, Array]) -> Array:
        """The steady state of the uniform diffusion with these values, and 0 at other absorbing walls."""
        box = self._box
        lines = self._box.lines
        absorbing = [
            Wall(axis, side) for axis, line in enumerate(lines) for side in (0, 1) if line.walls.signs[side] < 0
        ]
        given = [by_wall.get(wall, np.zeros(1)) for wall in absorbing]
        lows, highs = box.ranks.largest(np.array([(-values.min(), values.max()) for values in given])).T
        axis = absorbing[0].axis
        are_level = (-lows == highs).all() and all(self._A.stretch(w.axis) for w in absorbing)
        if are_level and not np.ptp(highs):
            return np.broadcast_to(highs[0], box.local_shape)
        if not (are_level and absorbing[-1].axis == axis):
            return self._curved_lift(by_wall)
        part = box.local_slice[axis]
        straight = np.arange(part.start + lines[axis].walls.offset, part.stop)
        straight *= (highs[1] - highs[0]) / lines[axis].intervals
        straight += highs[0]
        return np.broadcast_to(straight.reshape(-1, *[1] * (box.ndim - 1 - axis)), box.local_shape)

    def _curved_lift(self, by_wall: Mapping[Wall, Array]) -> Array:
        A = self._A.spreading()
        if not A.jumps_along_axes:
            pull = self._pull(by_wall)
            return self._lifting(pull, pull)
        source = np.sum([self._returning(wall, values) for wall, values in by_wall.items()], axis=0)
        return self._plan(None, A)(source, source)

    def _pull(self, by_wall: Mapping[Wall, Array]) -> Array:
        """What the walls add to the three-point Laplacian."""
        pull = np.zeros(self._box.local_shape)
        on_walls = self._box.centering == "node"
        for wall, values in by_wall.items():
            rate = (2 - on_walls) * self._A.stretch(wall.axis) / self._box.spacing[wall.axis] ** 2
            pull[self._box.layer(wall, on_walls)] += rate * values
        return self._box.pin(pull)

    def _returning(self, wall: Wall, values: Array) -> Array:
        """The source in a uniform medium: what jumps across the wall comes back at the wall's values."""
        axis = wall.axis if self._A.jumps_along_axes else 0
        if axis not in self._plans_by_axis:
            across = self._A.across(axis)
            self._plans_by_axis[axis] = self._plan(across, across.laplacian())
        return self._plans_by_axis[axis](self._pull({wall: values}), None)

    def _plan(self, above: Operator | None, below: Operator) -> Apply:
        return planning.plan(self._box, partial(_ratio, above, below), self._backend, self._threads, DOUBLE)

    @cached_property
    def _fluxes(self) -> dict[int, Flux]:
        return {axis: Flux(self._A, axis) for axis in self._A.flux_axes}

    @cached_property
    def _lifting(self) -> Apply:
        return self._plan(None, self._A.laplacian())

    @cached_property
    def _centered(self) -> "FastWalls":
        return FastWalls(replace(self._A, scheme="centered"), self._backend, self._threads)

    @cached_property
    def _loss(self) -> Array:
        """What a field of ones loses through the walls of a uniform medium."""
        ones = self._box.pin(np.ones(self._box.local_shape))
        return -Medium(self._A.spreading(), self._backend, self._threads).apply(ones)

    @cached_property
    def _loses(self) -> Array:
        return self._loss > _NO_LOSS * self._box.ranks.largest(float(self._loss.max()))

    @cached_property
    def _layered_loss(self) -> Array:
        ones = self._box.pin(np.ones(self._box.local_shape))
        return -Medium(self._A, self._backend, self._threads).spread(ones)

    @cached_property
    def _loss_ratio(self) -> Array:
        """What leaves a point through the walls comes back at the walls' values, at a rate that follows sigma."""
        assert self._A.strength.values is not None
        local = self._A.strength.values / self._A.strength.typical
        return np.asarray(np.divide(self._layered_loss, self._loss, out=local, where=self._loses))


def _ratio(above: Operator | None, below: Operator, numbers: Numbers) -> Array:
    """Of the eigenvalues of two operators. None stands for -1."""
    denominator = below.eigenvalues_of(numbers)
    numerator = -1.0 if above is None else above.eigenvalues_of(numbers)
    return np.asarray(np.divide(numerator, denominator, out=np.zeros(denominator.shape), where=denominator != 0))
