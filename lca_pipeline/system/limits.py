"""The CPUs and memory that this process may use, inside a container or a Slurm job too."""

import math
import os
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def available_cpus() -> int:
    """The least of the CPU affinity, the cgroup's quota and Slurm's allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, _slurm_number("SLURM_CPUS_PER_TASK"), *_cpu_quotas()]
    return max(1, min(math.ceil(limit) for limit in limits if limit))


def available_memory() -> int:
    """Bytes: the least of what the machine has free and what the cgroup and Slurm allow."""
    return tightest_memory_limit()[0]


def tightest_memory_limit() -> tuple[int, str]:
    import psutil

    limits = [(psutil.virtual_memory().available, "the machine has only")]
    limits.append((_slurm_megabytes() * 2**20, "the Slurm job has only"))
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [(n, "the container or job is limited to") for n in _integers(folder / name)]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append((psutil.Process().rlimit(psutil.RLIMIT_AS)[0], "`ulimit -v` allows only"))
    return min(limit for limit in limits if limit[0] > 0)


def _slurm_megabytes() -> int:
    """A job that was submitted from within another also inherits that one's kind of request."""
    per_node, per_cpu = _slurm_number("SLURM_MEM_PER_NODE"), _slurm_number("SLURM_MEM_PER_CPU")
    job = os.environ.get("SLURM_JOB_ID", "")
    if not per_cpu or ("SLURM_MEM_PER_NODE" in os.environ and _asked_per_node(job)):
        return per_node
    cpus = _slurm_number("SLURM_CPUS_PER_TASK") or _slurm_number("SLURM_CPUS_ON_NODE") or 1
    return per_cpu * cpus


@cache
def _asked_per_node(job: str) -> bool:
    with suppress(OSError, subprocess.SubprocessError):  # a container has no scontrol
        if job.isdecimal():
            ask = ["scontrol", "show", "job", job]
            return b"MinMemoryNode=" in subprocess.run(ask, capture_output=True, timeout=20).stdout
    return False


def _slurm_number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _cpu_quotas() -> Iterator[float]:
    for folder in _cgroup_folders("cpu"):
        version_1 = _integers(folder / "cpu.cfs_quota_us") + _integers(folder / "cpu.cfs_period_us")
        for pair in (_integers(folder / "cpu.max"), version_1):
            if len(pair) == 2 and pair[1]:
                yield pair[0] / pair[1]


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Our cgroup and those above it, in versions 1 and 2: a limit on any of them binds."""
    for line in _content(OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            mount = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
            yield from (mount / folder for folder in (own, *own.parents))


def _integers(path: Path) -> list[int]:
    """The numbers in a cgroup file. "max" and -1, which mean no limit, give none."""
    return [int(word) for word in _content(path).split() if word.isdecimal()]


def _content(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
