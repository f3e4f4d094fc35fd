"""fastfrac fit --compare"""

import sys
from collections.abc import Iterable

from ...inference.calibrator import Fit
from ...inference.parameters import NAMES, OF_THE_MODEL
from ...inference.result import Calibration
from ...inference.tracer.comparison import INDISTINGUISHABLE, Comparison, Entry, compare
from ...inference.tracer.tracer_test import TracerTest
from ...inference.tracer.variants import with_variants_tried
from ...plots.fits import draw_fit
from ...runtime.types import Json
from ...space.labels import Labels
from .outcome import Outcome

_UNLESS_GIVEN = {"alpha": 2.0, "sigma": None, "drift": 0.0, "decay": 0.0, "skew": 0.0, "time_order": 1.0}


def parameters_of(test: TracerTest, fitted: Json) -> Json:
    """All of a model's, the fixed ones too."""
    values = _UNLESS_GIVEN | {name: value for name, value in test.given.items() if name in OF_THE_MODEL} | fitted
    return values | ({"storage_rate": values.get("storage_rate", 0.0)} if "capacity" in values else {})


def compared(test: TracerTest, labels: Labels) -> tuple[TracerTest, Calibration, Outcome]:
    """The chosen model, its result, and what is to be said of all five."""
    comparison = compare(test, _with_a_bar)
    found = comparison.choice.found
    result = with_variants_tried(found.test, found.fit, found.result())
    summary = {
        "model": comparison.choice.name,
        "aic": comparison.choice.aic,
        "independent_values": comparison.independent,
        "models": list(map(_summary, comparison.entries)),
    }
    fits: dict[str, Fit] = {entry.name: entry.found.fit for entry in comparison.entries}
    curves = [fit.misfit.forecast(fit.point) for fit in fits.values()]
    outcome = Outcome(
        summary, _lines(comparison, test), lambda: draw_fit(*result.measured, curves, labels, names=list(fits))
    )
    return found.test, result, outcome


def _with_a_bar(names: Iterable[str]) -> Iterable[str]:
    if not sys.stderr.isatty():
        return names
    from tqdm import tqdm

    bar: Iterable[str] = tqdm(names, unit="model", leave=False)
    return bar


def _summary(entry: Entry) -> Json:
    fit = entry.found.fit
    return {
        "name": entry.name,
        "aic": entry.aic,
        "residual": fit.misfit.rms(fit.point),
        **parameters_of(entry.found.test, fit.values),
        "free": list(fit.values),
        "geometry": entry.found.test.line.geometry,
        "at_bound": bool(entry.on_a_bound),
        "indistinguishable": entry.is_indistinguishable,
    }


def _lines(comparison: Comparison, test: TracerTest) -> list[str]:
    """A row for each model. What all of them fit has a column of its own."""
    shared = [name for name in NAMES if name in test.free]
    rows = [["model", "AIC - best", "rms misfit", *shared, "its own parameters"]]
    for entry in comparison.entries:
        fit = entry.found.fit
        cells = {name: f"{value:.4g}" + "*" * (name in entry.on_a_bound) for name, value in fit.values.items()}
        own = [f"{name} {cell}" for name, cell in cells.items() if name not in shared]
        if entry.found.test.line.is_open != test.line.is_open:
            own.append("on the open line")
        behind = f"{entry.aic - comparison.entries[0].aic:.1f}"
        rows.append(
            [entry.name, behind, f"{fit.misfit.rms(fit.point):.4g}", *map(cells.__getitem__, shared), ", ".join(own)]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if any(entry.on_a_bound for entry in comparison.entries):
        lines.append("* ends on a bound of its range")
    count = len(test.data.u)
    if comparison.independent < count:
        lines.append(f"the residuals are correlated, so AIC counts the {count} values as {comparison.independent:.0f}")
    rivals = [
        entry.name for entry in comparison.entries if entry.is_indistinguishable and entry is not comparison.choice
    ]
    reason = (
        f"the simplest within {INDISTINGUISHABLE:g} of the best AIC; the data cannot tell it from {', '.join(rivals)}"
    )
    return [
        *lines,
        "",
        f"choice: {comparison.choice.name}, {reason if rivals else 'which the data tells from all others'}",
    ]
