"""Pictures of fields."""

from .animation import animate, is_moving
from .figures import check_format, draw, new_figure
from .panels import Panel, fields_of, panels, times_to_draw

__all__ = [
    "Panel",
    "animate",
    "check_format",
    "draw",
    "fields_of",
    "is_moving",
    "new_figure",
    "panels",
    "times_to_draw",
]
