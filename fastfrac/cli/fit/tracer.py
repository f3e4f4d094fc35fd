"""fastfrac fit, for a release or an inlet."""

import argparse
import re
from dataclasses import replace

import numpy as np

from ...inference.measurements import Measurements
from ...inference.parameters import ANOMALOUS, NAMES, OF_THE_MODEL
from ...inference.result import Calibration
from ...inference.tracer import stable
from ...inference.tracer.line import Line
from ...inference.tracer.on_a_grid import OnAGrid
from ...inference.tracer.tracer_test import TracerTest
from ...inference.tracer.variants import with_variants_tried
from ...plots.fits import draw_fit
from ...runtime import checks
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Json
from ...space.box import Box
from ...space.labels import Labels
from ...storage import results
from ...tables import Observations, Series
from .. import options
from ..summary import describe_grid
from . import reading
from .models import compared, parameters_of
from .outcome import Outcome, unit_of, units_line

_FORECAST_TIMES = 500
_MISSED = 2e-3  # of the peak; where even times miss more than this, a forecast gets further rows
_AT_THE_END = 1e-3  # of the range of alpha


def fit_a_tracer_test(observations: Observations, args: argparse.Namespace) -> Outcome:
    bounds = _checked_bounds(args)
    test, end, labels = _test_from(
        observations, args, has_walls=bool(bounds) and options.boundary_of(args) != "periodic"
    )
    on_a_grid = OnAGrid(test, bounds, options.boundary_of(args))
    comparison = None
    error = None
    if args.compare:
        test, result, comparison = compared(test, labels)
    elif test.has_a_formula and not bounds:
        result, error = _without_a_grid(test, on_a_grid)
    elif test.line.is_inlet:
        raise ValueError(
            "with --inlet, alpha must be at least 1, and long jumps take neither storage nor time_order; "
            "use --release, or ff.calibrate with a grid of your own"
        )
    else:
        result, error = on_a_grid.fit()
    background = args.background if args.background is not None and "background" not in test.free else 0.0
    if args.forecast is not None:
        _write_forecast(result, args, end, background)

    summary = parameters_of(test, result.values) | ({"background": background} if background else {})
    summary |= {f"{name}_stderr": value for name, value in result.stderr.items()}
    summary |= {f"{name}_interval": value for name, value in result.intervals.items()}
    summary |= {f"ordinary_{name}": value for name, value in result.ordinary_values.items()}
    summary |= {name: vars(result)[name] for name in ("residual", "aic", "ordinary_residual", "ordinary_p_value")}
    summary.update(free=list(result.values), release=args.release, scheme=result.A.scheme, inlet=args.inlet)
    summary.update(labels=labels)
    summary.update(measured="flux" if test.line.is_flux else "resident")
    summary.update(geometry="between walls" if bounds else test.line.geometry)
    grid = result.A.grid
    where = f"line  {summary['geometry']}, with {summary['measured']} concentrations"
    if error is not None:
        shape = (
            describe_grid(grid)
            if bounds
            else f"an open line, as {grid.size} points over a width of {np.ptp(grid.bounds):.3g}"
        )
        where = f"grid  {shape}; its error is about {error:.0e} of the peak"
    elif args.json and args.release is not None and not args.compare:
        grid, error = replace(on_a_grid, test=test).grid_like(result)
    if error is not None:
        summary.update(cells=grid.shape, bounds=grid.bounds[0], centering=grid.centering, boundary=grid.boundary[0])
        summary.update(grid_error=error)

    entry = "the inlet opened" if test.line.is_inlet else f"the release at x = {args.release:g}{unit_of(labels, 'x')}"
    lines = [
        f"data  {observations.description}; {len(test.data.u)} values after {entry}",
        where,
        *units_line(labels, has_memory=summary["time_order"] < 1),
        "",
        *(comparison.lines if comparison else []),
        str(result),
    ]
    if not test.line.is_inlet:
        lines.append(f"scheme: {result.A.scheme}; name it when you solve with these values, as the default is another")
    if comparison:
        return Outcome(summary | comparison.summary, lines, comparison.draw)
    return Outcome(summary, lines, lambda: draw_fit(*result.measured, result.forecasts, labels))


def _without_a_grid(test: TracerTest, on_a_grid: OnAGrid) -> tuple[Calibration, float | None]:
    """A release whose alpha runs to the end of the formula's range goes on with a grid, which takes any alpha."""
    found = test.search()
    if "alpha" in test.free and not test.line.is_inlet and found.fit.values["alpha"] < stable.LEAST_ALPHA + _AT_THE_END:
        return on_a_grid.fit()
    return with_variants_tried(test, found.fit, found.result()), None


