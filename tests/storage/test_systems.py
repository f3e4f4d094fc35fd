"""Locks, Windows, power cuts and imports, mostly by simulation."""

import errno
import io
import os
import re
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="simulates other systems on POSIX")

LINE = "solve --alpha 2 --cells 8 --initial 1 --t-end 1 --snapshots 3 --checkpoint-every 0 -o u.npy"
# The command, which waits for a line of input before its second snapshot.
WAITING = """
import socket, sys
{prelude}
from fastfrac.cli import main
from fastfrac.storage.workspace import Workspace

def put(self, index, u, put=Workspace.put):
    if index == 1:
        print("waiting", flush=True)
        input()
    put(self, index, u)

Workspace.put = put
sys.exit(main(sys.argv[1:]))
"""
NO_FCNTL = "sys.modules['fcntl'] = None"


@pytest.fixture
def waiting_run(command):
    processes = []

    def start(prelude):
        arguments = [sys.executable, "-c", WAITING.format(prelude=prelude), *LINE.split()]
        processes.append(subprocess.Popen(arguments, stdin=-1, stdout=-1, stderr=-1, text=True))
        assert processes[-1].stdout.readline() == "waiting\n"
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def break_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.parametrize("prelude", ["", NO_FCNTL])
def test_a_second_run_is_refused(command, waiting_run, monkeypatch, prelude):
    first = waiting_run(prelude)
    assert "another run" in command.error(f"{LINE} --force")
    for number in (errno.ENOLCK, errno.ENOSYS):
        break_flock(monkeypatch, number)
        assert "another run" in command.error(f"{LINE} --force")
    assert first.communicate("\n")[1] == "" and first.returncode == 0
    assert np.allclose(np.load("u.npy"), 1) and os.listdir() == ["u.npy"]


@pytest.mark.parametrize("left", ["a claim", "a claim whose process number is in use again", "only the lock file"])
def test_a_killed_run_blocks_nothing(command, waiting_run, monkeypatch, left):
    first = waiting_run(NO_FCNTL)
    first.kill()
    os.waitid(os.P_PID, first.pid, os.WEXITED | os.WNOWAIT)  # it stays a zombie
    (claim,) = Path("u.npy.partial").glob("claim*")
    if left == "only the lock file":  # as version 0.1 does
        claim.unlink()
    elif left != "a claim":
        claim.rename(re.sub(rf"\+{first.pid}\+\d+", f"+{os.getpid()}+1000", str(claim)))
    break_flock(monkeypatch, errno.ENOSYS)
    assert command.summary(f"{LINE} --resume")["resumed_at"] > 0
    assert np.allclose(np.load("u.npy"), 1) and os.listdir() == ["u.npy"]


def test_another_machine_holds_the_lock_while_it_renews_it(command, waiting_run):
    short_lease = "from fastfrac.storage import lock; lock._LEASE = 0.1"
    first = waiting_run(f"{NO_FCNTL}; socket.gethostname = lambda: 'node7'; {short_lease}")
    (claim,) = Path("u.npy.partial").glob("claim*")
    os.utime(claim, (0, 0))
    deadline = time.monotonic() + 30
    while not claim.stat().st_mtime:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert "on node7" in command.error(f"{LINE} --resume")

    first.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, first.pid, os.WSTOPPED)
    os.utime(claim, (0, 0))
    assert command.summary(f"{LINE} --resume")["resumed_at"] > 0
    first.send_signal(signal.SIGCONT)
    assert "taken over" in first.communicate("\n")[1] and first.returncode == 1


@pytest.mark.parametrize("suffix", ["npy", "npz", "csv"])
def test_where_open_files_cannot_be_deleted(command, monkeypatch, suffix):
    def unless_open(function):
        def guarded(*paths, **options):
            if {Path(file.path).name for file in psutil.Process().open_files()} & {Path(path).name for path in paths}:
                raise PermissionError(errno.EACCES, "the file is in use")
            return function(*paths, **options)

        return guarded

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))
    assert command(LINE.replace("npy", suffix)) == 0
    assert os.listdir() == [f"u.{suffix}"]


def test_a_console_that_lacks_a_character(command, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert command(LINE.replace("u.npy", "α.npy")) == 0
    assert rb"wrote    \u03b1.npy" in console.buffer.getvalue()


def test_the_result_is_on_disk_before_the_checkpoint_goes(command, monkeypatch):
    seen = []

    def fsync(descriptor):
        if os.path.samestat(os.fstat(descriptor), os.stat(".")):
            seen.append((os.path.exists("u.npy"), os.path.exists("u.npy.partial/manifest.json")))

    monkeypatch.setattr(os, "fsync", fsync)
    assert command(LINE) == 0 and (True, True) in seen


def test_where_a_folder_cannot_be_synced(command, monkeypatch):
    refused = []

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            refused.append(descriptor)
            raise OSError(errno.EINVAL, "not supported")

    monkeypatch.setattr(os, "fsync", fsync)
    assert command(LINE) == 0 and refused


@pytest.mark.parametrize(
    ("module", "start"),
    [
        ("numpy", "runpy.run_module('fastfrac', run_name='__main__')"),
        ("datetime", "from fastfrac.cli import main; sys.exit(main())"),  # NumPy reports an ImportError here
    ],
)
def test_ctrl_c_during_imports(module, start):
    hook = f"lambda event, names: event == 'import' and names[0] == {module!r} and signal.raise_signal(signal.SIGINT)"
    code = f"import runpy, signal, sys; sys.addaudithook({hook}); {start}"
    done = subprocess.run([sys.executable, "-c", code, "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "fastfrac: interrupted: stopped by the user\n")


def test_names_are_imported_on_use():
    code = """
        import sys, fastfrac as ff
        assert "numpy" not in sys.modules
        assert ff.errors.SolverError is ff.SolverError and callable(ff.dense.matrix)
        assert not any(hasattr(ff, name) for name in ("absent", "__main__", "a.b"))
        print([name for name in ff.__all__ if not hasattr(ff, name)])
    """
    assert python(code) == "[]"


@pytest.mark.skipif(not Path("/bin/bash").exists(), reason="needs bash")
@pytest.mark.parametrize(("status", "calls"), [(0, ""), (1, ""), (128 + signal.SIGTERM, "requeue 7\n")])
def test_the_slurm_script_goes_on_only_after_a_stop(status, calls):
    page = (Path(__file__).parents[2] / "docs" / "mpi.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```bash\n(.*?)```", page, re.S)
    slurm = f'SLURM_JOB_ID=7; srun() {{ return {status}; }}; scontrol() {{ echo "$@"; }}\n'
    done = subprocess.run(["/bin/bash", "-c", slurm + script], capture_output=True, text=True)
    assert done.stdout == calls and (calls or done.returncode == status)
