"""Real mpiexec jobs."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from storage.test_restart import KILLER
from support import gap

import fastfrac as ff

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
pytestmark = pytest.mark.skipif(MPIEXEC is None and "CI" not in os.environ, reason="needs mpiexec")

CASES = str(Path(__file__).with_name("mpi_cases.py"))
LINE = "solve --alpha 1.5 --cells 11x6 --initial x*y --reaction u*(1-u) --t-end 1 --snapshots 3 --dt 0.125"


def mpiexec(ranks, *arguments, timeout=200):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as job:
        try:
            out, err = job.communicate(timeout=timeout)
        finally:
            job.terminate()
    return subprocess.CompletedProcess(command, job.returncode, out, err)


def fastfrac(ranks, line):
    return mpiexec(ranks, "-m", "fastfrac", *line.split(), "--mpi")


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.thorough)])
def test_library(ranks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = ["agreement", "reactions", "doubts", "files_and_plots", "failures"]
    cases += ["on_one_machine_and_on_several", "in_many_messages"]
    if ranks == 3:  # waiting ranks spin, so many short exchanges crawl where cores are few
        cases.remove("reactions")
        cases.remove("doubts")
    done = mpiexec(ranks, "-m", "mpi4py", CASES, *cases)
    assert done.returncode == 0 and done.stdout.strip() == "passed", done.stderr


def test_a_failing_rank_ends_the_job():
    script = """if True:
        from mpi4py import MPI
        import fastfrac as ff
        A = ff.FractionalDiffusion(ff.Grid((8, 8), comm=MPI.COMM_WORLD), 1.5)
        ff.solve(A, 1, 1, reaction=lambda t, u: u * (1 / (MPI.COMM_WORLD.rank - 1)))
    """
    done = mpiexec(3, "-c", script)
    assert done.returncode != 0 and "division by zero" in done.stderr and "raised on rank 1" in done.stderr


def test_on_a_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = (
        "failures_between_transfers",
        "interrupts_at_any_moment",
        "beside_the_users_messages",
        "on_a_network_file_system",
    )
    done = mpiexec(2, "-m", "mpi4py", CASES, *cases, timeout=60)
    assert done.returncode == 0 and done.stdout.endswith("passed\n"), done.stderr


@pytest.mark.parametrize(
    ("when", "failure", "message"),
    [
        ("to_rows", "np.empty(2**50)", "error: Unable to allocate"),
        ("to_rows", "signal.raise_signal(signal.SIGINT)", "interrupted: stopped by the user"),
        ("import", "signal.raise_signal(signal.SIGINT)", "interrupted: stopped by the user"),
    ],
)
@pytest.mark.thorough
def test_one_rank_ends_the_command(when, failure, message):
    script = f"""if True:
        import signal, sys, numpy as np
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank and {when!r} == "import":
            sys.addaudithook(lambda event, names: event == "import" and names[0] == "scipy" and {failure})
        elif MPI.COMM_WORLD.rank:
            from fastfrac.transforms.distributed.exchange import Transpose
            Transpose.to_rows = lambda *_: {failure}
        from fastfrac.cli import main
        sys.exit(main())
    """
    done = mpiexec(2, "-c", script, *LINE.split(), "--mpi", timeout=40)
    assert done.returncode != 0 and message in done.stderr and done.stderr.count("\n") == 1, done.stderr


@pytest.mark.parametrize("where", ["script", "transfer"])
@pytest.mark.thorough
def test_a_failure_that_cannot_be_shared_ends_the_job(where):
    script = f"""if True:
        from mpi4py import MPI
        import fastfrac as ff

        def fail_in(place):
            if MPI.COMM_WORLD.rank and place == {where!r}:
                raise MemoryError("only here")

        class Failing(MPI.Intracomm):
            def Alltoallv(self, *buffers):
                fail_in("transfer")
                super().Alltoallv(*buffers)

        A = ff.FractionalDiffusion(ff.Grid((8, 8), comm=Failing(MPI.COMM_WORLD)), 1.5)
        fail_in("script")
        ff.solve(A, 1, 1)
    """
    done = mpiexec(2, "-c", script, timeout=40)
    assert done.returncode != 0 and "only here" in done.stderr


@pytest.mark.thorough
def test_the_command_writes_the_same_files(command):
    serial = command.summary(f"{LINE} -o serial.nc")
    done = fastfrac(2, f"{LINE} -o split.nc --plot split.png")
    assert done.returncode == 0 and done.stdout.count("on 2 ranks") == 1, done.stderr
    split, whole = ff.load("split.nc"), ff.load("serial.nc")
    assert gap(split.u, whole.u) < 1e-14 and split.parameters == whole.parameters
    assert f"mass {serial['mass']:.10g}" in done.stdout
    assert fastfrac(3, "solve --alpha 2 --initial split.nc --t-end 0 -o copy.npz").returncode == 0
    assert gap(ff.load("copy.npz").final, split.final) == 0
    failed = fastfrac(2, f"{LINE} --initial log(0.9-x)")
    assert failed.returncode != 0 and failed.stderr.count("\n") == 1 and "NaN" in failed.stderr


def test_resumed_on_another_number_of_ranks(command):
    assert command(f"{LINE} -o whole.npz") == 0
    arguments = [*LINE.split(), "-o", "u.npz", "--mpi", "--checkpoint-every", "0"]
    assert mpiexec(2, "-c", KILLER, "write", "7", str(int(signal.SIGKILL)), *arguments).returncode != 0
    done = fastfrac(3, f"{LINE} -o u.npz --resume")
    assert "resumed at t = 0.5" in done.stdout, done.stderr
    assert gap(ff.load("u.npz").u, ff.load("whole.npz").u) < 1e-14


@pytest.mark.thorough
def test_media(tmp_path):
    done = mpiexec(2, Path(__file__).with_name("mpi_media.py"), tmp_path)
    assert done.returncode == 0, done.stderr
