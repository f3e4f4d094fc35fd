"""How far a calibration can be trusted: its standard errors, and its warnings."""

import math
from itertools import compress

import numpy as np

from ..runtime.types import Array
from .doubts import CONTRADICTION
from .measurements import Measurements
from .search import Misfit
from .uncertainty import FALSE_ALARM, RANK_CUT, covariance, is_correlated, is_white

# Standard errors, in the units of `Parameters`, above which the data says little.
_WEAK = {"alpha": 0.2, "sigma": 0.5, "drift": 1.0, "decay": 1.0, "skew": 1.0, "time_order": 0.2, "scale": 0.5}
_CORRELATED = 0.999
_MATTERS = 0.02  # in those units; a smaller error or shift is not worth a warning
_EXACT_FIT = 1e-6  # of the largest value
_ERRORS_TOO_SMALL = 1.5  # the mean square of the misfit over that of the errors given
_NOISE_IN_THE_TAILS = 0.03  # of the peak: the floor of noise that is otherwise proportional
_PROPORTIONAL_IS_WHITE = 3.0  # standard deviations
_CLEAR_LOSS = 0.3  # e-folds over all the times
_FAINT_CURVE = 0.01  # of the strongest one's power; its own factor would be noise
_CLEAR_GAIN = 0.2  # of the misfit, from a factor for each curve
_CLEAR_RATIO = 1.3  # between the largest of those factors and the least


def standard_errors(misfit: Misfit, point: Array) -> tuple[Array, list[str]]:
    """The standard errors of `misfit.numbers`, and what the data leaves open."""
    parameters = misfit.parameters
    model = misfit.model(point)
    residuals = misfit(point)
    scale = misfit.scale(model)
    units = parameters.units_at(point)
    slopes = _columns(misfit, point)
    count = slopes.shape[1]
    variance = None if misfit.data.noise is None else misfit.data.noise**2
    spread, is_lost = covariance(slopes, residuals, len(residuals) - count, variance, 10 * misfit.step)
    gradients = np.eye(count) * scale
    if len(point):
        gradients[: len(point), : len(point)] = misfit.slopes(parameters.values_at, point) * units
    errors = np.where(is_lost, np.inf, np.sqrt(np.abs((gradients @ spread * gradients).sum(axis=1))))

    names = [*map(str, parameters.unknowns), *["scale"] * misfit.fits_scale]
    own = np.sqrt(np.diag(spread))
    is_weak = is_lost | (own > [_WEAK[name.split()[0]] for name in names])
    is_tied = (np.abs(spread - np.diag(own**2)) > _CORRELATED * np.outer(own, own)).any(axis=1) & (own > _MATTERS)
    open_names = [name for name, flag in zip(names, is_weak | is_tied, strict=True) if flag]
    if not open_names:
        return errors, []
    *others, last = open_names
    what = f"separate {', '.join(others)} and {last}" if others else f"fix {last}"
    return errors, [f"the data cannot {what}; free fewer parameters, or measure at other times and places"]


def step_bias(misfit: Misfit, point: Array, dt: float) -> list[str]:
    """A fit absorbs the error of fixed steps into its parameters, so the residual does not show it."""
    residuals = misfit(point)
    if not len(point) or np.abs(residuals).max() < _EXACT_FIT:  # the data was made with these very steps
        return []
    slopes = misfit.slopes(misfit, point) * misfit.parameters.units_at(point)
    finer = misfit.changed(dt=dt / 2)(point)
    shifts = 2 * np.linalg.lstsq(slopes, residuals - finer, RANK_CUT)[0]
    errors = np.sqrt(np.diag(covariance(slopes, residuals, len(residuals) - len(point), None, RANK_CUT)[0]))
    is_off = np.abs(shifts) > np.maximum(2 * errors, _MATTERS)
    names = [str(unknown) for unknown in compress(misfit.parameters.unknowns, is_off)]
    if not names:
        return []
    return [
        f"dt={dt:g} is too long for this fit: shorter steps would move {' and '.join(names)} beyond the interval; "
        'use a shorter dt, or method="crank-nicolson"'
    ]


def cost_with_a_background(misfit: Misfit, point: Array) -> float:
    """The least misfit nearby, if a constant may be added to the model."""
    residuals = misfit(point)
    columns = np.column_stack([_columns(misfit, point), misfit.data.weights])
    return float((_unexplained(residuals, columns) ** 2).sum())


