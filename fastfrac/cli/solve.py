"""fastfrac solve"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from .. import plots
from ..grid import Grid
from ..runtime import checks
from ..runtime.ranks import Ranks
from ..runtime.types import Array, Json
from ..space.box import box_of
from ..space.schemes import FORMS, SCHEMES
from ..stepping.methods import method_names
from ..stepping.problem.job import Job
from ..stepping.runs.launch import launch
from ..stepping.runs.run import Run, progress_bar
from ..storage import formats, restart, results
from ..transforms import BACKENDS
from . import media, options, steady, summary
from .forcing import Forcing
from .initial import DEFAULT_CELLS, Start, read_start
from .options import count, number
from .tables import add_table_options

HELP = "solve u_t = -sigma (-Laplacian)^(alpha/2) u + source + reaction"
EXAMPLES = """\
  fastfrac solve --alpha 1.2 --sigma 0.25 --cells 1048576 --initial "x^4/4 - x^2/2" \\
      --t-end 1 --dt 1/512 -o u.npy
  fastfrac solve --alpha 1.5 --initial profile.csv --t-end 10 --snapshots 5 --plot u.png
  fastfrac solve --alpha 0.8 --scheme spectral --cells 256x128 --bounds -2,2 -1,1 \\
      --boundary dirichlet,periodic --initial "exp(-20*(x^2 + y^2))" \\
      --reaction "u*(1-u)" --t-end 5 -o u.nc --resume
  fastfrac solve --alpha 1.6 --sigma "where(x < 5, 0.6, 0.1)" --scheme centered --bounds 0,12 \\
      --drift 0.6 --outlets x+ --inlet "x-=t < 2" --capacity 0.2 --storage-rate 3 \\
      --initial 0 --t-end 30
  fastfrac solve --steady --alpha 2 --scheme centered --boundary absorbing --reaction "3*exp(u)"
  mpiexec -n 2 fastfrac solve --mpi --alpha 1.5 --cells 128x128x128 --initial "x*y*z" --t-end 1

