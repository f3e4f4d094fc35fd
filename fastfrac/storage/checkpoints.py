"""solve(checkpoint=folder): the command's restart, for Python runs.

Functions cannot be stored. So a checkpoint keeps what they gave at times that the run has passed, and the run
goes on only if they give the same again.
"""

import contextlib
import math
import signal
from pathlib import Path

import numpy as np

from ..errors import SolverError
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array, Json
from ..stepping.runs.run import Checkpoint, Run
from . import fields, probes
from .edits import code_digests
from .restart import Progress, Stopped, deferred_signals
from .workspace import Workspace, changes


class _Folder(Workspace):
    start_again = "delete that folder, or name another"

    def __init__(self, folder: Path, run: Run, functions: object) -> None:
        super().__init__(folder / "solve.npy", run.problem, len(run.schedule.outputs), stacked=True)
        self._schedule = run.schedule
        self._code = code_digests(functions)
        self._breakpoints: list[float] = run.parameters["breakpoints"] or []
        self._steps: list[float] = []
        self._steps_seen = 0
        self._stride = 1
        if run.problem.has_changing_forcing:
            run.observers.append(self._note_step)

    def save(self, checkpoint: Checkpoint, done: int) -> None:
        found, again = (self._probes(checkpoint, done, self._breakpoints) for _ in range(2))
        if found == again:  # so they are not random
            checkpoint.numbers.update(probes=found, probed_steps=list(self._steps))
        checkpoint.numbers["code"] = self._code
        super().save(checkpoint, done)

    def refuse_other_functions(self) -> None:
        if (checkpoint := self.load()) is None:
            return
        if before := checkpoint.numbers.get("probes"):
            # Older checkpoints were probed neither within steps nor between breakpoints.
            breakpoints = self._breakpoints if "probed_steps" in checkpoint.numbers else []
            self._steps = list(checkpoint.numbers.get("probed_steps", []))
            now = self._probes(checkpoint, self.manifest["done"], breakpoints)
            self._refuse(
                [f"{name} gives other values" for name in now if not probes.match(before.get(name), now[name])]
            )
        if any(self._code.get(python, code) != code for python, code in checkpoint.numbers.get("code", {}).items()):
            warn_accuracy(
                f"a function, or a number that it names, was edited since the checkpoint in {self.folder.parent}. "
                f"No sample shows a change, so its results are used; if the edit affects them, {self.start_again}"
            )

    def _note_step(self, t: float) -> None:
        """Keeps an evenly thinned list of the times at which steps began."""
        if self._steps_seen % self._stride == 0:
            self._steps.append(t)
        self._steps_seen += 1
        if len(self._steps) > probes.SAMPLES:
            del self._steps[1::2]
            self._stride *= 2

    def _probes(self, checkpoint: Checkpoint, done: int, breakpoints: list[float]) -> dict[str, probes.Digest]:
        problem = self._problem
        start = self._schedule.start
        end = checkpoint.numbers.get("t", float(self._schedule.outputs[done - 1]) if done else start)
        latest = checkpoint.fields.get("u")
        if latest is None and done and problem.has_reaction:
            latest = problem.split(self.read((done - 1,), problem.box.local_slice[0]))
        return probes.of_functions(problem, start, end, latest, breakpoints, self._steps)

    def _refuse_changes(self, stored: Json, now: Json) -> None:
        exact = {name: value for name, value in now.items() if name not in ("u0", "source")}
        self._refuse(
            [f"{name} {change}" for name, change in changes(stored, exact).items()]
            + [f"{name} has changed" for name in ("u0", "source") if not probes.match(stored.get(name), now[name])]
        )

    def _refuse(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"the checkpoint in {self.folder.parent} is of another run: {'; '.join(differences)}. "
                f"To start again, {self.start_again}"
            )


def states_kept_in(folder: Path, run: Run, functions: object) -> Array:
    """All outputs of the run. A finished one stays in the folder, so the same call returns it at once."""
    problem, box, count = run.problem, run.problem.box, len(run.schedule.outputs)
    box.ranks.from_first(lambda: folder.mkdir(parents=True, exist_ok=True))
    settings = fields.gathered(run.parameters, box.ranks) | {
        "grid": box.arguments[:4],
        "t_eval": fields.fingerprint(run.schedule.outputs),
        "the shape and dtype of u0": [problem.shape[: -box.ndim], problem.dtype.name],
        "which functions are given": [problem.has_changing_source, problem.has_reaction],
        "u0": probes.digest(problem, problem.initial),
        "source": None if problem.profile is None else probes.digest(problem, problem.profile),
    }
    workspace, states = _Folder(folder, run, functions), np.empty((count, *problem.shape), problem.dtype)
    with workspace.opened(settings, resume=True, force=False), deferred_signals() as received:
        progress = Progress(run, workspace, None, received)  # first, so that damage is not taken for an edit
        workspace.refuse_other_functions()
        for index in range(progress.done):
            states[index] = workspace.read((index,), box.local_slice[0])
        try:
            progress.finish(states.__setitem__)
        except Stopped as stop:
            received.append(stop.signal_number)
        except (SolverError, OSError, MemoryError):
            raise
        except BaseException:
            if box.ranks.size == 1 and not any(received):  # one of the caller's functions raised it, between two steps
                _save_the_last_step(run, workspace, progress.done)
            raise
    if number := box.ranks.largest(max(received)):
        signal.raise_signal(int(number))  # now that the caller's own handler is back
        if progress.done < count:
            raise KeyboardInterrupt(f"stopped by a signal; the same call goes on from {folder}")
    return states


def _save_the_last_step(run: Run, workspace: Workspace, done: int) -> None:
    with contextlib.suppress(Exception):
        checkpoint = run.checkpoint()
        if run.schedule.start < checkpoint.numbers.get("t", math.inf) <= run.schedule.outputs[done]:
            workspace.save(checkpoint, done)
