"""What `fastfrac solve` says of a run or a steady state."""

import argparse
import re

import numpy as np

from ..grid import Grid
from ..runtime.types import Array, Json
from ..space.box import box_of
from ..stepping.problem.wall_data import WALL_OPTIONS
from ..storage import fields
from . import media, options
from .forcing import Forcing
from .formula import Formula
from .initial import Start

_MODEL = ("alpha", "sigma", "drift", "decay", "skew", "exterior", "time_order", "storage")


def settings_of(parameters: Json, start: Start, walls: media.Walls, forcing: Forcing) -> Json:
    """Everything that decides the result, by the name of its option."""
    grid = start.grid
    settings = fields.gathered(parameters, box_of(grid).ranks)
    settings.update(cells=grid.shape, bounds=sum(grid.bounds, ()), boundary=",".join(grid.boundary))
    for (option, wall), text in walls.changing.items():
        settings[option][wall] = text
    settings.update(centering=grid.centering, initial=start.fingerprint)
    settings.update(source=forcing.source_formula, reaction=forcing.reaction_formula)
    settings.update({name: str(value) for name, value in settings.items() if isinstance(value, Formula)})
    return settings | ({"labels": start.labels} if start.labels else {})


def measures_of(grid: Grid, u: Array) -> Json:
    low, high = box_of(grid).ranks.largest(np.array([-u.min(), u.max()]))
    return {"min": float(-low), "max": float(high), "mass": float(grid.integrate(u))}


def report(args: argparse.Namespace, start: Start, walls: media.Walls, settings: Json, found: Json) -> None:
    ranks = box_of(start.grid).ranks
    summary = {
        **fields.fingerprinted(settings),
        **found,
        "initial": start.description,
        "wall_tables": {wall: series.description for wall, series in walls.series.items()},
        "scheme_is_default": args.scheme is None,
        "initial_mass": float(start.grid.integrate(start.u)),
        "ranks": ranks.size,
        "output": args.output and str(args.output),
        "plot": args.plot and str(args.plot),
    }
    if ranks.rank == 0:
        options.report(args, summary, _lines(start.grid, summary))


def _lines(grid: Grid, s: Json) -> list[str]:
    ranks = f" on {s['ranks']} ranks" if s["ranks"] > 1 else ""
    scheme = f"{s['scheme']} scheme" + " (the default; see --scheme)" * s["scheme_is_default"]
    walls = _assignments(s, ("outlets", *WALL_OPTIONS))
    result = f"min {s['min']:.10g}, max {s['max']:.10g}, mass {s['mass']:.10g}"
    is_steady = s["method"] == "steady"
    lines = [
        f"grid     {describe_grid(grid)}",
        f"{'guess' if is_steady else 'initial':8} {s['initial']}",
        f"model    {_assignments(s, _MODEL)}, {scheme}" + f", {s['form']}" * (grid.ndim > 1),
        *[f"walls    {walls}"] * bool(walls),
        *(f"         {wall}: {description}" for wall, description in s["wall_tables"].items()),
        f"time     {'the steady state' if is_steady else _steps(s)}",
        f"result   {result}" + ("" if is_steady else f" (change {s['mass'] - s['initial_mass']:.2g})"),
        f"took     {s['seconds']:.2f} s" + ("" if is_steady else f" by the {s['route']} route") + ranks,
    ]
    return lines + [f"wrote    {s[name]}" for name in ("output", "plot") if s[name]]


def _steps(s: Json) -> str:
    rejected = f", {s['rejections']} rejected" if s["rejections"] else ""
    resumed = "" if s["resumed_at"] is None else f", resumed at t = {s['resumed_at']:g}"
    return f"{s['t_start']:g} to {s['t_end']:g}, {s['last_method']}, {s['steps']} step(s){rejected}{resumed}"


def describe_grid(grid: Grid) -> str:
    box = " x ".join(f"[{low:.10g}, {high:.10g}]" for low, high in grid.bounds)
    return f"{'x'.join(map(str, grid.shape))} {grid.centering}s on {box}, {', '.join(grid.boundary)}"


def _assignments(summary: Json, names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} = {_shown(summary[name])}" for name in names if name in summary)


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        parts = (
            [f"{key}: {_shown(part)}" for key, part in value.items()] if isinstance(value, dict) else map(_shown, value)
        )
        return f"({', '.join(parts)})"
    return f"{value:g}" if isinstance(value, float) else re.sub(r" \(\w{16}\)$", "", str(value))
