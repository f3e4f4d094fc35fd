"""Pictures of fields."""

from .figures import check_format, draw, new_figure
from .panels import Panel, fields_of, panels, times_to_draw

__all__ = ["Panel", "check_format", "draw", "fields_of", "new_figure", "panels", "times_to_draw"]
