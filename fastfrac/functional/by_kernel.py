"""On NumPy arrays, by the library's own routes: a call, its transpose, and its slope by one parameter."""

from collections import OrderedDict
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..runtime.types import Array
from ..space.operator import Numbers, Operator
from ..transforms import planning
from ..transforms.base import Apply
from .call import Call, replaced

TIME, ALPHA, SIGMA = range(3)  # as in Call.parameters
_KEPT_PLANS = 8  # for each operator, while that lives
_ALPHA_STEP = 1e-5  # of a central difference; it leaves an error of 1e-10 times log(eigenvalue)^2

_plans: WeakKeyDictionary[Operator, OrderedDict[object, Apply]] = WeakKeyDictionary()


def evaluate(
    call: Call, u: Array, threads: int | None, is_transposed: bool = False, slope_by: int | None = None
) -> Array:
    """The call's parameters are plain numbers."""
    if not u.size:
        return u.copy()
    box = call.A.box
    is_adjoint = is_transposed and call.A.has_travelling_waves
    kept = _plans.setdefault(call.A, OrderedDict())
    key = call.function, call.parameters, is_adjoint, slope_by, u.dtype, threads
    plan = kept.pop(key, None)
    if plan is None:
        factor = partial(_factor, replace(call, A=replace(call.A, is_adjoint=is_adjoint)), slope_by)
        plan = planning.plan(box, factor, "auto", box.ranks.thread_count(threads), u.dtype, wave_axes=call.A.wave_axes)
    kept[key] = plan
    if len(kept) > _KEPT_PLANS:
        kept.popitem(last=False)
    if not (is_transposed and box.centering == "node"):
        return plan(u, None)
    weights = np.asarray(box.weights(), u.dtype)  # on nodes, the adjoint is that under the trapezoid rule
    return np.asarray(weights * plan(u / weights, None))


@np.errstate(over="ignore")
def _factor(call: Call, slope_by: int | None, numbers: Numbers) -> Array:
    def eigenvalues(alpha: float | None, sigma: float | None) -> Array:
        return replaced(call.A, alpha, sigma).eigenvalues_of(numbers)

    time, alpha, sigma = call.parameters
    function = call.function
    rates = eigenvalues(alpha, sigma)
    values = function.value(rates, time, np)
    if slope_by is None:
        return np.asarray(values)
    if slope_by == TIME:
        return np.asarray(function.by_time(rates, time, values))
    if slope_by == SIGMA:  # the eigenvalues are linear in it
        slopes = (eigenvalues(alpha, 2 * sigma or 1.0) - rates) / (sigma or 1.0)
    else:
        angles = [line.angles(k) for line, k in zip(call.A.box.lines, numbers, strict=True)]
        directions = [line.directions(k) for line, k in zip(call.A.box.lines, numbers, strict=True)]
        above, below = (
            call.A.eigenvalues_at(angles, directions, alpha + step, sigma) for step in (_ALPHA_STEP, -_ALPHA_STEP)
        )
        slopes = (above - below) / (2 * _ALPHA_STEP)
    return np.asarray(function.by_eigenvalue(rates, time, values) * slopes)
