"""The measurements of a calibration, checked and without units."""

import re
from dataclasses import dataclass

import numpy as np

from ..runtime import checks
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from ..space.box import Box
from .model import broadcast

_FAR_OUTSIDE = 20  # times the largest real value
_NINES = re.compile(r"9{2,}(\.9*)?|8{4,}")
_HUGE = 1e19  # and above, as in the fill value of NetCDF


def fill_values(u: Array) -> Array:
    """Where a logger has written a mark such as -9999 for a gap. It must lie far outside all other values."""
    sizes = np.abs(np.nan_to_num(u))
    distinct = np.unique(sizes[np.isfinite(sizes)])
    is_a_mark = len(distinct) > 2 and (distinct[-1] >= _HUGE or _NINES.fullmatch(f"{distinct[-1]:.10g}"))
    if is_a_mark and distinct[-1] > _FAR_OUTSIDE * distinct[-2]:
        return np.asarray(sizes == distinct[-1])
    return np.zeros(u.shape, bool)


@dataclass(frozen=True)
class Measurements:
    """Flat arrays, curve by curve. A curve is a sensor's record or, if times are fewer than places, a profile."""

    t: Array
    x: list[Array]
    u: Array  # at most 1
    unit: float  # of u
    weights: Array
    noise: float | None  # of a weighted value, if the errors are known
    curve: Array  # the number of each value's
    curves_differ_in: str

    @classmethod
    def checked(cls, box: Box, t: object, x: object, u: object, errors: object) -> "Measurements":
        """Drops the gaps, and sorts the rest along their curves."""
        times, places, (values, deviations) = broadcast(box, t, x, u=u, errors=1.0 if errors is None else errors)
        if (given := np.asarray(u)).size < values.size:
            raise ValueError(
                f"t and x broadcast with u to shape {values.shape}, but u has shape {given.shape}; "
                "it needs a value for each time and place"
            )
        is_measured = ~np.isnan(values)
        checks.finite("u", np.where(is_measured, values, 0))
        if (is_filled := fill_values(values)).any():
            index = ", ".join(map(str, np.argwhere(is_filled)[0]))
            warn_accuracy(f"u[{index}] is {values[is_filled][0]:g}, which looks like a mark for a gap; it is left out")
            is_measured &= ~is_filled
        times, values, deviations, *places = (array[is_measured] for array in (times, values, deviations, *places))
        if not values.any():
            raise ValueError("u is 0 or a gap everywhere, so there is nothing to fit")
        if not ((deviations > 0) & (deviations < np.inf)).all():
            raise ValueError("errors must be positive and finite wherever u is measured")
        when = np.unique(times, return_inverse=True)[1]
        where = np.unique(places[0] if len(places) == 1 else np.stack(places, 1), axis=0, return_inverse=True)[1]
        curve, along, kind = (when, where, "time") if when.max() < where.max() else (where, when, "sensor")
        order = np.lexsort([along, curve])
        unit = float(np.abs(values).max())
        noise = 1 / float(np.abs(values / deviations).max())
        return cls(
            times[order],
            [coordinate[order] for coordinate in places],
            values[order] / unit,
            unit,
            noise * unit / deviations[order],
            None if errors is None else noise,
            curve[order],
            kind,
        )

    @property
    def variation(self) -> Array:
        """Weighted, and without the background."""
        return np.asarray((self.u - np.median(self.u)) * self.weights)

    @property
    def weighted(self) -> Array:
        return np.asarray(self.u * self.weights)
