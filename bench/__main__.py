"""python -m bench [PART ...]: measure, and rewrite the tables and plots of docs/. Run nothing else meanwhile."""

import argparse
import compileall
import platform
import re
from importlib.metadata import version
from pathlib import Path

import fastfrac
from fastfrac.runtime.threads import cores
from fastfrac.transforms import compiled

from . import (
    accuracy,
    fitting,
    forced,
    gradients,
    media,
    memory,
    models,
    reactions,
    report,
    solves,
    steps,
    stiff,
    thresholds,
    tracers,
)

_PACKAGES = ("NumPy", "SciPy", "pyFFTW", "ducc0", "rkstiff", "exponax", "pycaputo", "torch", "torch-dct", "JAX")


def machine() -> None:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    name = processor[1] if processor else platform.machine()
    report.publish(
        "machine",
        f"Measured on {cores()} cores ({name}, kernel {compiled.INSTRUCTION_SET}) "
        f"with Python {platform.python_version()}, {packages}.",
    )


PARTS = {
    "machine": machine,
    "lines": steps.lines,
    "boxes": steps.boxes,
    "awkward-boxes": steps.awkward_boxes,
    "random-boxes": steps.random_boxes,
    "drifts": steps.drifts,
    "no-kernel": steps.without_the_kernel,
    "other-steps": steps.other_cases,
    "threads": steps.threads,
    "gradients": gradients.steps,
    "first-calls": solves.first_calls,
    "set-up": solves.set_up,
    "scaling": solves.scaling,
    "memory": memory.estimates,
    "decayed": solves.decayed_modes,
    "mpi": solves.mpi,
    "schemes": accuracy.schemes,
    "reactions": reactions.on_a_line,
    "plate": reactions.on_a_plate,
    "stiff": stiff.against_solve_ivp,
    "stiff-refinement": stiff.refinement,
    "refinement": media.refinement,
    "dense-lu": media.against_a_dense_lu,
    "layers": media.against_sparse_solvers,
    "forced": forced.against_solve_ivp,
    "fixed-steps": forced.fixed_steps,
    "separable": forced.separable_sources,
    "wall-values": media.wall_values,
    "models": models.costs,
    "caputo": models.caputo_steps,
    "calibrate": fitting.against_curve_fit,
    "tracers": tracers.speeds,
    "model-choice": tracers.model_choice,
    "thresholds": thresholds.routes_side_by_side,
}

parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"all by default: {', '.join(PARTS)}")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}; choose from: {', '.join(PARTS)}")
compileall.compile_dir(Path(fastfrac.__file__).parent, quiet=1)  # as an install does
for part in chosen:
    PARTS[part]()
