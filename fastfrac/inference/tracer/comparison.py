"""Five models of the transport, fitted to one tracer test, and the choice among them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from .. import assessment, uncertainty
from ..parameters import ANOMALOUS
from .tracer_test import Found, TracerTest

# What each frees, besides what all do.
MODELS = {
    "ordinary": (),
    "storage": ("capacity", "storage_rate"),
    "power-law storage": ("capacity", "storage_order"),
    "long jumps": ("alpha", "skew"),
    "long rests": ("time_order",),
}
INDISTINGUISHABLE = 6.0  # in AIC; the likelihoods are then within a factor of 20
_EXACT = 1e-6  # of the largest value: an rms misfit below this is the error of the curves themselves


@dataclass(frozen=True)
class Entry:
    name: str
    found: Found
    aic: float
    is_indistinguishable: bool  # from the first

    @property
    def on_a_bound(self) -> list[str]:
        fit = self.found.fit
        return [fit.misfit.names[index] for index in sorted(assessment.on_a_bound(fit.misfit, fit.point))]


@dataclass(frozen=True)
class Comparison:
    entries: list[Entry]  # by their AIC
    independent: float  # how many values the data is worth

    @property
    def choice(self) -> Entry:
        """The simplest that the data cannot tell from the best."""
        close = [entry for entry in self.entries if entry.is_indistinguishable]
        return min(close, key=lambda entry: len(entry.found.fit.misfit.names))


def compare(test: TracerTest, progress: Callable[[Iterable[str]], Iterable[str]] = iter) -> Comparison:
    """Behind an inlet, long jumps need the open line. So they must beat ordinary dispersion on that line too."""
    if len(test.data.u) <= (most := len(test.free) + max(map(len, MODELS.values()))):
        raise ValueError(f"{len(test.data.u)} measurements are too few to compare models of up to {most} parameters")
    found = {name: _search(_as_model(test, name)) for name in progress(MODELS)}
    best = min(found.values(), key=lambda each: each.fit.cost).fit
    correlation = (
        uncertainty.correlation(best.misfit(best.point), len(best.misfit.names)) if best.cost > _floor(test) else 0
    )
    independent = len(test.data.u) * uncertainty.independent_share(correlation)

    def aic(each: Found) -> float:
        return each.fit.aic(independent, _floor(test))

    least = min(map(aic, found.values()))
    if not test.line.is_open and aic(found["long jumps"]) <= least + INDISTINGUISHABLE < aic(found["ordinary"]):
        on_the_open_line = _as_model(replace(test, line=found["long jumps"].test.line), "ordinary").search()
        if aic(on_the_open_line) <= least + INDISTINGUISHABLE:
            found["ordinary"] = on_the_open_line
            least = min(least, aic(on_the_open_line))
    entries = [Entry(name, each, aic(each), aic(each) <= least + INDISTINGUISHABLE) for name, each in found.items()]
    return Comparison(sorted(entries, key=lambda entry: entry.aic), independent)


def _floor(test: TracerTest) -> float:
    return len(test.data.u) * _EXACT**2


def _search(test: TracerTest) -> Found:
    found = test.search()
    fit, _ = found.calibrator.beside_ordinary(found.fit)
    return replace(found, fit=fit)


def _as_model(test: TracerTest, name: str) -> TracerTest:
    """A value that is given is a first guess for the models that free it. A rate also cuts the power law off."""
    own = MODELS[name] + ("storage_rate",) * (name == "power-law storage")
    given = {key: value for key, value in test.given.items() if key in own or key not in ANOMALOUS}
    line = replace(test.line, is_open=test.line.is_open or name == "long jumps")
    return replace(test, line=line, free=[*test.free, *MODELS[name]], given=given)
