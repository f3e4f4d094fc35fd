"""Choosing the fastest route for a job. bench/thresholds.py times the routes side by side."""

import math
from collections.abc import Sequence
from functools import partial

from ..runtime.types import DOUBLE, DType
from ..space import factoring
from ..space.box import Box
from ..space.walls import Line
from . import few_modes
from .base import Route, Scaling
from .blocked import Blocked
from .distributed import DistributedBlocked, DistributedSlabs
from .packed import Packed
from .packing import Packing, can_pack, pack
from .padded import Padded
from .plain import Plain
from .plans import Planner, fftw_plan, measured_plan, missing_fftw
from .slabs import Slabs

BACKENDS = ("auto", "fftw", "scipy", "dense")

BLOCKED_FROM = 5 * 2**15  # points in the FFT
SLABS_FROM = 2**16  # points in the box
FEW_MODES_FROM = 2**15
FEW_MODES_COST = 250  # multiply-adds per point that cost as much as a full transform
SLOW_PRIMES_FROM, HUGE_PRIMES_FROM = 32, 2**12  # see _slow_primes
PADDED_SHORT, PADDED_LONG = 2**12, 2**19  # between these, SciPy is faster on unlike walls
PLANNING_PAYS_FROM = 2**23  # points transformed in all, to earn back importing pyFFTW and planning
SEARCH_FROM, SEARCH_PAYS_FROM = 2**22, 2**30  # points in the box and in all, for FFTW's timed search


def choose_route(
    box: Box,
    backend: str,
    dtype: DType,
    threads: int,
    transforms: float = math.inf,
    live_modes: Sequence[int] | None = None,
) -> Route:
    """For a job that needs the modes themselves.

    transforms: how many fields the job transforms, either way.
    live_modes: per axis, how many of the slowest modes the job needs, if not all.
    """
    lines, ranks = box.lines, box.ranks
    if ranks.size > 1:
        plan = _fftw_planner(box, backend, transforms)
        if box.ndim > 1:
            return DistributedSlabs(lines, dtype, threads, plan, ranks)
        return DistributedBlocked(lines[0], dtype, threads, plan, ranks)
    is_few = live_modes and box.size >= FEW_MODES_FROM and few_modes.cost(lines, live_modes) <= FEW_MODES_COST
    if backend == "auto" and live_modes and is_few:
        return few_modes.FewModes(lines, live_modes, dtype, threads)

    if box.ndim > 1:
        # SciPy vectorises across rows, which in single precision makes up for its slower FFT.
        suits = backend == "fftw" or (box.size >= SLABS_FROM and dtype == DOUBLE and can_pack(lines[-1]))
        if suits and (plan := _fftw_planner(box, backend, transforms)):
            return Slabs(lines, dtype, threads, plan)
    # FFTW's way with a very large prime is slower than SciPy's.
    elif (
        _fftw_planner(box, backend, transforms)
        and can_pack(lines[0])
        and (backend == "fftw" or _slow_primes(lines[0]) < HUGE_PRIMES_FROM)
    ):
        return _real_fft(dtype, threads, pack(lines[0]))
    return Plain(lines, dtype, threads)


def choose_scaling(box: Box, backend: str, dtype: DType, threads: int, transforms: float = math.inf) -> Scaling:
    """For a job that only multiplies each mode by a factor."""
    line = box.lines[0]
    if box.ndim == 1 == box.ranks.size and line.mode_count and _fftw_planner(box, backend, transforms):
        # Padding doubles the length, which SciPy's own transform also does between like walls on nodes.
        worth_doubling = not can_pack(line) and (line.walls.symmetric or not PADDED_SHORT < line.n < PADDED_LONG)
        if worth_doubling or _slow_primes(line) >= SLOW_PRIMES_FROM:
            return Padded(line, partial(_real_fft, dtype, threads))
    return choose_route(box, backend, dtype, threads, transforms)


def _fftw_planner(box: Box, backend: str, transforms: float) -> Planner | None:
    """None if FFTW is not wanted, not there, or not worth its planning."""
    is_small = transforms * max(box.size, 2**11) < PLANNING_PAYS_FROM and box.ranks.size == 1
    if backend == "scipy" or (backend == "auto" and is_small):
        return None
    if error := missing_fftw():
        if backend == "fftw":
            raise ImportError(f'backend="fftw" needs pyFFTW ({error}); install it, or use backend="scipy"')
        return None
    search = box.ndim > 1 and box.size >= SEARCH_FROM and transforms * box.size >= SEARCH_PAYS_FROM
    return measured_plan if search else fftw_plan


def _real_fft(dtype: DType, threads: int, packing: Packing) -> Route:
    return (Blocked if packing.length >= BLOCKED_FROM else Packed)(packing, dtype, threads)


def _slow_primes(line: Line) -> int:
    """The sum of the length's prime factors for which FFTW has no kernel."""
    return sum(prime for prime in factoring.prime_factors(line.intervals) if prime > 13)
