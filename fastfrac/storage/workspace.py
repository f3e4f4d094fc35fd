"""The folder in which an unfinished run keeps its snapshots and its last checkpoint.

manifest.json is replaced in one step, and only after all that it names is on disk. So whenever the run
is killed, the folder describes a state from which it can go on.
"""

import contextlib
import filecmp
import itertools
import json
import math
import os
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..runtime import memory
from ..runtime.types import DOUBLE, Array, Json
from ..stepping.problem.problem import Problem
from ..stepping.runs.run import Checkpoint
from . import corrections, fields, results
from .disk import sync_folder
from .formats import format_of
from .lock import LOCK_NAME, FolderLock
from .npy import ArrayFile
from .record import DamagedFile, Record, check_version

_FIRST_DEFAULT_ATOL = 1e-9  # version 0.1, which has no max_step, stored this when no atol was given
_OPTIONAL = (
    "drift",
    "outlets",
    "decay",
    "skew",
    "exterior",
    "wall_values",
    "inflow",
    "inlet",
    "storage",
    "time_order",
)  # absent by default
_ADDED_LATER = ("max_step", "breakpoints", "labels")  # a sound manifest may lack these too


def changes(stored: Json, now: Json) -> dict[str, str]:
    """What has become of each setting that differs."""
    stored, now = fields.fingerprinted(stored), json.loads(json.dumps(fields.fingerprinted(now)))
    now |= {name: None for name in _OPTIONAL if name not in now}
    if "max_step" not in stored and stored.get("atol") == _FIRST_DEFAULT_ATOL and now.get("atol") is None:
        now["atol"] = _FIRST_DEFAULT_ATOL
    differing = (name for name, value in now.items() if stored.get(name) != value and name != "labels")
    return {name: f"was {stored.get(name)} and is now {now[name]}" for name in differing}


def refuse_changes(where: Path, stored: Json, now: Json) -> None:
    if found := [f"--{name.replace('_', '-')} {change}" for name, change in changes(stored, now).items()]:
        raise ValueError(f"cannot resume {where}: {'; '.join(found)}. To start again, {Workspace.start_again}")


