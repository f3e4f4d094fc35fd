"""Limits on memory and cores, in simulated control groups and under a real ulimit."""

import builtins
import io
import os
import re
import shutil
import sys

import numpy as np
import pytest
from support import operator, python

import fastfrac as ff
from fastfrac.runtime import memory

MIB = 2**20
V2, V1 = "/sys/fs/cgroup", "/sys/fs/cgroup/memory"
# Each leaves 100 MiB and one core.
SYSTEMS = {
    "version 2, limited above the process's own group": {
        "/proc/self/cgroup": "0::/slurm/job_7/step_0",
        f"{V2}/slurm/job_7/step_0/memory.max": "max",
        f"{V2}/slurm/job_7/step_0/cpu.max": "400000 100000",
        f"{V2}/slurm/job_7/memory.max": 150 * MIB,
        f"{V2}/slurm/job_7/memory.stat": f"anon {40 * MIB}\nfile {60 * MIB}\nshmem {10 * MIB}",
        f"{V2}/slurm/job_7/cpu.max": "max 100000",
        f"{V2}/slurm/memory.max": 900 * MIB,
        f"{V2}/slurm/cpu.max": "50000 100000",
    },
    "version 1": {
        "/proc/self/cgroup": "4:memory:/user/job\n3:cpu,cpuacct:/user\n0::/",
        f"{V1}/memory.limit_in_bytes": 2**63 - 4096,
        f"{V1}/user/job/memory.limit_in_bytes": 150 * MIB,
        f"{V1}/user/job/memory.stat": f"rss 0\ntotal_cache {70 * MIB}\ntotal_rss {50 * MIB}",
        f"{V2}/cpu,cpuacct/cpu.cfs_quota_us": -1,
        f"{V2}/cpu,cpuacct/cpu.cfs_period_us": 100000,
        f"{V2}/cpu,cpuacct/user/cpu.cfs_quota_us": 100000,
        f"{V2}/cpu,cpuacct/user/cpu.cfs_period_us": 100000,
    },
    "a branch, mounted elsewhere": {
        "/proc/self/cgroup": "0::/docker/abc/job",
        "/proc/self/mountinfo": "42 32 0:39 /docker/abc /sys/groups rw shared:9 - cgroup2 cgroup2 rw",
        "/sys/groups/job/memory.max": 100 * MIB,
        "/sys/groups/job/cpu.max": "100000 100000",
    },
}


@pytest.fixture
def kernel(monkeypatch):
    """A dict of the only files that seem to exist under /proc and /sys."""
    files, real_open = {"/proc/meminfo": f"MemAvailable: {2**24} kB"}, open

    def fake_open(path, *arguments, **options):
        if not str(path).startswith(("/proc/", "/sys/")):
            return real_open(path, *arguments, **options)
        if str(path) not in files:
            raise FileNotFoundError(path)
        return io.StringIO(f"{files[str(path)]}\n")

    monkeypatch.setattr(builtins, "open", fake_open)
    return files


@pytest.mark.parametrize("system", SYSTEMS)
def test_control_groups_limit_memory(kernel, system):
    kernel.update(SYSTEMS[system])
    with pytest.raises(MemoryError, match="but 100 MiB is free"):
        operator(2**23).resolvent(1)


def test_control_groups_limit_cores():
    code = """
        import ast, builtins, io, os, sys
        from fastfrac.runtime.threads import cores
        os.sched_getaffinity = lambda pid: set(range(64))
        files = ast.literal_eval(sys.argv[1])
        builtins.open = lambda path, **_: io.StringIO(str(files.get(path, "")))
        print(cores())
    """
    assert [python(code, files) for files in SYSTEMS.values()] == ["1", "1", "1"]


def test_a_full_control_group_has_nothing_free(kernel):
    kernel.update({f"{V2}/memory.max": MIB, f"{V2}/memory.stat": f"anon {MIB}"})
    assert memory.available() == 0


def test_without_proc_and_sysconf(request, monkeypatch):
    import psutil

    status = psutil.virtual_memory()._replace(available=100 * MIB)
    request.getfixturevalue("kernel").clear()
    monkeypatch.setattr(psutil, "virtual_memory", lambda: status)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    with pytest.raises(MemoryError, match="but 100 MiB is free"):
        operator(2**23).resolvent(1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits that are enforced")
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit(limit, usage):
    code = f"""
        import psutil, pyfftw, resource, fastfrac as ff
        A = ff.FractionalDiffusion(ff.Grid(2**25), 1.5)
        resource.setrlimit(resource.{limit}, (psutil.Process().memory_info().{usage} + 100 * 2**20, -1))
        try:
            A.resolvent(1)
        except MemoryError as error:
            print(error)
    """
    free = re.search(r"needs .* but ([.\d]+) MiB is free", python(code))
    assert 80 < float(free[1]) <= 100  # about 10 MiB are taken before the check


def no_reaction(t, u):
    return 0


@pytest.mark.parametrize(
    ("free", "job"),
    [
        (150, lambda A: A.resolvent(1)),
        (100, lambda A: ff.solve(A, 1, 1e-9)),
        (150, lambda A: ff.solve(A, 1, 1, dt=1, reaction=no_reaction)),
        (100, lambda A: A.grid.interpolate(np.ones(A.grid.shape), 0.5)),
    ],
)
def test_a_slow_length_is_refused_where_a_fast_one_fits(monkeypatch, free, job):
    monkeypatch.setattr(memory, "available", lambda: free * MIB)
    job(operator(2**20, scheme="centered"))
    with pytest.raises(MemoryError, match="needs"):
        job(operator(1_000_003, scheme="centered"))


def test_a_run_and_its_outputs_must_fit_together(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 100 * MIB)
    with pytest.raises(MemoryError, match="use evolve"):
        ff.solve(operator(2**20), 1, 1e-9, t_eval=np.linspace(1e-10, 1e-9, 11))


def test_the_command_counts_its_route_and_its_result(command, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 150 * MIB)
    line = "solve --alpha 1.5 --initial sin(999*x) --t-end 1e-9"
    assert "of memory" in command.error(f"{line} --cells 1000004 --centering node")
    assert "writing u.csv needs" in command.error(f"{line} --cells 2x512x512 --snapshots 9 -o u.csv")
    assert not os.listdir()


@pytest.mark.parametrize(
    "options", ["--cells 30x30x30 -o u.csv", "--cells 4096 --snapshots 3 -o u.csv", "--cells 30000 -o u.npz"]
)
def test_the_disk_space_that_is_asked_for(command, monkeypatch, options):
    line = f"solve --alpha 2 --initial sin(9*x) --t-end 1e-3 {options} --force"
    summary = command.summary(line)
    used = os.path.getsize(summary["output"]) + 8 * np.prod(summary["cells"]) * (summary["snapshots"] or 1)
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1.2 * used))
    assert command(line) == 0
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=0.8 * used))
    assert "of disk" in command.error(line)
    assert os.listdir() == [summary["output"]]
