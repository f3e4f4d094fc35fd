"""What the memory checks expect of a job, beside its real peak."""

from typing import Any

from . import report
from .timing import fresh

_FACTOR = 1.5
_LINE, _PRIME, _BOX = 2**22, 4_194_301, (2048, 2048)
_SHORT, _STEPS = {"t_end": 1e-9}, {"t_end": 4e-9, "dt": 1e-9}

# A name, the kind of job, the grid's shape, and the arguments of the grid, the data and the call.
CASES: list[tuple[str, str, Any, dict[str, Any]]] = [
    ("", "solve", 2**17, {**_SHORT, "batch": 32}),
    ("", "step", _LINE, {}),
    ("", "step", 2 * _LINE, {"dtype": "float32"}),
    ("", "step", _PRIME, {}),
    ("", "step", _LINE + 1, {"centering": "node"}),
    ("", "step", _LINE, {"boundary": "neumann-dirichlet"}),
    ("", "step", _BOX, {}),
    ("", "step", (160, 160, 160), {"boundary": "periodic"}),
    ("", "step", (4, 2**20), {}),
    ("", "step", _LINE, {"backend": "fftw"}),
    ("", "step", _LINE, {"backend": "scipy"}),
    ("", "step", 1_000_003, {"backend": "scipy"}),
    ("", "step", _BOX, {"boundary": "dirichlet", "centering": "node"}),
    ("", "solve", 4 * _LINE, {"t_end": 1}),
    ("", "solve", _BOX, {"t_end": 1}),
    ("", "solve", _LINE, _SHORT),
    ("", "solve", 1_000_003, _SHORT),
    ("5 times, a source", "solve", _BOX, {**_SHORT, "source": 1, "t_eval": [0, 2e-10, 4e-10, 8e-10, 1e-9]}),
    ("implicit-euler", "react", 2**21, _STEPS),
    ("implicit-euler", "react", 1_000_003, _STEPS),
    ("duhamel-trapezoid", "force", 2**21, {**_STEPS, "method": "duhamel-trapezoid"}),
    ("crank-nicolson", "react", (1024, 1024), {**_STEPS, "method": "crank-nicolson"}),
    ("exponential", "react", 2**20, {**_STEPS, "method": "exponential"}),
    ("adaptive", "react", 2**19, _SHORT),
    ("", "project", 2**19, {"t_end": 1, "t_eval": [0.25, 0.5, 0.75, 1]}),
    ("", "command", 4_194_302, {"centering": "node"}),
    (".nc", "command", _BOX, {"output": "u.nc"}),
    (".csv", "command", 2**20, {"output": "u.csv"}),
    (".csv", "command", (2, 512, 512), {"output": "u.csv", "snapshots": 4}),
]
_KINDS = {
    "step": "a planned step",
    "solve": "a linear solve",
    "react": "steps with a reaction",
    "force": "steps with a source",
    "project": "layers with an inflow",
    "command": "the command",
}


def estimates() -> None:
    rows, misses = [], []
    for name, kind, shape, options in CASES:
        route, estimate, peak = fresh("estimate_and_peak", kind, shape, options)
        notes = [name, *(options.get(key) for key in ("boundary", "centering", "dtype"))]
        notes += [f"{key} {options[key]}" for key in ("batch", "snapshots") if key in options]
        job = ", ".join(filter(None, [_KINDS[kind], *notes]))
        sizes = (f"{size / 2**20:,.0f} MiB" for size in (estimate, peak))
        rows.append([job, report.size(shape), route, *sizes, f"{estimate / peak:.2f}"])
        if not 1 / _FACTOR <= estimate / peak <= _FACTOR:
            misses.append(rows[-1])
    report.publish("memory", report.table(["job", "points", "route", "estimate", "peak", "estimate / peak"], rows))
    if misses:
        raise AssertionError(f"off by more than a factor of {_FACTOR}: {misses}")
