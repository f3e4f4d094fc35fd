"""The error that the grid, the scheme and fixed steps put into the fitted values."""

from dataclasses import replace

import numpy as np

from ..runtime.types import Array
from ..space import points
from ..space.box import Box
from ..space.schemes import SCHEMES
from ..stepping.problem.separable import Separable
from ..stepping.safeguards.scheme_gap import BETTER_SCHEME
from .assessment import MATTERS, Spread, biased
from .misfit import Misfit
from .model import Forecast, Model
from .sensors import Solved

_LEAST_SHIFT = 1e-3  # in the units of `Parameters`; data without noise has no standard error to go by
_CUBIC = 4  # points; such an interpolation keeps the mass, the centre and the width of a plume


def of_the_steps(misfit: Misfit, point: Array, spread: Spread, dt: float) -> list[str]:
    error = 2 * (misfit.model(point) - misfit.changed(dt=dt / 2).model(point))
    names = biased(misfit, point, error, np.maximum(2 * np.sqrt(np.diag(spread.in_units)), MATTERS))
    return [
        f"dt={dt:g} is too long for this fit: shorter steps would move {names} beyond the interval; "
        'use a shorter dt, or method="crank-nicolson"'
    ] * bool(names)


def of_the_grid(misfit: Misfit, point: Array, spread: Spread, experiment: Solved) -> list[str]:
    """By a run with twice the points. If the user's functions hold arrays of the grid's size, by another scheme."""
    model = misfit.parameters.model_at(point)
    A = model.A
    if A.scheme == "spectral" and A.is_diagonal:
        return []
    is_first_order = SCHEMES[A.scheme].is_upwind
    data = misfit.data
    try:
        finer = _on_twice_the_points(experiment, model)(data.t, tuple(data.x))
        error = (misfit.model(point) - misfit.weighted(finer)) * (2 if is_first_order else 4 / 3)
    except Exception:
        if not is_first_order:
            return []
        try:
            better = misfit.sensors.values(replace(model, A=replace(A, scheme=BETTER_SCHEME)))
        except Exception:
            return []
        error = misfit.model(point) - misfit.weighted(better)
    names = biased(misfit, point, error, np.maximum(np.sqrt(np.diag(spread.in_units)), _LEAST_SHIFT))
    return [
        f"the grid is too coarse for this fit: its error, with the {A.scheme} scheme, moves {names} by more than a "
        "standard error; use more points" + ', or scheme "centered" or "spectral"' * is_first_order
    ] * bool(names)


def _on_twice_the_points(experiment: Solved, model: Model) -> Forecast:
    A = model.A
    box = A.box
    shape = [2 * line.n - line.walls.points_on_walls for line in box.lines]
    finer = Box(shape, box.bounds, box.boundary, box.centering)

    def resampled(given: object, width: int) -> object:
        """Numbers and functions stay as they are."""
        if isinstance(given, tuple):
            return tuple(resampled(part, width) for part in given)
        if isinstance(given, Separable):
            return Separable(given.time, resampled(given.space, width))  # type: ignore[arg-type]
        is_a_field = isinstance(given, np.ndarray | list) and np.ndim(given) > 0
        return _interpolated(np.asarray(given), box, finer, width) if is_a_field else given

    given = A.parameters()
    given |= {name: resampled(given[name], 1) for name in ("sigma", "drift", "decay")}
    u0, job = experiment.arguments(model)
    others = {"u0": resampled(u0, _CUBIC), "source": resampled(job.source, _CUBIC)}
    return Forecast(experiment, replace(model, A=A.checked(finer, given), others=model.others | others))


def _interpolated(field: Array, box: Box, finer: Box, width: int) -> Array:
    """Onto the points, also from a drift on the faces."""
    for axis, (line, x) in enumerate(zip(box.lines, finer.axes, strict=True)):
        positions = (x - line.low) / line.spacing - line.walls.offset
        count = field.shape[axis]
        if count == line.n + 1:
            indices, weights = points.lagrange(positions + 0.5, count, 2)
        else:
            indices, weights = points.lagrange(positions, count, width, line.walls.periodic)
        field = np.moveaxis((np.moveaxis(field, axis, -1)[..., indices] * weights).sum(axis=-1), -1, axis)
    return field
