import re
import sys

import pandas as pd
import pytest

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.derivatives.jobs import read_records
from lca_pipeline.slurm import estimates

pytestmark = pytest.mark.system

AWKWARD = "a b 'c' \"d\" $(touch ran) `touch ran` %j"
PROGRAM = (sys.executable, "-m", "lca_pipeline")
INHERITED = {"SLURM_MEM_PER_NODE": "100"}


def submit(slurm, *words, **variables):
    quick = ("--config", "fast", "--n-components", 4, "--group-components", 2)
    done = slurm.run(*PROGRAM, "submit", *words, *quick, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def finish(slurm, out):
    """The group table, once the queue is empty."""
    slurm.wait_until_empty()
    logs = "\n".join(path.read_text() for path in out.glob("logs/slurm/*.log"))
    assert (out / "group.html").is_file() and "Traceback" not in logs, logs
    return pd.read_csv(out / "group" / "runs.tsv", sep="\t").set_index("participant_id")


def test_a_corrupt_participant_is_named_and_then_submitted_alone(slurm, tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    bold = write_dataset(data, n_subjects=3, shared_networks=2)[2].bold
    whole = bold.read_bytes()
    bold.write_bytes(whole[: len(whole) // 2])

    def exported():
        series = (tmp_path / "dest").glob("sub-*/func/*_bold.nii.gz")
        return sorted(path.name[:6] for path in series if not path.is_symlink())

    export = ("--export", tmp_path / "dest")
    submit(slurm, data, out, "--partition", "debug", *export)
    runs = finish(slurm, out)
    assert exported() == ["sub-01", "sub-02"] and not (tmp_path / "dest" / "sub-03").exists()
    assert runs["status"].to_dict() == {"sub-01": "done", "sub-02": "done", "sub-03": "failed"}
    page = (out / "group.html").read_text()
    assert re.search(r">sub-03_task-blocks</td>.*>failed<.*cut short", page)

    bold.write_bytes(whole)
    earlier = set(out.glob("logs/slurm/participants-*.log"))
    assert "2 finished, 0 queued, 1 to do" in submit(slurm, data, out, *export)
    assert (finish(slurm, out)["status"] == "done").all()
    (log,) = set(out.glob("logs/slurm/participants-*.log")) - earlier
    assert set(re.findall(r"sub-\d+", log.read_text())) == {"sub-03"}
    assert exported() == ["sub-01", "sub-02", "sub-03"]
    assert "Nothing to submit" in submit(slurm, data, out, *export)


def test_awkward_names_queued_tasks_and_more_participants_than_an_array_holds(slurm, tmp_path):
    data, out = tmp_path / f"in {AWKWARD}", tmp_path / f"out {AWKWARD}"
    write_dataset(data, n_subjects=4, shared_networks=2)
    for path in list((data / "sub-02").rglob("sub-02*")):
        path.rename(path.with_name(path.name.replace("sub-02", f"sub-{AWKWARD}")))
    (data / "sub-02").rename(data / f"sub-{AWKWARD}")
    comment = AWKWARD + " \\ #"
    held = ("--sbatch-option=--hold", f"--sbatch-option=--comment={comment}", "--max-concurrent", 2)

    array, group = re.findall(r"Submitted job (\d+)", submit(slurm, data, out, *held))
    assert sorted(slurm.queue()) == sorted([f"{array}_0", f"{array}_1", f"{array}_2", group])
    assert "4 queued, 0 to do.\nNothing to submit" in submit(slurm, data, out, *held)

    # The kept script is whole without the arguments that `submit` adds.
    script = out / "logs" / "slurm" / f"participants-{array}.sbatch"
    copy = slurm.run("sbatch", "--parsable", script).stdout.strip()
    comments = slurm.run("squeue", "--noheader", "--format=%k").stdout.splitlines()
    assert comments == [comment] * 3

    slurm.run("scancel", copy, f"{array}_1")
    slurm.wait_until(lambda: len(slurm.queue()) == 3, 120)
    assert "3 queued, 1 to do" in submit(slurm, data, out)
    slurm.run("scontrol", "release", f"{array},{group}")
    runs = finish(slurm, out)
    assert runs["status"].tolist() == ["done"] * 4 and f"sub-{AWKWARD}" in runs.index
    assert not [*tmp_path.rglob("ran"), *slurm.folder.rglob("ran")]


def test_time_and_memory_requests(slurm, tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    write_dataset(data)
    # Slurm itself takes such a job, and never starts it.
    job = slurm.run("sbatch", "--parsable", "-pshort", "-t6", "--wrap=true").stdout.strip()
    slurm.wait_until(lambda: "PartitionTimeLimit" in slurm.run("squeue").stdout, 60)
    slurm.run("scancel", job)
    slurm.wait_until_empty()
    for flags in ([], ["--sbatch-option=--time=6"]):
        done = slurm.run(*PROGRAM, "submit", data, out, "--partition=short", *flags)
        assert done.returncode == 2 and "short allows only 00:05:00" in done.stderr
        assert not slurm.queue()

    # From within another job, whose memory is too little for any run.
    flags = ("--sbatch-option=--time=00:05:00", "--sbatch-option=--mem-per-cpu=2G")
    assert "--time=00:05:00" in submit(slurm, data, out, "--partition=short", *flags, **INHERITED)
    assert finish(slurm, out)["status"].tolist() == ["done"]
    (record,) = read_records(out)
    assert [has_ended for _, has_ended in estimates._timed(out, [record])] == [True]

    # A user's own script inherits both variables, and Slurm knows which is the job's.
    ask = "from lca_pipeline.system.limits import _slurm_megabytes as m; print(m())"
    for index, own in enumerate(["--mem=700", "--mem-per-cpu=700"]):
        options = (own, f"--output={tmp_path}/{index}.log", f"--wrap={sys.executable} -c '{ask}'")
        slurm.run("sbatch", "--cpus-per-task=1", *options, **INHERITED, SLURM_MEM_PER_CPU="50")
    slurm.wait_until_empty()
    assert [(tmp_path / f"{index}.log").read_text() for index in "01"] == ["700\n"] * 2
