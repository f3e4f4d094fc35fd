"""Reading NetCDF through xarray, by names, coordinates and encoding: any program may have written the file last."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from ..runtime import memory
from ..runtime.extras import import_extra
from ..runtime.threads import blocks
from ..runtime.types import DOUBLE, Array, Json
from ..space.box import AXIS_NAMES, Box
from ..space.labels import Labels
from ..space.spacing import even_bounds
from . import fields
from .netcdf import library
from .record import PIECE, DamagedFile, Record, Request, UnsuitableFile, check_version

if TYPE_CHECKING:
    import xarray

_HDF5, _CLASSIC = b"\x89HDF\r\n\x1a\n", (b"CDF\1", b"CDF\2")
_DEFAULT_FILL = np.float32(9.969209968386869e36)  # what NetCDF puts where nothing was written
_ROLES = {"time": "t", "lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


@contextlib.contextmanager
def open_run(path: Path, request: Request) -> Iterator[Record]:
    library()
    xarray = import_extra("xarray", "netcdf", "reading a .nc file")
    # Through a file object, as HDF5 will not open a path that this process has open with other locks.
    with open(path, "rb") as file:
        magic = file.read(len(_HDF5))
        file.seek(0)
        is_classic = magic.startswith(_CLASSIC)
        if not is_classic and magic != _HDF5:
            if _HDF5.startswith(magic):
                raise DamagedFile("it ends within its first bytes")
            kind = "is in NetCDF's CDF-5 format; save it as NetCDF-4" if magic[:3] == b"CDF" else "is not a NetCDF file"
            raise UnsuitableFile(f"{path} {kind}")
        hollow = set() if is_classic else _hollow_variables(file)
        engine = {"engine": "scipy"} if is_classic else {"engine": "h5netcdf", "phony_dims": "sort"}
        as_stored = {"decode_times": False, "decode_timedelta": False, "cache": False, "create_default_indexes": False}
        with xarray.open_dataset(path if is_classic else file, **engine, **as_stored) as dataset:
            yield _Reader(path, dataset, request, hollow).record()


def _hollow_variables(file: IO[bytes]) -> set[str]:
    """Those that claim more values than are stored. HDF5 would make the rest up."""
    import h5py

    def is_hollow(variable: h5py.Dataset) -> bool:
        if variable.chunks is None:
            return bool(variable.id.get_storage_size() < variable.nbytes)
        needed = math.prod(-(-n // chunk) for n, chunk in zip(variable.shape, variable.chunks, strict=True))
        return bool(variable.id.get_num_chunks() < needed)

    with h5py.File(file, "r") as root:
        hollow = {name for name, item in root.items() if isinstance(item, h5py.Dataset) and is_hollow(item)}
    file.seek(0)
    return hollow


@dataclass(frozen=True)
class _Axis:
    bounds: tuple[float, float]
    boundary: str
    order: slice | Array  # of the file's points, from low to high


class _Reader:
    def __init__(self, path: Path, dataset: "xarray.Dataset", request: Request, hollow: set[str]) -> None:
        self._path, self._dataset, self._request = path, dataset, request
        self._has_walls = any(
            {"boundary", "centering"} <= set(variable.attrs) for variable in dataset.variables.values()
        )
        version = dataset.attrs.get("format_version")
        if version is not None or not (request.any_variable or self._has_walls):
            check_version(path, None if version is None else np.asarray(version).item())
        self._header: Json = json.loads(dataset.attrs.get("header", "{}")) if version is not None else {}
        self._u = dataset[self._variable_name()]
        if unwritten := hollow & {str(name) for name in (self._u.name, *self._u.coords)}:
            name = min(unwritten)
            raise DamagedFile(f"{name} claims {dataset[name].size} values, but not all of them were written")
        if self._u.dtype.kind not in "biuf" or not self._u.size:
            raise UnsuitableFile(f"{path}: {self._u.name} holds no numbers")

    def record(self) -> Record:
        u, saved = self._u, self._header.get("grid", {})
        roles = {str(name): self._role(str(name)) for name in (*u.dims, *(c for c in u.coords if not u[c].ndim))}
        time = next((name for name, role in roles.items() if role == "t"), None)
        dims = [str(dim) for dim in u.dims if dim != time]
        batch = sorted((dim for dim in dims if roles[dim] == "batch"), key=lambda dim: (dim != "species", dim))
        parts = [dim for dim in dims if roles[dim] == "part"]
        space = self._space([dim for dim in dims if dim not in batch + parts], roles)
        centering = self._centering(space)
        walls = self._request.boundary
        walls = walls if isinstance(walls, list) and len(walls) == len(space) else [np.ravel(walls)[0]] * len(space)
        axes = [
            self._axis(dim, self._saved_axis(dim, space), wall, centering)
            for dim, wall in zip(space, walls, strict=True)
        ]
        shape = tuple(u.sizes[dim] for dim in space)
        box = Box(shape, [axis.bounds for axis in axes], [axis.boundary for axis in axes], centering)

        t = self._times(time)
        time_order = np.argsort(t, kind="stable")
        real = u.dtype.newbyteorder("=") if u.dtype.kind == "f" and u.dtype.itemsize >= 4 else DOUBLE
        dtype = np.result_type(real, np.complex64) if parts else real
        ordered = u.variable.isel({dim: axis.order for dim, axis in zip(space, axes, strict=True)})
        single = {dim: 0 for dim in dims if dim not in batch + parts + space}

        def read(index: tuple[int, ...], rows: slice) -> Array:
            chosen = {str(time): int(time_order[index[0]]), **dict(zip(batch, index[1:], strict=True)), **single}
            piece = ordered.isel({**chosen, space[0]: rows}, missing_dims="ignore").load()
            values = np.ascontiguousarray(piece.transpose(*space, *parts).values, real)
            self._refuse_gaps(values, float(t[time_order[index[0]]]))
            return values.view(dtype)[..., 0] if parts else values

        orders = {dim: axis.order for dim, axis in zip(space, axes, strict=True)}
        parameters = fields.joined(self._header.get("parameters", {}), lambda name: self._parameter(name, orders))
        if labels := self._labels({"t": time, **dict(zip(AXIS_NAMES, space, strict=False)), "u": str(u.name)}):
            parameters["labels"] = labels
        sizes = tuple(u.sizes[dim] for dim in batch)
        has_grid = bool(saved) or any(dim in u.coords for dim in space)
        return Record(box, t[time_order], sizes, dtype, parameters, self._header.get("stats", {}), read, has_grid)

    def _parameter(self, name: str, orders: dict[str, slice | Array]) -> Array | None:
        """None if it was dropped from the file."""
        if name not in self._dataset:
            return None
        variable = self._dataset.variables[name].isel(orders, missing_dims="ignore")
        memory.require(variable.nbytes, f"reading {name}")
        values = variable.transpose(
            *sorted(variable.dims, key=lambda dim: (dim == "part", self._role(str(dim)) or str(dim)))
        ).values
        return np.asarray(values[..., 0] + 1j * values[..., 1] if "part" in variable.dims else values)

    def _variable_name(self) -> str:
        bounds = {variable.attrs.get("bounds") for variable in self._dataset.variables.values()}
        names = [
            str(name) for name, variable in self._dataset.data_vars.items() if variable.ndim and name not in bounds
        ]
        wanted = self._request.variable or ("u" if "u" in names and self._header else None)
        if wanted in names or (wanted is None and len(names) == 1):
            return wanted or names[0]
        cause = f"has no variable {wanted!r}" if wanted else "does not hold exactly one field"
        raise UnsuitableFile(
            f"{self._path} {cause}; its fields are: {', '.join(names) or 'none'}. Pick one with --variable"
        )

    def _role(self, name: str) -> str:
        """A dimension is "t", "x", "y" or "z"; "batch" or "part"; or "" if its labels do not say."""
        attributes = self._dataset[name].attrs if name in self._dataset.variables else {}
        if name == "species" or name.rstrip("0123456789") == "batch":
            return "batch"
        if name == "part" and self._u.sizes.get(name) == 2:
            return "part"
        if " since " in str(attributes.get("units", "")):
            return "t"
        clues = (str(clue).lower() for clue in (name, attributes.get("axis"), attributes.get("standard_name")))
        return next((role for clue in clues if (role := _ROLES.get(clue, clue)) in set("txyz")), "")

    def _space(self, dims: list[str], roles: dict[str, str]) -> list[str]:
        """The dimensions of the grid, in the order of its axes."""
        if not (self._header or self._has_walls):
            dims = [dim for dim in dims if self._u.sizes[dim] > 1]
        if not 1 <= len(dims) <= 3:
            raise UnsuitableFile(
                f"{self._path}: {self._u.name} has the dimensions ({', '.join(map(str, self._u.dims))}), "
                "but a field has one to three besides time"
            )
        free = iter(axis for axis in AXIS_NAMES if axis not in {roles[dim] for dim in dims})
        places = {dim: roles[dim] or next(free) for dim in dims}
        return sorted(dims, key=places.__getitem__)

    def _attribute(self, dim: str, name: str) -> str | None:
        value = self._dataset[dim].attrs.get(name) if dim in self._dataset.variables else None
        return None if value is None else str(value)

    def _centering(self, space: list[str]) -> str:
        own = self._attribute(space[0], "centering") if self._has_walls else None
        return own or self._header.get("grid", {}).get("centering") or self._request.centering or "cell"

    def _saved_axis(self, dim: str, space: list[str]) -> Box | None:
        """The axis that the header describes for this dimension, as a grid of its own."""
        if not (saved := self._header.get("grid")):
            return None
        role, count = self._role(dim), len(saved["shape"])
        axis = AXIS_NAMES.index(role) if role else space.index(dim) if len(space) == count else count
        if axis >= count:
            return None
        return Box(saved["shape"][axis], saved["bounds"][axis], saved["boundary"][axis], saved["centering"])

    def _axis(self, dim: str, saved: Box | None, walls: str, centering: str) -> _Axis:
        n, has_coordinates = self._u.sizes[dim], dim in self._u.coords and self._u[dim].dtype.kind in "iuf"
        boundary = (self._has_walls and self._attribute(dim, "boundary")) or (saved.boundary[0] if saved else walls)
        if saved is not None and saved.size == n and (not has_coordinates or self._lies_on(dim, saved)):
            return _Axis(saved.bounds[0], boundary, slice(None))
        if not has_coordinates:
            if saved is not None:
                raise UnsuitableFile(f"{self._path}: {dim} was cut to {n} points and has no coordinates; give it some")
            return _Axis((0.0, 1.0), boundary, slice(None))

        memory.require(64 * n, f"checking the coordinates of {self._path}")
        x = self._u[dim].values.astype(float)
        steps = np.diff(x)
        order = slice(None) if (steps > 0).all() else slice(None, None, -1) if (steps < 0).all() else np.argsort(x)
        x = x[order]
        is_usable = n > 1 and np.isfinite(x).all() and (np.diff(x) > 0).all()
        bounds = even_bounds(x, Box(n, (0, 1), boundary, centering).axes[0]) if is_usable else None
        if bounds is None:
            raise UnsuitableFile(
                f"{self._path}: {dim} does not have two or more evenly spaced values; "
                f"interpolate it first, for example with xarray's interp({dim}=np.linspace(...))"
            )
        return _Axis(bounds, boundary, order)

    def _lies_on(self, dim: str, saved: Box) -> bool:
        line, coordinates = saved.lines[0], self._dataset.variables[dim]
        slack = (
            1e-9 * line.spacing
            + 4 * np.finfo(np.result_type(coordinates.dtype, np.float32)).eps * np.abs(saved.bounds).max()
        )
        parts = blocks(line.n, PIECE)
        return all(np.abs(coordinates[part].values - line.points(part)).max() <= slack for part in parts)

    def _times(self, time: str | None) -> Array:
        if time is None:
            return np.array([self._header.get("parameters", {}).get("t_end", 0.0)], float)
        memory.require(24 * self._u[time].size, f"the times of {self._path}")
        times = self._u[time].values
        if times.dtype.kind not in "iuf" or not np.isfinite(times).all():
            raise UnsuitableFile(f"{self._path}: {time} has missing values, or is not a number")
        return np.array(times, float, ndmin=1)

    def _refuse_gaps(self, values: Array, t: float) -> None:
        if self._header and not {"_FillValue", "missing_value"} & set(self._u.encoding):
            return  # as fastfrac wrote it
        if count := int(np.count_nonzero(np.isnan(values) | (values == _DEFAULT_FILL))):
            raise UnsuitableFile(
                f"{self._path}: {self._u.name} has {count} missing value(s) at t={t:g}; fill them in first, "
                "for example with xarray's fillna or interpolate_na"
            )

    def _labels(self, names: dict[str, str | None]) -> Labels:
        labels = {}
        for quantity, name in names.items():
            label = {} if name in (None, quantity, "__xarray_dataarray_variable__") else {"long_name": str(name)}
            label.update({key: text for key in ("long_name", "units") if name and (text := self._attribute(name, key))})
            if label:
                labels[quantity] = label
        return labels
