"""Ordinary dispersion can look anomalous if the test was not run as the model assumes. This tries the usual causes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...runtime.accuracy import warn_accuracy, without_warnings
from ..assessment import Spread
from ..calibrator import Fit
from ..parameters import ANOMALOUS
from ..result import SIGNIFICANCE, Calibration
from .line import Line
from .tracer_test import TracerTest

_KINDS = {True: "flux", False: "resident"}
_PULSES = (0.15, 0.4, 1.0)  # shares of the time to the sensors, for the first guesses of a pulse's length
_FOR_A_PULSE = 4.0  # in AIC; a pulse is named only if it is clearly better than an instant


def with_variants_tried(test: TracerTest, fit: Fit, result: Calibration) -> Calibration:
    """Ordinary diffusion stays ruled out only if all its variants are. A warning names one that fits."""
    if result.ordinary_p_value >= SIGNIFICANCE or not set(test.free) & set(ANOMALOUS):
        return result
    spread = Spread.at(fit.misfit, fit.point)
    count = len(fit.misfit.names)
    freedom = len(test.data.u) - count
    with without_warnings():
        fits = [(cause, each.search().fit) for cause, each in _variants(test) if len(each.free) + 1 < len(test.data.u)]
    if not fits:
        return result
    cause, best = min(fits, key=lambda pair: pair[1].aic(len(test.data.u)) + _FOR_A_PULSE * ("pulse" in pair[1].values))
    p_value = spread.p_value(best.cost, fit.cost, max(count - len(best.misfit.names), 1), freedom)
    if p_value >= SIGNIFICANCE:
        warn_accuracy(f"ordinary diffusion fits as well if {cause.format(**best.values)}")
    elif math.isnan(result.ordinary_p_value):
        return result
    return replace(result, ordinary_p_value=float(np.fmax(p_value, result.ordinary_p_value)))


def _variants(test: TracerTest) -> Iterator[tuple[str, TracerTest]]:
    """With what each assumes. All may have a background."""
    line = test.line
    free = [*(name for name in test.free if name not in (*ANOMALOUS, "background")), "background"]
    given = {name: value for name, value in test.given.items() if name not in ANOMALOUS}
    ordinary = replace(test, free=free, given=given)
    guess, time, _ = test.first_guess()
    if not guess["drift"]:
        return
    if "scale" not in free:
        yield "only {scale:.0%} of the tracer arrived; add scale to --free", replace(ordinary, free=[*free, "scale"])
    other = _KINDS[not line.is_flux]
    yield (
        f"these are {other} concentrations; try --measured {other}",
        replace(ordinary, line=replace(line, is_flux=not line.is_flux)),
    )
    if line.is_inlet or guess["drift"] < 0 or test.data.x[0].min() <= line.place:
        return
    for is_flux, kind in _KINDS.items():
        inlet = replace(ordinary, line=Line(line.place, is_inlet=True, is_flux=is_flux, is_open=False))
        yield f"the tracer entered through an inlet; try --inlet instant --measured {kind}", inlet
    pulsed = replace(ordinary, line=Line(line.place, is_inlet=True, is_flux=True, is_open=False))
    for share in _PULSES:
        advice = 'try --inlet "t<{pulse:.3g}" --free sigma,drift,scale'
        yield f"the tracer entered through an inlet, as a pulse; {advice}", replace(pulsed, pulse=share * time)
