"""A run as a GIF: a frame for each time, all on one scale."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Json
from ..space.box import Box
from .figures import draw, time_label
from .panels import Panel, curve_of, image_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MILLISECONDS, _DPI = 100, 80


def is_moving(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".gif"


def animate(box: Box, rows: dict[str, list[Panel]], parameters: Json) -> "tuple[Figure, bytes]":
    """The last frame, and the file's content."""
    count = 3 if box.ndim == 3 else 1  # panels in a frame
    figure = draw(box, {name: row[:count] for name, row in rows.items()}, parameters)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(_DPI)
    canvas: Any = FigureCanvasAgg(figure)
    frames, length = [], len(next(iter(rows.values())))
    if length == count:
        warn_accuracy("the run holds one time, so its animation has one frame; ask for more times with t_eval")
    for first in range(0, length, count):
        for index, axes in enumerate(figure.axes[: count * len(rows)]):
            row = list(rows.values())[index // count]
            panel, low, high = row[first + index % count], min(p.low.min() for p in row), max(p.high.max() for p in row)
            axes.set_title(f"t = {time_label(panel, row, parameters)}{panel.place}")
            margin = 0.05 * (high - low) or abs(high) or 1
            if box.ndim > 1:
                axes.images[0].set(data=image_of(panel), clim=(low, high))
                continue
            axes.lines[0].set_data(*curve_of(box, panel))
            axes.set_ylim(low - margin, high + margin)
            if legend := axes.get_legend():
                legend.remove()
        canvas.draw()
        figure.set_layout_engine("none")  # or the axes would move from frame to frame
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        )
    frames[0].save(
        content := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0
    )
    return figure, content.getvalue()
