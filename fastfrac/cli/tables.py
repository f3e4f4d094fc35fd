"""The options that say how to read a table, and what the commands make of one."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..checks import Array
from ..grid import Grid
from ..labels import Labels
from ..storage import profiles
from ..storage.tables import DECIMALS, Table, read_table
from ..storage.text import DELIMITERS
from . import options


def _name_in(names: dict[str, str]) -> dict[str, Any]:
    """Arguments for an option that takes a character, or its name."""
    return {"choices": names, "type": lambda text: next((n for n, c in names.items() if c == text), text)}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("text tables")
    group.add_argument(
        "--resample", type=options.count, metavar="N", help="interpolate the data onto N evenly spaced points"
    )
    group.add_argument("--delimiter", **_name_in(DELIMITERS), help="only needed if the table is ambiguous")
    group.add_argument("--decimal", **_name_in(DECIMALS), help="likewise")


def table_from(file: Path, args: argparse.Namespace, with_times: bool = False) -> Table:
    return read_table(file, DELIMITERS.get(args.delimiter), DECIMALS.get(args.decimal), with_times)


def initial_from_table(file: Path, args: argparse.Namespace) -> tuple[Grid, Any, str, Labels]:
    table = table_from(file, args)
    values = table.values
    if len(values) == 1 and values.shape[1] > 2:
        values = values.T
    if values.shape[1] == 1:
        return (
            options.grid_from(args, (len(values),)),
            values[:, 0].__getitem__,
            f"{file}, {len(values)} values from line {table.lines[0]}",
            {},
        )
    if values.shape[1] > 2:
        raise ValueError(f"{table.where(0)}: {values.shape[1]} columns; --initial takes values alone, or x and values")
    if [label.lower() == "x" for label in table.labels[-2:]] == [False, True]:
        values = values[:, ::-1]
    grid, (u,), description = table_on_grid(replace(table, values=values), args)
    return grid, u.__getitem__, description, {}


def table_on_grid(table: Table, args: argparse.Namespace) -> tuple[Grid, Array, str]:
    bounds, centering = options.bounds_of(args, 1), args.centering or "cell"
    grid, columns = profiles.on_grid(
        table, options.boundary_of(args), centering, bounds[0] if bounds else None, args.resample
    )
    reading = "nodes" if centering == "node" else "cell centres (see --centering)"
    rows = f"{len(table.values)} rows from line {table.lines[0]}"
    return grid, columns, f"{table.path}, {rows}; its x gives the grid, as {reading}"
