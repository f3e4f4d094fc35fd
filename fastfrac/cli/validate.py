"""fastfrac validate"""

import argparse
import itertools

import numpy as np

from ..diffusion import FractionalDiffusion
from ..runtime.ranks import Ranks
from ..space.schemes import FORMS, SCHEMES
from ..stepping.methods import METHODS
from ..transforms import compiled
from ..transforms.plans import missing_fftw
from ..validation.cross_validation import cross_validate
from . import options

HELP = "check the fast routes against the dense solver, over sizes and orders"
EXAMPLES = """\
  fastfrac validate
  fastfrac validate --cells 500 32x24 2^22 --alpha 0.5 1.9 --scheme centered --boundary dirichlet"""

_SHAPES = [(2,), (7,), (64,), (257,), (1000,), (24, 17), (8, 9, 7), (2**18,)]
_STEPS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cells", type=options.shape, nargs="+", default=_SHAPES, metavar="N[xN[xN]]", help="the grids to try")
    add("--alpha", type=options.number, nargs="+", default=[1.2, 1.5, 2.0], help="the orders to try")
    options.add_grid_options(parser)
    add("--scheme", choices=SCHEMES, default="grunwald", help="(grunwald)")
    add("--form", choices=FORMS, default="isotropic", help="(isotropic)")
    add("--method", choices=METHODS, default="implicit-euler", help="(implicit-euler)")
    options.add_report_options(parser)


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    backends = ["native"] * bool(compiled.INSTRUCTION_SET) + ["fftw"] * (not missing_fftw()) + ["scipy"]
    cases, lines = ([], [f"{'cells':>12} {'alpha':>6}  {'route':8} {'against':8} {'error':>9} {'tolerance':>10}"])
    for shape, alpha, backend in itertools.product(args.cells, args.alpha, backends):
        grid = options.grid_from(args, shape)
        A = FractionalDiffusion(grid, alpha, 1.0, args.scheme, args.form)
        # An early time, when fast modes are still alive, and a late one, when the slow ones have moved.
        lengths = min(grid.spacing), grid.bounds[0][1] - grid.bounds[0][0]
        early, late = (0.1 * length**alpha for length in lengths)
        u0 = np.random.default_rng(0).standard_normal
        report = cross_validate(
            A, lambda *_, u0=u0, shape=shape: u0(shape), late, dt=late / _STEPS, t_eval=[min(early, late), late],
            method=args.method, backend=backend,
        )  # fmt: skip
        name = "x".join(map(str, shape))
        case = {"cells": name, "alpha": alpha, "route": report.route, "check": report.check, "ok": report.ok}
        cases.append({**case, "max_error": report.max_error, "tolerance": report.tolerance})
        lines.append(
            f"{name:>12} {alpha:6g}  {report.route:8} {report.check:8} {report.max_error:9.1e} {report.tolerance:10.1e}"
            f"  {'ok' if report.ok else 'MISMATCH'}"
        )
    failed = sum(not case["ok"] for case in cases)
    lines.append(f"{failed} of {len(cases)} cases do not match" if failed else f"all {len(cases)} cases match")
    options.report(args, {"ok": not failed, "cases": cases}, lines)
    return 1 if failed else 0
