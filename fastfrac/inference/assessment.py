"""How far a calibration can be trusted: its standard errors, and its warnings."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..runtime.types import Array
from . import uncertainty
from .measurements import Measurements
from .misfit import Misfit
from .parameters import LOGARITHMIC
from .uncertainty import CONTRADICTION, FALSE_ALARM, RANK_CUT, is_correlated, is_white

# Standard errors, in the units of `Parameters`, above which the data says little. For the others it is 1.
_WEAK = {"alpha": 0.2, "sigma": 0.5, "time_order": 0.2, "storage_order": 0.2, "scale": 0.5}
_CORRELATED = 0.999
MATTERS = 0.02  # in those units; a smaller error is not worth a warning
_EXACT_FIT = 1e-5  # of the largest value
_ERRORS_TOO_SMALL = 1.5  # the mean square of the misfit over that of the errors given
_NOISE_IN_THE_TAILS = 0.03  # of the peak: the floor of noise that is otherwise proportional
_PROPORTIONAL_IS_WHITE = 3.0  # standard deviations
_CLEAR_LOSS = 0.3  # e-folds over all the times
_FAINT_CURVE = 0.01  # of the strongest one's power; its own factor would be noise
_CLEAR_GAIN = 0.2  # of the misfit, from a factor for each curve
_CLEAR_RATIO = 1.3  # between the largest of those factors and the least
_BACKGROUND_SHOWS = 1e-4  # a p-value
_LEAST_BACKGROUND = 1e-3  # of the largest value
_FEWEST_FREEDOM = 3
_LEAST_VARIANCE = 1e-18  # of a value of at most 1


@dataclass(frozen=True)
class Spread:
    """Of the fitted numbers."""

    in_units: Array  # their covariance in the units of `Misfit.columns`
    covariance: Array  # and in those of `Misfit.numbers`
    is_lost: Array
    freedom: float  # of the noise's estimate; infinite if the errors were given
    share: float  # what each value is worth, as its noise is correlated with its neighbours'

    @classmethod
    def at(cls, misfit: Misfit, point: Array) -> "Spread":
        residuals = misfit(point)
        count = len(misfit.names)
        freedom = len(residuals) - count
        correlation = uncertainty.correlation(residuals, count)
        variance = None if misfit.data.noise is None else misfit.data.noise**2
        in_units, is_lost = uncertainty.covariance(
            misfit.columns(point), residuals, freedom, variance, 10 * misfit.step, correlation
        )
        scale, _ = misfit.scale_and_background(misfit.model(point))
        gradients = np.diag([scale if name == "scale" else misfit.data.unit for name in misfit.names])
        if len(point):
            slopes = misfit.slopes(misfit.parameters.values_at, point)
            gradients[: len(point), : len(point)] = slopes * misfit.parameters.units_at(point)
        share = uncertainty.independent_share(correlation)
        independent = max(share * freedom, min(freedom, _FEWEST_FREEDOM))
        return cls(in_units, gradients @ in_units @ gradients.T, is_lost, math.inf if variance else independent, share)

    @property
    def errors(self) -> Array:
        return np.where(self.is_lost, np.inf, np.sqrt(np.abs(np.diag(self.covariance))))

    def p_value(self, simpler_cost: float, cost: float, extra: int, freedom: int) -> float:
        """Of an F test that a model with so many `extra` parameters fits no better."""
        from scipy.special import fdtrc

        ratio = max(simpler_cost - cost, 0) / extra / max(cost / freedom, _LEAST_VARIANCE)
        return float(fdtrc(extra, max(self.share * freedom, 1), self.share * ratio))


def open_questions(misfit: Misfit, spread: Spread) -> list[str]:
    own = np.sqrt(np.abs(np.diag(spread.in_units)))
    is_weak = spread.is_lost | (own > [_WEAK.get(name.split()[0], 1.0) for name in misfit.names])
    are_tied = np.abs(spread.in_units - np.diag(own**2)) > _CORRELATED * np.outer(own, own)
    open_names = list(compress(misfit.names, is_weak | (are_tied.any(axis=1) & (own > MATTERS))))
    if not open_names:
        return []
    *others, last = open_names
    what = f"separate {', '.join(others)} and {last}" if others else f"fix {last}"
    return [f"the data cannot {what}; free fewer parameters, or measure at other times and places"]


def biased(misfit: Misfit, point: Array, model_error: Array, limits: Array) -> str:
    """The parameters that an error of the weighted model moves by more than their limits, in their units.

    A fit absorbs such an error into its parameters, so the residual does not show it.
    """
    if np.abs(misfit(point)).max() < _EXACT_FIT or not np.isfinite(model_error).all():
        return ""  # the data was made by this very model
    scale, _ = misfit.scale_and_background(misfit.model(point))
    shifts = np.linalg.lstsq(misfit.columns(point), scale * model_error, RANK_CUT)[0]
    return " and ".join(compress(misfit.names, np.abs(shifts) > limits))


def with_a_background(misfit: Misfit, point: Array) -> tuple[Array, float]:
    """The least residuals nearby if a constant may be added to the model, and that constant."""
    residuals = misfit(point)
    columns = np.column_stack([misfit.columns(point), misfit.data.weights])
    shifts = np.linalg.lstsq(columns, residuals, RANK_CUT)[0]
    return residuals - columns @ shifts, -float(shifts[-1])


def missing_background(
    misfit: Misfit, point: Array, spread: Spread, significance: float = _BACKGROUND_SHOWS
) -> list[str]:
    """If one is significant, and leaves no pattern."""
    freedom = len(misfit.data.u) - len(misfit.names) - 1
    if "background" in misfit.linear or freedom < 1:
        return []
    rest, background = with_a_background(misfit, point)
    is_clear = spread.p_value(misfit.cost(point), float(rest @ rest), 1, freedom) < significance
    if not (is_clear and abs(background) > _LEAST_BACKGROUND and _is_noise(rest, misfit.data)):
        return []
    return [
        f"the data seems to have a background of about {background * misfit.data.unit:.2g}, which biases the other "
        "parameters and can pass for a long tail; to fit it, add background to those that are free"
    ]


def _is_noise(residuals: Array, data: Measurements) -> bool:
    return is_white(residuals, data.variation) or uncertainty.fades_like_noise(residuals)


def on_a_bound(misfit: Misfit, point: Array) -> dict[int, str]:
    """The side, by the number of each parameter that is."""
    sides = {"lower": misfit.parameters.low, "upper": misfit.parameters.high}
    return {int(index): side for side, bounds in sides.items() for index in np.flatnonzero(point == bounds)}


def bounds_reached(misfit: Misfit, point: Array, errors: Array) -> list[str]:
    found = []
    numbers = misfit.numbers(point)
    for index, side in sorted(on_a_bound(misfit, point).items()):
        unknown = misfit.parameters.unknowns[index]
        has_no_end = unknown.name in LOGARITHMIC
        if errors[index] < math.inf or has_no_end:
            value = "" if has_no_end else f", {numbers[index]:g}"
            found.append(
                f"{unknown} ends on its {side} bound{value}, so its interval holds on one side only; "
                "if that value is plausible, do not leave it free"
            )
    return found


def contradictions(misfit: Misfit, point: Array, spread: Spread) -> list[str]:
    """A message for each way in which the residual is more than noise."""
    from scipy.special import chdtrc

    found = []
    data = misfit.data
    residuals = misfit(point)
    freedom = len(residuals) - len(misfit.names)
    if not _is_noise(residuals, data) and not _is_proportional_noise(misfit, point):
        found.append(
            f"{CONTRADICTION}: the residual is a pattern rather than noise, so the intervals may mislead; "
            "free another parameter, such as scale or decay, or look for storage, a background, an inlet, "
            "a source or other walls"
        )
    independent = max(round(spread.share * freedom), 1)
    if (factors := _differing_amounts(data, residuals, independent)) is None:
        factors = _fading_amounts(misfit, point, freedom, spread.share)
    if factors is not None:
        found.append(
            f"{CONTRADICTION}: from one {data.curves_differ_in} to another it holds {factors.min():.2g} to "
            f"{factors.max():.2g} times as much; mass may be lost, so try freeing the decay"
        )
    squares = float(residuals @ residuals) / data.noise**2 if data.noise else 0
    if squares > _ERRORS_TOO_SMALL * freedom and chdtrc(independent, squares * independent / freedom) < FALSE_ALARM:
        found.append(
            f"{CONTRADICTION}: the misfit is {math.sqrt(squares / freedom):.2g} times the errors given, so the "
            "intervals are too narrow; check the errors, or leave them out"
        )
    return found


def _is_proportional_noise(misfit: Misfit, point: Array) -> bool:
    """Noise at the peak moves the parameters, which leaves a smooth residual in quiet tails. Reweighting removes it."""
    model = np.abs(misfit(point) + misfit.data.weighted)
    weights = 1 / (model + _NOISE_IN_THE_TAILS * model.max() + 1e-300)
    rest = _unexplained(weights * misfit(point), weights[:, None] * misfit.columns(point))
    return np.abs(rest).max() < 1 and not is_correlated(rest, _PROPORTIONAL_IS_WHITE)


def _unexplained(residuals: Array, columns: Array) -> Array:
    return np.asarray(residuals - columns @ np.linalg.lstsq(columns, residuals, RANK_CUT)[0])


def _fading_amounts(misfit: Misfit, point: Array, freedom: int, share: float) -> Array | None:
    """The factor at each time, if it clearly falls. The other parameters absorb most of a steady loss."""
    from scipy.special import fdtrc

    data = misfit.data
    residuals = misfit(point)
    if data.curves_differ_in != "time" or misfit.parameters.where("decay") or freedom < 2 or not np.ptp(data.t):
        return None
    ages = (data.t - data.t.min()) / np.ptp(data.t)
    columns = misfit.columns(point)
    fading = _unexplained(ages * (residuals + data.weighted), columns)
    rest = _unexplained(residuals, columns)
    loss = float(fading @ rest) / (float(fading @ fading) + 1e-300)
    # Each value's own misfit stands for its noise, which may grow with the value.
    variance = float(((fading * (rest - loss * fading)) ** 2).sum()) + 1e-300
    if loss < _CLEAR_LOSS or fdtrc(1, freedom - 1, share * float(fading @ rest) ** 2 / variance) >= FALSE_ALARM:
        return None
    return np.asarray(np.exp(-loss * ages))


def _differing_amounts(data: Measurements, residuals: Array, freedom: int) -> Array | None:
    """The factor that each curve would put on the model, if those clearly differ."""
    from scipy.special import fdtrc

    model = residuals + data.weighted
    power = np.bincount(data.curve, model**2)
    factors = np.bincount(data.curve, model * data.weighted) / np.maximum(power, 1e-300)
    rest = float(((factors[data.curve] * model - data.weighted) ** 2).sum()) + 1e-300
    factors = factors[power > _FAINT_CURVE * power.max()]
    gain = float(residuals @ residuals) / rest - 1
    extra = len(factors) - 1
    if not 0 < extra < freedom or gain < _CLEAR_GAIN or factors.max() < _CLEAR_RATIO * factors.min():
        return None
    return factors if fdtrc(extra, freedom - extra, gain / extra * (freedom - extra)) < FALSE_ALARM else None
