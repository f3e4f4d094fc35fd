"""From a table's column of x to a grid, and from uneven data to even."""

import math
from dataclasses import replace

import numpy as np

from ..grid import Grid
from ..runtime.types import Array
from ..space.box import Boundary
from ..space.spacing import Bounds, even_bounds, fits, rounding_of
from .observations import Profiles


def on_grid(
    data: Profiles, boundary: Boundary, centering: str, bounds: Bounds | None, resample: int | None
) -> tuple[Grid, Array]:
    """The grid that the positions give, and the profiles on it."""
    if len(data.x) < 2:
        raise ValueError(f"{data.where(0)}: one row gives no spacing; a table with x needs at least two")
    data = _ascending(data, sort=resample is not None)
    x, profiles = data.x, data.u
    unit = Grid(len(x), (0, 1), boundary, centering)
    found = even_bounds(x, unit.x)
    warnings = []
    if found is not None and unit.boundary == ("periodic",) and not (resample and bounds):
        warnings = repeated_ends(data.where(len(x) - 1), profiles.T, _digits(x[0], x[-1]) - _digits(*found))
    data.table.warnings.extend(warnings)
    if resample is not None:
        grid = Grid(resample, bounds or found or (x[0], x[-1]), boundary, centering)
        return grid, resampled(x, profiles, grid)
    if found is None:
        raise _uneven(data)
    if bounds is not None and not fits(x, unit.x, bounds, 2 * rounding_of(x)):
        mismatch = (
            f"the x of {data.table.name}, taken as {centering} points, gives the bounds {found[0]:g},{found[1]:g}, "
            f"not {bounds[0]:g},{bounds[1]:g}; drop --bounds, change --centering, or add --resample N"
        )
        raise ValueError(warnings[0] if warnings else mismatch)
    return Grid(len(x), bounds or found, boundary, centering), np.ascontiguousarray(profiles)


def as_measured(
    data: Profiles, boundary: Boundary, centering: str, bounds: Bounds | None
) -> tuple[Grid, Array, Array | None]:
    """Like `on_grid`. Positions that are uneven or far from the walls come too, with a fine grid between the walls."""
    if len(data.x) < 2:
        return *on_grid(data, boundary, centering, bounds, None), None
    data = _ascending(data, sort=True)
    x, gaps, unit = data.x, np.diff(data.x), Grid(len(data.x), (0, 1), boundary, centering)
    is_inside = bounds is not None and max(x[0] - bounds[0], bounds[1] - x[-1]) > 1.25 * gaps.max()
    if even_bounds(x, unit.x) is not None and not is_inside:
        return *on_grid(data, boundary, centering, bounds, None), None
    margins = np.array([unit.x[0], 1 - unit.x[-1]]) / unit.spacing[0] * gaps[[0, -1]]
    low, high = bounds or (x[0] - margins[0], x[-1] + margins[1])
    points = min(2 ** math.ceil(math.log2(2 * (high - low) / gaps.min())), 2048)
    return Grid(points, (low, high), boundary, centering), data.u, x


def repeated_ends(where: str, u: Array, extra_digits: int = 0) -> list[str]:
    """A doubt, if the first axis of u, which is periodic, seems to end with its first point again.

    A symmetric profile has equal ends too. So the ends must also be rounder numbers than the grid's bounds
    (`extra_digits` < 0), or else the data must join up more smoothly without the last point.
    """
    if len(u) < 4:
        return []
    mismatch, end_steps = np.abs(u[-1] - u[0]).max(), np.abs([u[1] - u[0], u[-1] - u[-2]]).max()
    if mismatch > max(0.1 * end_steps, 1e-6 * np.ptp(u)):
        return []
    kept, dropped = (np.abs(np.diff(np.concatenate([v[-3:], v[:3]]), 4, axis=0)).max() for v in (u, u[:-1]))
    smoother_without = kept > max(2 * dropped, 1e-6 * np.ptp(u))
    if not (extra_digits < 0 or (extra_digits == 0 and smoother_without)):
        return []
    return [
        f"{where}: the data seems to hold both ends of the periodic axis, which are one point, so the period is a "
        "step too long; remove the last point, and use --centering node"
    ]


def _digits(*numbers: float) -> int:
    """How many it takes to write them, with pi as a unit if that is shorter."""
    return sum(
        min(len(f"{abs(number) / unit:.4e}".partition("e")[0].rstrip("0.")) for unit in (1, math.pi))
        for number in numbers
    )


def resampled(x: Array, profiles: Array, grid: Grid) -> Array:
    """By monotone cubics, which do not overshoot. Within one gap of the data's ends they are held level."""
    from scipy.interpolate import PchipInterpolator

    if grid.x[0] < 2 * x[0] - x[1] or grid.x[-1] > 2 * x[-1] - x[-2]:
        raise ValueError(f"the data covers x from {x[0]:g} to {x[-1]:g} only; choose --bounds within that")
    with np.errstate(over="ignore"):
        return np.asarray(PchipInterpolator(x, profiles, axis=-1)(np.clip(grid.x, x[0], x[-1])))


def _ascending(data: Profiles, sort: bool) -> Profiles:
    descending = np.median(np.diff(data.x)) < 0
    order = np.argsort(data.x, kind="stable") if sort else np.arange(len(data.x))[:: -1 if descending else 1]
    x, where = data.x[order], data.where
    data = replace(data, x=x, u=data.u[:, order], where=lambda j: where(int(order[j])))
    if (stalls := np.flatnonzero(np.diff(x) <= 0)).size:
        row = int(stalls[0]) + 1
        cause = (
            "is repeated; keep one row per x, with enough digits"
            if x[row] == x[row - 1]
            else "is out of order; sort the rows, or add --resample N"
        )
        raise ValueError(f"{data.where(row)}: x = {x[row]:g} {cause}")
    return data


def _uneven(data: Profiles) -> ValueError:
    x = data.x
    gaps = np.diff(x)
    usual = float(np.median(gaps))
    off = np.abs(gaps - usual)
    row = int(np.argmax(off >= 0.9 * off.max())) + 1
    return ValueError(
        f"{data.where(row)}: uneven spacing: x goes from {x[row - 1]:.10g} to {x[row]:.10g}, where the usual step is "
        f"{usual:.6g}; add --resample N to interpolate onto N points"
    )
