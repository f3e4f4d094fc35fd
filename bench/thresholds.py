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
from fastfrac.transforms.packing import pack

from . import report
from .timing import race


def routes_side_by_side() -> None:
    lines = [
        *(2**power for power in (6, 16, 17, 18, 19)),
        3 * 2**16,
        *(2**k * p for k in (6, 12) for p in (17, 31, 37, 61, 127)),
    ]
    rows = []
    for shape in [*lines, (64, 64), (128, 128), (256, 256), (512, 512), (32, 32, 32), (64, 64, 64)]:
        grid, u = ff.Grid(shape), np.random.default_rng(0).standard_normal(shape)
        rivals: list[transforms.Scaling] = [choice.Plain(box_of(grid).lines, DOUBLE, cores())]
        if grid.ndim > 1:
            rivals.append(choice.Slabs(box_of(grid).lines, DOUBLE, cores()))
        else:
            engines = [partial(engine, dtype=DOUBLE, threads=cores()) for engine in (choice.Packed, choice.Blocked)]
            rivals += [engine(pack(box_of(grid).lines[0])) for engine in engines]
            rivals.append(choice.Padded(box_of(grid).lines[0], engines[2 * grid.size >= choice.BLOCKED_FROM]))
        jobs = {route.name: partial(route.apply, u, route.tabulate(lambda k: 1 / (1 + sum(k)))) for route in rivals}
        times = ", ".join(f"{name} {1e9 * t / math.prod(grid.shape):.1f}" for name, t in race(jobs, 1).items())
        rows.append([report.size(shape), transforms.choose_scaling(box_of(grid), "auto", DOUBLE, cores()).name, times])
    report.publish("thresholds", report.table(["cells", "chosen", "ns per cell"], rows))
