"""The grid and the first state, from --initial and the grid options."""

import argparse
import contextlib
import hashlib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..grid import Grid
from ..runtime import checks
from ..runtime.ranks import Ranks
from ..runtime.threads import blocks, for_each
from ..runtime.types import Array
from ..space.box import AXIS_NAMES, Box, box_of
from ..space.labels import Labels
from ..storage import results
from ..storage.formats import format_of
from ..storage.paths import user_path
from ..storage.record import Request, UnsuitableFile
from ..tables import resampled
from . import options
from .arrays import initial_from_npy, initial_from_run
from .formula import Formula
from .tables import initial_from_table

DEFAULT_CELLS = 1024
_PIECE = 2**15
_POINT = r"\bpoint\(((?:[^()]|\([^()]*\))*)\)"
_CHOICES = {"variable": "a NetCDF file", "columns": "a table", "sheet": "a workbook"}  # of the data in a file


@dataclass(frozen=True)
class Start:
    grid: Grid
    u: Array
    description: str
    fingerprint: str  # tells a resumed run that its input has changed
    labels: Labels = field(default_factory=dict)
    is_from_a_table: bool = False


def named(option: str, text: str, variables: Sequence[str]) -> Formula:
    try:
        return Formula(text, list(variables))
    except ValueError as error:
        raise ValueError(f"{option} {text.strip()[:40]!r}: {error}") from None


