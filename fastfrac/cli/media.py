"""The options that describe the medium and its walls. Their values are numbers, formulas or files."""

import argparse
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from .. import tables
from ..diffusion import FractionalDiffusion
from ..grid import Grid
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Json
from ..space.box import AXIS_NAMES, box_of
from ..space.operator import EXTERIORS
from ..stepping.problem.storage import Storage
from ..stepping.problem.wall_data import WALL_OPTIONS
from ..storage.fields import fingerprint
from ..storage.paths import user_path
from . import options
from .formula import Formula, Value
from .initial import Start, field_from_file, named
from .tables import hints_from

_ASSIGNMENT = re.compile(r"(\w+[-+]?)\s*[=:]\s*(.+)", re.S)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("medium and walls").add_argument
    several: Json = {"nargs": "+", "action": "extend"}
    add(
        "--sigma",
        nargs="+",
        default=["1"],
        metavar="VALUE",
        help="the strength: a number, one per axis, a formula or a file (1)",
    )
    add("--drift", nargs="+", metavar="VALUE", help="the velocity along each axis: a number, a formula or a file (0)")
    add("--outlets", **several, metavar="WALL", help="reflecting walls through which the drift carries mass out, as x+")
    add("--decay", default="0", metavar="RATE", help="a first-order rate of loss: a number, a formula or a file (0)")
    add(
        "--skew",
        nargs="+",
        metavar="NUMBER",
        help="in [-1, 1], for each axis; needs periodic walls or a zero exterior (0)",
    )
    add("--exterior", choices=EXTERIORS, default="reflected", help="what lies beyond absorbing walls (reflected)")
    add(
        "--wall-values", **several, metavar="WALL=VALUE", help="for absorbing walls, as x-=100; a formula or a file too"
    )
    add("--inflow", **several, metavar="WALL=VALUE", help='the mass per time and area at reflecting walls, as "x-=t<2"')
    add(
        "--inlet", **several, metavar="WALL=VALUE", help="the concentration of the water that the drift brings in there"
    )

    group = parser.add_argument_group("storage")
    add_storage_options(group)
    group.add_argument("--storage-full", action="store_true", help="it starts in balance with --initial, not empty")


def add_storage_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--capacity", type=options.number, metavar="RATIO", help="the stored mass over the mobile mass, in balance")
    add("--storage-rate", type=options.rate, metavar="RATE", help="of exchange, or inf; with an order, the cut-off (0)")
    add("--storage-order", type=options.number, metavar="ORDER", help="in (0, 1), for rests that follow a power law")


def storage_from(args: argparse.Namespace) -> Storage | None:
    has_exchange = args.storage_rate is not None or args.storage_order is not None
    if args.capacity is None and not has_exchange and not args.storage_full:
        return None
    if args.capacity is None or not has_exchange:
        raise options.UsageError("storage needs --capacity, and --storage-rate or --storage-order")
    return Storage(args.capacity, args.storage_rate or 0.0, args.storage_order, args.storage_full)


def operator_from(args: argparse.Namespace, grid: Grid) -> FractionalDiffusion:
    def per_axis(name: str) -> object:
        words = vars(args)[name] or ["0"]
        if grid.ndim == 1 and re.fullmatch(r"\s*[-+]?\d+,\d+", words[0]):
            raise options.UsageError(f"argument --{name}: {words[0].strip()!r}: write a decimal point, not a comma")
        values = tuple(_coefficient(name, text, args, grid) for text in _items(words))
        if len(values) not in (1, grid.ndim):
            raise ValueError(f"--{name} has {len(values)} values, but the grid has {grid.ndim} axis(es)")
        return values[0] if len(values) == 1 else values

    given: Json = {name: per_axis(name) for name in ("sigma", "drift", "skew")}
    given.update(form=args.form, outlets=_items(args.outlets or []), exterior=args.exterior)
    given.update(decay=_coefficient("decay", args.decay, args, grid))
    return FractionalDiffusion(grid, args.alpha, **given, **({"scheme": args.scheme} if args.scheme else {}))


