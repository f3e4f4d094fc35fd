"""Whether the kernel takes a grid, and how. bench/thresholds.py times the ways side by side."""

from functools import partial

from ...runtime.types import DType
from ...space.box import Box
from ...space.walls import Line
from .. import compiled
from ..base import ByBatchSize, Scaling
from ..compiled import instruction_set_for
from ..padded import Padded, padded_length
from . import layouts
from .layouts import BoxLayout, Layout
from .route import NativeScaling, PaddedFold

_LONG_AXIS = 2**9  # points; on a shorter one, SciPy's overhead outweighs empty lanes
_LEAST_FILL = 1 / 4  # of the bundles along a long axis
_BATCHED_UP_TO = 2**11  # points in a line; a batch of such lines is quicker in bundles than one by one
_BATCH_FILL = 3 / 4  # of a bundle, from which that holds
_PADDING_FACTOR = 1.3  # the cost of a padded step, over that of its transforms alone
_PADDING_OVERHEAD = 7000  # and what its calls add, in the units of kernel.cost


def native_layout(box: Box, backend: str, dtype: DType, members: int = 1) -> Layout | None:
    """None if another route is to be used."""
    instruction_set = instruction_set_for(backend)
    if instruction_set is None or box.ranks.size > 1:
        return None
    if backend == "auto" and _is_too_thin(box, members, 2 * compiled.kernel.width(instruction_set, 8)):
        return None
    return layouts.layout_for(box.lines, dtype, instruction_set)


def native_scaling(
    box: Box, backend: str, dtype: DType, threads: int, may_pad: bool = False, is_complex: bool = False
) -> Scaling | None:
    instruction_set, line = instruction_set_for(backend), box.lines[0]
    if instruction_set is None or box.ranks.size > 1:
        return None
    single: Scaling
    if may_pad and box.ndim == 1 and _is_quicker_padded(line, compiled.kernel.width(instruction_set, dtype.itemsize)):
        single = Padded(line, partial(PaddedFold, instruction_set, dtype, threads))
    elif layout := native_layout(box, backend, dtype):
        single = NativeScaling(layout, dtype, threads, is_complex)
        if isinstance(layout, BoxLayout):
            return single
    else:
        return None
    if line.n > _BATCHED_UP_TO:
        return single
    bundled = BoxLayout(box.lines, dtype, instruction_set)
    many_from = round(_BATCH_FILL * line.n * bundled.factor_shape[2])
    return ByBatchSize(single, NativeScaling(bundled, dtype, threads, is_complex), many_from)


def _is_too_thin(box: Box, members: int, lanes: int) -> bool:
    """Each axis is taken in bundles of the lines along it. A thin box has too few, and so has one line of nodes."""
    longest = max(box.shape)
    can_fold = box.ndim == 1 and not box.lines[0].walls.points_on_walls
    if can_fold or longest <= _LONG_AXIS:
        return False
    line_count = members if box.ndim == 1 else box.size / longest
    return line_count < lanes * (_LEAST_FILL if longest <= layouts.LONGEST_ALONE else 1)


def _is_quicker_padded(line: Line, width: int) -> bool:
    own = min(layouts.line_costs(line, width))
    if own < _PADDING_OVERHEAD:
        return False
    return own > _PADDING_OVERHEAD + _PADDING_FACTOR * layouts.fold_cost(padded_length(line.n), width)
