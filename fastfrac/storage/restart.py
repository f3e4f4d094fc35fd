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
from ..stepping.run import Checkpoint, Run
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
    workspace = Workspace(output, box, len(times), stacked, dtype)

    def record() -> Record:
        return Record(box, times, (), dtype, settings, {**run.counts, "route": run.route}, workspace.read)

    with workspace.opened(settings, resume, force), _deferred_signals() as received:
        done, resumed_at = workspace.manifest["done"], None
        if (checkpoint := workspace.load()) is not None:
            if done == len(times):
                run.counts.update(checkpoint.numbers)
            else:
                run.restore(checkpoint)
            resumed_at = checkpoint.numbers.get("t", float(times[done - 1]) if done else run.schedule.start)
        del checkpoint
        due = time.monotonic() + (_LEAST_INTERVAL if interval is None else interval)

        def maybe_checkpoint(t: float) -> None:
            nonlocal due
            stop, is_due = map(max, zip(*box.ranks.share((max(received), time.monotonic() >= due)), strict=True))
            if stop or is_due:
                began = time.monotonic()
                workspace.save(run.checkpoint(), done)
                now = time.monotonic()
                due = now + (max(_LEAST_INTERVAL, _WORK_PER_WRITE * (now - began)) if interval is None else interval)
            if stop:
                name = signal.Signals(stop).name
                raise Stopped(f"stopped by {name} at t = {t:g}; run the same command with --resume to go on", stop)

        run.observers.append(maybe_checkpoint)
        for index in (index for index in wanted if index < done):
            u = workspace.read((index,), box.local_slice[0])
            watch(index, u)
        try:
            u = np.empty(box.local_shape, dtype)
            while done < len(times):
                workspace.put(done, run.state_at(float(times[done]), u))
                if done in wanted:
                    watch(done, u)
                done += 1
            workspace.save(Checkpoint(dict(run.counts)), done)
            workspace.publish(record(), output, force)
        except SolverError as error:
            rescue = box.ranks.from_first(lambda: unused_name(output, "failed", ".npz"))
            workspace.put(done, error.u)
            workspace.publish(replace(record(), t=np.append(times[:done], error.t)), rescue, overwrite=False)
            raise SolverError(f"{error}; the run up to there is in {rescue}", error.t, error.u) from None
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(
                f"cannot write {output}: {error.strerror}; mend that, then run the same command with --resume"
            ) from None
    return resumed_at


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """The first Ctrl-C or SIGTERM is only noted, for the next step to act on. A second ends the run at once."""
    received = [0]

    def note(number: int, frame: object) -> None:
        if len(received) > 1:
            raise KeyboardInterrupt
        received.append(number)

    with interrupts.handled_by(note, interrupts.STOP_SIGNALS):
        yield received
