"""One planned implicit step, against each peer."""

import math
import time
from collections.abc import Iterable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import fastfrac as ff
from fastfrac import transforms
from fastfrac.runtime.threads import cores
from fastfrac.space.box import box_of

from . import peers, report
from .report import duration, ratio, size
from .timing import check_equal, race, timed

PEERS = {
    "SciPy": peers.scipy_step,
    "ducc0": peers.ducc_step,
    "pyFFTW's DCT": peers.pyfftw_step,
    "dense LU": peers.dense_step,
}


def compare(
    shape: Any,
    rivals: list[str],
    batch: int = 0,
    dtype: str = "float64",
    seconds: float = 1.5,
    drift: Any = 0,
    **walls: str,
) -> dict[str, Any]:
    A = ff.FractionalDiffusion(ff.Grid(shape, **walls), 1.5, drift=drift)
    tau = min(A.grid.spacing) ** 1.5  # so short that no factor is negligible
    u = np.random.default_rng(0).standard_normal((batch,) * bool(batch) + A.grid.shape).astype(dtype)
    planning, step = timed(lambda: A.resolvent(tau, dtype=dtype))
    steps = {"fastfrac": step, **{name: PEERS[name](A, tau, u) for name in rivals}}
    for name in rivals:
        check_equal(name, steps[name](u), step(u), 1e-11 if name == "dense LU" else 100 * float(np.finfo(dtype).eps))
    jobs = {**steps, "copy": partial(np.copyto, np.empty_like(u))}
    times = race({name: partial(job, u) for name, job in jobs.items()}, seconds)
    route = transforms.choose_scaling(box_of(A.grid), "auto", u.dtype, cores()).name
    case = ", ".join(filter(None, [*walls.values(), batch and f"batch of {batch}", dtype != "float64" and dtype]))
    return {**times, "plan": planning, "route": route, "case": case}


def _leads(t: dict[str, Any], names: Iterable[str]) -> list[str]:
    return [ratio(t[name] / t["fastfrac"]) if name in t else "" for name in names]


