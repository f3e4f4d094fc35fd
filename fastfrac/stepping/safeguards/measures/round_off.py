"""The size of each field of a state, and the round-off that goes with it."""

import math

import numpy as np

from ....runtime.threads import BufferPool, blocks
from ....runtime.types import DOUBLE, Array
from ....transforms import compiled
from ...problem.problem import Problem

# A transform leaves a few ulps of the largest value at every point, and steps add to them.
ROUND_OFF = 64 * float(np.finfo(float).eps)
_PIECE = 2**16  # values that stay in cache
_SHORTEST_PIECE = 1024  # points; NumPy's overhead would show on fewer
_LEVEL_SAMPLES = 255
_LEVEL_SHARE = 0.25  # of the samples, that must have one value
_TINY = 1e-150  # of a field's size, for a value that must stay positive; its square is still a normal number
_NOISE = 1e3 * float(np.finfo(float).eps)  # of the largest species; no more than this is put down to round-off


def as_fields(problem: Problem, state: Array) -> Array:
    """With the axes (real and imaginary part, species and batch members, points)."""
    return state.reshape(1 + problem.is_complex, -1, math.prod(problem.box.local_shape))


def peaks(problem: Problem, state: Array) -> Array:
    """The largest magnitude of each species and batch member."""
    fields = as_fields(problem, state)
    own: Array = np.maximum(fields.max(axis=(0, 2)), -fields.min(axis=(0, 2)))
    return problem.box.ranks.largest(own.astype(float))


def noise_of(sizes: Array, species: int) -> Array:
    """For each field, the most round-off that a reaction can bring into it from the other species."""
    return np.concatenate([_NOISE * sizes.reshape(species, -1).max(axis=0)] * species)


class Magnitudes:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._ranks = problem.box.ranks
        points = math.prod(problem.box.local_shape)
        parts = 1 + problem.is_complex
        self.shape = parts, problem.members // parts, points  # of a state, seen as a list of fields
        self._pieces = blocks(points, max(_PIECE // problem.members, _SHORTEST_PIECE))
        self._scratch = BufferPool(lambda size, outer=self.shape[:2]: np.empty((*outer, size)))  # type: ignore[misc]
        self._threads = threads if len(self._pieces) > 2 else 1
        self.keeps_positive = False  # for a reaction that is not finite at 0
        # A value that much of the first state has, such as 1 ahead of a front, is protected like 0.
        sample = problem.initial.reshape(self.shape)[..., :: points // _LEVEL_SAMPLES + 1].astype(float)
        level = np.sort(sample)[..., sample.shape[2] // 2, None]
        is_level = ((sample == level).mean(axis=2, keepdims=True) > _LEVEL_SHARE) & (level != 0)
        self._levels = np.where(is_level, level, np.nan) if is_level.any() else None

    def largest(self, u: Array) -> Array:
        return self._ranks.largest(self._ranges(u.reshape(self.shape))[1])

    def clear_round_off(self, u: Array) -> tuple[Array, bool]:
        """Set to 0 what cannot be told from it. Returns `largest(u)`, and whether there was anything to clear.

        Otherwise noise of either sign would reach the reaction, where it breaks u^1.5 and seeds an unstable state.
        """
        fields = u.reshape(self.shape)
        least, greatest = self._ranges(fields)
        sizes = self._ranks.largest(greatest)
        is_noisy = any(
            low <= ROUND_OFF * size < math.inf for low, size in zip(least.tolist(), sizes.tolist(), strict=True)
        )

        def clear(scratch: Array, piece: slice) -> None:
            values = fields[..., piece]
            is_noise = np.abs(values, scratch) < ROUND_OFF * sizes[:, None]
            cleared = np.maximum(scratch, _TINY * sizes[:, None]) if self.keeps_positive else 0
            np.copyto(values, cleared, where=is_noise)

        if is_noisy:
            self._scratch.for_each(clear, self._pieces, self._threads)
        return sizes, self._ranks.anywhere(self._level_out(fields, sizes) or is_noisy)

    def _ranges(self, fields: Array) -> tuple[Array, Array]:
        """The least and the greatest magnitude in this rank's part of each field."""
        if compiled.INSTRUCTION_SET and fields.dtype == DOUBLE:
            found = np.empty((*self.shape[:2], 2))
            compiled.kernel.ranges(compiled.INSTRUCTION_SET, self._threads, compiled.readable(fields), found)
        else:
            pieces: list[Array] = []

            def measure(scratch: Array, piece: slice) -> None:
                np.abs(fields[..., piece], scratch)
                pieces.append(np.stack([scratch.min(axis=2), scratch.max(axis=2)], axis=2))

            self._scratch.for_each(measure, self._pieces, self._threads)
            found = np.concatenate(pieces)
        if len(found) == 1:
            return found[0, :, 0], found[0, :, 1]
        return found[..., 0].min(axis=0), found[..., 1].max(axis=0)

    def _level_out(self, fields: Array, sizes: Array) -> bool:
        """Set to the level what cannot be told from it. Returns whether there was any such value."""
        if self._levels is None:
            return False
        levels = self._levels
        found = []

        def level_out(scratch: Array, piece: slice) -> None:
            is_near = np.abs(np.subtract(fields[..., piece], levels, scratch), scratch) < ROUND_OFF * sizes[:, None]
            np.copyto(fields[..., piece], levels, where=is_near)
            found.append(is_near.any())

        self._scratch.for_each(level_out, self._pieces, self._threads)
        self._levels = levels if any(found) else None
        return any(found)
