from types import SimpleNamespace

import psutil
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.formats import NIFTI
from lca_pipeline.io.images.memory import require_memory
from lca_pipeline.system import limits

GB = 2**30
PAPER = SimpleNamespace(path="bold.nii", shape=(91, 109, 91), n_volumes=272, format=NIFTI)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with 16 CPUs and 64 GB free. Calling it writes cgroup files."""
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU", "JOB_ID"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


V1 = {"own": "4:memory:/job/7\n2:cpu,cpuacct:/job/7"}


@pytest.mark.parametrize(
    ("files", "gigabytes"),
    [
        ({}, 64),
        ({"own": "0::/", "memory.max": "max"}, 64),
        ({"own": "0::/", "memory.max": 2 * GB}, 2),
        ({"own": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": GB}, 1),
        (V1 | {"memory/job/7/memory.limit_in_bytes": 3 * GB}, 3),
    ],
)
def test_container_limits(machine, files, gigabytes):
    machine(files)
    assert (limits.available_cpus(), limits.available_memory()) == (16, gigabytes * GB)


@pytest.mark.parametrize(
    ("variable", "value", "gigabytes"),
    [("MEM_PER_NODE", "4096", 4), ("MEM_PER_CPU", "2048", 6), ("MEM_PER_NODE", "0", 64)],
)
def test_slurm_limits(machine, monkeypatch, variable, value, gigabytes):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    monkeypatch.setenv(f"SLURM_{variable}", value)
    assert (limits.available_cpus(), limits.available_memory()) == (3, gigabytes * GB)


@pytest.mark.parametrize("inherited", ["512", "50000", "0"])
def test_an_inherited_limit_per_node_gives_way_to_the_jobs_own(machine, monkeypatch, inherited):
    for name, value in {
        "CPUS_PER_TASK": "3",
        "MEM_PER_CPU": "2048",
        "MEM_PER_NODE": inherited,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert limits.available_memory() == 6 * GB


def test_a_run_that_cannot_fit_is_refused_with_both_sizes(machine, monkeypatch):
    require_memory(PAPER, 230_459)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "512")
    with pytest.raises(InputError, match=r"need about [\d.]+ [GM]B.*Slurm job has only 512\.0 MB"):
        require_memory(PAPER, 230_459)
