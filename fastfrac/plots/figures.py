"""Drawing panels with matplotlib."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..runtime.extras import import_extra
from ..runtime.types import Json
from ..space.box import AXIS_NAMES, Box
from ..space.labels import caption
from .panels import Panel, curve_of, image_of, proportions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(size: tuple[float, float], on_screen: bool = False) -> "Figure":
    module = import_extra("matplotlib.pyplot" if on_screen else "matplotlib.figure", "plot", "plotting")
    figure: Figure = (module.figure if on_screen else module.Figure)(figsize=size, dpi=120, layout="constrained")
    return figure


def check_format(path: Path, may_move: bool = False) -> None:
    new_figure((1, 1))
    if may_move and path.suffix.lower() == ".gif":
        return
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff"):
        raise ValueError(f"cannot tell the picture format of {path}; end its name in .png, .pdf or .svg")


def draw(box: Box, rows: dict[str, list[Panel]], parameters: Json, on_screen: bool = False) -> "Figure":
    """A matplotlib Figure with a row for each field."""
    columns = 1 if box.ndim == 1 else len(next(iter(rows.values())))
    figure = new_figure((7.5, 4.2 * len(rows)) if box.ndim == 1 else (3.8 * columns + 1.4, 4.1 * len(rows)), on_screen)
    for axes, (name, row) in zip(figure.subplots(len(rows), columns, squeeze=False), rows.items(), strict=True):
        label = re.sub(r"\bu\b", lambda _: label_of(parameters, "u"), name, count=1)
        if box.ndim == 1:
            _draw_lines(axes[0], box, label, row, parameters)
        else:
            _draw_images(axes, box, label, row, parameters)
    if "alpha" in parameters:
        alpha, sigma = (_listed(parameters[name]) for name in ("alpha", "sigma"))
        figure.suptitle(f"α = {alpha}; σ = {sigma}")
    return figure


def _listed(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_listed, value))
    return f"{value:g}" if isinstance(value, int | float) else "a field"


def label_of(parameters: Json, quantity: str) -> str:
    return _literal(caption(parameters, quantity))


def _literal(text: str) -> str:
    """matplotlib would take what stands between two dollar signs for a formula."""
    return text.replace("$", r"\$")


def time_label(panel: Panel, row: list[Panel], parameters: Json) -> str:
    """With enough digits to tell the times apart."""
    times = {other.t for other in row}
    digits = next(digits for digits in range(6, 18) if len({f"{t:.{digits}g}" for t in times}) == len(times))
    unit = (parameters.get("labels") or {}).get("t", {}).get("units", "")
    return _literal(f"{panel.t:.{digits}g} {unit}".strip())


def _draw_lines(axes: "Axes", box: Box, label: str, row: list[Panel], parameters: Json) -> None:
    from matplotlib import colormaps

    for panel, colour in zip(row, colormaps["viridis"](np.linspace(0, 0.85, len(row))), strict=True):
        axes.plot(
            *curve_of(box, panel),
            color=colour,
            label=f"t = {time_label(panel, row, parameters)}",
            marker="o" * (box.size == 1),
        )
    axes.set(xlabel=label_of(parameters, "x"), ylabel=label)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_images(all_axes: "Sequence[Axes]", box: Box, label: str, row: list[Panel], parameters: Json) -> None:
    limits = {"vmin": min(panel.low.min() for panel in row), "vmax": max(panel.high.max() for panel in row)}
    for axes, panel in zip(all_axes, row, strict=True):
        lines = [box.lines[axis] for axis in panel.axes]
        left, right, bottom, top = [
            line.low + (j + line.walls.offset - 0.5) * line.spacing for line in lines for j in (0, line.n)
        ]
        aspect: Literal["auto", "equal"] = "auto" if proportions(box, panel.axes) is None else "equal"
        image = axes.imshow(
            image_of(panel),
            origin="lower",
            extent=(left, right, bottom, top),
            aspect=aspect,
            interpolation="nearest",
            **limits,
        )
        axes.set(
            xlabel=label_of(parameters, AXIS_NAMES[panel.axes[0]]),
            ylabel=label_of(parameters, AXIS_NAMES[panel.axes[1]]),
            title=f"t = {time_label(panel, row, parameters)}{panel.place}",
        )
    all_axes[0].figure.colorbar(image, ax=all_axes, label=label)