def bounds_reached(misfit: Misfit, point: Array, errors: Array) -> list[str]:
    parameters = misfit.parameters
    found = []
    for index, (unknown, number) in enumerate(zip(parameters.unknowns, point, strict=True)):
        for side, bound in (("lower", parameters.low[index]), ("upper", parameters.high[index])):
            if number == bound and (errors[index] < math.inf or unknown.name == "sigma"):
                value = "" if unknown.name == "sigma" else f", {number:g}"
                found.append(
                    f"{unknown} ends on its {side} bound{value}, so its interval holds on one side only; "
                    "if that value is plausible, do not leave it free"
                )
    return found


def contradictions(misfit: Misfit, point: Array, freedom: int) -> list[str]:
    """A message for each way in which the residual is more than noise."""
    from scipy.special import chdtrc

    found = []
    data = misfit.data
    residuals = misfit(point)
    if not is_white(residuals, data.variation) and not _is_proportional_noise(misfit, point):
        found.append(
            f"{CONTRADICTION}: the residual is a pattern rather than noise, so the intervals are too narrow; "
            "free another parameter, such as decay or time_order, or look for a background,"
            " a source, other walls or correlated noise"
        )
    if (factors := _differing_amounts(data, residuals, freedom)) is None:
        factors = _fading_amounts(misfit, point, freedom)
    if factors is not None:
        found.append(
            f"{CONTRADICTION}: from one {data.curves_differ_in} to another it holds {factors.min():.2g} to "
            f"{factors.max():.2g} times as much; mass may be lost, so try freeing the decay"
        )
    squares = float(residuals @ residuals) / data.noise**2 if data.noise else 0
    if squares > _ERRORS_TOO_SMALL * freedom and chdtrc(freedom, squares) < FALSE_ALARM:
        found.append(
            f"{CONTRADICTION}: the misfit is {math.sqrt(squares / freedom):.2g} times the errors given, so the "
            "intervals are too narrow; check the errors, or leave them out"
        )
    return found


def _is_proportional_noise(misfit: Misfit, point: Array) -> bool:
    """Noise at the peak moves the parameters, which leaves a smooth residual in quiet tails. Reweighting removes it."""
    model = np.abs(misfit(point) + misfit.data.weighted)
    weights = 1 / (model + _NOISE_IN_THE_TAILS * model.max() + 1e-300)
    rest = _unexplained(weights * misfit(point), weights[:, None] * _columns(misfit, point))
    return np.abs(rest).max() < 1 and not is_correlated(rest, _PROPORTIONAL_IS_WHITE)


def _columns(misfit: Misfit, point: Array) -> Array:
    """How the weighted model changes with each parameter, and with the scale if that is free."""
    model = misfit.model(point)
    slopes = misfit.slopes(misfit.model, point) * misfit.parameters.units_at(point)
    return np.asarray(np.nan_to_num(misfit.scale(model) * np.column_stack([slopes, *[model] * misfit.fits_scale])))


def _unexplained(residuals: Array, columns: Array) -> Array:
    return np.asarray(residuals - columns @ np.linalg.lstsq(columns, residuals, RANK_CUT)[0])


def _fading_amounts(misfit: Misfit, point: Array, freedom: int) -> Array | None:
    """The factor at each time, if it clearly falls. The other parameters absorb most of a steady loss."""
    from scipy.special import fdtrc

    data = misfit.data
    residuals = misfit(point)
    if data.curves_differ_in != "time" or misfit.parameters.where("decay") or freedom < 2 or not np.ptp(data.t):
        return None
    ages = (data.t - data.t.min()) / np.ptp(data.t)
    columns = _columns(misfit, point)
    fading = _unexplained(ages * (residuals + data.weighted), columns)
    rest = _unexplained(residuals, columns)
    loss = float(fading @ rest) / (float(fading @ fading) + 1e-300)
    # Each value's own misfit stands for its noise, which may grow with the value.
    variance = float(((fading * (rest - loss * fading)) ** 2).sum()) + 1e-300
    if loss < _CLEAR_LOSS or fdtrc(1, freedom - 1, float(fading @ rest) ** 2 / variance) >= FALSE_ALARM:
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
