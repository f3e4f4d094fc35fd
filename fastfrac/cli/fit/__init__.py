"""fastfrac fit"""

import argparse
from dataclasses import replace

import numpy as np

from ...inference.parameters import NAMES
from ...runtime.accuracy import noting_warnings
from ...runtime.ranks import Ranks
from ...runtime.threads import blas_threads
from ...storage import results
from ...tables import read_observations
from .. import media, options
from ..tables import add_table_options, hints_from
from .profiles import fit_profiles
from .reading import without_fill_values
from .tracer import fit_a_tracer_test

HELP = "estimate alpha, sigma and more from measurements"
EXAMPLES = """\
  fastfrac fit effluent.csv --inlet "t<3.1" --at 1 --compare --plot models.png
  fastfrac fit river.csv --inlet instant --at 850 --compare --forecast 2000 -o forecast.csv
  fastfrac fit breakthrough.csv --release 0 --free sigma,drift,time_order --json
  fastfrac fit profiles.csv --boundary dirichlet --centering node
  fastfrac fit survey.xlsx --sheet tracer --columns depth,3-5 --times 0h,2h,8h

The table has two columns, time and value, for the sensor at --at. Or it has three, named t, x and
u. Or it has x in its first column, a column per time, and the times in its header; or the same
with a row per time:
  x,0,0.5,2
  0.05,0.91,0.62,0.35
  0.15,0.80,,0.34
With --inlet or --release, any measurements will do. Without them the first state is fitted too,
which takes two or more profiles of a plume that stands still."""

_DEFAULTS = {
    "alpha": "2",
    "sigma": "none",
    "drift": "0",
    "decay": "0",
    "skew": "0",
    "time_order": "1",
    "background": "0",
}
_OF_A_TRACER_TEST = ("at", "free", "outlets", "measured", "errors", "start", "compare", "forecast", "output", "t_end")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=options.path, metavar="TABLE", help="measurements, as a text table or .xlsx")
    add = parser.add_argument_group("a tracer test").add_argument
    add("--inlet", metavar="G", help="the concentration that enters at x = 0: a formula in t, a table, or instant")
    add("--release", type=options.number, metavar="X", help="or where a mass was released; without --bounds, no walls")
    add("--start", metavar="T", help="the time or date at which the tracer entered (0)")
    add("--at", type=options.number, metavar="X", help="the sensor's place, for a table of times and values alone")
    add("--measured", choices=("flux", "resident"), help="the kind of concentration (flux with --inlet, else resident)")
    add("--errors", metavar="SPEC", help='of the values: a column, or a formula in u such as "max(0.05*u, 0.002)"')

    group = parser.add_argument_group("its model")
    add = group.add_argument
    add("--compare", action="store_true", default=None, help="fit five models, and choose one")
    add(
        "--free",
        nargs="+",
        metavar="LIST",
        help=f"to fit, of {', '.join(NAMES)} (sigma,drift; for a release, also alpha, skew and scale)",
    )
    for name, default in _DEFAULTS.items():
        add(options.flag(name), type=options.number, help=f"fixes it, unless --free names it ({default})")
    media.add_storage_options(group)
    add("--outlets", nargs="+", metavar="WALL", help="with --bounds, the walls through which the drift leaves, as x+")
    options.add_grid_options(parser.add_argument_group("grid"), several_axes=False)
    add_table_options(parser, for_a_fit=True)

    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--forecast", type=options.number, metavar="X", help="write the fitted curve at this place, with its 95%% band")
    add("-o", "--output", type=options.path, metavar="FILE.csv", help="for --forecast")
    add(
        "--t-end", type=options.number, metavar="T", help="how far it goes (until the measured curve would have passed)"
    )
    options.add_report_options(group, "the data, the fit and the residuals")


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    is_a_tracer_test = args.inlet is not None or args.release is not None
    _check_options(args, is_a_tracer_test)
    hints = replace(hints_from(args), times=args.times or (), at=args.at, rows=args.rows, errors=args.errors)
    observations = read_observations(args.table, hints)
    with noting_warnings() as noted, np.errstate(all="ignore"):
        observations = without_fill_values(observations)
        if is_a_tracer_test:
            with blas_threads(1):
                outcome = fit_a_tracer_test(observations, args)
        else:
            outcome = fit_profiles(observations, args)
    if args.plot:
        options.save_plot(outcome.draw(), args.plot)
    lines = outcome.lines + [f"wrote {file}" for file in (args.output, args.plot) if file]
    options.report(args, {"labels": observations.labels, **outcome.summary, "warnings": noted}, lines)
    return 0


def _check_options(args: argparse.Namespace, is_a_tracer_test: bool) -> None:
    """All that can be told before the work starts."""
    options.check_plot(args.plot, args.force)
    if args.inlet is not None and args.release is not None:
        raise options.UsageError("--inlet and --release are two ways for the tracer to enter; give one")
    unused = [name for name in (*_OF_A_TRACER_TEST, *NAMES) if vars(args).get(name) is not None]
    if unused and not is_a_tracer_test:
        raise ValueError(f"{options.flag(unused[0])} is for a tracer test; add --release X or --inlet G, or drop it")
    if (args.forecast is None) != (args.output is None) or (args.t_end is not None and args.forecast is None):
        raise options.UsageError("a forecast needs both --forecast X and -o FILE.csv, and --t-end belongs to it")
    if args.output is not None:
        if args.output.suffix.lower() != ".csv":
            raise ValueError(f"a forecast is written as a table, so end the name {args.output} in .csv")
        results.check_folder(args.output)
        options.refuse_existing(args.output, args.force)
