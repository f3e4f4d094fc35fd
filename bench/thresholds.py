"""The routes side by side around the thresholds that choose between them. Printed only."""

import math
from functools import partial

import numpy as np

import fastfrac as ff
from fastfrac import transforms
from fastfrac.runtime.threads import cores
from fastfrac.runtime.types import DOUBLE
from fastfrac.space.box import box_of
from fastfrac.transforms import choice
from fastfrac.transforms.real_fft.packing import pack

from . import report
from .timing import race


def routes_side_by_side() -> None:
    lines = [
        *(2**power for power in (6, 16, 17, 18, 19)),
        3 * 2**16,
        *(2**k * p for k in (6, 12) for p in (17, 31, 37, 61, 127)),
    ]
    rows = []
    for shape in [*lines, (8, 8), (64, 64), (2, 4096), (4, 4096), (4096, 4), (4, 2**16), (4, 4, 4)]:
        grid, u = ff.Grid(shape), np.random.default_rng(0).standard_normal(shape)
        box = box_of(grid)
        rivals = [transforms.choose_scaling(box, "native", DOUBLE, cores()), choice.Plain(box.lines, DOUBLE, cores())]
        if grid.ndim == 1:
            engines = [partial(engine, dtype=DOUBLE, threads=cores()) for engine in (choice.Packed, choice.Blocked)]
            rivals += [engine(pack(box.lines[0])) for engine in engines]
        jobs = {route.name: partial(route.apply, u, route.tabulate(lambda k: 1 / (1 + sum(k)))) for route in rivals}
        times = ", ".join(f"{name} {1e9 * t / math.prod(grid.shape):.1f}" for name, t in race(jobs, 1).items())
        rows.append([report.size(shape), transforms.choose_scaling(box_of(grid), "auto", DOUBLE, cores()).name, times])
    report.publish("thresholds", report.table(["cells", "chosen", "ns per cell"], rows))
