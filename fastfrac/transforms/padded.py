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
from ..space import factoring
from ..space.walls import Line
from .base import ByMode, Scaling
from .real_fft.packing import Packing, Run
from .real_fft.plans import roots_of_unity

_COMPLEX = np.dtype(complex)
_SLOW_PRIMES_FROM = 2**9  # in the length of NumPy's FFT
_CHIRP_ARRAYS = 10  # of the padded length, that _by_chirps and its FFTs hold at once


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
        planning = 8 * self._length * (_CHIRP_ARRAYS if _has_slow_fft(self._line) else 4)
        return max(planning + self._engine.table_memory(), self._engine.step_memory(members))

    def tabulate(self, factor: ByMode) -> Array:
        line, walls = self._line, self._line.walls
        kernel = _impulse_response(line, factor)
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


def _has_slow_fft(line: Line) -> bool:
    return max(factoring.prime_factors(line.period), default=1) >= _SLOW_PRIMES_FROM


def _impulse_response(line: Line, factor: ByMode) -> Array:
    """c(0) to c(n) at least. It uses NumPy's FFT, as SciPy's would keep these large plans alive."""
    walls, period = line.walls, line.period
    numbers = np.arange(period // 2 + 1) if walls.periodic else np.arange(line.n)[line.free]
    doubling = 1 if walls.symmetric else 2  # between unlike walls, a period holds only the odd frequencies
    frequencies = ((numbers + walls.shift) * doubling).astype(int)
    factors = factor((numbers,)) * doubling
    if _has_slow_fft(line):
        has_mirror_image = (frequencies > 0) & (2 * frequencies < period)
        return _by_chirps(factors * (1 + has_mirror_image) / period, frequencies[0], doubling, period, line.n + 1)
    spectrum = np.zeros(period // 2 + 1)
    spectrum[frequencies] = factors
    return np.fft.irfft(spectrum, period)


def _by_chirps(weights: Array, first: int, stride: int, period: int, count: int) -> Array:
    """The sums over k of weights[k] cos(2 pi j (first + stride k) / period), for j below `count`.

    j k = (j^2 + k^2 - (j - k)^2) / 2 makes them a convolution. NumPy would do the same, but for a whole period.
    """
    places = np.arange(count)
    chirp = roots_of_unity(stride * places**2, 2 * period, _COMPLEX)
    sums, mirrored = np.zeros((2, padded_length(count)), complex)
    sums[: len(weights)] = weights * chirp[: len(weights)]
    mirrored[:count] = chirp.conj()
    mirrored[:-count:-1] = mirrored[1:count]
    np.fft.fft(sums, out=sums)
    sums *= np.fft.fft(mirrored, out=mirrored)
    np.fft.ifft(sums, out=sums)
    if first:
        chirp *= roots_of_unity(first * places, period, _COMPLEX)
    return np.asarray((chirp * sums[:count]).real)
