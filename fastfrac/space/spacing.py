"""Finding the bounds of a grid from evenly spaced points that may have been rounded."""

import math

import numpy as np

from ..runtime.types import Array

# More than this share of a spacing is never put down to rounding: it could be a missing row.
_MOST_ROUNDING = 0.2
_SLIGHT_ROUNDING = 0.025
_WHOLE = 1e-5  # of a last digit, within which a value has no more digits
_QUICK_LOOK = 1000  # values, which rule out most counts of digits
_SINGLE_PRECISION = 1.2e-7

Bounds = tuple[float, float]


def rounding_of(x: Array) -> Array:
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
            if believable and all(
                np.abs(part - np.round(part)).max() < _WHOLE for part in (units[:_QUICK_LOOK], units)
            ):
                return np.asarray(half)
        return 0 * scale

    single_precision = _SINGLE_PRECISION * size.max()
    rounding = np.maximum(np.maximum(half_unit(decade), half_unit(decade.max())), single_precision)
    return np.asarray(np.minimum(rounding, _MOST_ROUNDING * spacing))


def fits(x: Array, unit: Array, bounds: Bounds, tolerance: Array | float) -> bool:
    spacing = (x[-1] - x[0]) / (len(x) - 1)
    limit = np.minimum(tolerance, 1.25 * _MOST_ROUNDING * spacing)
    return bool((np.abs(bounds[0] + (bounds[1] - bounds[0]) * unit - x) <= limit).all())


def even_bounds(x: Array, unit: Array) -> Bounds | None:
    """The plainest bounds that put the points `unit` on x, or None if x is not evenly spaced."""
    rounding = rounding_of(x)
    length, shift = np.polyfit(unit, x - x[0], 1, w=rounding.max() / rounding)
    low = float(x[0] + shift)
    high = float(x[0] + shift + length)
    if not fits(x, unit, (low, high), 2 * rounding):
        return None
    round_off = 1e-13 * float(np.abs(x).max())
    tolerance = round_off if fits(x, unit, (low, high), round_off) else rounding * (1 + 1e-6)
    coarsest = -math.floor(math.log10(length))
    plainer = ((round(low, digits) + 0.0, round(high, digits) + 0.0) for digits in range(coarsest, coarsest + 14))
    return next((bounds for bounds in plainer if fits(x, unit, bounds, tolerance)), (low, high))
