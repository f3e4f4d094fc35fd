"""From a table and the options, to the measurements of a tracer test and what entered at its inlet."""

import argparse
import os
from dataclasses import replace

import numpy as np

from ... import tables
from ...inference.measurements import fill_values
from ...inference.profiles import doubts
from ...inference.tracer.feed import Feed
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from ...space.labels import Labels
from ...tables import Observations, Series
from .. import options
from ..formula import Formula
from ..initial import named
from ..media import formula_or_file

_FAR_FROM_ZERO = 0.2  # of the peak, for values before the tracer entered
_FADED = 0.02  # of its peak, for an inlet's table that ends early


def without_fill_values(data: Observations) -> Observations:
    is_filled = fill_values(data.u)
    if not is_filled.any():
        return data
    row, column = (int(np.broadcast_to(index, is_filled.shape)[is_filled][0]) for index in (data.rows, data.columns))
    warn_accuracy(
        f"{data.table.where(row, column)}: {data.u[is_filled][0]:g} looks like a mark for a gap, so it is left out"
        + f", in all {is_filled.sum()} cells that hold it" * int(is_filled.sum() > 1)
    )
    return replace(data, u=np.where(is_filled, np.nan, data.u))


def read_inlet(args: argparse.Namespace) -> Formula | Series | None:
    """None for an instant."""
    if args.inlet is None or (args.inlet.strip().lower() == "instant" and not os.path.exists(args.inlet)):
        return None
    found = formula_or_file("--inlet", args.inlet, "t")
    if isinstance(found, Formula):
        return found
    series = tables.read_series(found, tables.Hints(), "inlet")
    for message in series.table.warnings:
        warn_accuracy(message)
    if (is_filled := fill_values(series.values)).any():
        warn_accuracy(f"{found}: {series.values[is_filled][0]:g} looks like a mark for a gap, so it is left out")
    return replace(series, times=series.times[~is_filled], values=series.values[~is_filled])


class Clock:
    """Times count from --start, in the table's unit. With dates, an inlet's table starts them by default."""

    def __init__(self, data: Observations, inlet: Formula | Series | None, start: str | None) -> None:
        self._origin = data.origin
        self._unit = data.labels.get("t", {}).get("units", "")
        if isinstance(inlet, Series) and bool(inlet.origin) != bool(data.origin):
            raise ValueError(f"{data.table.name} and {inlet.table.name} must both have dates, or both plain times")
        start = start or (inlet.origin if isinstance(inlet, Series) else None)
        if data.origin and not start:
            raise ValueError(
                f"{data.table.name} has dates or clock times, but a fit needs the time since the release; "
                f"say when the tracer entered, as in --start {data.origin!r}"
            )
        is_plain = isinstance(inlet, Series) and not inlet.origin
        if (
            isinstance(inlet, Series)
            and is_plain
            and self._unit
            and inlet.unit[:1].lower() not in ("", self._unit[0].lower())
        ):
            raise ValueError(
                f"{data.table.name} has its times in {self._unit}, but {inlet.table.name} in {inlet.unit}; nothing is "
                "converted, so give both in one unit"
            )
        self.name = start and start.strip()  # of the time that counts as 0
        self.start = 0.0
        if start and data.origin:
            self.start = tables.time_between(data.origin, start, self._unit, "--start")
        elif start:
            self.start = float(named("--start", start, "")())

        if start and self.start >= data.t.max():
            raise ValueError(
                f"--start {self.name} is not before the last time in {data.table.name}"
                + "; if it is on an earlier day, give the date too" * bool(data.origin)
            )

    def labels(self, given: Labels) -> Labels:
        """With the time that the results count from."""
        return given | {"t": given.get("t", {}) | {"long_name": f"time since {self.name}"}} if self.name else given

    def of(self, series: Series) -> Array:
        if not series.origin:
            return series.times - self.start
        first = tables.time_between(self._origin, series.origin, self._unit, series.table.name)
        return np.asarray(
            first + series.times * tables.seconds_in(series.unit) / tables.seconds_in(self._unit) - self.start
        )


