"""solve(checkpoint=folder): the command's restart, for Python runs.

Functions cannot be stored. So a checkpoint keeps what they gave at a few times that the run has passed, and the run
goes on only if they give the same again.
"""

import contextlib
import math
import signal
from pathlib import Path

import numpy as np

from ..errors import SolverError
from ..runtime.types import Array, Json
from ..stepping.problem import Problem
from ..stepping.run import Checkpoint, Run
from . import fields
from .restart import Progress, Stopped, deferred_signals
from .workspace import Workspace, changes

_GOLDEN = (5**0.5 - 1) / 2
_PROBES, _FINAL_PROBES = 4, 16


class _Folder(Workspace):
    start_again = "delete that folder, or name another"

    def __init__(self, folder: Path, run: Run) -> None:
        super().__init__(folder / "solve.npy", run.problem, len(run.schedule.outputs), stacked=True)
        self._problem, self._schedule = run.problem, run.schedule

    def save(self, checkpoint: Checkpoint, done: int) -> None:
        start, outputs = self._schedule.start, self._schedule.outputs
        end = checkpoint.numbers.get("t", float(outputs[done - 1]) if done else start)
        shares = np.arange(_FINAL_PROBES if done == len(outputs) else _PROBES) * _GOLDEN % 1
        if _probe(self._problem, start) == _probe(self._problem, start):  # random numbers cannot be compared
            checkpoint.numbers["probes"] = [
                (t, _probe(self._problem, t)) for t in (start + (end - start) * shares).tolist()
            ]
        super().save(checkpoint, done)

    def refuse_other_functions(self) -> None:
        for t, before in (self.manifest["numbers"] or {}).get("probes", []):
            now = _probe(self._problem, t)
            self._refuse(
                [
                    f"{name} gives other values at t={t:g}"
                    for name in {*before, *now}
                    if not _agree(before.get(name), now.get(name))
                ]
            )

    def _refuse_changes(self, stored: Json, now: Json) -> None:
        exact = {name: value for name, value in now.items() if name not in ("u0", "source")}
        self._refuse(
            [f"{name} {change}" for name, change in changes(stored, exact).items()]
            + [f"{name} has changed" for name in ("u0", "source") if not _agree(stored.get(name), now[name])]
        )

    def _refuse(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"the checkpoint in {self.folder.parent} is of another run: {'; '.join(differences)}. "
                f"To start again, {self.start_again}"
            )


def states_kept_in(folder: Path, run: Run) -> Array:
    """All outputs of the run. A finished one stays in the folder, so the same call returns it at once."""
    problem, box, count = run.problem, run.problem.box, len(run.schedule.outputs)
    box.ranks.from_first(lambda: folder.mkdir(parents=True, exist_ok=True))
    settings = fields.gathered(run.parameters, box.ranks) | {
        "grid": box.arguments[:4],
        "t_eval": fields.fingerprint(run.schedule.outputs),
        "the shape and dtype of u0": [problem.shape[: -box.ndim], problem.dtype.name],
        "which functions are given": [problem.has_changing_source, problem.has_reaction],
        "u0": _digest(problem, problem.initial),
        "source": None if problem.profile is None else _digest(problem, problem.profile),
    }
    workspace, states = _Folder(folder, run), np.empty((count, *problem.shape), problem.dtype)
    with workspace.opened(settings, resume=True, force=False), deferred_signals() as received:
        workspace.refuse_other_functions()
        progress = Progress(run, workspace, None, received)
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


def _probe(problem: Problem, t: float) -> dict[str, list[float]]:
    found = {}
    with np.errstate(all="ignore"):
        if problem.has_changing_forcing:
            found["the source or a wall"] = _digest(problem, problem.forcing(t))
        if problem.has_reaction:
            first, size = problem.initial.astype(float), problem.box.ranks.largest(float(np.abs(problem.initial).max()))
            found["reaction"] = _digest(
                problem, problem.reaction(t, first * (0.9 if size else 0) + 0.03 * (size or 1) * _weights(problem))
            )
    return found


def _digest(problem: Problem, state: Array) -> list[float]:
    """A weighted sum and its scale. Round-off apart, they do not depend on the ranks or the processor."""
    members = (
        1
        + np.arange(problem.members).reshape(problem.state_shape[: -problem.box.ndim] + (1,) * problem.box.ndim)
        * _GOLDEN
        % 1
    )
    weighted = np.nan_to_num(state, posinf=0, neginf=0) * (members * _weights(problem))
    totals: list[float] = problem.box.ranks.total(np.array([weighted.sum(), np.abs(weighted).sum()])).tolist()
    return totals


def _weights(problem: Problem) -> Array:
    box = problem.box
    row = math.prod(box.shape[1:])
    index = np.arange(box.local_slice[0].start * row, box.local_slice[0].stop * row, dtype=float)
    return np.asarray(1 + np.sin(index**1.5).reshape(box.local_shape) / 2)


def _agree(a: list[float] | None, b: list[float] | None) -> bool:
    return a == b if a is None or b is None else bool(np.allclose(a, b, 0, 1e-12 * max(a[1], b[1])))