def sample(formula: Formula, box: Box, threads: int | None, **fixed: float) -> Array:
    """A piece at a time, so that neither coordinates nor temporaries are as large as the field."""
    box.require_room_for_a_run()
    u, (first, *others), offset = np.empty(box.local_shape), box.lines, box.local_slice[0].start
    inner = [line.points(slice(0, line.n)) for line in others]

    def fill(rows: slice) -> None:
        coords = np.ix_(first.points(slice(offset + rows.start, offset + rows.stop)), *inner)
        u[rows] = formula(**dict(zip(AXIS_NAMES, coords, strict=False)), **fixed)

    for_each(fill, blocks(len(u), _PIECE // math.prod(u.shape[1:])), box.ranks.thread_count(threads))
    return u


def read_start(args: argparse.Namespace, ranks: Ranks, has_other_tables: bool) -> Start:
    """If --initial is no table, the options for one are left to any other tables."""
    if has_other_tables and not _is_a_table(args.initial.lstrip(" ")):
        args = argparse.Namespace(**vars(args) | {"columns": None, "sheet": None})
    shape, file = args.cells or (DEFAULT_CELLS,), args.initial.lstrip(" ")
    if re.search(_POINT, args.initial):
        _refuse_choices(args, "a formula", allowed=())
        grid = options.grid_from(args, shape, ranks.comm)
        return Start(grid, _with_points(args, grid), args.initial.strip(), "".join(args.initial.split()))
    try:
        formula = named("--initial", args.initial, "t" + AXIS_NAMES[: len(shape)])
    except ValueError:
        if not os.path.exists(os.path.expanduser(file)):
            if re.fullmatch(r".*\.[A-Za-z]\w*", args.initial):
                raise FileNotFoundError(f"--initial {file}: there is no such file") from None
            raise
    else:
        if args.resample:
            raise ValueError("--resample is for data from a file; with a formula, use --cells")
        _refuse_choices(args, "a formula", allowed=())
        grid = options.grid_from(args, shape, ranks.comm)
        return Start(
            grid, sample(formula, box_of(grid), args.threads, t=args.t_start), args.initial.strip(), str(formula)
        )
    return _from_file(user_path(file), args, ranks)


def _with_points(args: argparse.Namespace, grid: Grid) -> Array:
    """A formula in which each point(x, ...) is a release of unit mass."""
    values: dict[str, Array | float] = {"t": args.t_start, **dict(zip(AXIS_NAMES, grid.coords, strict=False))}

    def released(match: re.Match[str]) -> str:
        values[name := f"point{len(values)}"] = grid.point(
            *(float(named("--initial", x, "")()) for x in match[1].split(","))
        )
        return name

    text = re.sub(_POINT, released, args.initial)
    return np.asarray(named("--initial", text, list(values))(**values), float)


def _from_file(file: Path, args: argparse.Namespace, ranks: Ranks) -> Start:
    if (entry := format_of(file)).read:
        _refuse_choices(args, file, allowed=("variable",) if entry.has_variables else ())
        grid, read_rows, description, labels = initial_from_run(file, args, verify=ranks.rank == 0)
    elif file.suffix.lower() == ".npy":
        _refuse_choices(args, file, allowed=())
        grid, read_rows, description, labels = initial_from_npy(file, args)
    else:
        _refuse_choices(args, file, allowed=("columns", "sheet"))
        grid, read_rows, description, labels = initial_from_table(file, args)
    if args.resample and grid.shape != (args.resample,):
        if grid.ndim > 1 or grid.size < 2:
            raise ValueError(f"--resample needs one axis with two or more points, but {file} has shape {grid.shape}")
        finer = Grid(args.resample, grid.bounds, grid.boundary, grid.centering)
        whole = checks.finite(str(file), checks.numeric(str(file), read_rows(slice(0, grid.size))))
        grid, read_rows = finer, resampled(grid.x, whole, finer).__getitem__
    if args.cells and args.cells != grid.shape:
        raise ValueError(f"{file} has shape {grid.shape}, not --cells {args.cells}; drop --cells, or use --resample N")

    grid = Grid(grid.shape, grid.bounds, grid.boundary, grid.centering, ranks.comm)
    box_of(grid).require_room_for_a_run()
    u = checks.finite(str(file), checks.numeric(str(file), read_rows(grid.local_slice[0])))
    if np.iscomplexobj(u):
        raise TypeError(f"{file} holds complex values; the command takes real data, and ff.solve both")
    digest = ranks.from_first(lambda: _digest(file, u)) if args.output else ""
    fingerprint = digest + "".join(f" --{name} {vars(args)[name]}" for name in _CHOICES if vars(args)[name])
    description += f", resampled to {args.resample} points" * bool(args.resample)
    return Start(grid, u, description, fingerprint, labels, _is_a_table(file))


def field_from_file(name: str, file: Path, args: argparse.Namespace, grid: Grid) -> Array:
    """For the option `name`. It is read like --initial, and must lie on the same grid."""
    unused = dict.fromkeys(("resample", "output", *_CHOICES))
    place = {"cells": grid.shape, "bounds": grid.bounds, "boundary": grid.boundary, "centering": grid.centering}
    own = argparse.Namespace(**vars(args) | unused | place, is_a_coefficient=True)
    try:
        if format_of(file).has_variables:
            with contextlib.suppress(UnsuitableFile), results.open_run(file, Request(False, True, name)):
                own.variable = name
        return _from_file(file, own, box_of(grid).ranks).u
    except ValueError as error:
        cause = re.sub(r"; drop --.*", "; it must have a value for each point of the grid", str(error))
        raise ValueError(f"--{name}: {cause}") from None


def _is_a_table(name: str | Path) -> bool:
    file = Path(os.path.expanduser(name))
    return os.path.exists(file) and not format_of(file).read and file.suffix.lower() != ".npy"


def _refuse_choices(args: argparse.Namespace, source: object, allowed: tuple[str, ...]) -> None:
    for name, kind in _CHOICES.items():
        if vars(args)[name] and name not in allowed:
            raise ValueError(f"--{name} picks from {kind}, but --initial is {source}; drop --{name}")


def _digest(file: Path, u: Array) -> str:
    if not file.is_file():  # a pipe cannot be read twice
        return "data " + hashlib.sha256(u.tobytes()).hexdigest()[:16]
    with open(file, "rb") as stream:
        return "file " + hashlib.file_digest(stream, "sha256").hexdigest()[:16]
