"""Choosing the fastest route for a job. bench/thresholds.py times the routes side by side."""

import math
from collections.abc import Sequence
from functools import partial

from ..runtime.types import DType
from ..space import factoring
from ..space.box import Box
from ..space.walls import Line
from . import few_modes
from .base import ByBatchSize, Route, Scaling
from .compiled import instruction_set_for, tell_of_absence
from .distributed.box import DistributedBox
from .distributed.line import DistributedBlocked
from .distributed.shared import SharedRoute, SharedScaling, shared_field
from .native.choice import native_layout, native_scaling
from .native.route import Native
from .padded import Padded
from .plain import Plain
from .real_fft.blocked import Blocked
from .real_fft.packed import Packed
from .real_fft.packing import Packing, can_pack, pack
from .real_fft.plans import Planner, fftw_plan, missing_fftw

BACKENDS = ("auto", "native", "fftw", "scipy", "dense")

BLOCKED_FROM = 5 * 2**15  # points in the FFT
FEW_MODES_FROM = 2**15
FEW_MODES_COST = 250  # multiply-adds per point that cost as much as a full transform, with its factors
PADDING_PAYS_FROM = 16  # transforms, to earn back the slow FFT that planning a padded step takes
SLOW_PRIMES_FROM, HUGE_PRIMES_FROM = 32, 2**12  # see _slow_primes
SHORT_LINE, LARGE_BATCH = 2**9, 2**13  # points; on so large a batch of such lines, SciPy is faster than FFTW
PADDED_SHORT, PADDED_LONG = 2**12, 2**19  # between these, SciPy is faster on unlike walls
PLANNING_PAYS_FROM = 2**23  # points transformed in all, to earn back importing pyFFTW and planning


def choose_route(
    box: Box,
    backend: str,
    dtype: DType,
    threads: int,
    transforms: float = math.inf,
    members: int = 1,
    live_modes: Sequence[int] | None = None,
) -> Route:
    """For a job that needs the modes themselves.

    transforms: how many fields the job transforms, either way.
    members: how many it transforms at a time.
    live_modes: per axis, how many of the slowest modes the job needs, if not all.
    """
    tell_of_absence(backend, box, members)
    lines, ranks, instruction_set = box.lines, box.ranks, instruction_set_for(backend)
    if field := shared_field(box, dtype, threads, instruction_set):
        return SharedRoute(field, threads)
    if ranks.size > 1 and box.ndim == 1:
        return DistributedBlocked(lines[0], dtype, threads, _fftw_planner(box, backend, transforms), ranks)
    is_few = live_modes and box.size >= FEW_MODES_FROM and few_modes.cost(lines, live_modes) <= FEW_MODES_COST
    if backend == "auto" and live_modes and is_few and ranks.size == 1:
        return few_modes.FewModes(lines, live_modes, dtype, threads)
    if layout := native_layout(box, backend, dtype, members):
        return Native(lines, layout, dtype, threads)

    plan = _fftw_planner(box, backend, transforms) if box.ndim == 1 or backend == "fftw" else None
    if ranks.size > 1:
        return DistributedBox(lines, dtype, threads, instruction_set, ranks)
    if backend != "fftw" and box.size < SHORT_LINE and members * box.size >= LARGE_BATCH:
        plan = None
    # FFTW's way with a very large prime is slower than SciPy's.
    if (
        plan
        and box.ndim == 1
        and can_pack(lines[0])
        and (backend == "fftw" or _slow_primes(lines[0]) < HUGE_PRIMES_FROM)
    ):
        return _real_fft(dtype, threads, pack(lines[0]))
    return Plain(lines, dtype, threads)


def choose_scaling(box: Box, backend: str, dtype: DType, threads: int, transforms: float = math.inf) -> Scaling:
    """For a job that only multiplies each mode by a factor."""
    line = box.lines[0]
    is_line = box.ndim == 1 == box.ranks.size and line.mode_count > 0
    may_pad = transforms >= PADDING_PAYS_FROM or backend == "native"
    if native := native_scaling(box, backend, dtype, threads, may_pad):
        return native
    if field := shared_field(box, dtype, threads, instruction_set_for(backend)):
        return SharedScaling(field, threads)
    if is_line and _fftw_planner(box, backend, transforms):
        # Padding doubles the length, which SciPy's own transform also does between like walls on nodes.
        worth_doubling = not can_pack(line) and (line.walls.symmetric or not PADDED_SHORT < line.n < PADDED_LONG)
        scaling: Scaling
        if worth_doubling or _slow_primes(line) >= SLOW_PRIMES_FROM:
            scaling = Padded(line, partial(_real_fft, dtype, threads))
        else:
            scaling = choose_route(box, backend, dtype, threads, transforms)
        is_short = backend != "fftw" and line.n < SHORT_LINE
        return ByBatchSize(scaling, Plain(box.lines, dtype, threads), LARGE_BATCH) if is_short else scaling
    return choose_route(box, backend, dtype, threads, transforms)


def _fftw_planner(box: Box, backend: str, transforms: float) -> Planner | None:
    """None if FFTW is not wanted, not there, or not worth its planning."""
    is_small = transforms * max(box.size, 2**11) < PLANNING_PAYS_FROM and box.ranks.size == 1
    if backend == "scipy" or (backend != "fftw" and is_small):
        return None
    if error := missing_fftw():
        if backend == "fftw":
            raise ImportError(f'backend="fftw" needs pyFFTW ({error}); install it, or use backend="scipy"')
        return None
    return fftw_plan


def _real_fft(dtype: DType, threads: int, packing: Packing) -> Route:
    return (Blocked if packing.length >= BLOCKED_FROM else Packed)(packing, dtype, threads)


def _slow_primes(line: Line) -> int:
    """The sum of the length's prime factors for which FFTW has no kernel."""
    return sum(prime for prime in factoring.prime_factors(line.intervals) if prime > 13)
