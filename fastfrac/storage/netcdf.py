"""Writing NetCDF-4, a piece at a time, through h5netcdf."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ..runtime.extras import import_extra
from ..runtime.types import DOUBLE, Array, DType
from ..space.box import AXIS_NAMES
from .record import Record

if TYPE_CHECKING:
    import xarray

_CHUNK = 2**16  # values


def library() -> Any:
    import_extra("h5py", "netcdf", "a .nc file")
    return import_extra("h5netcdf", "netcdf", "a .nc file")


class _Guarded:
    """A file that keeps write errors from HDF5, which cannot close cleanly after one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return getattr(self._file, name)(*arguments)
            except OSError as error:
                self.error = self.error or error
                return 0

        return call if callable(getattr(self._file, name)) else getattr(self._file, name)


@dataclass(frozen=True)
class _Layout:
    """The names and attributes of a run, which a file and a Dataset share."""

    sizes: dict[str, int]  # of the dimensions of u
    attributes: dict[str, dict[str, str]]  # of each variable
    global_attributes: dict[str, object]
    arrays: dict[str, tuple[tuple[str, ...], Array]]  # the parameters that are fields, with their dimensions

    @classmethod
    def of(cls, record: Record) -> "_Layout":
        box, labels = record.box, record.parameters.get("labels") or {}
        names = ["t", *(f"batch{i}" for i in range(len(record.batch))), *AXIS_NAMES[: box.ndim]]
        if isinstance(record.parameters.get("alpha"), list) and record.batch:
            names[1] = "species"
        sizes = dict(zip(names, record.shape, strict=True)) | ({"part": 2} if record.dtype.kind == "c" else {})
        attributes = {name: dict(labels.get(name, {})) for name in ("t", "u", *AXIS_NAMES[: box.ndim])}
        # The walls go with each coordinate, so that they survive whatever is done to the rest.
        for axis, boundary in zip(AXIS_NAMES, box.boundary, strict=False):
            attributes[axis].update(axis=axis.upper(), boundary=boundary, centering=box.centering)
        plain = {name: value for name, value in record.parameters.items() if _suits_an_attribute(value)}
        arrays = {name: _with_dimensions(name, values, box.shape) for name, values in record.arrays.items()}
        return cls(sizes, attributes, {"format_version": record.version, "header": record.header(), **plain}, arrays)


def _suits_an_attribute(value: object) -> bool:
    parts = value if isinstance(value, list | tuple) else [value]
    return bool(parts) and any(all(isinstance(part, kind) for part in parts) for kind in (str, int | float))


def _with_dimensions(name: str, values: Array, shape: tuple[int, ...]) -> tuple[tuple[str, ...], Array]:
    if name.startswith(("sigma", "drift", "decay")):
        return tuple(
            axis + "_face" * (m > n) for axis, m, n in zip(AXIS_NAMES, values.shape, shape, strict=False)
        ), values
    dims = tuple(f"{name}_{axis}" for axis in range(values.ndim))
    return ((*dims, "part"), np.stack([values.real, values.imag], -1)) if np.iscomplexobj(values) else (dims, values)


def _chunk(shape: Sequence[int]) -> tuple[int, ...]:
    """Checksums need chunks. These are nearly even, so that little of the last one is wasted."""
    chunk: list[int] = []
    for n in reversed(shape):
        count = -(-n // max(_CHUNK // math.prod(chunk), 1))
        chunk.insert(0, -(-n // count))
    return tuple(chunk)


def write(file: IO[bytes], record: Record) -> None:
    guarded, layout, real = _Guarded(file), _Layout.of(record), np.finfo(record.dtype).dtype
    with library().File(guarded, "w") as dataset:

        def variable(name: str, dims: tuple[str, ...], dtype: DType, leading: int = 0) -> Any:
            chunks = (1,) * leading + _chunk([layout.sizes[dim] for dim in dims[leading:]])
            created = dataset.create_variable(name, dims, dtype, chunks=chunks, fletcher32=True)
            created.attrs.update(layout.attributes[name])
            return created

        dataset.dimensions = layout.sizes
        # As bytes, the header lies where HDF5 keeps a checksum.
        dataset.attrs.update(layout.global_attributes, header=np.bytes_(record.header()))
        variable("t", ("t",), DOUBLE)[:] = record.t
        for axis, name in enumerate(AXIS_NAMES[: record.box.ndim]):
            coordinate = variable(name, (name,), DOUBLE)
            for part, points in record.coordinates(axis):
                coordinate[part] = points
        for name, (dims, values) in layout.arrays.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in dataset.dimensions:
                    dataset.dimensions[dim] = size
            dataset.create_variable(name, dims, data=values, chunks=_chunk(values.shape), fletcher32=True)
        u = variable("u", tuple(layout.sizes), real, leading=1 + len(record.batch))
        for index, rows, values in record.pieces():
            if guarded.error:
                break
            u[(*index, rows)] = values[..., None].view(real) if "part" in layout.sizes else values
    if guarded.error:
        raise guarded.error


def as_dataset(record: Record, u: Array) -> "xarray.Dataset":
    """What `write` would store, where `u` holds the record's values."""
    layout = _Layout.of(record)
    values = u[..., None].view(np.finfo(u.dtype).dtype) if "part" in layout.sizes else u
    points = {"t": record.t, **dict(zip(AXIS_NAMES, record.box.axes, strict=False))}
    dataset: xarray.Dataset = import_extra("xarray", "netcdf", "to_xarray").Dataset(
        {"u": (tuple(layout.sizes), values.copy(), layout.attributes["u"]), **layout.arrays},
        {name: (name, along, layout.attributes[name]) for name, along in points.items()},
        layout.global_attributes,
    )
    return dataset