Formulas use x, y, z, t, pi, e, + - * / ^, comparisons, and functions such as sin, exp, sqrt,
abs, erf, min, max and where. Any number may be a formula too, like 1/512 or 2^20."""

_MOST_SNAPSHOTS = 10**7
_FRAMES = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("equation").add_argument
    add("--alpha", type=number, required=True, help="the order: 2 is ordinary diffusion")
    add(
        "--initial",
        metavar="FORMULA|FILE",
        help="a formula, which may hold point(X); a .npy array, a saved run, NetCDF or a table",
    )
    add("--variable", metavar="NAME", help="which one --initial is, in a NetCDF file that has several")
    add("--source", metavar="FORMULA", help="in t and the coordinates")
    add("--reaction", metavar="FORMULA", help="in u, t and the coordinates")
    add("--form", choices=FORMS, default="isotropic", help="on several axes (isotropic)")
    media.add_arguments(parser)

    group = parser.add_argument_group("grid")
    group.add_argument("--cells", type=options.shape, metavar="N[xN[xN]]", help=f"points per axis ({DEFAULT_CELLS})")
    options.add_grid_options(group)
    group.add_argument("--scheme", choices=SCHEMES, help="(grunwald, the paper's; spectral is the most accurate)")

    add = parser.add_argument_group("time").add_argument
    add("--t-end", type=number, metavar="T", help="when to stop")
    add("--steady", action="store_true", help="find the steady state instead; --initial is then a guess, if given")
    add("--mass", type=number, metavar="M", help="picks the steady state of a closed box")
    add("--t-start", type=number, default=0.0, metavar="T", help="the time of --initial (0)")
    add("--dt", type=number, help="the step; without it the run is exact, or picks its own steps")
    add("--method", choices=method_names(), help="(implicit-euler with --dt, else exponential, or rosenbrock if stiff)")
    add("--time-order", type=number, default=1.0, metavar="ORDER", help="of the Caputo derivative, in (0, 1] (1)")
    add("--rtol", type=number, default=1e-6, help="relative tolerance without --dt (1e-6)")
    add("--atol", type=number, help="absolute tolerance without --dt (follows the size of the solution)")
    add("--breakpoints", type=options.numbers, nargs="+", action="extend", metavar="T", help="times to land on")
    add("--max-step", type=number, metavar="T", help="the longest step without --dt")

    group = parser.add_argument_group("output")
    add = group.add_argument
    add("-o", "--output", type=options.path, metavar="FILE", help=formats.suffixes())
    add("--snapshots", type=count, metavar="N", help="keep N evenly spaced times after the start, not only the last")
    add("--resume", action="store_true", help="go on from the last checkpoint of this command, if there is one")
    add("--checkpoint-every", type=number, metavar="SECONDS", help="(as often as costs about 3%% of the time)")
    options.add_report_options(group, "the result, animated as .gif or")
    add_table_options(parser)

    add = parser.add_argument_group("machine").add_argument
    add("--backend", choices=BACKENDS, default="auto", help="(auto)")
    add("--threads", type=count, metavar="N", help="(all cores, or this rank's share)")
    add("--mpi", action="store_true", help="split the first axis over the ranks of mpiexec")


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    began = time.perf_counter()
    steady.check_options(args)
    if plots.is_moving(args.plot) and args.snapshots is None:
        if args.output:
            raise ValueError(
                f"--plot {args.plot} needs several times, which {args.output} then holds too; add --snapshots N"
            )
        args.snapshots = _FRAMES
    if not ranks.from_first(lambda: _check_destinations(args)):
        args.plot = None
    if args.steady:
        return steady.run(args, ranks)
    start = read_start(args, ranks, media.names_a_wall_table(args))
    grid = start.grid
    walls = media.Walls.parse(args, start)
    job, settings = _launch(args, start, walls)
    times = job.schedule.outputs

    drawn = plots.times_to_draw(len(times), grid.ndim, plots.is_moving(args.plot)) if args.plot else []
    wanted = sorted({*drawn, len(times) - 1})
    panels: list[plots.Panel] = []
    result: Json = {}

    def watch(index: int, u: Array) -> None:
        if index in drawn:
            panels.extend(plots.panels(box_of(grid), times[index], u))
        if index == len(times) - 1:
            result.update(summary.measures_of(grid, u))

    resumed_at = None
    with progress_bar(job, sys.stderr.isatty() and not job.problem.has_closed_form):
        if args.output is None:
            for index in wanted:
                watch(index, job.state_at(times[index]))
        elif args.resume and restart.already_finished(job, args.output, settings, args.force, wanted, watch):
            resumed_at = args.t_end
        else:
            resumed_at = restart.run_to_file(
                job, args.output, settings, wanted, watch, stacked=args.snapshots is not None,
                resume=args.resume, force=args.force, interval=args.checkpoint_every,
            )  # fmt: skip
    seconds = time.perf_counter() - began
    if args.plot:
        ranks.from_first(lambda: _save_picture(grid, panels, settings, args.plot))

    result.update(job.counts, route=job.route, last_method=job.stats["method"], resumed_at=resumed_at, seconds=seconds)
    summary.report(args, start, walls, settings, result)
    return 0


def _save_picture(grid: Grid, panels: list[plots.Panel], settings: Json, file: Path) -> None:
    if not plots.is_moving(file):
        options.save_plot(plots.draw(box_of(grid), {"u": panels}, settings), file)
        return
    with results.replacing(file) as stream:
        stream.write(plots.animate(box_of(grid), {"u": panels}, settings)[1])


def _check_destinations(args: argparse.Namespace) -> bool:
    """Returns whether there is a picture to draw."""
    if args.output is not None:
        results.writer_for(args.output)
        options.refuse_existing(args.output, args.force or args.resume)
    elif args.resume:
        raise ValueError("--resume needs -o FILE, beside which the checkpoints are kept")
    if args.checkpoint_every is not None:
        checks.real("--checkpoint-every", args.checkpoint_every, least=0)
    if (args.snapshots or 0) > _MOST_SNAPSHOTS:
        raise ValueError(f"--snapshots must be at most {_MOST_SNAPSHOTS}, got {args.snapshots}")
    options.check_plot(args.plot, args.force or (args.resume and args.output.exists()), may_move=True)
    # A run that was killed at its very end has drawn its picture already.
    return args.plot is not None and (args.force or not args.plot.exists())


def _launch(args: argparse.Namespace, start: Start, walls: media.Walls) -> tuple[Run, Json]:
    """The run, and everything that decides its result, by the name of its option."""
    grid = start.grid
    forcing = Forcing.parse(box_of(grid), args.source, args.reaction, walls.formulas)
    source = forcing.source(args.threads)
    A = media.operator_from(args, grid)
    times = np.linspace(args.t_start, args.t_end, (args.snapshots or 1) + 1)[1:]
    breakpoints = [t for group in args.breakpoints or [] for t in group] + walls.corners * (args.dt is None)
    described = Job.among(
        vars(args) | walls.values,
        storage=media.storage_from(args),
        source=source,
        reaction=forcing.reaction(),
        t_eval=times,
        breakpoints=breakpoints,
    )
    job = launch(A, start.u, described, signals=forcing.signals)
    return job, summary.settings_of(job.parameters, start, walls, forcing) | {"snapshots": args.snapshots}
