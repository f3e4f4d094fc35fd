"""fastfrac fit"""

import argparse
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..inference import doubts
from ..inference.fitting import fit_with_forecasts
from ..inference.parameters import NAMES
from ..inference.release import Release
from ..plots.fits import draw_fit
from ..runtime import checks
from ..runtime.accuracy import noting_warnings, warn_accuracy
from ..runtime.ranks import Ranks
from ..runtime.types import Array, Json
from ..space.labels import Labels, caption
from ..tables import Observations, as_measured, read_observations
from . import options
from .summary import describe_grid
from .tables import add_table_options, describe_reading, hints_from, profiles_on_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HELP = "estimate alpha, sigma and more from measurements"
EXAMPLES = """\
  fastfrac fit breakthrough.csv --release 0 --plot fit.png
  fastfrac fit breakthrough.csv --release 0 --free sigma,drift,time_order --alpha 2 --json
  fastfrac fit profiles.csv --boundary dirichlet --centering node
  fastfrac fit survey.xlsx --sheet tracer --columns depth,3-5 --times 0h,2h,8h

The table has three columns named t, x and u. Or it has x in its first column, a column per time,
and the times in its header; or the same with a row per time:
  x,0,0.5,2
  0.05,0.91,0.62,0.35
  0.15,0.80,,0.34
With --release, any measurements will do, even those of one sensor. Without it the first state is
fitted too, which takes two or more profiles of a plume that stands still."""

_PARAMETERS = NAMES[:-1]
_ONLY_FOR_A_RELEASE = ("free", "outlets", *_PARAMETERS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=options.path, metavar="TABLE", help="measurements, as a text table or .xlsx")
    add = parser.add_argument_group("a point release").add_argument
    add("--release", type=options.number, metavar="X", help="where it was, at t = 0; without --bounds the line is open")
    add(
        "--free",
        nargs="+",
        metavar="LIST",
        help=f"to fit besides the scale, of {', '.join(_PARAMETERS)} (alpha,sigma,drift,skew; between walls, no skew)",
    )
    for name, default in zip(_PARAMETERS, ("2", "none", "0", "0", "0", "1"), strict=True):
        add(
            f"--{name.replace('_', '-')}",
            type=options.number,
            help=f"fixes it, unless --free names it ({default})",
        )
    add("--outlets", nargs="+", metavar="WALL", help="with --bounds, the walls through which the drift leaves, as x+")
    options.add_grid_options(parser.add_argument_group("grid"), several_axes=False)
    add_table_options(parser, with_times=True)
    options.add_report_options(parser.add_argument_group("output"), "the data, the fit and the residuals")


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    options.check_plot(args.plot, args.force)
    data = read_observations(args.table, replace(hints_from(args), times=args.times or ()))
    with noting_warnings() as noted:
        summary, lines, figure = (_fit_profiles if args.release is None else _fit_a_release)(data, args)
    if args.plot and figure:
        options.save_plot(figure, args.plot)
        lines.append(f"wrote {args.plot}")
    options.report(args, {**summary, "labels": data.labels, "warnings": noted}, lines)
    return 0


def _fit_a_release(data: Observations, args: argparse.Namespace) -> "tuple[Json, list[str], Figure | None]":
    if data.origin:
        raise ValueError(
            f"{data.table.name} has dates or clock times, but --release needs the time since the release; "
            "give those in the table, or with --times"
        )
    for name, needs in (("boundary", "--bounds"), ("outlets", "--bounds"), ("centering", ""), ("resample", "")):
        if vars(args)[name] and not (needs and args.bounds):
            raise ValueError(
                f"with --release, --{name} {f'needs {needs}' if needs else 'has no meaning'}; drop --{name}"
            )
    bounds, boundary = options.bounds_of(args, 1), options.boundary_of(args)
    may_skew = (not bounds or boundary == "periodic") and args.alpha not in (1, 2)
    default = ",".join(
        name for name in ("alpha", "sigma", "drift", *["skew"] * may_skew, "scale") if vars(args).get(name) is None
    )
    words = re.split(r"[,\s]+", " ".join(args.free or [default]).strip().replace("-", "_"))
    free = [name for word in words if (name := checks.one_of("name in --free", word, NAMES)) != "scale"]
    given = {name: vars(args)[name] for name in _PARAMETERS if vars(args)[name] is not None}
    if "sigma" not in (*free, *given):
        raise ValueError("sigma is neither free nor given; add it to --free, or give --sigma")
    given["outlets"] = " ".join(args.outlets or []).replace(",", " ").split()

    for message in data.table.warnings:
        warn_accuracy(message)
    t, x, u = _after_the_release(data)
    result, error = Release(args.release, t, x, u, free, given, bounds[0] if bounds else None, boundary).fit()
    grid, fixed = result.A.grid, {name: vars(result.A).get(name, given.get(name, 1.0)) for name in _PARAMETERS}
    line = (
        describe_grid(grid)
        if bounds
        else f"an open line, as {grid.size} points over a width of {np.ptp(grid.bounds):.3g}"
    )
    lines = [
        f"data  {data.description}; {len(u)} values after the release at x = {args.release:g}{_unit(data.labels, 'x')}",
        f"grid  {line}; its error is about {error:.0e} of the peak",
        *_units_line(data.labels, has_memory=(fixed | result.values)["time_order"] < 1),
        "",
        str(result),
        f"scheme: {result.A.scheme}; name it when you solve with these values, as the default is another",
    ]
    summary = fixed | result.values | {f"{name}_stderr": value for name, value in result.stderr.items()}
    summary |= {f"{name}_interval": value for name, value in result.intervals.items()}
    summary |= {f"ordinary_{name}": value for name, value in result.ordinary_values.items()}
    summary |= {name: vars(result)[name] for name in ("residual", "ordinary_residual", "ordinary_p_value")}
    summary.update(free=list(result.values), release=args.release, scheme=result.A.scheme, grid_error=error)
    summary.update(cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering, boundary=grid.boundary[0])
    return summary, lines, draw_fit(*result.measured, result.forecasts, data.labels) if args.plot else None


