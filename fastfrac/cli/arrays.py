"""--initial from a .npy array, a saved run or a NetCDF variable."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..grid import Grid
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from ..space.labels import Labels
from ..storage import results
from ..storage.record import Request
from . import options

# The grid, a reader of its rows, a description for the summary, and the labels.
Initial = tuple[Grid, Callable[[slice], Array], str, Labels]


def initial_from_npy(file: Path, args: argparse.Namespace) -> Initial:
    try:
        with np.errstate(all="ignore"):
            array = np.lib.format.open_memmap(file, mode="r")
    except OSError:
        raise
    except Exception as error:  # a bad header comes out of NumPy as an error of any kind
        raise ValueError(f"{file} is truncated, or not a .npy array of numbers ({error})") from None
    if not 1 <= array.ndim <= 3 or not array.size:
        raise ValueError(f"{file} has shape {array.shape}, but a field has one to three axes, none of them empty")
    if not args.cells and _looks_like_snapshots(array):
        warn_accuracy(
            f"{file} is taken as one {array.ndim}-D field, but its first axis looks like {len(array)} snapshots in "
            "time. To go on from a run, save it as .npz or .nc; "
            f"if it is a field, add --cells {'x'.join(map(str, array.shape))}"
        )
    return options.grid_from(args, array.shape), lambda rows: np.array(array[rows], order="C"), str(file), {}


def _looks_like_snapshots(array: Array) -> bool:
    """Each is like the one before, but smoother or rougher; and they are few, or keep their mass."""
    if array.ndim == 1 or array.dtype.kind != "f" or array[0].size < 2:
        return False
    if len(array) == 1:
        return True
    thinned = array[:: len(array) // 16 + 1, *(slice(None, None, n // 512 + 1) for n in array.shape[1:])]
    with np.errstate(all="ignore"):
        rows = thinned.reshape(len(thinned), -1).astype(float)
        trend = np.diff(rows.var(axis=1))
        is_gradual = (np.diag(np.corrcoef(rows), 1) > 0.5).all() and abs(np.sign(trend).sum()) == len(trend)
        keeps_mass = np.ptp(rows.mean(axis=1)) < 1e-6 * np.abs(rows).max()
    return bool(is_gradual and len(array) != array.shape[1] and (2 * len(array) < array.shape[1] or keeps_mass))


def initial_from_run(file: Path, args: argparse.Namespace, verify: bool) -> Initial:
    request = Request(verify, True, args.variable, args.centering, options.boundary_of(args))
    with results.open_run(file, request) as record:
        saved, last = record.box, len(record.t) - 1
    if record.batch:
        raise ValueError(f"{file} holds several fields per time; the command takes one, and ff.solve any number")
    order = record.parameters.get("time_order")
    if (order or record.parameters.get("storage")) and "is_a_coefficient" not in args:
        memory = f"time_order {order:g}" if order else "storage"
        cause = f"{file} comes from a run with {memory}, which its last state alone cannot continue"
        remedy = (
            "run from the first state to the later time; --resume goes on from a checkpoint, which holds the history"
        )
        if (args.time_order < 1 or args.capacity) and args.t_start == record.t[-1]:
            raise ValueError(f"{cause}; {remedy}")
        warn_accuracy(f"{cause}, so this run starts with no memory; to continue, {remedy}")
    bounds = options.bounds_of(args, saved.ndim)
    if bounds and record.has_bounds and not np.allclose(bounds, saved.bounds, 0, 1e-6 * min(saved.spacing)):
        raise ValueError(f"{file} has bounds {list(saved.bounds)}, not {bounds}; drop --bounds")
    if args.centering not in (None, saved.centering):
        raise ValueError(f"{file} was saved with centering {saved.centering}, not {args.centering}; drop --centering")

    def read_rows(rows: slice) -> Array:
        with results.open_run(file, replace(request, verify=False)) as reopened:
            return reopened.read((last,), rows)

    grid = Grid(saved.shape, bounds or saved.bounds, options.boundary_of(args, saved.boundary), saved.centering)
    labels = record.parameters.get("labels", {})
    renamed = [f"{axis} is {name}" for axis in AXIS_NAMES if (name := labels.get(axis, {}).get("long_name"))]
    state = f"its state at t = {record.t[-1]:g}, taken as t = {args.t_start:g} (see --t-start)"
    return grid, read_rows, ", ".join([str(file), state, *renamed]), labels
