"""The grid and the first state, from --initial and the grid options."""

import argparse
import hashlib
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..grid import AXIS_NAMES, Grid
from ..labels import Labels
from ..ranks import Team
from ..storage import results
from ..tables import grids as profiles
from ..threads import blocks, for_each
from . import options
from .formula import Formula
from .tables import initial_from_table

DEFAULT_CELLS = 1024
_PIECE = 2**15


@dataclass(frozen=True)
class Start:
    grid: Grid
    u: Array
    description: str
    fingerprint: str  # tells a resumed run that its input has changed
    labels: Labels = field(default_factory=dict)


def named(option: str, text: str, variables: str) -> Formula:
    try:
        return Formula(text, list(variables))
    except ValueError as error:
        raise ValueError(f"{option} {text.strip()[:40]!r}: {error}") from None


def sample(formula: Formula, grid: Grid, threads: int | None, **fixed: float) -> Array:
    """A piece at a time, so that neither coordinates nor temporaries are as large as the field."""
    grid._require_room_for_a_run()
    u, (first, *others), offset = np.empty(grid.local_shape), grid._lines, grid.local_slice[0].start
    inner = [line.points(slice(0, line.n)) for line in others]

    def fill(rows: slice) -> None:
        coords = np.ix_(first.points(slice(offset + rows.start, offset + rows.stop)), *inner)
        u[rows] = formula(**dict(zip(AXIS_NAMES, coords, strict=False)), **fixed)

    for_each(fill, blocks(len(u), _PIECE // math.prod(u.shape[1:])), grid._team.thread_count(threads))
    return u


def read_start(args: argparse.Namespace, team: Team) -> Start:
    file = options.path(args.initial)
    shape = args.cells or (DEFAULT_CELLS,)
    try:
        formula = named("--initial", args.initial, "t" + AXIS_NAMES[: len(shape)])
    except ValueError:
        if not (args.initial.strip() and os.path.exists(file)):
            if re.fullmatch(r".*\.[A-Za-z]\w*", args.initial):
                raise FileNotFoundError(f"--initial {file}: there is no such file") from None
            raise
    else:
        if args.resample:
            raise ValueError("--resample is for data from a file; with a formula, use --cells")
        grid = options.grid_from(args, shape, team.comm)
        with team.together():
            return Start(grid, sample(formula, grid, args.threads, t=args.t_start), args.initial.strip(), str(formula))

    with team.together():
        suffix = file.suffix.lower()
        reader = _from_run if suffix in results.READERS else _from_npy if suffix == ".npy" else initial_from_table
        grid, read_rows, description, labels = reader(file, args)
        if args.resample and grid.shape != (args.resample,):
            if grid.ndim > 1 or grid.size < 2:
                raise ValueError(
                    f"--resample needs one axis with two or more points, but {file} has shape {grid.shape}"
                )
            finer = Grid(args.resample, grid.bounds, grid.boundary, grid.centering)
            whole = checks.finite(str(file), checks.numeric(str(file), read_rows(slice(0, grid.size))))
            grid, read_rows = finer, profiles.resampled(grid.x, whole, finer).__getitem__
        if args.cells and args.cells != grid.shape:
            raise ValueError(
                f"{file} has shape {grid.shape}, not --cells {args.cells}; drop --cells, or use --resample N"
            )
    grid = Grid(grid.shape, grid.bounds, grid.boundary, grid.centering, team.comm)
    with team.together():
        grid._require_room_for_a_run()
        u = checks.finite(str(file), checks.numeric(str(file), read_rows(grid.local_slice[0])))
        if np.iscomplexobj(u):
            raise TypeError(f"{file} holds complex values; the command takes real data, and ff.solve both")
    fingerprint = team.on_first(lambda: _digest(file, u)) if args.output else ""
    return Start(
        grid, u, description + f", resampled to {args.resample} points" * bool(args.resample), fingerprint, labels
    )


def _digest(file: Path, u: Array) -> str:
    if not file.is_file():  # a pipe cannot be read twice
        return "data " + hashlib.sha256(u.tobytes()).hexdigest()[:16]
    with open(file, "rb") as stream:
        return "file " + hashlib.file_digest(stream, "sha256").hexdigest()[:16]


def _from_npy(file: Path, args: argparse.Namespace) -> tuple[Grid, Any, str, Labels]:
    try:
        array = np.lib.format.open_memmap(file, mode="r")
    except (ValueError, EOFError, SyntaxError) as error:
        raise ValueError(f"{file} is truncated, or not a .npy array of numbers ({error})") from None
    if not 1 <= array.ndim <= 3 or not array.size:
        raise ValueError(f"{file} has shape {array.shape}, but a field has one to three axes, none of them empty")
    return options.grid_from(args, array.shape), lambda rows: np.array(array[rows], order="C"), str(file), {}


def _from_run(file: Path, args: argparse.Namespace) -> tuple[Grid, Any, str, Labels]:
    with results.open_run(file) as record:
        saved, last = record.grid, len(record.t) - 1
    if record.batch:
        raise ValueError(f"{file} holds several fields per time; the command takes one, and ff.solve any number")
    for name, given in (("bounds", options.bounds_of(args, saved.ndim)), ("centering", args.centering)):
        if given and given != (kept := list(saved.bounds) if name == "bounds" else saved.centering):
            raise ValueError(f"{file} was saved with {name} {kept}, not {given}; drop --{name}")

    def read_rows(rows: slice) -> Array:
        with results.open_run(file) as reopened:
            return reopened.read((last,), rows)

    grid = Grid(saved.shape, saved.bounds, options.boundary_of(args, saved.boundary), saved.centering)
    return (
        grid,
        read_rows,
        f"{file}, its state at t = {record.t[-1]:g}, taken as t = {args.t_start:g} (see --t-start)",
        {},
    )