def _after_the_release(data: Observations) -> list[Array]:
    t, x, u = (array.reshape(-1) for array in np.broadcast_arrays(data.t, data.x, data.u))
    is_kept, peak = ~np.isnan(u) & (t > 0), np.nan_to_num(np.abs(u)).max()
    if (np.abs(u[t <= 0]) > 0.2 * peak).any():
        warn_accuracy(
            "the values at t <= 0 are set aside, though they are far from 0; times must count from the release"
        )
    times, when, counts = np.unique(t, return_inverse=True, return_counts=True)
    totals = np.bincount(when, np.nan_to_num(np.abs(u)))
    if len(np.unique(x)) > len(times):  # among a few sensors, zeros are measurements like any other
        is_empty = (totals == 0) & (times > 0) & (counts > 2)
        is_kept &= ~is_empty[when]
        for message in doubts.empty_profiles(times[is_empty]):
            warn_accuracy(message)
    if not u[is_kept].any():
        raise ValueError(f"{data.table.name} has only zeros and gaps after t = 0, so there is nothing to fit")
    return [array[is_kept] for array in (t, x, u)]


def _fit_profiles(observations: Observations, args: argparse.Namespace) -> "tuple[Json, list[str], Figure | None]":
    if unused := [name for name in _ONLY_FOR_A_RELEASE if vars(args)[name] is not None]:
        raise ValueError(f"--{unused[0].replace('_', '-')} is for a point release; add --release X, or drop it")
    _require_profiles(observations)
    data, x = observations.profiles(may_have_gaps=not args.resample), None
    if args.resample and args.resample > len(data.x):
        raise ValueError(f"--resample {args.resample} would make up data; a fit takes at most the {len(data.x)} rows")
    if args.resample:
        grid, profiles, description = profiles_on_grid(data, args)
        data.table.warnings.append("resampling correlates the noise, so the standard errors may be too small")
    else:
        bounds = options.bounds_of(args, 1)
        grid, profiles, x = as_measured(
            data, options.boundary_of(args), args.centering or "cell", bounds[0] if bounds else None
        )
        description = describe_reading(data, grid) if x is None else f"{data.description}; its x is taken as it is"
    for message in data.table.warnings:
        warn_accuracy(message)
    result, forecasts = fit_with_forecasts(grid, data.t, profiles, x)
    since = f" since {observations.origin}" if observations.origin else ""
    lines = [
        f"data  {description}",
        f"grid  {describe_grid(grid)}",
        f"times {', '.join(f'{t:g}' for t in data.t)}{_unit(data.labels, 't')}{since}",
        *_units_line(data.labels),
        "",
        str(result),
    ]
    summary = {name: value for name, value in vars(result).items() if name != "initial"}
    summary.update(sigma_interval=result.sigma_interval, times=data.t.tolist())
    summary.update(cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering)
    t, places = np.broadcast_arrays(data.t[:, None], grid.x if x is None else x)
    shown = ~np.isnan(profiles) & np.nan_to_num(profiles).any(axis=1, keepdims=True)
    return (
        summary,
        lines,
        draw_fit(t[shown], [places[shown]], profiles[shown], forecasts, data.labels) if args.plot else None,
    )


def _require_profiles(observations: Observations) -> None:
    positions = np.unique(observations.x)
    if observations.layout != "wide" and len(positions) <= 2:
        places = " and ".join(f"{x:g}" for x in positions) + _unit(observations.labels, "x")
        raise ValueError(
            f"{observations.table.name} holds {len(np.unique(observations.t))} times from "
            f"{'one sensor' if len(positions) == 1 else 'two sensors'}, at x = {places}, and no whole profiles; "
            "to fit a breakthrough curve, say where the tracer was released with --release X"
        )


def _unit(labels: Labels, quantity: str) -> str:
    """To follow a number."""
    unit = labels.get(quantity, {}).get("units")
    return f" {unit}" if unit else ""


def _units_line(labels: Labels, has_memory: bool = False) -> list[str]:
    """The names and units that the table gave, and what they make of sigma's."""
    captions = {name: caption({"labels": labels}, name) for name in ("x", "t", "u")}
    named = {name: text for name, text in captions.items() if text != name}
    parts = [text if text.startswith(f"{name} (") else f"{name}: {text}" for name, text in named.items()]
    length, time = _unit(labels, "x"), _unit(labels, "t").strip()
    if length and time:
        parts.append(f"sigma:{length}^alpha/{time}" + "^time_order" * has_memory)
    return [f"units {', '.join(parts)}"] if parts else []
