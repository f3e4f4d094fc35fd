"""Transform routes, and the choice between them. bench/thresholds.py times the routes side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import factoring
from ..grid import Grid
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

BLOCKED_FROM = 2**17  # points in the FFT
SLABS_FROM = 2**16  # points in the box
FEW_MODES_FROM = 2**15
FEW_MODES_COST = 250  # multiply-adds per point that cost as much as a full transform
SLOW_PRIMES_FROM = 31  # the sum of a length's prime factors for which FFTW has no kernel
PADDED_SHORT, PADDED_LONG = 2**11, 2**19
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
        if (backend == "fftw" or (grid.size >= SLABS_FROM and any(map(can_pack, lines)))) and planner():
            return Slabs(lines, dtype, threads, planner())
    elif planner():
        line = lines[0]
        primes = factoring.prime_factors(line.intervals)
        awkward = sum(prime for prime in primes if prime > 13) > SLOW_PRIMES_FROM
        # Padding doubles the length, which SciPy's own transform also does between like walls on nodes.
        worth_doubling = line.walls.symmetric or not PADDED_SHORT < line.n < PADDED_LONG
        if only_scaling and line.mode_count and (awkward or (worth_doubling and not can_pack(line))):
            return Padded(line, real_fft)
        if can_pack(line):
            return Packed(pack(line), dtype, threads) if len(primes) == 1 else real_fft(pack(line))
    return Plain(lines, dtype, threads)


__all__ = ["BACKENDS", "Route", "Scaling", "choose"]
