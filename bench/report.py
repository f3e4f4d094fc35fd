"""Writing results into the docs."""

import math
import re
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from .timing import ROOT

DOCS = ROOT / "docs"


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}" if seconds * scale < 999 else f"1000 {unit}"


def ratio(value: float) -> str:
    return f"{value:.2f}×" if value < 10 else f"{value:,.0f}×"


def size(shape: int | Sequence[int]) -> str:
    if not isinstance(shape, int):
        return " × ".join(map(size, shape))
    return (
        f"2^{shape.bit_length() - 1}"
        if shape >= 1024 and math.log2(shape).is_integer() and shape != 2048
        else f"{shape:,}"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def publish(name: str, text: str) -> None:
    """Print `text`, and put it between the markers called `name` in whichever page has them."""
    print(f"\n## {name}\n{text}", flush=True)
    markers = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.S)
    for page in DOCS.glob("*.md"):
        before = page.read_text(encoding="utf-8")
        if found := markers.search(before):
            after = before[: found.end(1)] + text + "\n" + before[found.start(2) :]
            page.write_text(after, encoding="utf-8")


def figure(columns: int = 1) -> Figure:
    return Figure((1.5 + 5 * columns, 4.2), dpi=110, layout="constrained")


def save(picture: Figure, name: str) -> None:
    picture.savefig(DOCS / "images" / f"{name}.png")
