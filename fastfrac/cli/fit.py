"""fastfrac fit"""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .. import plots
from ..diffusion import FractionalDiffusion
from ..grid import Grid
from ..inference.fitting import Fit, fit
from ..runtime.accuracy import warn_accuracy
from ..runtime.ranks import Ranks
from ..runtime.types import Array
from ..solvers import solve
from ..space.box import box_of
from ..space.labels import Labels, caption
from ..tables import Observations, read_observations
from . import options
from .solve import describe_grid
from .tables import add_table_options, hints_from, profiles_on_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HELP = "estimate alpha and sigma from measured profiles"
EXAMPLES = """\
  fastfrac fit measurements.csv
  fastfrac fit measurements.csv --boundary dirichlet --centering node --plot fit.png --json
  fastfrac fit survey.xlsx --sheet tracer --columns depth,3-5 --times 0h,2h,8h

The table has x in its first column, a column per time, and the times in its header:
  x,0,0.5,2
  0.05,0.91,0.62,0.35
  0.15,0.80,0.57,0.34
It may also have a row per time with x in its header, or three columns named t, x and u."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=options.path, metavar="TABLE", help="profiles, as a text table or .xlsx")
    options.add_grid_options(parser.add_argument_group("grid"), several_axes=False)
    add_table_options(parser, with_times=True)
    options.add_report_options(parser.add_argument_group("output"), "the data and the fit")


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    options.check_plot(args.plot, args.force)
    observations = read_observations(args.table, replace(hints_from(args), times=args.times or ()))
    _require_profiles(observations)
    data = observations.profiles()
    if args.resample and args.resample > len(data.x):
        raise ValueError(f"--resample {args.resample} would make up data; a fit takes at most the {len(data.x)} rows")
    grid, profiles, description = profiles_on_grid(data, args)
    for message in data.table.warnings:
        warn_accuracy(message)
    if args.resample:
        warn_accuracy("resampling correlates the noise, so the standard errors may be too small")
    result = fit(grid, data.t, profiles)
    since = f" since {observations.origin}" if observations.origin else ""
    lines = [
        f"data  {description}",
        f"grid  {describe_grid(grid)}",
        f"times {', '.join(f'{t:g}' for t in data.t)}{_unit(data.labels, 't')}{since}",
        *_units_line(data.labels),
        "",
        str(result),
    ]
    if args.plot:
        options.save_plot(_figure(grid, data.t, profiles, result, data.labels), args.plot)
        lines.append(f"wrote {args.plot}")
    summary = {name: value for name, value in vars(result).items() if name != "initial"}
    summary.update(sigma_interval=result.sigma_interval, labels=data.labels)
    summary.update(times=data.t.tolist(), cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering)
    options.report(args, summary, lines)
    return 0


def _require_profiles(observations: Observations) -> None:
    positions = np.unique(observations.x)
    if observations.layout != "wide" and len(positions) <= 2:
        places = " and ".join(f"{x:g}" for x in positions) + _unit(observations.labels, "x")
        raise ValueError(
            f"{observations.table.name} holds {len(np.unique(observations.t))} times from "
            f"{'one sensor' if len(positions) == 1 else 'two sensors'}, at x = {places}. fit compares whole profiles "
            "along x at two or more times, and cannot yet fit a breakthrough curve"
        )


def _unit(labels: Labels, quantity: str) -> str:
    """To follow a number."""
    unit = labels.get(quantity, {}).get("units")
    return f" {unit}" if unit else ""


def _units_line(labels: Labels) -> list[str]:
    """The names and units that the table gave, and what they make of sigma's."""
    captions = {name: caption({"labels": labels}, name) for name in ("x", "t", "u")}
    named = {name: text for name, text in captions.items() if text != name}
    parts = [text if text.startswith(f"{name} (") else f"{name}: {text}" for name, text in named.items()]
    length, time = _unit(labels, "x"), _unit(labels, "t").strip()
    if length and time:
        parts.append(f"sigma:{length}^alpha/{time}")
    return [f"units {', '.join(parts)}"] if parts else []


def _figure(grid: Grid, times: Array, profiles: Array, result: Fit, labels: Labels) -> "Figure":
    order = np.argsort(times)[plots.times_to_draw(len(times), 1)]
    A = FractionalDiffusion(grid, result.alpha, result.sigma, result.scheme)
    model = solve(A, result.initial, times.max(), t_start=times.min(), t_eval=times[order])
    panels = [panel for t, u in zip(model.t, model.u, strict=True) for panel in plots.panels(box_of(grid), t, u)]
    parameters = {**model.parameters, "labels": labels}
    figure = plots.draw(box_of(grid), {"u (points: data; lines: fit)": panels}, parameters)
    axes, thinned = figure.axes[0], slice(None, None, grid.size // 500 + 1)
    for line, profile in zip(list(axes.lines), profiles[order], strict=True):
        axes.plot(grid.x[thinned], profile[thinned], ".", color=line.get_color(), markersize=5)
    return figure
