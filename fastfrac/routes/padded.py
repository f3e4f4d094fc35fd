"""Lines whose own transform is slow, as their length has a large prime factor.

Between two like walls f(A) is Toeplitz plus Hankel: entry (i, j) is c(i - j) ± c(i + j + 2 offset), where c
is the inverse Fourier transform of the factors. Both terms are convolutions, so a zero-padded FFT of any
length from 2n - 1 applies them. Seen from the middle of the line, the FFT's real part is scaled by the sum
of their spectra and its imaginary part by the difference.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ..checks import Array
from ..walls import Line
from .base import ByMode, Route, Scaling
from .packing import Packing, Run


class Padded(Scaling):
    name = "padded"

    def __init__(self, line: Line, engine: Callable[[Packing], Route]) -> None:
        n = line.n
        # FFTW is at its best with mostly twos.
        twos = 1 << max((2 * n).bit_length() - 7, 0)
        length = twos * scipy.fft.next_fast_len(-(-(2 * n - 1) // twos), real=True)

        def numbers(k: Array) -> tuple[Array, Array]:
            folded = 2 * np.minimum(k, length - k)
            return folded, folded + 1

        self._line, self._length = line, length
        self._engine = engine(Packing(n, length, (Run(0, n, slice(None)),), 2 * (n - 1), numbers))
        self.dtype = self._engine.dtype

    def prepare(self) -> None:
        self._engine.prepare()

    def tabulate(self, factor: ByMode) -> Array:
        line, walls = self._line, self._line.walls
        numbers = np.arange(line.period // 2 + 1) if walls.periodic else np.arange(line.n)[line.free]
        spectrum = np.zeros(line.period // 2 + 1)
        spectrum[numbers + round(walls.shift)] = factor((numbers,))
        # NumPy's FFT, as SciPy's would keep this large plan alive.
        kernel = np.fft.irfft(spectrum, line.period)

        lags = np.arange(line.n)
        toeplitz = self._even_spectrum(kernel[lags])
        middle = line.n - 1 + round(2 * walls.offset)
        hankel = 0 if walls.periodic else walls.signs[0] * self._even_spectrum(kernel[middle - lags])
        table = np.stack([toeplitz + hankel, toeplitz - hankel], axis=-1).reshape(-1)
        return self._engine.tabulate(lambda index: table[index[0]])

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        if not self._line.walls.points_on_walls:
            return self._engine.apply(u, factors, out)
        # A node on a wall is its own mirror image, so the two terms count it twice.
        out = np.positive(u, out)
        pinned = self._line.mode_count < self._line.n
        out[..., [0, -1]] = 0 if pinned else out[..., [0, -1]] / 2
        self._engine.apply(out, factors, out)
        if pinned:
            out[..., [0, -1]] = 0
        return out

    def _even_spectrum(self, half: Array) -> Array:
        return 2 * np.fft.rfft(half, self._length).real - half[0]
