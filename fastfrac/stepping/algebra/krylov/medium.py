"""A times a field, for any operator, at the cost of a transform pair."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ....runtime import memory
from ....runtime.threads import cached_property
from ....runtime.types import DOUBLE, Array
from ....space.compartments import Compartments
from ....space.exterior import Padding
from ....space.flux import Flux
from ....space.links import Links, harmonic_share
from ....space.media import Sink, Strength
from ....space.operator import Operator
from ....transforms import planning
from ....transforms.base import Apply


class Medium:
    """Fields are single and in double precision, and their nodes on absorbing walls are 0."""

    def __init__(self, A: Operator, backend: str, threads: int) -> None:
        self.A = A
        self.box = A.box
        self.backend = backend
        self.threads = threads
        memory.keep_freed_blocks()
        self.fluxes = [Flux(A, axis) for axis in A.flux_axes]
        self.outflow = sum(flux.outflow for flux in self.fluxes)
        self.keeps_mass = A.box.is_closed and not (self.outflow or A.is_adjoint or A.sink)  # but for a uniform decay
        self._weights = A.box.weights() if A.box.centering == "node" else None
        self._roots = None
        if A.strength.values is not None:
            self._roots = np.sqrt(A.strength.values / A.strength.typical)

    def apply(self, u: Array) -> Array:
        result = self._by_transforms(u)
        for local in self._local_parts:
            local.add(u, result)
        return self.box.pin(result)

    def spread(self, u: Array) -> Array:
        """The diffusion alone, for a sigma that varies."""
        result = self._jumps(u)
        for links in self._links:
            links.add(u, result)
        return self.box.pin(result)

    def _by_transforms(self, u: Array) -> Array:
        """All but the links, the fluxes and the sink. It takes a batch too."""
        A = self.A
        if A.exterior == "zero":
            result = self._convolve(u)
        elif self._roots is None:
            return self._diagonal_part(u, None)
        else:
            result = self._jumps(u)
            if A.has_travelling_waves:
                return np.asarray(np.add(result, self._diagonal_part(u, None), result))
        if A.decay:
            result -= A.decay * u
        return result

    def _jumps(self, u: Array) -> Array:
        assert self._roots is not None
        if self.A.is_three_point:
            return np.zeros(u.shape)
        result = self._roots * u
        self._spreading(result, result)
        result *= self._roots
        result -= self._returned * u
        return result

    @cached_property
    def fastest_rate(self) -> float:
        """About that of the shortest wave."""
        A = self.A
        wavenumber = math.pi / min(self.box.spacing)
        spreading = A.strength.typical * math.sqrt(A.strength.contrast) * wavenumber**A.alpha
        return float(spreading + max(v.fastest for v in A.velocities) * wavenumber + A.fastest_decay)

    def least_damping(self, frequencies: Array) -> Array:
        """About the slowest rate at which a wave decays that drift or skew turns so fast."""
        A = self.A
        sigma = min(map(A.strength.along, range(self.box.ndim))) / math.sqrt(A.strength.contrast)
        speed = math.hypot(*(v.fastest for v in A.velocities))
        tilt = max(map(abs, A.skews))
        by_drift = (not A.strength.has_zeros) * sigma * (frequencies / speed) ** A.alpha if speed else np.inf
        by_skew = frequencies / (tilt * abs(math.tan(A.alpha * math.pi / 2))) if tilt else np.inf
        return np.asarray(np.minimum(by_drift, by_skew) / (1 + bool(speed and tilt)) + A.decay)

    def dot(self, a: Array, b: Array) -> float:
        """The one under which diffusion is symmetric."""
        return self.box.ranks.total(float(np.vdot(a if self._weights is None else a * self._weights, b)))

    @cached_property
    def compartments(self) -> Compartments:
        """For a medium that keeps its mass."""
        return Compartments(self.A)

    @cached_property
    def matrix(self) -> Array:
        """For a small grid."""
        units = self.box.pin(np.eye(self.box.size).reshape(-1, *self.box.shape))
        matrix = self._by_transforms(units).reshape(len(units), -1).T
        for local in self._local_parts:
            self._add_entries(local, matrix)
        free = self.box.pin(np.ones(self.box.shape, bool)).reshape(-1)
        matrix[~free] = 0
        return matrix

    def _add_entries(self, local: Links | Flux | Sink, matrix: Array) -> None:
        """It links only neighbours along its axis, so one field can probe every third column, or fourth, at once."""
        box = self.box
        n = box.shape[local.axis]
        stride = next(k for k in itertools.count(3) if k >= n or n % k not in (1, 2))
        points = np.arange(box.size).reshape(box.shape)
        colours = np.indices(box.shape)[local.axis] % stride
        neighbours = [np.roll(points, step, local.axis) for step in (0, 1, -1)[:n]]
        for colour in range(min(stride, n)):
            probe = box.pin((colours == colour).astype(float))
            result = np.zeros(box.shape)
            local.add(probe, result)
            for columns in neighbours:
                matrix[points, columns] += result * probe.flat[columns]

    def planned(self, A: Operator) -> Apply:
        return planning.planner_for(A, np.asarray, self.backend, self.threads)(DOUBLE)

    @cached_property
    def _diagonal_part(self) -> Apply:
        return self.planned(self.A if self._roots is None else replace(self.A, strength=Strength(0.0)))

    @cached_property
    def _links(self) -> list[Links]:
        return [Links(self.A, axis) for axis in range(self.box.ndim)] if harmonic_share(self.A) else []

    @cached_property
    def _local_parts(self) -> list[Links | Flux | Sink]:
        return [*self._links, *self.fluxes, *filter(None, [self.A.sink])]

    @cached_property
    def _spreading(self) -> Apply:
        return self.planned(self.A.spreading())

    @cached_property
    def _returned(self) -> Array:
        """s A_N(s), which makes a uniform field stay so between reflecting walls."""
        assert self._roots is not None
        closed = self._spreading if self.box.is_closed else self.planned(self.A.closed())
        return np.asarray(self._roots * closed(self._roots, None))

    @cached_property
    def _padded(self) -> tuple[Apply, tuple[int, ...]]:
        padding = Padding(self.A)
        skewed = [axis for axis, skew in enumerate(self.A.skews) if skew]
        convolve = planning.plan(padding.box, padding.factors, self.backend, self.threads, DOUBLE, wave_axes=skewed)
        return convolve, padding.box.shape

    def _convolve(self, u: Array) -> Array:
        convolve, shape = self._padded
        lines = self.box.lines
        free: tuple[Any, ...] = (..., *(line.free for line in lines))
        corner: tuple[Any, ...] = (..., *(slice(line.mode_count) for line in lines))
        padded = np.zeros(u.shape[: -len(shape)] + shape)
        result = np.empty(u.shape)
        padded[corner] = u[free]
        result[free] = convolve(padded, padded)[corner]
        return self.box.pin(result)
