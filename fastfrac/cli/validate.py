"""fastfrac validate"""

import argparse
import itertools

import numpy as np

from ..diffusion import FractionalDiffusion
from ..runtime.ranks import Ranks
from ..space.schemes import FORMS, SCHEMES
from ..stepping.methods import method_names
from ..transforms import compiled
from ..transforms.real_fft.plans import missing_fftw
from ..validation.cross_validation import cross_validate
from ..validation.report import Report
from . import options

HELP = "check the fast routes against the dense solver, over sizes and orders"
EXAMPLES = """\
  fastfrac validate
  fastfrac validate --cells 500 32x24 2^22 --alpha 0.5 1.9 --scheme centered --boundary dirichlet"""

_SHAPES = [(2,), (7,), (64,), (257,), (1000,), (24, 17), (8, 9, 7), (2**18,)]
_STEPS = 8  # enough for one step to build on another
_DECAY = 0.1  # sigma t / length^alpha: a wave of that length has faded, but is still there


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cells", type=options.shape, nargs="+", default=_SHAPES, metavar="N[xN[xN]]", help="the grids to try")
    add("--alpha", type=options.number, nargs="+", default=[1.2, 1.5, 2.0], help="the orders to try")
    options.add_grid_options(parser)
    add("--scheme", choices=SCHEMES, default="grunwald", help="(grunwald)")
    add("--form", choices=FORMS, default="isotropic", help="(isotropic)")
    add("--method", choices=method_names(), default="implicit-euler", help="(implicit-euler)")
    options.add_report_options(parser)


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    """Checks every size and order on every backend at hand, and prints a row for each."""
    cases = []
    lines = [f"{'cells':>12} {'alpha':>6}  {'route':8} {'against':8} {'error':>9} {'tolerance':>10}"]
    for shape, alpha, backend in itertools.product(args.cells, args.alpha, _backends()):
        report = _check(args, shape, alpha, backend)
        cells = "x".join(map(str, shape))
        cases.append(
            {
                "cells": cells,
                "alpha": alpha,
                "route": report.route,
                "check": report.check,
                "ok": report.ok,
                "max_error": report.max_error,
                "tolerance": report.tolerance,
            }
        )
        lines.append(
            f"{cells:>12} {alpha:6g}  {report.route:8} {report.check:8} "
            f"{report.max_error:9.1e} {report.tolerance:10.1e}  {'ok' if report.ok else 'MISMATCH'}"
        )
    failed = sum(not case["ok"] for case in cases)
    lines.append(f"{failed} of {len(cases)} cases do not match" if failed else f"all {len(cases)} cases match")
    options.report(args, {"ok": not failed, "cases": cases}, lines)
    return 1 if failed else 0


def _backends() -> list[str]:
    is_there = {"native": compiled.INSTRUCTION_SET, "fftw": not missing_fftw(), "scipy": True}
    return [backend for backend in is_there if is_there[backend]]


def _check(args: argparse.Namespace, shape: tuple[int, ...], alpha: float, backend: str) -> Report:
    """From noise, at an early time when fast modes are still alive, and a late one when slow ones have moved."""
    grid = options.grid_from(args, shape)
    A = FractionalDiffusion(grid, alpha, 1.0, args.scheme, args.form)
    low, high = grid.bounds[0]
    late = _DECAY * (high - low) ** alpha
    early = min(_DECAY * min(grid.spacing) ** alpha, late)
    return cross_validate(
        A,
        lambda *_: np.random.default_rng(0).standard_normal(shape),  # drawn only if the run fits in memory
        late,
        dt=late / _STEPS,
        t_eval=[early, late],
        method=args.method,
        backend=backend,
    )