class Workspace:
    start_again = "use --force without --resume"

    def __init__(self, output: Path, problem: Problem, count: int, stacked: bool) -> None:
        """For `count` snapshots; a .npy result has an axis for them if `stacked`."""
        box, dtype = problem.box, problem.dtype
        self._batch, self._state_batch = (shape[: -box.ndim] for shape in (problem.shape, problem.state_shape))
        self.output, self.folder = output, folder_for(output)
        self._box, self._ranks, self._stacked = box, box.ranks, stacked
        self._rows = box.local_slice[0]
        self._problem = problem
        self._count = count
        entry, result = format_of(output), (box, count, dtype.itemsize)
        self._disk_need, self._memory_need = (
            count * math.prod(self._batch) * box.size * dtype.itemsize + entry.size(*result),
            entry.memory(*result),
        )
        self._lock: FolderLock | None = None  # rank 0 holds it
        # For a .npy result this is the result itself, so that nothing is written twice.
        self._snapshots = ArrayFile(
            self.folder / "snapshots.npy", (count,) * stacked + self._batch + box.shape, dtype, box.ndim
        )
        self.manifest: Json = {}

    @contextlib.contextmanager
    def opened(self, settings: Json, resume: bool, force: bool) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            self.manifest = self._ranks.from_first(lambda: self._open(stack, settings, resume, force))
            if self.manifest["numbers"] is not None:
                corrections.warn_if_corrected(self._problem, self.manifest["edition"], self.start_again)
            yield

    def put(self, index: int, u: Array) -> None:
        self._write(self._snapshots, (index,) * self._stacked, u)

    def read(self, index: tuple[int, ...], rows: slice) -> Array:
        return _read(self._snapshots, index * self._stacked, self._batch, rows)

    def save(self, checkpoint: Checkpoint, done: int) -> None:
        """Record that `done` snapshots are in, and where the run stands."""
        # Two sets of files take turns, so the one that the manifest names is never written to.
        slot = 1 - self.manifest["slot"]
        files = {name: self._field_file(name, slot) for name in checkpoint.fields}
        for name, file in files.items():
            self._as_owner(file.create)
            self._write(file, (), checkpoint.fields[name])
        for file in (*files.values(), self._snapshots):
            file.sync()
        self._ranks.barrier()
        self.manifest.update(slot=slot, done=done, numbers=checkpoint.numbers, fields=list(files))
        self._as_owner(lambda: self._write_manifest(self.manifest))

    def load(self) -> Checkpoint | None:
        if self.manifest["numbers"] is None:
            return None
        with self.reporting_damage(DamagedFile, FileNotFoundError):
            if self.manifest["done"] > self._count:
                raise DamagedFile("it counts more snapshots than the run has")
            files = {name: self._field_file(name, self.manifest["slot"]) for name in self.manifest["fields"]}
            if self.manifest["done"]:
                self.read((self.manifest["done"] - 1,), self._rows)
            return Checkpoint(
                self.manifest["numbers"],
                {name: _read(f, (), self._state_batch, self._rows) for name, f in files.items()},
            )

    @contextlib.contextmanager
    def reporting_damage(self, *others: type[Exception]) -> Iterator[None]:
        """For a block that reads the checkpoint, in which an entry may be missing or of the wrong kind."""
        errors: tuple[type[Exception], ...] = (KeyError, TypeError, AttributeError, *others)
        try:
            yield
        except errors as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise DamagedFile(
                f"the checkpoint in {self.folder} is damaged ({cause}); to start again, {self.start_again}"
            ) from error

    def publish(self, record: Record, path: Path, overwrite: bool) -> None:
        """Turn the snapshots into the file `path`, and remove the folder."""

        def write() -> None:
            draft = self._snapshots.path
            if path.suffix.lower() != ".npy":
                draft = self.folder / "result"
                with results.replacing(draft, self.folder / "draft") as file:
                    results.writer_for(path)(file, record)
            clash = path.exists() and not overwrite and not filecmp.cmp(draft, path, shallow=False)
            target = unused_name(path, "new", path.suffix) if clash else path
            os.replace(draft, target)
            sync_folder(target.parent)  # before the checkpoint goes, so that a power cut leaves one of the two
            (self.folder / "manifest.json").unlink()
            self._remove_folder()
            if clash:
                raise FileExistsError(
                    f"{path} holds another result, and only --force replaces it; this one is in {target}"
                )

        self._as_owner(write)

    def _as_owner(self, action: Callable[[], object]) -> None:
        """Run `action` on rank 0, if the folder is still this run's."""
        if self._lock is not None:
            self._lock.verify()
            action()
        self._ranks.barrier()

    def _write(self, file: ArrayFile, index: tuple[int, ...], values: Array) -> None:
        self._as_owner(lambda: None)
        for member in np.ndindex(values.shape[: -self._box.ndim]):
            write = partial(file.write, index + member, self._rows.start, values[member])
            self._ranks.write_in_turns(write, values[member].nbytes)

    def _remove_folder(self) -> None:
        assert self._lock is not None
        self._lock.remove_folder()

    def _open(self, stack: contextlib.ExitStack, settings: Json, resume: bool, force: bool) -> Json:
        memory.require(self._memory_need, f"writing {self.output}", "write a .npy file, which takes none")
        if self.folder.is_dir() and any(self.folder.iterdir()) and not (self.folder / LOCK_NAME).exists():
            raise FileExistsError(
                f"{self.folder} is in the way, and is not fastfrac's; move it, or choose another name"
            )
        self.folder.mkdir(exist_ok=True)
        sync_folder(self.folder.parent)
        self._lock = FolderLock(self.folder, self.output)
        stack.callback(self._lock.release)
        path = self.folder / "manifest.json"
        if path.exists() and self._snapshots.path.exists() and (resume or not force):
            manifest = self._read_manifest(path, settings)
            if resume:
                self._refuse_changes(manifest["settings"], settings)
                return manifest
            if manifest["numbers"] is not None:
                raise FileExistsError(
                    f"{self.folder} holds an unfinished run; go on with --resume, or discard it with --force"
                )

        path.unlink(missing_ok=True)
        self._snapshots.create()
        need, free = self._disk_need, shutil.disk_usage(self.folder).free
        if need > free:
            self._remove_folder()
            raise OSError(f"{self.output} needs {memory.describe(need)} of disk, but {memory.describe(free)} is free")
        manifest = {
            "format_version": 1 + any(name in settings for name in _OPTIONAL),
            "edition": corrections.EDITION,
            "settings": fields.fingerprinted(settings),
            "done": 0,
            "slot": 0,
            "numbers": None,
        }
        self._write_manifest(manifest)
        return manifest

    def _read_manifest(self, path: Path, settings: Json) -> Json:
        """With all that storage itself reads of it. The run checks its own numbers as it restores them."""
        with self.reporting_damage(ValueError):
            manifest: Json = json.loads(path.read_bytes())
            version = int(manifest["format_version"])
        check_version(path, version)
        with self.reporting_damage(ValueError):
            numbers = manifest["numbers"]
            manifest.setdefault("edition", corrections.EDITION if numbers is None else 1)
            is_sound = {
                "settings": isinstance(manifest["settings"], dict),
                "done": isinstance(manifest["done"], int) and manifest["done"] >= 0,
                "edition": isinstance(manifest["edition"], int),
                "slot": manifest["slot"] in (0, 1),
                "numbers": numbers is None or isinstance(numbers.get("t", 0), int | float),
                "fields": numbers is None or isinstance(manifest["fields"], list),
            }
            if not all(is_sound.values()):
                raise ValueError(f"its entry {min(is_sound, key=is_sound.__getitem__)!r} is not valid")
            for name, value in settings.items():
                if value is not None and name not in (*manifest["settings"], *_OPTIONAL, *_ADDED_LATER):
                    raise KeyError(name)
        return manifest

    def _refuse_changes(self, stored: Json, now: Json) -> None:
        refuse_changes(self.folder, stored, now)

    def _write_manifest(self, manifest: Json) -> None:
        with results.replacing(self.folder / "manifest.json", self.folder / "draft") as file:
            file.write(json.dumps(manifest).encode())

    def _field_file(self, name: str, slot: int) -> ArrayFile:
        return ArrayFile(
            self.folder / f"{name}-{slot}.npy", self._state_batch + self._box.shape, DOUBLE, self._box.ndim
        )


def _read(file: ArrayFile, index: tuple[int, ...], batch: tuple[int, ...], rows: slice) -> Array:
    fields = [file.read(index + member, rows) for member in np.ndindex(batch)]
    return np.reshape(fields, batch + fields[0].shape) if batch else fields[0]


def unused_name(beside: Path, tag: str, suffix: str) -> Path:
    names = (beside.with_name(f"{beside.stem}.{tag}{i or ''}{suffix}") for i in itertools.count())
    return next(name for name in names if not name.exists())


def folder_for(output: Path) -> Path:
    return output.with_name(output.name + ".partial")
