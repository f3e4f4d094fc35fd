"""The picture of a fit: the data and some models on a linear and a logarithmic scale, and the residuals."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.types import Array, Json
from ..space.box import AXIS_NAMES
from .figures import label_of, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = Callable[[Array, tuple[Array, ...]], Array]  # of times and places

_MOST_CURVES = 8
_MOST_POINTS = 500
_SAMPLES = 200
_LONG_TAIL = 20  # times the peak's time; a longer record gets a logarithmic axis of time too
_STYLES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = ".x+12"


def draw_fit(
    t: Array,
    x: Sequence[Array],
    u: Array,
    models: Sequence[Model],
    labels: Json,
    on_screen: bool = False,
    names: Sequence[str] = ("fit", "ordinary diffusion"),
) -> "Figure":
    """The data is flat. Curves run along what has the most values.

    Colours tell the curves apart; or the models, if there is only one curve.
    """
    figure = new_figure((11, 6), on_screen)
    from matplotlib import colormaps

    (linear, logarithmic), (absolute, relative) = figure.subplots(2, 2, sharex=True, height_ratios=[2.2, 1])
    columns, coordinates, known = np.stack([t, *x], 1), ["t", *AXIS_NAMES[: len(x)]], {"labels": labels}
    along = int(np.argmax([len(np.unique(column)) for column in columns.T]))
    others, member = np.unique(np.delete(columns, along, 1), axis=0, return_inverse=True)
    drawn = np.unique(np.linspace(0, len(others) - 1, _MOST_CURVES).round().astype(int))
    own_colours = [f"C{index}" if len(drawn) == 1 else None for index in range(len(models))]
    for index, colour in zip(drawn, colormaps["viridis"](np.linspace(0, 0.8, len(drawn))), strict=True):
        rows = np.flatnonzero(member.reshape(-1) == index)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).round().astype(int))]
        measured = columns[rows, along]
        dense = np.r_[measured, np.union1d(measured, np.linspace(measured.min(), measured.max(), _SAMPLES))]
        places = np.insert(np.tile(others[index], (len(dense), 1)), along, dense, 1).T
        fixed = zip(np.delete(coordinates, along), others[index], strict=True)
        label = ", ".join(
            f"{name} = {value:g} {labels.get(name, {}).get('units', '')}".strip() for name, value in fixed
        )
        for axes in (linear, logarithmic):
            axes.plot(measured, u[rows], ".", color=colour, label=label.replace("$", r"\$"))
        for model, style, marker, own in zip(models, _STYLES, _MARKERS, own_colours, strict=False):
            at_data, curve = np.split(model(places[0], tuple(places[1:])), [len(rows)])
            for axes in (linear, logarithmic):
                axes.plot(dense[len(rows) :], curve, linestyle=style, color=own or colour, linewidth=1.2)
            marks: Json = {"color": own or colour, "markersize": 4}
            absolute.plot(measured, u[rows] - at_data, marker, **marks)
            is_clear = (at_data > 1e-9 * np.abs(u).max()) & (u[rows] > 0)
            relative.plot(measured[is_clear], u[rows][is_clear] / at_data[is_clear], marker, **marks)
    for name, style, marker, own in zip(names, _STYLES, _MARKERS, own_colours, strict=False):
        linear.plot([], [], linestyle=style, marker=marker, color=own or "k", label=name)
    if along == 0 and t.min() > 0 and t.max() > _LONG_TAIL * t[np.abs(u).argmax()]:
        linear.set(xscale="log", xlim=(t[np.abs(u).argmax()] / _LONG_TAIL**0.5, None))
    linear.legend(frameon=False)
    top, least = np.abs(u).max(), u[u > 0].min(initial=np.abs(u).max() / 10)
    logarithmic.set(ylim=(max(least / 3, 1e-6 * top), 2 * top), yscale="log", ylabel=label_of(known, "u"))
    linear.set(ylabel=label_of(known, "u"))
    absolute.set(xlabel=label_of(known, coordinates[along]), ylabel="data − model")
    relative.set(xlabel=label_of(known, coordinates[along]), ylim=(0.1, 10), yscale="log", ylabel="data / model")
    absolute.axhline(0, color="grey", linewidth=0.5)
    relative.axhline(1, color="grey", linewidth=0.5)
    return figure
