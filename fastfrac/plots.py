"""Pictures of fields. Large ones are reduced block by block to their extremes, so no spike is lost."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .checks import Array
from .errors import import_extra
from .grid import AXIS_NAMES, Grid
from .labels import caption

_LINE_BLOCKS = 2048
_IMAGE_BLOCKS = 256  # fewer than a panel's pixels, so that each shows
_MOST_FIELDS = 8


@dataclass(frozen=True)
class Panel:
    """The least and greatest value in each block of a line or a plane."""

    t: float
    axes: tuple[int, ...]
    low: Array
    high: Array
    place: str = ""


def new_figure(size: tuple[float, float], on_screen: bool = False) -> Any:
    if on_screen:
        return import_extra("matplotlib.pyplot", "plot", "plotting").figure(figsize=size, dpi=120, layout="constrained")
    return import_extra("matplotlib.figure", "plot", "plotting").Figure(size, dpi=120, layout="constrained")


def check_format(path: Path) -> None:
    new_figure((1, 1))
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff"):
        raise ValueError(f"cannot tell the picture format of {path}; end its name in .png, .pdf or .svg")


def times_to_draw(count: int, ndim: int) -> list[int]:
    most = {1: 10, 2: 4, 3: 1}[ndim]
    return sorted({round(index) for index in np.linspace(count - 1, 0, min(count, most))})


def panels(grid: Grid, t: float, u: Array) -> list[Panel]:
    """What is drawn of one real field: itself, or in 3-D the three planes through its extreme."""
    if grid.ndim < 3:
        return [Panel(t, tuple(range(grid.ndim)), *_extremes(grid, u, range(grid.ndim)))]
    first = grid.local_slice[0].start
    mean = float(grid._team.total(u.sum(dtype=float))) / grid.size
    candidates = [np.unravel_index(flat, u.shape) for flat in (u.argmax(), u.argmin())]
    own = [(abs(float(u[i]) - mean), (int(i[0]) + first, int(i[1]), int(i[2]))) for i in candidates]
    _, centre = max(max(theirs) for theirs in grid._team.share(own))
    result = []
    for normal in (2, 1, 0):
        axes, index = tuple(a for a in range(3) if a != normal), centre[normal] - first * (normal == 0)
        plane = u.take(index, normal) if 0 <= index < u.shape[normal] else None
        position = grid._lines[normal].points(slice(centre[normal], centre[normal] + 1))[0]
        result.append(Panel(t, axes, *_extremes(grid, plane, axes), f", {AXIS_NAMES[normal]} = {position:.3g}"))
    return result


def _proportions(grid: Grid, axes: Sequence[int]) -> Array | None:
    """Each side of an image over the longest; None if the box is too slender to be drawn to scale."""
    lengths = np.array([grid.bounds[axis][1] - grid.bounds[axis][0] for axis in axes])
    return lengths / lengths.max() if lengths.max() <= 4 * lengths.min() else None


def _starts(grid: Grid, axes: Sequence[int]) -> list[Array]:
    """Where the blocks begin, along each of these axes."""
    shares = _proportions(grid, axes)
    most = (_LINE_BLOCKS if len(axes) == 1 else _IMAGE_BLOCKS) * (np.ones(2) if shares is None else shares)
    sizes = [(grid.shape[axis], min(grid.shape[axis], int(limit))) for axis, limit in zip(axes, most, strict=True)]
    return [np.arange(count) * n // count for n, count in sizes]


def _extremes(grid: Grid, part: Array | None, axes: Sequence[int]) -> tuple[Array, Array]:
    starts = _starts(grid, axes)
    results = []
    for reducer, sign in ((np.minimum, -1), (np.maximum, 1)):
        whole = np.full([len(s) for s in starts], -np.inf)
        if part is not None:
            reduced = part
            place: list[slice] = []
            for position in reversed(range(len(axes))):
                own, edges = grid.local_slice[axes[position]], starts[position]
                blocks = slice(np.searchsorted(edges, own.start, "right") - 1, np.searchsorted(edges, own.stop))
                reduced = reducer.reduceat(reduced, np.maximum(edges[blocks] - own.start, 0), axis=position)
                place.insert(0, blocks)
            whole[tuple(place)] = sign * reduced
        results.append(sign * grid._team.largest(whole))
    return results[0], results[1]


def fields_of(u: Array, ndim: int) -> dict[str, Array]:
    """Each real field of one state, by its label."""
    fields = {f"u{list(index)}" if index else "u": u[index] for index in np.ndindex(u.shape[:-ndim])}
    if np.iscomplexobj(u):
        fields = {
            f"{part} {name}": take(f) for name, f in fields.items() for part, take in (("Re", np.real), ("Im", np.imag))
        }
    if len(fields) > _MOST_FIELDS:
        raise ValueError(f"u holds {len(fields)} fields, and a plot shows at most {_MOST_FIELDS}; plot a part of it")
    return fields


def draw(grid: Grid, rows: dict[str, list[Panel]], parameters: dict[str, Any], on_screen: bool = False) -> Any:
    """A matplotlib Figure with a row for each field."""
    columns = 1 if grid.ndim == 1 else len(next(iter(rows.values())))
    figure = new_figure((7.5, 4.2 * len(rows)) if grid.ndim == 1 else (3.8 * columns + 1.4, 4.1 * len(rows)), on_screen)
    for axes, (name, row) in zip(figure.subplots(len(rows), columns, squeeze=False), rows.items(), strict=True):
        label = re.sub(r"\bu\b", lambda _: _caption(parameters, "u"), name, count=1)
        if grid.ndim == 1:
            _draw_lines(axes[0], grid, label, row, parameters)
        else:
            _draw_images(axes, grid, label, row, parameters)
    if "alpha" in parameters:
        alpha, sigma = (", ".join(f"{v:g}" for v in np.ravel(parameters[name])) for name in ("alpha", "sigma"))
        figure.suptitle(f"α = {alpha}; σ = {sigma}")
    return figure


def _caption(parameters: dict[str, Any], quantity: str) -> str:
    return _literal(caption(parameters, quantity))


def _literal(text: str) -> str:
    """matplotlib would take what stands between two dollar signs for a formula."""
    return text.replace("$", r"\$")


def _time_label(panel: Panel, row: list[Panel], parameters: dict[str, Any]) -> str:
    """With enough digits to tell the times apart."""
    times = {other.t for other in row}
    digits = next(digits for digits in range(6, 18) if len({f"{t:.{digits}g}" for t in times}) == len(times))
    unit = (parameters.get("labels") or {}).get("t", {}).get("units", "")
    return _literal(f"{panel.t:.{digits}g} {unit}".strip())


def _draw_lines(axes: Any, grid: Grid, label: str, row: list[Panel], parameters: dict[str, Any]) -> None:
    from matplotlib import colormaps

    line = grid._lines[0]
    (starts,) = _starts(grid, [0])
    x = line.low + ((starts + np.r_[starts[1:], line.n] - 1) / 2 + line.walls.offset) * line.spacing
    for panel, colour in zip(row, colormaps["viridis"](np.linspace(0, 0.85, len(row))), strict=True):
        points = (x, panel.low) if len(x) == line.n else (x.repeat(2), np.stack([panel.low, panel.high], 1).ravel())
        axes.plot(*points, color=colour, label=f"t = {_time_label(panel, row, parameters)}", marker="o" * (line.n == 1))
    axes.set(xlabel=_caption(parameters, "x"), ylabel=label)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_images(all_axes: Any, grid: Grid, label: str, row: list[Panel], parameters: dict[str, Any]) -> None:
    limits = {"vmin": min(panel.low.min() for panel in row), "vmax": max(panel.high.max() for panel in row)}
    for axes, panel in zip(all_axes, row, strict=True):
        usual = np.median(panel.low + panel.high) / 2
        values = np.where(panel.high - usual >= usual - panel.low, panel.high, panel.low)
        lines = [grid._lines[axis] for axis in panel.axes]
        extent = [line.low + (j + line.walls.offset - 0.5) * line.spacing for line in lines for j in (0, line.n)]
        aspect = "auto" if _proportions(grid, panel.axes) is None else "equal"
        image = axes.imshow(values.T, origin="lower", extent=extent, aspect=aspect, interpolation="nearest", **limits)
        axes.set(
            xlabel=_caption(parameters, AXIS_NAMES[panel.axes[0]]),
            ylabel=_caption(parameters, AXIS_NAMES[panel.axes[1]]),
            title=f"t = {_time_label(panel, row, parameters)}{panel.place}",
        )
    all_axes[0].figure.colorbar(image, ax=all_axes, label=label)
