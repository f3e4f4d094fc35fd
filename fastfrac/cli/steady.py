"""fastfrac solve --steady"""

import argparse
import time
from dataclasses import replace

import numpy as np

from .. import plots
from ..runtime.ranks import Ranks
from ..solution import Solution, Stats
from ..solvers import steady_state
from ..space.box import box_of
from ..stepping.problem.problem import Problem
from ..stepping.problem.wall_data import GivenWalls
from . import media, options, summary
from .forcing import Forcing
from .initial import read_start

_OF_A_RUN = ("t_end", "dt", "method", "atol", "breakpoints", "max_step", "snapshots", "checkpoint_every")
_OF_STORAGE = ("capacity", "storage_rate", "storage_order")  # stores end in balance, and then change nothing


def check_options(args: argparse.Namespace) -> None:
    """A run and a steady state each have their own."""
    if not args.steady:
        if missing := [options.flag(name) for name in ("initial", "t_end") if vars(args)[name] is None]:
            raise options.UsageError(f"the following arguments are required: {', '.join(missing)}")
        if args.mass is not None:
            raise options.UsageError(
                "--mass picks a steady state, so it needs --steady; a run has the mass of --initial"
            )
        return
    given = [name for name in _OF_A_RUN + _OF_STORAGE if vars(args)[name] is not None]
    given += ["resume"] * args.resume + ["t_start"] * bool(args.t_start) + ["time_order"] * (args.time_order != 1)
    if given:
        raise options.UsageError(
            f"--steady has no time, so it takes no {options.flag(given[0])}; leave out one of the two"
        )
    if plots.is_moving(args.plot):
        raise ValueError(f"--plot {args.plot} needs several times, but --steady has none; name a .png")


def run(args: argparse.Namespace, ranks: Ranks) -> int:
    """A saved steady state is a run with the one time 0, which --initial can read."""
    began = time.perf_counter()
    has_guess = args.initial is not None
    args.initial = args.initial if has_guess else "0"
    args.t_end = args.t_start
    start = read_start(args, ranks, media.names_a_wall_table(args))
    start = start if has_guess else replace(start, description="none")
    grid = start.grid
    walls = media.Walls.parse(args, start)
    forcing = Forcing.parse(box_of(grid), args.source, args.reaction, walls.formulas)
    formulas = {"source": forcing.source_formula, "reaction": forcing.reaction_formula}
    changing = [name for name, formula in formulas.items() if formula and "t" in formula.uses]
    if changing := changing + [option for option, _ in walls.changing]:
        raise ValueError(
            f"{options.flag(changing[0])} changes with time, so there is no steady state; leave out --steady"
        )
    A = media.operator_from(args, grid)
    source = forcing.source(args.threads)
    u = steady_state(
        A,
        source if isinstance(source, np.ndarray) else 0.0,
        reaction=forcing.reaction(),
        guess=start.u if has_guess else None,
        mass=args.mass,
        backend=args.backend,
        threads=args.threads,
        **walls.values,
    )
    parameters = Problem(A, u, None, None, GivenWalls(**walls.values)).recorded() | {"method": "steady"}
    settings = summary.settings_of(parameters, start, walls, forcing)
    solution = Solution(np.zeros(1), u[None], grid, Stats(), settings)
    if args.output:
        solution.save(args.output)
    if args.plot:
        solution.plot(args.plot)
    found = summary.measures_of(grid, u) | {"seconds": time.perf_counter() - began}
    summary.report(args, start, walls, settings, found)
    return 0
