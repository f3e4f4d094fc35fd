"""What a fit gives to the command to print, and the units in that."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ...runtime.types import Json
from ...space.labels import Labels, caption

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outcome(NamedTuple):
    summary: Json
    lines: list[str]
    draw: "Callable[[], Figure]"


def unit_of(labels: Labels, quantity: str) -> str:
    """To follow a number."""
    unit = labels.get(quantity, {}).get("units")
    return f" {unit}" if unit else ""


def units_line(labels: Labels, has_memory: bool = False) -> list[str]:
    """The names and units that the table gave, and what they make of sigma's."""
    captions = {name: caption({"labels": labels}, name) for name in ("x", "t", "u")}
    named = {name: text for name, text in captions.items() if text != name}
    parts = [text if text.startswith(f"{name} (") else f"{name}: {text}" for name, text in named.items()]
    length, time = unit_of(labels, "x"), unit_of(labels, "t").strip()
    if length and time:
        parts.append(f"sigma:{length}^alpha/{time}" + "^time_order" * has_memory)
    return [f"units {', '.join(parts)}"] if parts else []
