"""From a table's column of x to a grid, and from uneven data to even."""

import math
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..grid import Grid
from .observations import Profiles

# More than this share of a spacing is never put down to rounding: it could be a missing row.
_MOST_ROUNDING = 0.2
_SLIGHT_ROUNDING = 0.025

Bounds = tuple[float, float]


def on_grid(
    data: Profiles, boundary: str, centering: str, bounds: Bounds | None, resample: int | None
) -> tuple[Grid, Array]:
    """The grid that the positions give, and the profiles on it."""
    if len(data.x) < 2:
        raise ValueError(f"{data.where(0)}: one row gives no spacing; a table with x needs at least two")
    data = _ascending(data, sort=resample is not None)
    x, profiles = data.x, data.u
    unit = Grid(len(x), (0, 1), boundary, centering)
    found = _even_bounds(x, unit.x)
    doubts = []
    if found is not None and unit.boundary == ("periodic",) and not (resample and bounds):
        doubts = repeated_ends(data.where(len(x) - 1), profiles.T, _digits(x[0], x[-1]) - _digits(*found))
    data.table.doubts.extend(doubts)
    if resample is not None:
        grid = Grid(resample, bounds or found or (x[0], x[-1]), boundary, centering)
        return grid, resampled(x, profiles, grid)
    if found is None:
        raise _uneven(data)
    if bounds is not None and not _fits(x, unit.x, bounds, 2 * _rounding(x)):
        mismatch = (
            f"the x of {data.table.name}, taken as {centering} points, gives the bounds {found[0]:g},{found[1]:g}, "
            f"not {bounds[0]:g},{bounds[1]:g}; drop --bounds, change --centering, or add --resample N"
        )
        raise ValueError(doubts[0] if doubts else mismatch)
    return Grid(len(x), bounds or found, boundary, centering), np.ascontiguousarray(profiles)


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


def _rounding(x: Array) -> Array:
    """How far printing may have moved each x, to a fixed count of either decimals or digits."""
    size = np.abs(x)
    decade = 10.0 ** np.floor(np.log10(np.where(size > 0, size, size.max() * 1e-16)))

    spacing = (x[-1] - x[0]) / (len(x) - 1)
    whole_numbers = bool((x == np.round(x)).all())

    def half_unit(scale: Array) -> Array:
        for digits in range(9):
            half = scale * 0.5 / 10**digits
            # Depths of 0, 20, 50 and 70 were chosen so, not rounded.
            believable = (digits >= 2 and not whole_numbers) or np.max(half) <= _SLIGHT_ROUNDING * spacing
            units = x / (2 * half)
            if believable and all(np.abs(part - np.round(part)).max() < 1e-5 for part in (units[:1000], units)):
                return np.asarray(half)
        return 0 * scale

    single_precision = 1.2e-7 * size.max()
    rounding = np.maximum(np.maximum(half_unit(decade), half_unit(decade.max())), single_precision)
    return np.asarray(np.minimum(rounding, _MOST_ROUNDING * spacing))


def _fits(x: Array, unit: Array, bounds: Bounds, tolerance: Array | float) -> bool:
    spacing = (x[-1] - x[0]) / (len(x) - 1)
    limit = np.minimum(tolerance, 1.25 * _MOST_ROUNDING * spacing)
    return bool((np.abs(bounds[0] + (bounds[1] - bounds[0]) * unit - x) <= limit).all())


def _even_bounds(x: Array, unit: Array) -> Bounds | None:
    """The plainest bounds that put the points `unit` on x, or None if x is not evenly spaced."""
    rounding = _rounding(x)
    length, shift = np.polyfit(unit, x - x[0], 1, w=rounding.max() / rounding)
    low, high = float(x[0] + shift), float(x[0] + shift + length)
    if not _fits(x, unit, (low, high), 2 * rounding):
        return None
    round_off = 1e-13 * float(np.abs(x).max())
    tolerance = round_off if _fits(x, unit, (low, high), round_off) else rounding * (1 + 1e-6)
    coarsest = -math.floor(math.log10(length))
    plainer = ((round(low, digits) + 0.0, round(high, digits) + 0.0) for digits in range(coarsest, coarsest + 14))
    return next((bounds for bounds in plainer if _fits(x, unit, bounds, tolerance)), (low, high))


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
