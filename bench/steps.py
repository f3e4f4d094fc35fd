"""One planned implicit step, against each peer."""

import time
from functools import partial
from typing import Any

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


def compare(shape: Any, rivals: list[str], batch: int = 0, dtype: str = "float64", **walls: str) -> dict[str, Any]:
    A = ff.FractionalDiffusion(ff.Grid(shape, **walls), 1.5)
    tau = min(A.grid.spacing) ** 1.5  # so short that no factor is negligible
    u = np.random.default_rng(0).standard_normal((batch,) * bool(batch) + A.grid.shape).astype(dtype)
    planning, step = timed(lambda: A.resolvent(tau, dtype=dtype))
    steps = {"fastfrac": step, **{name: PEERS[name](A, tau, u) for name in rivals}}
    for name in rivals:
        check_equal(name, steps[name](u), step(u), 1e-11 if name == "dense LU" else 100 * float(np.finfo(dtype).eps))
    times = race(
        {name: partial(job, u) for name, job in {**steps, "copy": partial(np.copyto, np.empty_like(u))}.items()}
    )
    return {
        **times,
        "plan": planning,
        "route": transforms.choose_scaling(box_of(A.grid), "auto", u.dtype, cores()).name,
    }


def main_table() -> None:
    lengths = sorted([*(2**power for power in (10, 12, 14, 15, 16, 17, 18, 20, 22, 24)), 10**6])
    cases = [(n, "neumann") for n in lengths] + [(2**power, "dirichlet") for power in (10, 14, 18, 20, 24)]
    cases += [((2048, 2048), "neumann"), ((256, 256, 256), "neumann")]
    rows, results = [], []
    for shape, boundary in cases:
        t = compare(shape, list(PEERS)[: 3 + (shape in (2**10, 2**12))], boundary=boundary)
        leads = [ratio(t[name] / t["fastfrac"]) if name in t else "" for name in PEERS]
        rows.append([size(shape), boundary, t["route"], duration(t["fastfrac"]), *leads, duration(t["copy"])])
        results.append(t)
    report.publish("steps", report.table(["cells", "walls", "route", "step", *PEERS, "a plain copy"], rows))

    picture = report.figure()
    axes = picture.subplots()
    for name in ("fastfrac", *list(PEERS)[:3], "copy"):
        axes.loglog(lengths, [1e9 * t[name] / n for n, t in zip(lengths, results, strict=False)], ".-", label=name)
    axes.set(xlabel="cells", ylabel="nanoseconds per cell", title="One planned step, 1-D Neumann")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    report.save(picture, "steps")


def other_cases() -> None:
    cases: list[tuple[Any, dict[str, Any]]] = [
        *((n, {}) for n in (1009, 65_537, 2 * 100_003, 1_000_003, 1009 * 1024, 3**13, 31**4, 7**4 * 11 * 13)),
        ((1009, 1013), {}),
        *((n, {"boundary": "periodic"}) for n in (2**12, 2**20, (1024, 1024))),
        *((n, {"boundary": "neumann-dirichlet"}) for n in (2**12, 2**20, (1024, 1024))),
        *((n, {"centering": "node"}) for n in (2**12 + 1, 10**6, (513, 513))),
        (2**20 + 1, {"centering": "node", "boundary": "dirichlet"}),
        *(
            (n, {"batch": batch})
            for n, batch in ((64, 16384), (2**12, 256), (2**18, 8), ((64, 64), 256), ((256, 256), 16))
        ),
        *((n, {"dtype": "float32"}) for n in (2**12, 2**20, (2048, 2048))),
    ]
    rows = []
    for shape, options in cases:
        t = compare(shape, ["SciPy"], **options)
        case = ", ".join(f"batch of {value}" if name == "batch" else value for name, value in options.items())
        lead = ratio(t["SciPy"] / t["fastfrac"])
        rows.append(
            [size(shape), case or "awkward size", t["route"], duration(t["fastfrac"]), lead, duration(t["plan"])]
        )
    report.publish("other-steps", report.table(["points", "case", "route", "step", "SciPy", "planning"], rows))


def threads() -> None:
    rows = []
    for shape in (2**12, 2**16, 2**18, 2**22, (256, 256), (512, 512), (2048, 2048)):
        A = ff.FractionalDiffusion(ff.Grid(shape), 1.5)
        u = np.random.default_rng(0).standard_normal(shape)
        steps = {str(count): partial(A.resolvent(1e-9, threads=count), u) for count in (1, cores())}
        t = race(steps, 2)
        began = time.process_time()
        wall, _ = timed(lambda steps=steps, t=t: [steps["1"]() is None for _ in range(int(0.3 / t["1"]) + 1)])
        rows.append([size(shape), ratio(t["1"] / t[str(cores())]), f"{(time.process_time() - began) / wall:.2f}"])
    report.publish("threads", report.table(["cells", "all cores over threads=1", "cores busy with threads=1"], rows))
