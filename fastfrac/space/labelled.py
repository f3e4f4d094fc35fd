"""DataArrays, Series and DataFrames as fields: read by their labels, not by position.

Neither xarray nor pandas is imported. Whoever passes their objects has done that.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.types import Array
from .walls import Line

_ROUNDING = 0.25  # of a spacing; nodes taken for cells are off by half


@dataclass(frozen=True)
class _Dimension:
    name: str
    size: int
    coordinates: Array | None
    may_be_row_numbers: bool = False

    def order_on(self, points: Array, spacing: float) -> Array | None:
        """The order that puts the coordinates on `points`, if there is one."""
        if self.coordinates is None or self.size != len(points):
            return None
        order = np.argsort(self.coordinates, kind="stable")
        return order if np.abs(self.coordinates[order] - points).max() <= _ROUNDING * spacing else None


def aligned(name: str, value: Any, lines: Sequence[Line], parts: Sequence[slice]) -> Any:
    """`value` with the grid's axes last and in order, if it has labels; else `value` itself."""
    if isinstance(value, list | tuple) and any(map(is_labelled, value)):
        return [aligned(name, member, lines, parts) for member in value]
    if not is_labelled(value):
        return value
    array, dimensions = _unpack(value, "xyz"[: len(lines)])
    points = [line.points(part) for line, part in zip(lines, parts, strict=True)]
    chosen = _match(dimensions, points, [line.spacing for line in lines])
    for axis, index, line, along in zip("xyz", chosen, lines, points, strict=False):
        if index is None:
            continue
        dimension = dimensions[index]
        if (order := dimension.order_on(along, line.spacing)) is not None:
            array = array.take(order, index) if (np.diff(order) < 0).any() else array
        elif dimension.coordinates is not None and not dimension.may_be_row_numbers:
            raise ValueError(
                f"{name} has {dimension.size} values at {dimension.name or 'the labels'} = "
                f"{dimension.coordinates.min():.6g} to {dimension.coordinates.max():.6g}, but the grid has "
                f"{len(along)} evenly spaced points at {axis} = {along[0]:.6g} to {along[-1]:.6g}; change the grid's "
                f"bounds or centering, interpolate {name} onto the grid, or pass its .values to go by position"
            )
    batch = [index for index in range(array.ndim) if index not in chosen]
    array = array.transpose(*batch, *(index for index in chosen if index is not None))
    return np.expand_dims(array, [len(batch) + axis for axis, index in enumerate(chosen) if index is None])


def in_order_of(times: Array, profiles: Any) -> Any:
    """Labelled `profiles`, reordered if one of their axes is labelled with these very `times`."""
    if not is_labelled(profiles) or times.ndim != 1 or len(np.unique(times)) != times.size:
        return profiles
    if hasattr(profiles, "dims"):
        indexes = {dim: index for dim, index in profiles.indexes.items() if str(dim).lower() not in set("xyz")}
    else:
        indexes = {axis: index for axis, index in enumerate(profiles.axes) if index.nlevels == 1}
    for axis, dimension in zip(indexes, map(_from_index, indexes.values()), strict=True):
        order = dimension.order_on(np.sort(times), 1e-6 * np.ptp(times))
        if order is not None and not dimension.may_be_row_numbers:
            order = order[np.argsort(np.argsort(times))]
            return profiles.isel({axis: order}) if hasattr(profiles, "dims") else profiles.take(order, axis=axis)
    return profiles


def is_labelled(value: object) -> bool:
    return hasattr(value, "dims") or hasattr(value, "iloc")


def _unpack(value: Any, axes: str) -> tuple[Array, list[_Dimension]]:
    """The values of an xarray or pandas object, and what it says of each of their axes."""
    if hasattr(value, "dims"):
        if hasattr(value, "data_vars"):
            raise TypeError(f"a Dataset is not a field; pick one of its variables: {', '.join(map(str, value))}")
        coordinates = getattr(value, "coords", {})
        return value.values, [
            _Dimension(str(dim), size, _numbers(coordinates[dim].values) if dim in coordinates else None)
            for dim, size in zip(value.dims, value.shape, strict=True)
        ]
    if value.ndim == 2 and (named := [column for column in value.columns if str(column).lower() in set(axes)]):
        value = value.set_index(named)
    if value.ndim == 2 and value.shape[1] == 1 and (len(axes) == 1 or value.index.nlevels > 1):
        value = value.iloc[:, 0]
    if value.index.nlevels == 1:
        return value.to_numpy(), [_from_index(index) for index in value.axes]
    # A row per point, as from to_dataframe or stack.
    index = value.index.remove_unused_levels()
    array = np.full((*index.levshape, *value.shape[1:]), np.nan, np.result_type(value.to_numpy(), 0.0))
    if not index.is_unique:
        raise ValueError(f"the index ({', '.join(map(str, index.names))}) names a point twice; keep one row per point")
    array[tuple(index.codes)] = value.to_numpy()
    return array, [_from_index(level) for level in (*index.levels, *value.axes[1:])]


def _from_index(index: Any) -> _Dimension:
    name = "" if index.name is None else str(index.name)
    labels = np.asarray(index)
    return _Dimension(name, len(index), _numbers(labels), labels.dtype.kind in "iu" and not name)


def _numbers(labels: Array) -> Array | None:
    """Columns read from a file have their numbers as text."""
    try:
        return labels.astype(float) if labels.dtype.kind in "fiuOU" and labels.size else None
    except (ValueError, TypeError):
        return None


def _match(dimensions: list[_Dimension], points: list[Array], spacings: list[float]) -> list[int | None]:
    """The dimension for each axis of the grid: by name, else by coordinates, else by position."""
    names = [dimension.name.lower() for dimension in dimensions]
    chosen = [names.index(axis) if axis in names else None for axis in "xyz"[: len(points)]]
    others = [index for index in range(len(dimensions)) if index not in chosen]
    open_axes = [axis for axis, index in enumerate(chosen) if index is None]
    if len(others) < len(open_axes):
        return chosen  # the field is constant along the axes that it does not name

    def evidence(indices: tuple[int, ...]) -> tuple[int, int]:
        pairs = [(dimensions[index], axis) for index, axis in zip(indices, open_axes, strict=True)]
        agreeing = sum(d.order_on(points[a], spacings[a]) is not None for d, a in pairs)
        labelled = sum(
            d.size == len(points[a]) and d.coordinates is not None and not d.may_be_row_numbers for d, a in pairs
        )
        return agreeing, labelled

    by_position = tuple(others[len(others) - len(open_axes) :])
    best = max([by_position, *itertools.permutations(others, len(open_axes))], key=evidence)
    for axis, index in zip(open_axes, best, strict=True):
        chosen[axis] = index
    return chosen