@dataclass
class Walls:
    values: Json = field(default_factory=dict)  # by option and wall, as solve takes them
    changing: dict[tuple[str, str], str] = field(default_factory=dict)  # a text for each that changes with time
    formulas: list[Formula] = field(default_factory=list)
    corners: list[float] = field(default_factory=list)  # the times in tables
    series: dict[str, tables.Series] = field(default_factory=dict)  # by wall
    hints: tables.Hints | None = None  # None if the options for tables belong to --initial

    @classmethod
    def parse(cls, args: argparse.Namespace, start: Start) -> "Walls":
        grid = start.grid
        walls = cls(hints=None if start.is_from_a_table else hints_from(args))
        for name in WALL_OPTIONS:
            walls.values[name], flag = {}, "--" + name.replace("_", "-")
            for item in _items(vars(args)[name] or []):
                if not (match := _ASSIGNMENT.fullmatch(item)):
                    raise ValueError(f"{flag} takes WALL=VALUE, as in x-=1 or x+=sin(t); got {item!r}")
                if match[1] in walls.values[name]:
                    raise ValueError(f"{flag} names the wall {match[1]} twice; keep one")
                axis = box_of(grid).wall(name, match[1], absorbing=name == "wall_values").axis
                walls.values[name][match[1]] = walls._value((name, match[1]), axis, flag, match[2], args, grid)
        return walls

    def _value(
        self, key: tuple[str, str], axis: int, flag: str, text: str, args: argparse.Namespace, grid: Grid
    ) -> object:
        found = formula_or_file(flag, text, "t" + AXIS_NAMES[: grid.ndim])
        if isinstance(found, Formula) and "t" not in found.uses:
            return _of_the_coordinates(found) if found.uses else float(found())
        if isinstance(found, Formula):
            self.changing[key] = str(found)
            self.formulas.append(found)
            return lambda t, x, y=None, z=None: found(t=t, x=x, y=y, z=z)
        if found.suffix.lower() == ".npy":
            values, shape = np.load(found), grid.shape[:axis] + grid.shape[axis + 1 :]
            if values.shape != shape:
                raise ValueError(f"{flag}: {found} has shape {values.shape}, but the wall {key[1]} has shape {shape}")
            return values[grid.local_slice[0]] if axis else values
        series = self._series(flag, key[1], found, args)
        times = series.times
        values = series.values
        self.changing[key] = fingerprint(np.stack([times, values])).replace("field", "table")
        self.corners += times.tolist()
        return lambda t: np.interp(t, times, values)

    def _series(self, flag: str, wall: str, file: Path, args: argparse.Namespace) -> tables.Series:
        """The table for one wall. It must cover the run, on the same clock as those of the other walls."""
        try:
            series = tables.read_series(file, self.hints or tables.Hints(), wall)
        except ValueError as error:
            if self.hints is None and "--" in str(error):
                raise ValueError(f"{error}. As the options for tables go to --initial here, change the file") from None
            raise
        for message in series.table.warnings:
            warn_accuracy(message)
        first, last = series.times[[0, -1]]
        if first > args.t_start or last < args.t_end:
            raise ValueError(
                f"{flag}: {file} has times from {first:g} to {f'{last:g} {series.clock}'.strip()}, but the run goes "
                f"from {args.t_start:g} to {args.t_end:g}; add rows that cover it"
            )
        for other in self.series.values():
            if series.clock and other.clock not in ("", series.clock):
                raise ValueError(
                    f"{flag}: {file} counts t in {series.clock}, but {other.table.name} in {other.clock}; "
                    "put both in one table, with a column for each wall, or give the times as numbers"
                )
        self.series[wall] = series
        return series


def names_a_wall_table(args: argparse.Namespace) -> bool:
    items = (item for name in WALL_OPTIONS for item in _items(vars(args)[name] or []))
    values = (match[2] for item in items if (match := _ASSIGNMENT.fullmatch(item)))
    return any(os.path.exists(os.path.expanduser(text)) and not text.lower().endswith(".npy") for text in values)


def _items(words: list[str]) -> list[str]:
    """Split at the commas that are not within brackets. Brackets around a whole list are dropped."""
    items = []
    for word in words:
        if os.path.exists(word.strip()):
            items.append(word.strip())
            continue
        parts = _split(word.strip())
        is_wrapped = len(parts) == 1 and parts[0][:1] in "([" and parts[0][-1:] in ")]"
        inner = _split(parts[0][1:-1]) if is_wrapped else []
        items += inner if len(inner) > 1 and all(part.count("(") == part.count(")") for part in inner) else parts
    return items


def _split(text: str) -> list[str]:
    depths = np.cumsum([(character in "([") - (character in ")]") for character in text])
    cuts = [-1, *(i for i, character in enumerate(text) if character == "," and not depths[i]), len(text)]
    return [text[start + 1 : stop].strip() for start, stop in pairwise(cuts)]


def formula_or_file(flag: str, text: str, variables: str) -> Formula | Path:
    try:
        return named(flag, text, variables)
    except ValueError:
        if os.path.exists(os.path.expanduser(text)):
            return user_path(text)
        if re.fullmatch(r".*\.[A-Za-z]\w*", text):
            raise FileNotFoundError(f"{flag} {text}: there is no such file") from None
        raise


def _coefficient(name: str, text: str, args: argparse.Namespace, grid: Grid) -> object:
    if name == "skew":
        return float(named("--skew", text, "")())
    found = formula_or_file(f"--{name}", text, AXIS_NAMES[: grid.ndim])
    if isinstance(found, Path):
        return field_from_file(name, found, args, grid)
    return _of_the_coordinates(found) if found.uses else float(found())


def _of_the_coordinates(formula: Formula) -> Callable[..., Value]:
    return lambda x, y=None, z=None: formula(x=x, y=y, z=z)
