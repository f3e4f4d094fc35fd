"""The zero exterior: A is then a convolution, which a periodic box of twice the size applies."""

import math
from functools import partial, reduce

import numpy as np
import scipy.fft
from scipy import special

from ..runtime.types import Array
from .box import Box
from .operator import Numbers, Operator
from .schemes import SCHEMES

_STEP = 0.25  # in log t, for the isotropic form
_LEAST_PERIOD = 16
_EARLIEST_LOG_TIME = -8  # of the heat flow; before it, nothing has left the padding
_LATEST_LOG_TIME = 32  # after the time to cross the padding
_GAUSSIAN_FROM = 1e8  # where SciPy gives up on the Bessel function, and the heat kernel is a Gaussian


class Padding:
    """The periodic box, and the factor of each of its modes. Decay and drift are not included."""

    def __init__(self, A: Operator) -> None:
        self._A = A
        periods = [_period(line.mode_count) for line in A.box.lines]
        A.box.ranks.require_memory(48 * math.prod(periods), f"a zero exterior on {A.box.size} points")
        self.box = Box(periods, boundary="periodic")
        self._tables = [self._axis(i, m) for i, m in enumerate(periods)] if A.is_sum_of_axes else None
        self._whole = None if A.is_sum_of_axes else self._isotropic()

    def factors(self, numbers: Numbers) -> Array:
        folded = tuple(np.minimum(k, line.n - k) for k, line in zip(numbers, self.box.lines, strict=True))
        if self._whole is not None:
            return np.asarray(self._whole[folded])
        assert self._tables is not None
        terms = [table[k] for table, k in zip(self._tables, folded, strict=True)]
        if any(self._A.skews):
            signs = (line.directions(k) for k, line in zip(numbers, self.box.lines, strict=True))
            terms = [term.real + 1j * sign * term.imag for term, sign in zip(terms, signs, strict=True)]
        return np.asarray(reduce(np.add, terms))

    def _axis(self, axis: int, period: int) -> Array:
        A = self._A
        jumps = SCHEMES[self._A.scheme].jumps
        assert jumps is not None
        forwards, backwards = jumps(A.alpha, A.skews[axis], period // 2)
        sines = np.sin(np.arange(period // 2 + 1) * (np.pi / period))
        # Summed by parts, the rates from a distance d each give a difference that is centred on d - 1/2.
        table = np.r_[0, scipy.fft.dst(forwards + backwards)] * -sines
        if A.skews[axis]:
            odd = np.r_[scipy.fft.dct(backwards - forwards), 0] * sines
            table = table + (-1j if A.is_adjoint else 1j) * odd
        table *= A.strength.along(axis) / A.box.spacing[axis] ** A.alpha
        return np.asarray(table)

    def _isotropic(self) -> Array:
        """A is an integral over the ordinary heat flow. The symbol is corrected for what flows beyond the padding."""
        A = self._A
        half = self._A.alpha / 2
        speeds = [A.stretch(axis) / h**2 for axis, h in enumerate(A.box.spacing)]
        unit = A.strength.typical * max(speeds) ** half
        speeds = [speed / max(speeds) for speed in speeds]
        reach = max(m * m / speed for m, speed in zip(self.box.shape, speeds, strict=True) if speed)
        t = np.exp(np.arange(_EARLIEST_LOG_TIME, math.log(reach) + _LATEST_LOG_TIME, _STEP))
        weights = _STEP * t**-half / -math.gamma(-half)
        rates = [
            s * 4 * np.sin(np.arange(m // 2 + 1) * np.pi / m) ** 2 for s, m in zip(speeds, self.box.shape, strict=True)
        ]
        whole = [np.exp(-np.outer(t, rate)) for rate in rates]
        cut = [_cut_heat_kernel(speed * t, m // 2) for speed, m in zip(speeds, self.box.shape, strict=True)]
        axes = "ijk"[: len(speeds)]
        total = partial(np.einsum, f"t,{','.join('t' + a for a in axes)}->{axes}", weights, optimize=True)
        rate = reduce(np.add.outer, rates)
        later = (rate == 0) * weights[-1] / math.expm1(_STEP * half)  # by then, only the mean is left
        return np.asarray(unit * (total(*cut) - total(*whole) - later - rate**half))


def _period(count: int) -> int:
    """An FFT is at its best with mostly twos."""
    twos = 2 << max(count.bit_length() - 6, 0)
    return max(twos * int(scipy.fft.next_fast_len(-(-2 * count // twos), real=True)), _LEAST_PERIOD)


def _cut_heat_kernel(times: Array, reach: int) -> Array:
    """The spectrum of the three-point heat kernel within `reach` points, for each time."""
    x = 2 * times[:, None]
    d = np.arange(reach + 1)
    large = np.maximum(x, _GAUSSIAN_FROM)
    gaussian = np.exp((0.25 - d * d) / (2 * large) * (1 + 0.5 / large)) / np.sqrt(2 * np.pi * large)
    exact = special.ive(d, np.minimum(x, _GAUSSIAN_FROM))
    return np.asarray(scipy.fft.dct(np.where(x < _GAUSSIAN_FROM, exact, gaussian), 1))
