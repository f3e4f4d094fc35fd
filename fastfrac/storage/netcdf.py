"""NetCDF-4, through h5netcdf."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..checks import Array
from ..errors import import_extra
from ..grid import AXIS_NAMES
from .record import FORMAT_VERSION, Record, check_version, from_header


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


def write(file: IO[bytes], record: Record) -> None:
    guarded = _Guarded(file)
    names = ["t", *(f"batch{i}" for i in range(len(record.batch))), *AXIS_NAMES[: record.grid.ndim]]
    if isinstance(record.parameters.get("alpha"), list):
        names[1] = "species"
    sizes = dict(zip(names, record.shape, strict=True)) | ({"part": 2} if record.dtype.kind == "c" else {})
    real = np.finfo(record.dtype).dtype
    with library().File(guarded, "w") as dataset:
        dataset.dimensions = sizes
        dataset.attrs.update(format_version=FORMAT_VERSION, header=record.header())
        dataset.attrs.update({name: value for name, value in record.parameters.items() if value is not None})
        dataset.create_variable("t", ("t",), data=record.t)
        for axis in range(record.grid.ndim):
            variable = dataset.create_variable(AXIS_NAMES[axis], (AXIS_NAMES[axis],), float)
            for part, points in record.coordinates(axis):
                variable[part] = points
        u = dataset.create_variable("u", tuple(sizes), real)
        for index, rows, values in record.pieces():
            if guarded.error:
                break
            u[(*index, rows)] = values[..., None].view(real) if "part" in sizes else values
    if guarded.error:
        raise guarded.error


@contextlib.contextmanager
def open_run(path: Path) -> Iterator[Record]:
    library()
    import h5py

    with h5py.File(path, "r", locking=False) as dataset:
        version = dataset.attrs.get("format_version")
        check_version(path, None if version is None else np.asarray(version).item())
        u, header, is_complex = dataset["u"], dataset.attrs["header"], "part" in dataset
        dtype = np.result_type(u.dtype, np.complex64) if is_complex else u.dtype

        def read(index: tuple[int, ...], rows: slice) -> Array:
            values = u[(*index, rows)]
            return values.view(dtype)[..., 0] if is_complex else values

        yield from_header(header, dataset["t"][:], u.shape[: u.ndim - is_complex], dtype, read)
