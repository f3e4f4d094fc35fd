"""The limits of Linux control groups, through which containers, Slurm and systemd confine a process."""

import functools
import math

_USUAL_MOUNT = "/sys/fs/cgroup"


def free_memory() -> float:
    """The bytes left under the tightest limit. The file cache gives way, so it does not count as used."""
    free = math.inf
    for folder in _folders("memory"):
        for limit_file, prefix in (("memory.max", ""), ("memory.limit_in_bytes", "total_")):
            if limit := _numbers(f"{folder}/{limit_file}"):
                stat = dict(line.split()[:2] for line in read_lines(f"{folder}/memory.stat"))
                used = sum(int(stat.get(prefix + kind, 0)) for kind in ("anon", "rss", "shmem"))
                free = min(free, max(limit[0] - used, 0))
    return free


@functools.cache
def core_quota() -> int | None:
    """The cores' worth of time that the tightest limit grants, rounded up."""
    quotas = []
    for folder in _folders("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for file in files for number in _numbers(f"{folder}/{file}")]:
                case [quota, period]:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def read_lines(path: str) -> list[str]:
    """The lines of one of the kernel's files; none where the system lacks it."""
    try:
        with open(path, errors="surrogateescape") as file:
            return [line for line in file.read().splitlines() if line]
    except OSError:
        return []


def _numbers(path: str) -> list[int]:
    """Without "max" and -1, which mean that there is no limit."""
    return [int(word) for line in read_lines(path) for word in line.split() if word.isdigit()]


def _folders(controller: str) -> set[str]:
    """Of this process's groups and of all those above them, whose limits hold too."""
    folders = {_USUAL_MOUNT}
    for line in read_lines("/proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):  # version 2 names none
            continue
        group = _names_in(path)
        for root, mount in _mounts(controllers):
            top = _names_in(root)
            if group[: len(top)] == top:
                levels = (group[len(top) : depth] for depth in range(len(top), len(group) + 1))
                folders |= {"/".join([mount.rstrip("/"), *level]) for level in levels}
    return folders


def _names_in(path: str) -> list[str]:
    """pathlib would take longer over this than a small solve does."""
    return [name for name in path.split("/") if name]


def _mounts(controllers: str) -> list[tuple[str, str]]:
    """For each mount of a hierarchy, the group at its top and its folder. A container sees only a branch."""
    mounts = [("/", f"{_USUAL_MOUNT}/{controllers}")]
    for words in map(str.split, read_lines("/proc/self/mountinfo")):
        kind, options = words[words.index("-") + 1], words[-1].split(",")
        if (kind == "cgroup" and controllers.split(",")[0] in options) or (kind == "cgroup2" and not controllers):
            mounts.append((words[3], words[4]))
    return mounts
