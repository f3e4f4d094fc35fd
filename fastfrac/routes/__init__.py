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
from .plans import missing_fftw
from .slabs import Slabs

BACKENDS = ("auto", "fftw", "scipy", "dense")

BLOCKED_FROM = 3 * 2**16  # points in the FFT
SLABS_FROM = 2**16  # points in the box
FEW_MODES_FROM = 2**15
FEW_MODES_COST = 250  # multiply-adds per point that cost as much as a full transform
LARGEST_FAST_PRIME = 31
PLANNING_PAYS_FROM = 2**21  # points transformed in all, to earn back importing pyFFTW and planning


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

    def with_fftw() -> bool:
        return backend != "scipy" and not missing_fftw()

    def real_fft(packing: Packing) -> Route:
        return (Blocked if packing.length >= BLOCKED_FROM else Packed)(packing, dtype, threads)

    if team.size > 1 and grid.ndim > 1:
        return DistributedSlabs(lines, dtype, threads, with_fftw(), team)
    if team.size > 1:
        return DistributedBlocked(lines[0], dtype, threads, with_fftw(), team)

    if backend == "auto":
        if live_modes and grid.size >= FEW_MODES_FROM and few_modes.cost(lines, live_modes) <= FEW_MODES_COST:
            return few_modes.FewModes(lines, live_modes, dtype, threads)
        if transforms * max(grid.size, 2**11) < PLANNING_PAYS_FROM:
            return Plain(lines, dtype, threads)

    if grid.ndim > 1:
        if (backend == "fftw" or (grid.size >= SLABS_FROM and any(map(can_pack, lines)))) and with_fftw():
            return Slabs(lines, dtype, threads)
    elif with_fftw():
        line = lines[0]
        primes = factoring.prime_factors(line.intervals)
        awkward = max(primes, default=1) > LARGEST_FAST_PRIME
        if only_scaling and line.walls.symmetric and line.mode_count and (awkward or not can_pack(line)):
            return Padded(line, real_fft)
        if can_pack(line):
            return Packed(pack(line), dtype, threads) if len(primes) == 1 else real_fft(pack(line))
    return Plain(lines, dtype, threads)


__all__ = ["BACKENDS", "Route", "Scaling", "choose"]
