"""Real runs are killed, and resumed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import gap
from test_released import DATA, LINE

import fastfrac as ff
from fastfrac.storage.workspace import Workspace

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

BASE = "solve --alpha 1.5 --sigma 0.01 --cells 500 --initial exp(-50*x^2) --t-end 2 --snapshots 7"
RUNS = {
    "fixed": f"{BASE} --reaction u*(1-u) --source sin(t+x) --dt 0.03 --method crank-nicolson",
    "adaptive": f"{BASE} --reaction u*(1-u)",
    "closed": BASE,
}
# The command, with one of its own functions made to end the process at its n-th call.
KILLER = """
import os, signal, sys
from fastfrac.cli import main
from fastfrac.storage.npy import ArrayFile
from fastfrac.storage.record import Record

where, countdown, number = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
owner = {"write": ArrayFile, "coordinates": Record, "replace": os, "unlink": os}[where]
original = getattr(owner, where)

def dying(*arguments, **options):
    global countdown
    countdown -= 1
    if countdown == 0:
        if where == "write":
            original(*arguments[:-1], arguments[-1][:250] * 0 + 99)
        os.kill(os.getpid(), number)
    return original(*arguments, **options)

setattr(owner, where, dying)
sys.exit(main(sys.argv[4:]))
"""


def killed(line, where, count, number=signal.SIGKILL):
    arguments = [where, str(count), str(int(number)), *line.split(), "--checkpoint-every", "0"]
    return subprocess.run([sys.executable, "-c", KILLER, *arguments], capture_output=True, text=True)


def assert_resumes(command, line, output):
    assert command(f"{line} -o whole.npz --force") == 0
    whole, summary = ff.load("whole.npz"), command.summary(f"{line} -o {output} --resume")
    assert gap(np.load(output) if output.endswith("npy") else ff.load(output).u, whole.u) < 1e-14
    assert summary["steps"] == whole.stats.steps
    assert sorted(os.listdir()) == sorted([output, "whole.npz"])
    return summary


@pytest.mark.parametrize(
    ("kind", "where", "count", "output", "has_checkpoint"),
    [
        ("fixed", "replace", 1, "u.nc", False),
        ("fixed", "write", 1, "u.npy", False),
        ("fixed", "write", 10, "u.npy", True),
        ("fixed", "write", 41, "u.npz", True),
        ("fixed", "replace", 30, "u.nc", True),
        ("adaptive", "write", 25, "u.nc", True),
        ("adaptive", "write", 26, "u.npz", True),
        ("adaptive", "coordinates", 1, "u.nc", True),
        ("closed", "write", 4, "u.npz", True),
        ("closed", "replace", 10, "u.npy", True),
        ("closed", "unlink", 11, "u.npy", False),
        ("closed", "unlink", 12, "u.nc", True),
    ],
)
@pytest.mark.thorough
def test_killed_mid_write(command, kind, where, count, output, has_checkpoint):
    assert killed(f"{RUNS[kind]} -o {output}", where, count).returncode == -signal.SIGKILL
    assert (assert_resumes(command, RUNS[kind], output)["resumed_at"] is not None) == has_checkpoint


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_in_one_line(command, number):
    done = killed(f"{RUNS['adaptive']} -o u.npz", "replace", 12, number)
    assert done.returncode == 128 + number and "--resume" in done.stderr and done.stderr.count("\n") == 1
    assert assert_resumes(command, RUNS["adaptive"], "u.npz")["resumed_at"] > 0


def test_killed_from_outside(command):
    line = f"{BASE} --reaction u*(1-u) --dt 1/2000"
    arguments = [sys.executable, "-m", "fastfrac", *line.split(), "-o", "u.npy", "--checkpoint-every", "0"]
    manifest, deadline = Path("u.npy.partial/manifest.json"), time.monotonic() + 60
    with subprocess.Popen(arguments) as process:
        try:
            while not (manifest.exists() and json.loads(manifest.read_text())["numbers"]):
                assert time.monotonic() < deadline
                time.sleep(0.01)
            assert "another run" in command.error(f"{line} -o u.npy --force")
        finally:
            process.kill()
    summary = command.summary(f"{line} -o u.npy --resume")
    assert summary["resumed_at"] is not None and summary["steps"] == 4000
    assert summary["mass"] == pytest.approx(command.summary(line)["mass"], abs=1e-13)


@pytest.mark.parametrize(("output", "limit"), [("u.npy", 15_000), ("u.npz", 30_000), ("u.nc", 30_000)])
@pytest.mark.thorough
def test_a_full_disk(command, output, limit):
    import resource

    done = subprocess.run(
        [sys.executable, "-B", "-m", "fastfrac", *RUNS["fixed"].split(), "-o", output, "--checkpoint-every", "0"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)), capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 1 and "--resume" in done.stderr and done.stderr.count("\n") == 1
    assert not Path(output).exists()
    assert assert_resumes(command, RUNS["fixed"], output)["resumed_at"] > 0


def test_an_unfinished_run_is_protected(command):
    line = f"{RUNS['fixed']} -o u.npz"
    killed(line, "write", 20)
    assert "--resume" in command.error(line)
    for change in ("--alpha 1.6", "--dt 0.02", "--initial x", "--snapshots 8", "--boundary periodic", "--reaction u"):
        assert f"{change.split()[0]} was" in command.error(f"{line} --resume {change}")
    for field in Path("u.npz.partial").glob("u-*.npy"):
        os.truncate(field, 200)
    assert "damaged" in command.error(f"{line} --resume")
    assert command.summary(f"{line} --force")["resumed_at"] is None


@pytest.mark.parametrize("output", ["u.nc", "u.csv"])
def test_resuming_a_finished_run(command, output):
    line = f"{RUNS['adaptive']} -o {output} --resume --plot u.png"
    first, content = command.summary(line), Path(output).read_bytes()
    Path("u.png").write_text("precious")
    assert command.summary(line)["mass"] == first["mass"]
    assert ("--sigma was" if output == "u.nc" else "--force") in command.error(f"{line} --sigma 1")
    assert Path(output).read_bytes() == content and Path("u.png").read_text() == "precious"
    assert command(line) == 0


def test_a_changed_input_file_is_refused(command):
    line = "solve --alpha 1.5 --initial start.npy --t-end 1 -o u.npz --resume"
    np.save("start.npy", [1, 2])
    assert command(line) == 0
    np.save("start.npy", [1, 3])
    assert "--initial was" in command.error(line)


def test_a_blow_up_keeps_what_was_computed(command):
    assert "u.failed.npz" in command.error(
        "solve --alpha 2 --initial 1 --reaction u^2 --t-end 1.6 --snapshots 4 -o u.npy"
    )
    run = ff.load("u.failed.npz")
    assert run.t == pytest.approx([0.4, 0.8, 1], abs=1e-5) and gap(run.u[1], 5) < 1e-4
    assert os.listdir() == ["u.failed.npz"]


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        *((entry, None) for entry in ("done", "slot", "fields", "numbers/t", "numbers/level", "settings/alpha")),
        *(("done", value) for value in ("1", -1, 99)),
        ("format_version", "one"),
        ("numbers", [1]),
        ("numbers/t", "soon"),
        ("fields", ["u"]),
    ],
)
def test_a_damaged_manifest(command, entry, value):
    """None stands for an entry that is missing."""
    path = shutil.copytree(DATA / "adaptive.npz.partial", Path("u.npz.partial")) / "manifest.json"
    manifest = json.loads(path.read_text())
    section, _, key = entry.rpartition("/")
    entries = manifest[section] if section else manifest
    del entries[key]
    entries.update({} if value is None else {key: value})
    path.write_text(json.dumps(manifest))
    assert "is damaged" in command.error(f"{LINE} -o u.npz --resume")
    assert command.summary(f"{LINE} -o u.npz --force")["resumed_at"] is None


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_ignored_signal_stays_ignored(command, monkeypatch, number):
    def put(*arguments, put=Workspace.put):
        signal.raise_signal(number)
        put(*arguments)

    monkeypatch.setattr(Workspace, "put", put)
    earlier = signal.signal(number, signal.SIG_IGN)
    try:
        assert command(f"{RUNS['fixed']} -o u.npz") == 0
    finally:
        signal.signal(number, earlier)
    assert ff.load("u.npz").t[-1] == 2
