"""Running to a file: snapshots are streamed to disk, and checkpoints let a killed run go on."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import SolverError
from ..runtime import interrupts
from ..runtime.types import Array, Json
from ..stepping.runs.run import Checkpoint, Run
from . import results
from .formats import format_of
from .record import Record, Request
from .workspace import Workspace, folder_for, refuse_changes, unused_name

_LEAST_INTERVAL = 1.0  # seconds between checkpoints
_WORK_PER_WRITE = 30  # by default, checkpoints take about 3% of the time

Watch = Callable[[int, Array], object]  # is shown the wanted snapshots


class Stopped(Exception):
    """A signal ended the run, after a checkpoint."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def already_finished(run: Run, output: Path, settings: Json, force: bool, wanted: list[int], watch: Watch) -> bool:
    """Whether `output` is the finished result of this very run. Only .nc and .npz files can tell."""
    box = run.problem.box

    def stored_stats() -> Json | None:
        if not output.exists() or format_of(output).read is None or (folder_for(output) / "manifest.json").exists():
            return None
        try:
            with results.open_run(output) as record:
                pass
            refuse_changes(output, record.parameters, settings)
        except ValueError:
            if force:
                return None
            raise
        return record.stats

    stats = box.ranks.from_first(stored_stats)
    if stats is None:
        return False
    run.counts.update({name: stats[name] for name in run.counts})
    for index in wanted:
        with results.open_run(output, Request(verify=False)) as record:
            u = record.read((index,), box.local_slice[0])
        watch(index, u)
    return True


def run_to_file(
    run: Run,
    output: Path,
    settings: Json,
    wanted: list[int],
    watch: Watch,
    *,
    stacked: bool,
    resume: bool,
    force: bool,
    interval: float | None,
) -> float | None:
    """Write the run's outputs, and return the time from which it was resumed, if it was."""
    box, times, dtype = run.problem.box, run.schedule.outputs, run.problem.dtype
    workspace = Workspace(output, run.problem, len(times), stacked)

    def record() -> Record:
        return Record(box, times, (), dtype, settings, run.stats, workspace.read)

    with workspace.opened(settings, resume, force), deferred_signals() as received:
        progress = Progress(run, workspace, interval, received)
        for index in (index for index in wanted if index < progress.done):
            watch(index, workspace.read((index,), box.local_slice[0]))
        try:
            progress.finish(lambda index, u: index in wanted and watch(index, u))
            workspace.publish(record(), output, force)
        except Stopped as stop:
            raise Stopped(f"{stop}; run the same command with --resume to go on", stop.signal_number) from None
        except SolverError as error:
            rescue = box.ranks.from_first(lambda: unused_name(output, "failed", ".npz"))
            workspace.put(progress.done, error.u)
            workspace.publish(replace(record(), t=np.append(times[: progress.done], error.t)), rescue, overwrite=False)
            raise SolverError(f"{error}; the run up to there is in {rescue}", error.t, error.u) from None
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(
                f"cannot write {output}: {error.strerror}; mend that, then run the same command with --resume"
            ) from None
    return progress.resumed_at


class Progress:
    """A run in an open workspace. It goes on from the checkpoint there, and writes new ones."""

    def __init__(self, run: Run, workspace: Workspace, interval: float | None, received: list[int]) -> None:
        self._run, self._workspace, self._interval, self._received = run, workspace, interval, received
        self.done: int = workspace.manifest["done"]
        self.resumed_at, times = None, run.schedule.outputs
        if (checkpoint := workspace.load()) is not None:
            with workspace.reporting_damage():
                if self.done == len(times):
                    run.counts.update({name: checkpoint.numbers[name] for name in run.counts})
                else:
                    run.restore(checkpoint)
            self.resumed_at = checkpoint.numbers.get(
                "t", float(times[self.done - 1]) if self.done else run.schedule.start
            )
        self._due = time.monotonic() + (_LEAST_INTERVAL if interval is None else interval)
        run.observers.append(self._save_if_due)

    def finish(self, watch: Watch) -> None:
        run, u = self._run, np.empty(self._run.problem.shape, self._run.problem.dtype)
        while self.done < len(run.schedule.outputs):
            self._workspace.put(self.done, run.state_at(float(run.schedule.outputs[self.done]), u))
            watch(self.done, u)
            self.done += 1
        self._workspace.save(Checkpoint(dict(run.counts)), self.done)

    def _save_if_due(self, t: float) -> None:
        wishes = self._run.problem.box.ranks.share((max(self._received), time.monotonic() >= self._due))
        stop, is_due = map(max, zip(*wishes, strict=True))
        if stop or is_due:
            began = time.monotonic()
            self._workspace.save(self._run.checkpoint(), self.done)
            now = time.monotonic()
            usual = max(_LEAST_INTERVAL, _WORK_PER_WRITE * (now - began))
            self._due = now + (usual if self._interval is None else self._interval)
        if stop:
            raise Stopped(f"stopped by {signal.Signals(stop).name} at t = {t:g}", stop)


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """The first Ctrl-C or SIGTERM is only noted, for the next step to act on. A second ends the run at once."""
    received = [0]

    def note(number: int, frame: object) -> None:
        if len(received) > 1:
            raise KeyboardInterrupt
        received.append(number)

    with interrupts.handled_by(note, interrupts.STOP_SIGNALS):
        yield received
