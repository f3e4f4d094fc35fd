"""What is drawn of a field. Large ones are reduced block by block to their extremes, so no spike is lost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.types import Array
from ..space.box import AXIS_NAMES, Box

_LINE_BLOCKS = 2048
_IMAGE_BLOCKS = 256  # fewer than a panel's pixels, so that each shows
_MOST_FIELDS, _MOST_FRAMES = 8, 100


@dataclass(frozen=True)
class Panel:
    """The least and greatest value in each block of a line or a plane."""

    t: float
    axes: tuple[int, ...]
    low: Array
    high: Array
    place: str = ""


def times_to_draw(count: int, ndim: int, moving: bool = False) -> list[int]:
    most = _MOST_FRAMES if moving else {1: 10, 2: 4, 3: 1}[ndim]
    return sorted({round(index) for index in np.linspace(count - 1, 0, min(count, most))})


def panels(box: Box, t: float, u: Array) -> list[Panel]:
    """What is drawn of one real field: itself, or in 3-D the three planes through its extreme."""
    if box.ndim < 3:
        return [Panel(t, tuple(range(box.ndim)), *_extremes(box, u, range(box.ndim)))]
    first = box.local_slice[0].start
    mean = float(box.ranks.total(u.sum(dtype=float))) / box.size
    candidates = [np.unravel_index(flat, u.shape) for flat in (u.argmax(), u.argmin())]
    own = [(abs(float(u[i]) - mean), (int(i[0]) + first, int(i[1]), int(i[2]))) for i in candidates]
    _, centre = max(max(theirs) for theirs in box.ranks.share(own))
    result = []
    for normal in (2, 1, 0):
        axes, index = tuple(a for a in range(3) if a != normal), centre[normal] - first * (normal == 0)
        plane = u.take(index, normal) if 0 <= index < u.shape[normal] else None
        position = box.lines[normal].points(slice(centre[normal], centre[normal] + 1))[0]
        result.append(Panel(t, axes, *_extremes(box, plane, axes), f", {AXIS_NAMES[normal]} = {position:.3g}"))
    return result


def curve_of(box: Box, panel: Panel) -> tuple[Array, Array]:
    line, (starts,) = box.lines[0], block_starts(box, [0])
    x = line.low + ((starts + np.r_[starts[1:], line.n] - 1) / 2 + line.walls.offset) * line.spacing
    return (x, panel.low) if len(x) == line.n else (x.repeat(2), np.stack([panel.low, panel.high], 1).ravel())


def image_of(panel: Panel) -> Array:
    """In each block, the extreme that is further from the usual value."""
    usual = np.median(panel.low + panel.high) / 2
    return np.asarray(np.where(panel.high - usual >= usual - panel.low, panel.high, panel.low).T)


def proportions(box: Box, axes: Sequence[int]) -> Array | None:
    """Each side of an image over the longest; None if the box is too slender to be drawn to scale."""
    lengths = np.array([box.bounds[axis][1] - box.bounds[axis][0] for axis in axes])
    return lengths / lengths.max() if lengths.max() <= 4 * lengths.min() else None


def block_starts(box: Box, axes: Sequence[int]) -> list[Array]:
    """Where the blocks begin, along each of these axes."""
    shares = proportions(box, axes)
    most = (_LINE_BLOCKS if len(axes) == 1 else _IMAGE_BLOCKS) * (np.ones(2) if shares is None else shares)
    sizes = [(box.shape[axis], min(box.shape[axis], int(limit))) for axis, limit in zip(axes, most, strict=True)]
    return [np.arange(count) * n // count for n, count in sizes]


def _extremes(box: Box, part: Array | None, axes: Sequence[int]) -> tuple[Array, Array]:
    starts = block_starts(box, axes)
    results = []
    for reducer, sign in ((np.minimum, -1), (np.maximum, 1)):
        whole = np.full([len(s) for s in starts], -np.inf)
        if part is not None:
            reduced = part
            place: list[slice] = []
            for position in reversed(range(len(axes))):
                own, edges = box.local_slice[axes[position]], starts[position]
                blocks = slice(np.searchsorted(edges, own.start, "right") - 1, np.searchsorted(edges, own.stop))
                reduced = reducer.reduceat(reduced, np.maximum(edges[blocks] - own.start, 0), axis=position)
                place.insert(0, blocks)
            whole[tuple(place)] = sign * reduced
        results.append(sign * box.ranks.largest(whole))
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
