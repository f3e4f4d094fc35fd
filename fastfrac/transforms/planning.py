"""Planning f(A): choosing a route, and laying out a factor for each of its modes."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..runtime import memory
from ..runtime.threads import PIECE, blocks, for_each
from ..runtime.types import DOUBLE, SINGLE, Array, DType
from ..runtime.underflow import ignoring_underflow
from ..space.box import Box
from ..space.functions import UserFunction
from ..space.operator import Numbers, Operator
from .base import Apply, ByMode
from .choice import choose_scaling
from .waves import choose_wave_scaling

_HUGE = 2**32  # points, from which even laying out a route is costly


def precision(dtype: DTypeLike | None) -> DType:
    """The real dtype to plan for."""
    try:
        name = np.dtype(float if dtype is None else dtype).name
        return {"float64": DOUBLE, "complex128": DOUBLE, "float32": SINGLE, "complex64": SINGLE}[name]
    except (TypeError, KeyError):
        raise TypeError(f"dtype must be float64 or float32, got {dtype!r}") from None


def by_mode(operator: Operator, f: Callable[[Array], Array]) -> ByMode:
    """`f` of the eigenvalue, as a function of a mode's numbers."""
    if isinstance(f, UserFunction) and operator.box.ranks.size == 1:
        # A table, so that neither pickling nor planning for another dtype needs the user's function again.
        return f(operator.all_eigenvalues(copies=4)).__getitem__
    return partial(_of_the_eigenvalue, operator, f)


def _of_the_eigenvalue(operator: Operator, f: Callable[[Array], Array], numbers: Numbers) -> Array:
    return f(operator.eigenvalues_of(numbers))


def planner_for(
    operator: Operator, f: Callable[[Array], Array], backend: str, threads: int
) -> Callable[[DType], Apply]:
    """It plans `f` of the diagonal part of the operator for a dtype, and can be pickled."""
    factor = by_mode(operator, f)
    return partial(plan, operator.box, factor, backend, threads, wave_axes=operator.wave_axes)


@ignoring_underflow
def plan(
    box: Box,
    factor: ByMode,
    backend: str,
    threads: int,
    dtype: DType,
    single_batch: int | None = None,
    wave_axes: Sequence[int] = (),
) -> Apply:
    """`single_batch` is the number of fields, if the plan is for one call only.

    The factors are complex if there are `wave_axes`, along which a wave and its mirror image differ.
    """
    ranks, job = box.ranks, f"a step on {box.size} points"
    if (points := math.prod(box.local_shape)) >= _HUGE:
        ranks.require_memory(3 * dtype.itemsize * points, job)  # the factors, a work array and a result
    if wave_axes:
        route = choose_wave_scaling(box, wave_axes, backend, dtype, threads)
    else:
        route = choose_scaling(box, backend, dtype, threads, 2 * (single_batch or math.inf))
    ranks.require_memory(route.step_memory(single_batch or 1), job)
    if points > PIECE:
        memory.keep_freed_blocks()  # the temporaries of one piece of the table serve the next
    table = route.tabulate(factor)
    route.prepare()
    largest = ranks.largest(float(max(table.max(initial=0), -table.min(initial=0))))
    if not largest <= float(np.finfo(dtype).max):
        raise ValueError(f"a mode's factor, {largest:g}, is out of range for {dtype}; rescale the problem")

    # Factors far below round-off change nothing, but lead to subnormal numbers, which are slow.
    flat, negligible = table.reshape(-1), largest * float(np.finfo(dtype).eps) ** 2
    for_each(lambda part: np.putmask(flat[part], abs(flat[part]) < negligible, 0), blocks(flat.size, PIECE), threads)
    step = route.bind(table.astype(dtype, copy=False))
    # The kernel heeds no np.errstate, and a short step would feel the wrapper.
    return step if route.name == "native" else np.errstate(under="ignore")(step)
