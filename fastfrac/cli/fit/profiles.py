"""fastfrac fit, for whole profiles."""

import argparse

import numpy as np

from ...inference.profiles.fitting import fit_with_forecasts
from ...plots.fits import draw_fit
from ...runtime.accuracy import warn_accuracy
from ...tables import Observations, as_measured
from .. import options
from ..summary import describe_grid
from ..tables import describe_reading, profiles_on_grid
from .outcome import Outcome, unit_of, units_line


def fit_profiles(observations: Observations, args: argparse.Namespace) -> Outcome:
    _require_profiles(observations)
    data, x = observations.profiles(may_have_gaps=not args.resample), None
    if args.resample and args.resample > len(data.x):
        raise ValueError(f"--resample {args.resample} would make up data; a fit takes at most the {len(data.x)} rows")
    if args.resample:
        grid, profiles, description = profiles_on_grid(data, args)
        data.table.warnings.append("resampling correlates the noise, so the standard errors may be too small")
    else:
        bounds = options.bounds_of(args, 1)
        grid, profiles, x = as_measured(
            data, options.boundary_of(args), args.centering or "cell", bounds[0] if bounds else None
        )
        description = describe_reading(data, grid) if x is None else f"{data.description}; its x is taken as it is"
    for message in data.table.warnings:
        warn_accuracy(message)
    result, forecasts = fit_with_forecasts(grid, data.t, profiles, x)
    since = f" since {observations.origin}" if observations.origin else ""
    lines = [
        f"data  {description}",
        f"grid  {describe_grid(grid)}",
        f"times {', '.join(f'{t:g}' for t in data.t)}{unit_of(data.labels, 't')}{since}",
        *units_line(data.labels),
        "",
        str(result),
    ]
    summary = {name: value for name, value in vars(result).items() if name != "initial"}
    summary.update(sigma_interval=result.sigma_interval, times=data.t.tolist())
    summary.update(cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering)
    t, places = np.broadcast_arrays(data.t[:, None], grid.x if x is None else x)
    shown = ~np.isnan(profiles) & np.nan_to_num(profiles).any(axis=1, keepdims=True)
    return Outcome(summary, lines, lambda: draw_fit(t[shown], [places[shown]], profiles[shown], forecasts, data.labels))


def _require_profiles(observations: Observations) -> None:
    positions = np.unique(observations.x)
    if observations.layout != "wide" and len(positions) <= 2:
        places = " and ".join(f"{x:g}" for x in positions) + unit_of(observations.labels, "x")
        raise ValueError(
            f"{observations.table.name} holds {len(np.unique(observations.t))} times from "
            f"{'one sensor' if len(positions) == 1 else 'two sensors'}, at x = {places}, and no whole profiles; "
            "to fit a breakthrough curve, say where the tracer was released with --release X, or give --inlet G"
        )
