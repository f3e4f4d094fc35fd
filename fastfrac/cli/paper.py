"""fastfrac paper"""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from .. import paper, plots
from ..runtime.ranks import Ranks
from . import options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HELP = "recompute the paper's two tables beside its printed figures"
EXAMPLES = """\
  fastfrac paper
  fastfrac paper --plot convergence.png"""

_NOTES = """
Each row has N + 1 cells and dt = 1/N; the error is the largest at t = 1, by implicit Euler.
The paper drops the minus sign of its first rate, and prints 1.1e-3 for 1.1e-2 in its second table."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_report_options(parser, "the convergence and the wall slope", nargs="?", const=Path("paper.png"))


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    options.check_plot(args.plot, args.force)
    examples = paper.FIRST, paper.SECOND
    tables = [paper.table(example) for example in examples]
    lines = [paper.CITATION]
    for number, (example, rows) in enumerate(zip(examples, tables, strict=True), 1):
        lines += [
            "",
            f"Table {number}: {example.title}",
            "    N       error   paper     rate    paper  mass drift    wall slope",
        ]
        for row in rows:
            rates = " " * 18 if row.rate is None else f"{row.rate:9.4f}{row.printed_rate:9.4f}"
            lines.append(
                f"{row.N:5d}{row.error:12.4e}{row.printed_error:8.1e}{rates}{row.mass_drift:12.1e}{row.wall_slope:14.5e}"
            )
    lines.append(_NOTES)
    if args.plot:
        options.save_plot(_figure(tables), args.plot)
        lines.append(f"wrote {args.plot}")
    options.report(args, {"tables": [list(map(asdict, rows)) for rows in tables]}, lines)
    return 0


def _figure(tables: list[list[paper.Row]]) -> "Figure":
    figure = plots.new_figure((10, 4.2))
    errors, slopes = figure.subplots(1, 2)
    for number, rows in enumerate(tables, 1):
        (line,) = errors.loglog(paper.SIZES, [row.error for row in rows], label=f"problem {number}")
        printed = [row.printed_error for row in rows]
        errors.loglog(paper.SIZES, printed, "o", color=line.get_color(), fillstyle="none", label="as printed")
        slopes.loglog(paper.SIZES, [abs(row.wall_slope) for row in rows], ".-", label=f"problem {number}")
    errors.loglog(paper.SIZES[3:], [0.4 / N for N in paper.SIZES[3:]], ":", color="grey", label="first order")
    errors.set(xlabel="N", ylabel="largest error at t = 1", title="Convergence")
    slopes.set(xlabel="N", ylabel="|slope| at the left wall, t = 1", title="The wall reflects")
    errors.legend()
    slopes.legend()
    return figure
