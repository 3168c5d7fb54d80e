"""The CPUs and memory that this process may use, inside a container or a Slurm job too."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def available_cpus() -> int:
    """Return the least of the CPU affinity, the container's quota and Slurm's allocation."""
    from joblib import cpu_count  # it loads numpy

    return min(cpu_count(), _slurm_number("SLURM_CPUS_PER_TASK") or cpu_count())


def available_memory() -> int:
    """Return the bytes that the machine has free, or fewer if a cgroup or Slurm sets a limit."""
    return tightest_memory_limit()[0]


def tightest_memory_limit() -> tuple[int, str]:
    """Return the bytes that are available, and words that say what limits them."""
    import psutil

    limits = [(psutil.virtual_memory().available, "the machine has only")]
    limits.append((_slurm_megabytes() * 2**20, "the Slurm job has only"))
    limits += [(n_bytes, "the container or job is limited to") for n_bytes in _cgroup_memory()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append((psutil.Process().rlimit(psutil.RLIMIT_AS)[0], "`ulimit -v` allows only"))
    return min(limit for limit in limits if limit[0] > 0)


def _slurm_megabytes() -> int:
    """Return the job's memory. One submitted from within another inherits that one's variables."""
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


def _cgroup_memory() -> Iterator[int]:
    """Yield the limits of our cgroup and those above it, in versions 1 and 2. Any of them binds."""
    for line in _content(OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (own, *own.parents):
            limit = _content(CGROUP_ROOT / controllers / folder / name).strip()
            if limit.isdecimal():  # not "max"
                yield int(limit)


def _content(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
