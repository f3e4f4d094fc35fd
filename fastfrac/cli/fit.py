"""fastfrac fit"""

import argparse
from typing import Any

import numpy as np

from .. import plots
from ..checks import Array
from ..diffusion import FractionalDiffusion
from ..driver import solve
from ..errors import doubt
from ..fitting import Fit, fit
from ..grid import Grid
from ..ranks import Team
from . import options
from .solve import describe_grid
from .tables import add_table_options, table_from, table_on_grid

HELP = "estimate alpha and sigma from measured profiles"
EXAMPLES = """\
  fastfrac fit measurements.csv
  fastfrac fit measurements.csv --boundary dirichlet --centering node --plot fit.png --json

The table has x in its first column, a column per time, and the times in its header:
  x,0,0.5,2
  0.05,0.91,0.62,0.35
  0.15,0.80,0.57,0.34"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=options.path, metavar="TABLE", help="a text table of profiles")
    options.add_grid_options(parser.add_argument_group("grid"), several_axes=False)
    add_table_options(parser)
    options.add_report_options(parser.add_argument_group("output"), "the data and the fit")


def run(args: argparse.Namespace, team: Team) -> int:
    options.check_plot(args.plot, args.force)
    table = table_from(args.table, args, with_times=True)
    assert table.times is not None
    if args.resample:
        if args.resample > len(table.values):
            raise ValueError(
                f"--resample {args.resample} would make up data; a fit takes at most the {len(table.values)} rows"
            )
        doubt("resampling correlates the noise, so the standard errors may be too small")
    grid, profiles, description = table_on_grid(table, args)
    result = fit(grid, table.times, profiles)
    lines = [
        f"data  {description}",
        f"grid  {describe_grid(grid)}",
        f"times {', '.join(f'{t:g}' for t in table.times)}",
        "",
        str(result),
    ]
    if args.plot:
        options.save_plot(_figure(grid, table.times, profiles, result), args.plot)
        lines.append(f"wrote {args.plot}")
    summary = {name: value for name, value in vars(result).items() if name != "initial"}
    summary.update(sigma_interval=result.sigma_interval)
    summary.update(times=table.times.tolist(), cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering)
    options.report(args, summary, lines)
    return 0


def _figure(grid: Grid, times: Array, profiles: Array, result: Fit) -> Any:
    order = np.argsort(times)[plots.times_to_draw(len(times), 1)]
    A = FractionalDiffusion(grid, result.alpha, result.sigma, result.scheme)
    model = solve(A, result.initial, times.max(), t_start=times.min(), t_eval=times[order])
    panels = [panel for t, u in zip(model.t, model.u, strict=True) for panel in plots.panels(grid, t, u)]
    figure = plots.draw(grid, {"u (points: data; lines: fit)": panels}, model.parameters)
    axes, thinned = figure.axes[0], slice(None, None, grid.size // 500 + 1)
    for line, profile in zip(list(axes.lines), profiles[order], strict=True):
        axes.plot(grid.x[thinned], profile[thinned], ".", color=line.get_color(), markersize=5)
    return figure