def feed_from(inlet: Formula | Series | None, clock: Clock, last_measured: float, end: float) -> Feed | None:
    if inlet is None:
        return None
    if isinstance(inlet, Formula):
        feed = Feed.of_a_formula(lambda t: inlet(t=t), end)
    else:
        feed = Feed(clock.of(inlet), inlet.values)
        if clock.name and np.abs(feed.values[feed.times < 0]).max(initial=0) > np.abs(feed.values).max() / 2:
            raise ValueError(
                f"tracer enters in {inlet.table.name} before --start {clock.name}. An inlet's table keeps the clock of "
                "the measurements; give its times on that clock, or leave out --start"
            )
        if feed.times[-1] < last_measured and abs(feed.values[-1]) > _FADED * np.abs(feed.values).max():
            warn_accuracy(
                f"{inlet.table.name} ends at t = {feed.times[-1]:g}, before the measurements do, so its last value, "
                f"{feed.values[-1]:g}, is taken to go on; if it does not, add rows"
            )
    if not np.isfinite(feed.values).all():
        raise ValueError(f"--inlet is not finite at t = {feed.times[~np.isfinite(feed.values)][0]:g}")
    if not (feed.values[feed.times < last_measured].any() or np.interp(last_measured, feed.times, feed.values, 0)):
        raise ValueError("--inlet is 0 until the last measurement, so no tracer enters; check its times and --start")
    return feed


def warn_of_a_baseline(inlet: Formula | Series | None, first_measured: float) -> None:
    """Two loggers share it. In the inlet's table it would count as tracer that begins to enter with the first row."""
    if not isinstance(inlet, Series):
        return
    first = abs(inlet.values[0])
    if abs(first_measured - inlet.values[0]) < first / 2 and 0 < _FADED * np.ptp(inlet.values) < first:
        warn_accuracy(
            f"{inlet.table.name} begins at {inlet.values[0]:g}, about as the measurements do. If that is a "
            "background, subtract it from that table, as all of its values count as tracer"
        )


def measured_values(data: Observations, clock: Clock, args: argparse.Namespace, first: float) -> list[Array | None]:
    """The times, places, values and errors after the time `first`, at which the tracer begins to enter."""
    t, x, u = (array.reshape(-1) for array in np.broadcast_arrays(data.t - clock.start, data.x, data.u))
    is_kept = ~np.isnan(u) & (t > first)
    if (np.abs(u[t <= first]) > _FAR_FROM_ZERO * np.nan_to_num(np.abs(u)).max()).any():
        warn_accuracy(
            f"the values at t <= {first:g} are set aside, though they are far from 0; times must count from the "
            "release, or from --start"
        )
    times, when, counts = np.unique(t, return_inverse=True, return_counts=True)
    if len(np.unique(x)) > len(times):  # among a few sensors, zeros are measurements like any other
        is_empty = (np.bincount(when, np.nan_to_num(np.abs(u))) == 0) & (times > first) & (counts > 2)
        is_kept &= ~is_empty[when]
        for message in doubts.empty_profiles(times[is_empty]):
            warn_accuracy(message)
    if not u[is_kept].any():
        raise ValueError(f"{data.table.name} has only zeros and gaps after t = {first:g}, so there is nothing to fit")
    errors = _errors(data, args.errors, u)
    if errors is not None and (is_bad := is_kept & ~(errors > 0)).any():
        row = int(np.broadcast_to(data.rows, data.u.shape).reshape(-1)[is_bad][0])
        raise ValueError(
            f"{data.table.where(row)}: --errors gives {errors[is_bad][0]:g}, but errors must be positive; "
            'a formula needs a floor, as in "max(0.05*u, 0.002)"'
        )
    return [None if array is None else array[is_kept] for array in (t, x, u, errors)]


def _errors(data: Observations, spec: str | None, u: Array) -> Array | None:
    if spec is None or data.errors is not None:
        return data.errors
    try:
        formula = Formula(spec, ["u"])
    except ValueError as error:
        raise options.UsageError(
            f"--errors {spec.strip()[:40]!r} is neither a column nor a formula in u: {error}; {data.table.listing()}"
        ) from None
    return np.broadcast_to(formula(u=np.nan_to_num(u)), u.shape)
