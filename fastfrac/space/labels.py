"""Names and units of the quantities in a run. They are text only: nothing is converted."""

from ..runtime.types import Json

# For "t", "x", "y", "z" and "u": NetCDF's attributes long_name and units, where they are known.
Labels = dict[str, dict[str, str]]


def caption(parameters: Json, quantity: str) -> str:
    """Such as "depth (m)", for an axis of a plot."""
    label = (parameters.get("labels") or {}).get(quantity, {})
    name = label.get("long_name") or quantity
    return f"{name} ({label['units']})" if label.get("units") else name