def lines() -> None:
    lengths = sorted([*(2**power for power in (10, 12, 14, 17, 20, 22, 24)), 10**6])
    cases: list[tuple[int, dict[str, Any]]] = [(n, {}) for n in lengths]
    cases += [(n, {"boundary": name}) for name in ("periodic", "neumann-dirichlet") for n in (2**12, 2**20)]
    cases += [(n, {"dtype": "float32"}) for n in (2**12, 2**20)]
    cases += [(n, {"batch": 2**20 // n}) for n in (64, 256, 4096)]
    rows, results = [], []
    for n, options in cases:
        t = compare(n, list(PEERS)[: 4 if n <= 2**12 and not options else 2], **options)
        copies = f"{t['fastfrac'] / t['copy']:.1f}" if n >= 2**20 else ""
        rows.append([size(n), t["case"], duration(t["fastfrac"]), *_leads(t, PEERS), copies])
        results.append(t)
    report.publish("lines", report.table(["cells", "case", "step", *PEERS, "in copies"], rows))

    picture = report.figure()
    axes = picture.subplots()
    for name in ("fastfrac", "SciPy", "ducc0", "copy"):
        axes.loglog(lengths, [1e9 * t[name] / n for n, t in zip(lengths, results, strict=False)], ".-", label=name)
    axes.set(xlabel="cells", ylabel="nanoseconds per cell", title="One planned step, 1-D Neumann")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    report.save(picture, "steps")


def boxes() -> None:
    shapes = [*((n, n) for n in (128, 256, 512, 1000, 2048, 4096)), (360, 480), *((n,) * 3 for n in (32, 64, 256))]
    kinds = {"neumann": {}, "unlike walls": {"boundary": "neumann-dirichlet"}, "periodic": {"boundary": "periodic"}}
    kinds["float32"] = {"dtype": "float32"}
    rows = []
    for shape in shapes:
        times = [compare(shape, ["SciPy", "ducc0"], seconds=1, **options) for options in kinds.values()]
        leads = (", ".join(_leads(t, ["SciPy", "ducc0"])) for t in times)
        copies = f"{times[0]['fastfrac'] / times[0]['copy']:.1f}" if math.prod(shape) >= 2**22 else ""
        rows.append([size(shape), duration(times[0]["fastfrac"]), *leads, copies])
    report.publish("boxes", report.table(["cells", "step", *kinds, "in copies"], rows))


def _row(shape: Any, **options: Any) -> list[str]:
    t = compare(shape, ["SciPy", "ducc0"], seconds=1, **options)
    return [size(shape), duration(t["fastfrac"]), *_leads(t, ["SciPy", "ducc0"])]


def awkward_boxes() -> None:
    shapes = [(130, 130), (1023, 1023), (1009, 1013), (101,) * 3, (110,) * 3, (181, 217, 181)]
    report.publish("awkward-boxes", report.table(["cells", "step", "SciPy", "ducc0"], list(map(_row, shapes))))


def random_shapes(count: int = 30) -> list[tuple[int, ...]]:
    """Plates and volumes in turn. The sides are uniform in their logarithm."""
    random, shapes = np.random.default_rng(0), []
    while len(shapes) < count:
        shape = tuple(round(2**power) for power in random.uniform(5, 10, 2 + len(shapes) % 2))
        if math.prod(shape) <= 2**23:
            shapes.append(shape)
    return sorted(shapes, key=math.prod)


def random_boxes() -> None:
    shapes = random_shapes()
    times = [compare(shape, ["SciPy", "ducc0"], seconds=1) for shape in shapes]
    leads = np.array([[t[name] / t["fastfrac"] for name in ("SciPy", "ducc0")] for t in times])
    rows = [
        [size(shape), duration(t["fastfrac"]), *map(ratio, lead)]
        for shape, t, lead in zip(shapes, times, leads, strict=True)
    ]
    rows.append(["**median**", "", *map(ratio, np.median(leads, axis=0))])
    rows.append(["**worst**", "", *map(ratio, leads.min(axis=0))])
    report.publish("random-boxes", report.table(["cells", "step", "SciPy", "ducc0"], rows))


def drifts() -> None:
    cases = [((2**power,), (3,)) for power in (10, 16, 20)]
    cases += [((512, 512), drift) for drift in ((3, 0), (3, -2))]
    cases += [((128, 128, 128), drift) for drift in ((3, 0, 0), (3, -2, 1))]
    rows = [[", ".join(map(str, drift)), *_row(shape, boundary="periodic", drift=drift)] for shape, drift in cases]
    report.publish("drifts", report.table(["drift", "cells", "step", "SciPy", "ducc0"], rows))


def other_cases() -> None:
    cases: list[tuple[Any, dict[str, Any]]] = [
        *((n, {}) for n in (1009, 65_537, 1_000_003, 3**13, 7**4 * 11 * 13, (4, 2**18))),
        *((n, {"centering": "node"}) for n in (2**12 + 1, 10**6, (513, 513))),
        ((64, 64), {"batch": 256}),
    ]
    rows = []
    for shape, options in cases:
        t = compare(shape, ["SciPy", "ducc0"], seconds=1, **options)
        leads = _leads(t, ["SciPy", "ducc0"])
        rows.append([size(shape), t["case"], t["route"], duration(t["fastfrac"]), *leads, duration(t["plan"])])
    report.publish("other-steps", report.table(["points", "case", "route", "step", "SciPy", "ducc0", "planning"], rows))


def without_the_kernel() -> None:
    cases: list[tuple[Any, dict[str, Any]]] = [
        *((n, {}) for n in (2**10, 2**17, 2**22, 65_537, (128, 128), (512, 512), (64, 64, 64))),
        *((n, {"boundary": "neumann-dirichlet"}) for n in (2**12, 2**20)),
        (2**12 + 1, {"centering": "node"}),
        *((n, {"batch": 2**20 // n}) for n in (64, 512)),
    ]
    with mock.patch.multiple(transforms.compiled, INSTRUCTION_SET=None, has_told_of_absence=True):
        times = [compare(shape, ["SciPy"], **options) for shape, options in cases]
    rows = [[size(n), t["case"], t["route"], *_leads(t, ["SciPy"])] for (n, _), t in zip(cases, times, strict=True)]
    report.publish("no-kernel", report.table(["points", "case", "route", "SciPy"], rows))


def threads() -> None:
    rows = []
    for shape in (2**12, 2**16, 2**22, (128, 128), (512, 512), (2048, 2048)):
        A = ff.FractionalDiffusion(ff.Grid(shape), 1.5)
        u = np.random.default_rng(0).standard_normal(shape)
        steps = {str(count): partial(A.resolvent(1e-9, threads=count), u) for count in (1, cores())}
        t = race(steps, 1)
        began = time.process_time()
        wall, _ = timed(lambda steps=steps, t=t: [steps["1"]() is None for _ in range(int(0.3 / t["1"]) + 1)])
        rows.append([size(shape), ratio(t["1"] / t[str(cores())]), f"{(time.process_time() - began) / wall:.2f}"])
    report.publish("threads", report.table(["cells", "all cores over threads=1", "cores busy with threads=1"], rows))
