"""The options that say how to read a table, and what the commands make of one."""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import tables
from ..grid import Grid
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from ..space.labels import Labels
from ..tables import DECIMALS, DELIMITERS, Hints, Profiles
from . import options


def _name_in(names: dict[str, str]) -> Callable[[str], str]:
    """For an option that takes a character, or its name."""
    return lambda text: next((name for name, character in names.items() if character == text), text)


def _times(text: str) -> tuple[str, ...]:
    """Formulas such as 1/3 are worked out here. Dates, and numbers with units, are left to the table reader."""
    items = [item.strip() for item in re.split("[,;]", text) if item.strip()]
    if not items:
        raise argparse.ArgumentTypeError("give a list such as 0,0.5,2")
    if re.search(r"\d+([-/])\d+\1\d", text):
        return tuple(items)
    try:
        return tuple(repr(options.number(item)) for item in items)
    except argparse.ArgumentTypeError:
        return tuple(items)


def add_table_options(parser: argparse.ArgumentParser, for_a_fit: bool = False) -> None:
    add = parser.add_argument_group("tables").add_argument
    add("--columns", metavar="LIST", help="by name or number: x,u or t,x,u in this order, or by role as x=depth,u=3")
    if for_a_fit:
        add("--rows", metavar="COLUMN=VALUE", help="use only these rows, as in station=3")
        add("--times", type=_times, metavar="LIST", help="the time of each profile, in place of those in the table")
    add("--sheet", metavar="NAME", help="of an .xlsx workbook, by name or number")
    add("--resample", type=options.count, metavar="N", help="interpolate the data onto N evenly spaced points")
    add("--delimiter", choices=DELIMITERS, type=_name_in(DELIMITERS), help="only needed if the table is ambiguous")
    add("--decimal", choices=DECIMALS, type=_name_in(DECIMALS), help="likewise")


def hints_from(args: argparse.Namespace) -> Hints:
    delimiter, decimal = DELIMITERS.get(args.delimiter), DECIMALS.get(args.decimal)
    return Hints(delimiter, decimal, args.sheet, args.columns, resample=args.resample)


def initial_from_table(file: Path, args: argparse.Namespace) -> tuple[Grid, Callable[[slice], Array], str, Labels]:
    data = tables.read_field(file, replace(hints_from(args), cells=args.cells))
    if isinstance(data, Profiles):
        grid, (u,), description = profiles_on_grid(data, args)
    else:
        grid, u, description = options.grid_from(args, data.u.shape), data.u, data.description
        for axis, boundary in enumerate(grid.boundary):
            if boundary == "periodic":
                data.table.warnings.extend(tables.repeated_ends(data.table.name, np.moveaxis(u, axis, 0)))
    for message in data.table.warnings:
        warn_accuracy(message)
    return grid, u.__getitem__, description, data.labels


def profiles_on_grid(data: Profiles, args: argparse.Namespace) -> tuple[Grid, Array, str]:
    bounds, centering = options.bounds_of(args, 1), args.centering or "cell"
    grid, u = tables.on_grid(data, options.boundary_of(args), centering, bounds[0] if bounds else None, args.resample)
    return grid, u, describe_reading(data, grid)


def describe_reading(data: Profiles, grid: Grid) -> str:
    reading = "nodes" if grid.centering == "node" else "cell centres (see --centering)"
    return f"{data.description}; its x gives the grid, as {reading}"
