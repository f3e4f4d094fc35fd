"""Transform routes, and the choice between them. bench/thresholds.py times the routes side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import factoring
from ..checks import DOUBLE
from ..grid import Grid
from ..walls import Line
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


def choose(
    grid: Grid,
    backend: str,
    dtype: np.dtype[Any],
    threads: int,
    transforms: float = math.inf,
    live_modes: Sequence[int] | None = None,
    only_scaling: bool = False,
) -> Any:
    """The fastest Route for a job, or the fastest Scaling if it is `only_scaling`.

    transforms: how many fields the job transforms, either way.
    live_modes: per axis, how many of the slowest modes the job needs, if not all.
    """
    lines, team = grid._lines, grid._team
    if backend == "fftw" and (error := missing_fftw()):
        raise ImportError(f'backend="fftw" needs pyFFTW ({error}); install it, or use backend="scipy"')

    def planner() -> Planner | None:
        if backend == "scipy" or missing_fftw():
            return None
        search = grid.ndim > 1 and grid.size >= SEARCH_FROM and transforms * grid.size >= SEARCH_PAYS_FROM
        return measured_plan if search else fftw_plan

    def real_fft(packing: Packing) -> Route:
        return (Blocked if packing.length >= BLOCKED_FROM else Packed)(packing, dtype, threads)

    if team.size > 1 and grid.ndim > 1:
        return DistributedSlabs(lines, dtype, threads, planner(), team)
    if team.size > 1:
        return DistributedBlocked(lines[0], dtype, threads, planner(), team)

    if backend == "auto":
        if live_modes and grid.size >= FEW_MODES_FROM and few_modes.cost(lines, live_modes) <= FEW_MODES_COST:
            return few_modes.FewModes(lines, live_modes, dtype, threads)
        if transforms * max(grid.size, 2**11) < PLANNING_PAYS_FROM:
            return Plain(lines, dtype, threads)

    if grid.ndim > 1:
        # SciPy vectorises across rows, which in single precision makes up for its slower FFT.
        suits = dtype == DOUBLE and can_pack(lines[-1])
        if (backend == "fftw" or (grid.size >= SLABS_FROM and suits)) and planner():
            return Slabs(lines, dtype, threads, planner())
    elif planner():
        line = lines[0]
        # Padding doubles the length, which SciPy's own transform also does between like walls on nodes.
        worth_doubling = not can_pack(line) and (line.walls.symmetric or not PADDED_SHORT < line.n < PADDED_LONG)
        if only_scaling and line.mode_count and (worth_doubling or _slow_primes(line) >= SLOW_PRIMES_FROM):
            return Padded(line, real_fft)
        # FFTW's way with a very large prime is slower than SciPy's.
        if can_pack(line) and (backend == "fftw" or _slow_primes(line) < HUGE_PRIMES_FROM):
            return real_fft(pack(line))
    return Plain(lines, dtype, threads)


def _slow_primes(line: Line) -> int:
    """The sum of the length's prime factors for which FFTW has no kernel."""
    return sum(prime for prime in factoring.prime_factors(line.intervals) if prime > 13)


__all__ = ["BACKENDS", "Route", "Scaling", "choose"]
