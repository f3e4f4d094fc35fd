"""solve(checkpoint=folder): the command's restart, for Python runs.

Functions cannot be stored. So a checkpoint keeps what they gave at times that the run has passed, and the run
goes on only if they give the same again.
"""

import contextlib
import math
import signal
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import SolverError
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import Array, Json
from ..stepping.problem import Problem
from ..stepping.run import Checkpoint, Run
from . import fields
from .edits import code_digests
from .restart import Progress, Stopped, deferred_signals
from .workspace import Workspace, changes

_GOLDEN = (5**0.5 - 1) / 2
_SAMPLES, _FEW = 512, 4  # times at which a function is compared, if it gives a number or a field


class _Folder(Workspace):
    start_again = "delete that folder, or name another"

    def __init__(self, folder: Path, run: Run, functions: object) -> None:
        super().__init__(folder / "solve.npy", run.problem, len(run.schedule.outputs), stacked=True)
        self._problem, self._schedule = run.problem, run.schedule
        self._code = code_digests(functions)

    def save(self, checkpoint: Checkpoint, done: int) -> None:
        if (probes := self._probes(checkpoint, done)) == self._probes(checkpoint, done):  # so they are not random
            checkpoint.numbers["probes"] = probes
        checkpoint.numbers["code"] = self._code
        super().save(checkpoint, done)

    def refuse_other_functions(self) -> None:
        if (checkpoint := self.load()) is None:
            return
        if before := checkpoint.numbers.get("probes"):
            now = self._probes(checkpoint, self.manifest["done"])
            self._refuse([f"{name} gives other values" for name in now if not _agree(before.get(name), now[name])])
        if any(self._code.get(python, code) != code for python, code in checkpoint.numbers.get("code", {}).items()):
            warn_accuracy(
                f"a function, or a number that it names, was edited since the checkpoint in {self.folder.parent}. "
                f"No sample shows a change, so its results are used; if the edit affects them, {self.start_again}"
            )

    @np.errstate(all="ignore")
    def _probes(self, checkpoint: Checkpoint, done: int) -> dict[str, list[float]]:
        """A digest of each function, over the times that have passed and the states from the first to the latest."""
        problem, box, start = self._problem, self._problem.box, self._schedule.start
        end = checkpoint.numbers.get("t", float(self._schedule.outputs[done - 1]) if done else start)
        shares, found = np.arange(1, _SAMPLES + 1) * _GOLDEN % 1, {}
        times = (start + (end - start) * shares).tolist()

        def over(values: Iterable[Sequence[float]]) -> list[float]:
            totals: list[float] = np.sum(
                [np.multiply(1 + share, pair) for share, pair in zip(shares, values, strict=False)], 0
            ).tolist()
            return totals

        for c in problem.walls.changing:
            if not box.ranks.anywhere(c.first.ndim > 0 and box.ndim > 1):
                values = (np.nan_to_num(problem.walls.at(c, t)).mean() for t in times)
                found[c.name + f" of species {c.species}" * problem.is_system] = over(
                    (v.real + v.imag, abs(v)) for v in values
                )
        if problem.has_changing_source and not problem.has_general_source:
            found["source.time"] = over((value := problem.time_factor(t), abs(value)) for t in times)
        if problem.has_changing_forcing:
            found["the source or a wall"] = over(
                _digest(problem, problem.forcing(t)) for t in times[: max(2**18 // box.size, _FEW)][:64]
            )
        if problem.has_reaction:
            first, latest = problem.initial.astype(float), checkpoint.fields.get("u")
            if latest is None:
                latest = problem.split(self.read((done - 1,), box.local_slice[0])) if done else first
            states = (first + min(2 * share, 1) * (latest - first) for share in shares[:_FEW])
            found["reaction"] = over(
                _digest(problem, problem.reaction(t, u)) for t, u in zip(times, states, strict=False)
            )
        return found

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


def states_kept_in(folder: Path, run: Run, functions: object) -> Array:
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
    workspace, states = _Folder(folder, run, functions), np.empty((count, *problem.shape), problem.dtype)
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
