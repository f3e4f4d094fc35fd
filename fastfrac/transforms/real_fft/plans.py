"""FFT plans on fixed buffers: the one place that touches pyFFTW."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from ...runtime.threads import FORK_LOCK
from ...runtime.types import Array, DType
from ...space import factoring

Plan = Callable[[], object]
Planner = Callable[[Array, Array, int, bool], Plan]

_CACHE_LINE = 64


def missing_fftw() -> ImportError | None:
    try:
        with FORK_LOCK:
            import pyfftw  # noqa: F401
    except ImportError as error:
        return error
    return None


class _FftwPlan:
    """pyFFTW takes its planner's lock to destroy a plan too, so a fork must wait for that as well."""

    def __init__(self, execute: Plan) -> None:
        self._execute, self._lock = execute, FORK_LOCK  # at exit, the module's names may go first

    def __call__(self) -> None:
        self._execute()

    def __del__(self) -> None:
        with self._lock:
            del self._execute


def fftw_plan(source: Array, target: Array, axis: int, forward: bool, effort: str = "FFTW_ESTIMATE") -> Plan:
    """An unnormalised FFT from `source`, which it may destroy, to `target`.

    Each plan is single-threaded: FFTW's own threads can hang after a fork.
    """
    direction, flags = "FFTW_FORWARD" if forward else "FFTW_BACKWARD", (effort, "FFTW_DESTROY_INPUT")
    with FORK_LOCK:
        import pyfftw

        return _FftwPlan(pyfftw.FFTW(source, target, (axis % source.ndim,), direction, flags).execute)


def fftw_memory(length: int) -> int:
    """How many real numbers the plans of a real FFT and its inverse hold. A prime factor needs tables of its own."""
    return 2 * length + 10 * max(factoring.prime_factors(length), default=0)


def scipy_plan(source: Array, target: Array, axis: int, forward: bool) -> Plan:
    """The same without FFTW."""
    if forward:
        function = scipy.fft.fft if np.iscomplexobj(source) else scipy.fft.rfft
    else:
        inverse = scipy.fft.ifft if np.iscomplexobj(target) else scipy.fft.irfft
        function = functools.partial(inverse, n=target.shape[axis], norm="forward")
    return lambda: np.copyto(target, function(source, axis=axis))


def buffer(shape: tuple[int, ...], dtype: DType, staggered: bool = False) -> Array:
    """Zeros, aligned for vector instructions.

    Staggered rows start an odd number of cache lines apart, so that a column does not evict itself.
    """
    width = shape[-1]
    if staggered:
        per_line = _CACHE_LINE // dtype.itemsize
        width = (-(-width // per_line) | 1) * per_line
    size = math.prod(shape[:-1]) * width * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(*shape[:-1], width)[..., : shape[-1]]


def complex_type(dtype: DType) -> DType:
    return np.result_type(dtype, np.complex64)


def roots_of_unity(numerator: Array, denominator: int, dtype: DType, scale: complex = 1.0) -> Array:
    """scale * exp(2 pi i numerator / denominator), reduced in whole numbers so that no digit is lost."""
    reduced = (numerator + denominator // 2) % denominator - denominator // 2
    return np.asarray((scale * np.exp(reduced * (2j * np.pi / denominator))).astype(complex_type(dtype), copy=False))
