"""Lines whose own transform is slow, as their length has a large prime factor.

f(A) is Toeplitz plus Hankel: entry (i, j) is c(i - j) ± c(i + j + 2 offset), where c
is the inverse Fourier transform of the factors. Both terms are convolutions, so a zero-padded FFT of any
length from 2n - 1 applies them. Seen from the middle of the line, the FFT's real part is scaled by the sum
of their spectra and its imaginary part by the difference. Between unlike walls the Hankel term is odd, and
the same holds after a phase shift of pi / 4.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ..runtime.types import Array
from ..space import fft_memory
from ..space.walls import Line
from .base import ByMode, Scaling
from .packing import Packing, Run


def padded_length(n: int) -> int:
    twos = 1 << max((2 * n).bit_length() - 7, 0)  # FFTs are at their best with mostly twos
    return int(twos * scipy.fft.next_fast_len(-(-(2 * n - 1) // twos), real=True))


class Padded(Scaling):
    name = "padded"

    def __init__(self, line: Line, engine: Callable[[Packing], Scaling]) -> None:
        n, length = line.n, padded_length(line.n)

        def numbers(k: Array) -> tuple[Array, Array]:
            """Places in the table of `tabulate`. An odd term changes sign at negative frequencies."""
            folded, swapped = 2 * np.minimum(k, length - k), (2 * k > length) & (not line.walls.symmetric)
            return folded + swapped, folded + ~swapped

        self._line, self._length = line, length
        self._engine = engine(
            Packing(n, length, (Run(0, n, slice(None)),), 2 * (n - 1), numbers, int(not line.walls.symmetric))
        )
        self.dtype = self._engine.dtype

    def prepare(self) -> None:
        self._engine.prepare()

    def step_memory(self, members: int) -> float:
        n, period = self._line.n, self._line.period
        # The peak is in `tabulate`: at the FFT of the line's own slow length, or when all its arrays exist.
        kernel = n + 1.5 * period
        slow_fft = period + sum(fft_memory.of_real_fft(period))
        planning = 8 * kernel + max(8 * slow_fft, 8 * 3 * self._length + self._engine.table_memory())
        return max(planning, self._engine.step_memory(members))

    def tabulate(self, factor: ByMode) -> Array:
        line, walls = self._line, self._line.walls
        numbers = np.arange(line.period // 2 + 1) if walls.periodic else np.arange(line.n)[line.free]
        spectrum = np.zeros(line.period // 2 + 1)
        spectrum[((numbers + walls.shift) * (1 if walls.symmetric else 2)).astype(int)] = factor((numbers,))
        # NumPy's FFT, as SciPy's would keep this large plan alive.
        kernel = np.fft.irfft(spectrum, line.period)
        kernel *= 1 if walls.symmetric else 2

        toeplitz = 2 * np.fft.rfft(kernel[: line.n], self._length).real - kernel[0]
        hankel = np.zeros(1)
        if not walls.periodic:
            half = walls.signs[0] * kernel[round(2 * walls.offset) :][line.n - 1 :: -1]
            both = 2 * np.fft.rfft(half, self._length)
            hankel = both.real - half[0] if walls.symmetric else both.imag
        table = np.stack([toeplitz + hankel, toeplitz - hankel], axis=-1).reshape(-1)
        return self._engine.tabulate(lambda index: table[index[0]])

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        if not self._line.walls.points_on_walls:
            return self._engine.apply(u, factors, out)
        # A node on a wall is its own mirror image, so the two terms count it twice.
        out = np.empty(u.shape, self.dtype) if out is None else out
        out[...] = u
        for end, sign in zip((0, -1), self._line.walls.signs, strict=True):
            out[..., end] *= (sign > 0) / 2
        self._engine.apply(out, factors, out)
        free = self._line.free
        out[..., : free.start] = out[..., free.stop :] = 0
        return out