def _checked_bounds(args: argparse.Namespace) -> tuple[float, float] | None:
    entry = "--release" if args.inlet is None else "--inlet"
    for name, needs in (("boundary", "--bounds"), ("outlets", "--bounds"), ("centering", ""), ("resample", "")):
        if vars(args)[name] and not (needs and args.bounds):
            raise ValueError(f"with {entry}, --{name} {f'needs {needs}' if needs else 'has no meaning'}; drop --{name}")
    if args.bounds and (args.inlet is not None or args.compare):
        option = "--compare" if args.compare else entry
        raise ValueError(f"{option} works on a line without walls; drop --bounds, or use ff.calibrate")
    bounds = options.bounds_of(args, 1)
    return bounds[0] if bounds else None


def _test_from(
    observations: Observations, args: argparse.Namespace, has_walls: bool
) -> tuple[TracerTest, float, Labels]:
    """With the time at which a forecast ends, and the names of the quantities."""
    inlet = reading.read_inlet(args)
    clock = reading.Clock(observations, inlet, args.start)
    free = _free(args, has_a_scale=inlet is None, may_skew=not has_walls)
    given: Json = {name: vars(args)[name] for name in OF_THE_MODEL if vars(args)[name] is not None}
    is_inlet = args.inlet is not None
    is_flux = args.measured == "flux" if args.measured else is_inlet
    for name in ["sigma"] + ["drift"] * (is_inlet or is_flux):
        if name not in (*free, *given):
            raise ValueError(f"{name} is neither free nor given; add it to --free, or give --{name}")
    if (is_inlet and given.get("drift", 1) <= 0) or (is_flux and not given.get("drift", 1)):
        raise ValueError(f"an inlet and a flux concentration need water that flows, but --drift is {given['drift']:g}")
    if args.outlets:
        given["outlets"] = " ".join(args.outlets).replace(",", " ").split()

    for message in observations.table.warnings:
        warn_accuracy(message)
    first = float(clock.of(inlet)[0]) if isinstance(inlet, Series) else 0.0
    t, x, u, errors = reading.measured_values(observations, clock, args, first)
    assert t is not None and x is not None and u is not None
    reading.warn_of_a_baseline(inlet, float(u[t.argmin()]))
    background = 0.0 if "background" in free else args.background or 0.0
    data = Measurements.checked(Box(1), t, x, u - background, errors)
    place = args.release or 0.0
    end = _end_of_the_forecast(args, float(t.max()), first, float(np.abs(x - place).max()))
    feed = reading.feed_from(inlet, clock, float(t.max()), max(end, float(t.max())))
    test = TracerTest(Line(place, is_inlet, feed, is_flux, is_open=not is_inlet), data, free, given)
    needs_both_sides = test.has_jumps and not args.compare
    return (
        replace(test, line=replace(test.line, is_open=True)) if needs_both_sides else test,
        end,
        clock.labels(observations.labels),
    )


def _free(args: argparse.Namespace, has_a_scale: bool, may_skew: bool) -> list[str]:
    """The amount of a release or of an instant is never known, so the scale is then always free."""
    default = ["sigma", "drift"]
    if args.inlet is None and not args.compare:
        default += ["alpha"] + ["skew"] * (may_skew and args.alpha not in (1, 2))
    words = [name for name in default if vars(args)[name] is None]
    if args.free:
        words = re.split(r"[,\s]+", " ".join(args.free).strip().replace("-", "_"))
    names = {checks.one_of("name in --free", word, NAMES) for word in words} | ({"scale"} if has_a_scale else set())
    if args.compare and (own := sorted(names & set(ANOMALOUS))):
        raise ValueError(f"--compare frees {own[0]} in the model that has it; leave it out of --free")
    if not names and not args.compare:
        raise ValueError("every parameter is given, so there is nothing to fit; name some with --free")
    return [name for name in NAMES if name in names]


def _end_of_the_forecast(args: argparse.Namespace, last: float, first: float, furthest: float) -> float:
    if args.t_end is not None:
        return checks.real("--t-end", args.t_end, above=0)
    return first + (last - first) * max(_further(args, furthest), 1)


def _further(args: argparse.Namespace, furthest: float) -> float:
    """How many times as far the place of the forecast is as the furthest sensor."""
    return abs(args.forecast - (args.release or 0)) / furthest if args.forecast is not None and furthest else 1.0


def _write_forecast(result: Calibration, args: argparse.Namespace, end: float, background: float) -> None:
    t = end * np.arange(1, _FORECAST_TIMES + 1) / _FORECAST_TIMES
    # The measured times, scaled to this place, show any peak that is narrow beside the span.
    times, (places,), _ = result.measured
    probes = np.unique(times * _further(args, float(np.abs(places - (args.release or 0)).max())))
    probes = probes[(probes > 0) & (probes < end)]
    if len(probes):
        values = result.predict(probes, args.forecast)
        is_missed = np.abs(values - np.interp(probes, t, result.predict(t, args.forecast))) > _MISSED * np.ptp(values)
        t = np.union1d(t, probes[is_missed])
    columns = np.array([result.predict(t, args.forecast), *result.band(t, args.forecast)]) + background
    with results.replacing(args.output) as file:
        np.savetxt(file, np.column_stack([t, *columns]), "%.9g", ",", header="t,u,low,high", comments="")
