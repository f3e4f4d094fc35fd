"""The size of each field of a state, and the round-off that goes with it."""

import math

import numpy as np

from ..runtime.threads import BufferPool, blocks
from ..runtime.types import DOUBLE, Array
from ..transforms import compiled
from .problem import Problem

# A transform leaves a few ulps of the largest value at every point, and steps add to them.
ROUND_OFF = 64 * float(np.finfo(float).eps)
_PIECE = 2**16


class Magnitudes:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._ranks, points = problem.box.ranks, math.prod(problem.box.local_shape)
        parts = 1 + problem.is_complex
        self.shape = parts, problem.members // parts, points  # of a state, seen as a list of fields
        self._pieces = blocks(points, max(_PIECE // problem.members, 1024))
        self._scratch = BufferPool(lambda size, outer=self.shape[:2]: np.empty((*outer, size)))  # type: ignore[misc]
        self._threads = threads if len(self._pieces) > 2 else 1
        self.keeps_positive = False  # for a reaction that is not finite at 0
        # A value that much of the first state has, such as 1 ahead of a front, is protected like 0.
        sample = problem.initial.reshape(self.shape)[..., :: points // 255 + 1].astype(float)
        level = np.sort(sample)[..., sample.shape[2] // 2, None]
        is_level = ((sample == level).mean(axis=2, keepdims=True) > 0.25) & (level != 0)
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
            np.copyto(
                values, np.maximum(scratch, 1e-150 * sizes[:, None]) if self.keeps_positive else 0, where=is_noise
            )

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
        return (
            (found[0, :, 0], found[0, :, 1])
            if len(found) == 1
            else (found[..., 0].min(axis=0), found[..., 1].max(axis=0))
        )

    def _level_out(self, fields: Array, sizes: Array) -> bool:
        if self._levels is None:
            return False
        levels, found = self._levels, []

        def level_out(scratch: Array, piece: slice) -> None:
            is_near = np.abs(np.subtract(fields[..., piece], levels, scratch), scratch) < ROUND_OFF * sizes[:, None]
            np.copyto(fields[..., piece], levels, where=is_near)
            found.append(is_near.any())

        self._scratch.for_each(level_out, self._pieces, self._threads)
        self._levels = levels if any(found) else None
        return any(found)
