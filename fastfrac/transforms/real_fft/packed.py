"""Lines that fit in cache: one real FFT each, by FFTW (see packing.py)."""

from collections.abc import Callable

import numpy as np

from ...runtime.threads import BufferPool, blocks
from ...runtime.types import Array, DType
from ...space.operator import Numbers
from ..base import Apply, Route, unbuffered
from .packing import Packing
from .plans import Planner, buffer, complex_type, fftw_memory, fftw_plan, roots_of_unity

_BLOCK = 2**16  # points of a batch handled by one task
_THREADS_FROM = 2**17


class PackedLines:
    """Buffers and plans for the last axis of arrays whose other axes have the shape `batch`."""

    def __init__(self, packing: Packing, dtype: DType, batch: tuple[int, ...], plan: Planner = fftw_plan) -> None:
        self._packing = packing
        frequencies = np.arange(packing.length // 2 + 1)
        self._points = points = buffer((*batch, packing.length), dtype)
        self._spectrum = buffer((*batch, len(frequencies)), complex_type(dtype))
        self._parts = self._spectrum.view(dtype)
        self._fft = plan(points, self._spectrum, -1, True)
        self._inverse_fft = plan(self._spectrum, points, -1, False)
        self._twiddles = roots_of_unity(frequencies * packing.phase_step, 4 * packing.length, dtype, packing.phase)
        self._inverse_twiddles = self._twiddles.conj() / packing.length
        self._runs = [(run.move, (..., run.points), points[..., run.start : run.stop]) for run in packing.runs]
        self._padding = points[..., packing.n :] if packing.length > packing.n else None

    @staticmethod
    def memory(length: int, rows: int, dtype: DType) -> float:
        """The bytes of two buffers, two sets of twiddle factors and two plans."""
        return dtype.itemsize * (2 * (rows + 1) * length + fftw_memory(length))

    def forward(self, u: Array, modes: Array) -> None:
        self._load(u)
        np.multiply(self._spectrum, self._twiddles, modes.view(self._spectrum.dtype))

    def backward(self, modes: Array, u: Array) -> None:
        np.multiply(modes.view(self._spectrum.dtype), self._inverse_twiddles, self._spectrum)
        self._store(u)

    def apply(self, u: Array, out: Array, factors: Array) -> None:
        spectrum, parts = self._spectrum, self._parts
        self._load(u)
        spectrum *= self._twiddles
        parts *= factors
        spectrum *= self._inverse_twiddles
        self._store(out)

    def quick_step(self, factors: Array) -> Apply:
        """`apply` for one line between walls, with nothing left to look up: on short lines calls dominate."""
        spectrum, parts, twiddles, inverse_twiddles = (
            self._spectrum,
            self._parts,
            self._twiddles,
            self._inverse_twiddles,
        )
        fft, inverse_fft, multiply, empty = self._fft, self._inverse_fft, np.multiply, np.empty
        even, odd = (run.points for run in self._packing.runs)
        front, back = (place for *_, place in self._runs)
        n, dtype, flips = self._packing.n, parts.dtype, self._packing.runs[1].sign < 0
        negative = np.negative  # safe here, as `back` is contiguous

        def step(u: Array, out: Array | None) -> Array:
            front[...] = u[even]
            back[...] = u[odd]
            if flips:
                negative(back, back)
            fft()
            multiply(spectrum, twiddles, spectrum)
            multiply(parts, factors, parts)
            multiply(spectrum, inverse_twiddles, spectrum)
            inverse_fft()
            if flips:
                negative(back, back)
            if out is None:
                out = empty(n, dtype)
            out[even] = front
            out[odd] = back
            return out

        return step

    def _load(self, u: Array) -> None:
        for move, points, place in self._runs:
            move(u[points], place)
        if self._padding is not None:
            self._padding.fill(0)
        self._fft()

    def _store(self, u: Array) -> None:
        self._inverse_fft()
        for move, points, place in self._runs:
            move(place, u[points])


class Packed(Route):
    name = "packed"

    def __init__(self, packing: Packing, dtype: DType, threads: int) -> None:
        super().__init__((packing.n,), dtype, threads)
        self.mode_shape = (2 * (packing.length // 2 + 1),)
        self._packing = packing
        self._lines = BufferPool(lambda count: PackedLines(packing, dtype, (count,) if count else ()))

    def prepare(self) -> None:
        self._lines.prepare([slice(0, 0)])

    def work_memory(self, members: int) -> float:
        length = self._packing.length
        rows = min(members, max(_BLOCK // length, 1))
        return min(self.threads, members // rows) * PackedLines.memory(length, rows, self.dtype)

    def mode_numbers(self, rows: slice) -> Numbers:
        numbers = self._packing.interleaved_numbers(np.arange(rows.start // 2, (rows.stop + 1) // 2))
        return (numbers[rows.start % 2 :][: rows.stop - rows.start],)

    def forward(self, u: Array, out: Array | None = None) -> Array:
        return self._each(PackedLines.forward, u, self._modes_for(u, out))

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        return self._each(PackedLines.backward, modes, self._field_for(modes, out))

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return self._each(PackedLines.apply, u, np.empty(u.shape, self.dtype) if out is None else out, factors)

    def bind(self, factors: Array) -> Apply:
        general = super().bind(factors)
        if len(self._packing.runs) < 2:
            return general
        free = [self._lines.take(0).quick_step(factors)]

        def step(u: Array, out: Array | None) -> Array:
            if u.ndim > 1:
                return general(u, out)
            try:
                quick = free.pop()
            except IndexError:
                quick = self._lines.take(0).quick_step(factors)
            out = quick(u, out)
            free.append(quick)
            return out

        return step

    def _each(self, action: Callable[..., None], source: Array, target: Array, *factors: Array) -> Array:
        if source.ndim == 1:
            lines = self._lines.take(0)
            action(lines, source, target, *factors)
            self._lines.give_back(0, lines)
            return target
        sources, targets = source.reshape(-1, source.shape[-1]), target.reshape(-1, target.shape[-1])
        with unbuffered():
            self._lines.for_each(
                lambda lines, rows: action(lines, sources[rows], targets[rows], *factors),
                _batch_blocks(len(sources), max(_BLOCK // self._packing.length, 1)),
                self.threads if source.size >= _THREADS_FROM else 1,
            )
        return target


def _batch_blocks(count: int, tallest: int) -> list[slice]:
    """Blocks of one height, then of powers of two, so that few plans serve batches of every size."""
    tasks = blocks(count - count % tallest, tallest)
    while left := count - (start := tasks[-1].stop if tasks else 0):
        tasks.append(slice(start, start + (1 << (left.bit_length() - 1))))
    return tasks
