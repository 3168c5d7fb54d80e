"""Failing runs, dying workers, full disks and jobs that share a folder."""

import errno
import json
import os
import signal
import subprocess

import pytest

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.pipeline import batch, fit
from lca_pipeline.settings import Settings
from tests.pipeline.harness import COMMAND, QUICK, Study, contents


@pytest.fixture
def three(tmp_path):
    truths = write_dataset(tmp_path / "data", n_subjects=3)
    return Study(tmp_path / "data", tmp_path / "out"), truths


def finished(study):
    return sorted(path.name[:6] for path in study.out.rglob("*_decomposition.json"))


def test_one_failing_run_does_not_stop_the_others_and_is_done_once_mended(three):
    study, truths = three
    whole = truths[1].bold.read_bytes()
    truths[1].bold.write_bytes(whole[:50_000])
    result = study.run("--nprocs", 2, code=1)
    assert "2 fitted, 1 failed" in result.stdout and str(truths[1].bold) in result.stderr
    assert [path.name[-12:] for path in (study.out / "sub-02").rglob("*.*")] == ["failure.json"]
    assert "cut short" in json.loads(study.output("_failure.json").read_text())["Message"]

    truths[1].bold.write_bytes(whole)
    assert "1 fitted, 2 skipped" in study.run().stdout
    assert not list(study.out.rglob("*_failure.json"))


def test_an_error_of_a_stage_names_the_image(study):
    message = study.run("--n-components", 70, code=1).stderr
    assert f"{study.input('_bold.nii.gz')}: 70 components" in message


def test_a_failure_is_on_the_page_until_its_cause_is_gone(study):
    bold = study.input("_bold.nii.gz")
    whole = bold.read_bytes()
    bold.write_bytes(whole[: len(whole) // 2])
    study.run(code=1)
    assert study.output("_failure.json") and bold.name + ":" in study.output(".html").read_text()
    bold.write_bytes(whole)
    assert "1 skipped" in study.run().stdout  # the earlier result stood
    assert bold.name + ":" not in study.output(".html").read_text()


@pytest.mark.parametrize("nprocs", [1, 2])
def test_a_killed_worker_costs_only_its_own_run(three, monkeypatch, nprocs):
    study, truths = three
    load = fit.load_series

    def load_or_die(image, *rest):
        if image.path == truths[0].bold:
            os.kill(os.getpid(), signal.SIGKILL)
        return load(image, *rest)

    monkeypatch.setattr(fit, "load_series", load_or_die)
    message = study.run("--nprocs", nprocs, code=1).stderr
    assert f"{truths[0].bold}: the process that worked on it was killed by signal 9" in message
    assert finished(study) == ["sub-02", "sub-03"]


@pytest.mark.parametrize("room", [0, 11])
def test_a_disk_that_fills_during_a_new_fit_leaves_the_earlier_result(study, monkeypatch, room):
    written = []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) > room:
            raise OSError(errno.ENOSPC, "No space left on device")

    study.run()  # the dataset's new place is noted
    before = contents(study.out)
    monkeypatch.setattr(os, "fsync", fsync)
    assert "disk or your quota is full" in study.run("--random-seed", 1, code=1).stderr
    assert contents(study.out) == before


@pytest.mark.system
def test_three_jobs_at_once_give_the_files_of_one_and_fit_each_run_once(three, tmp_path):
    study, _ = three
    study.run()
    line = [*COMMAND, study.data, tmp_path / "shared", *QUICK, "--nprocs", "1"]
    # No home, no display: nothing may need either.
    environment = {"PATH": os.environ["PATH"], "HOME": os.devnull}
    # These choose OpenBLAS's kernels, and so the last digits.
    environment |= {name: os.environ[name] for name in os.environ if name.startswith("OPENBLAS_")}
    jobs = [
        subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=environment) for _ in range(3)
    ]
    logs = "".join(job.communicate()[1] for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0, 0], logs
    assert logs.count(": fitted: ") == 3
    assert contents(tmp_path / "shared") == contents(study.out)


@pytest.mark.parametrize("tr", [0.01, 100])
def test_every_repetition_time_that_is_allowed_works(study, tr):
    if tr < 1:  # the events would come after the run's end, which is refused
        study.input("_events.tsv").write_text("onset\tduration\n0.1\t0.2\n")
    study.run("--tr", tr)
    assert study.record["RepetitionTime"] == tr


def test_the_input_is_only_read(original):
    study = original[0]
    newest = max(path.stat().st_mtime_ns for path in study.data.rglob("*"))
    assert newest <= min(path.stat().st_mtime_ns for path in study.out.rglob("*"))


@pytest.mark.parametrize(
    ("runs", "gigabytes", "flags", "expected"),
    [
        (20, 64, {}, (8, 1)),
        (1, 64, {}, (1, 8)),
        (3, 64, {}, (3, 2)),
        (20, 2, {}, (2, 4)),
        (20, 0, {}, (1, 8)),
        (20, 64, {"nprocs": 6, "omp_nthreads": 4}, (1, 4)),
        (20, 64, {"nprocs": 2, "omp_nthreads": 4}, (1, 2)),
        (20, 64, {"nprocs": 99, "omp_nthreads": 2}, (4, 2)),
    ],
)
def test_eight_cpus_and_the_memory_are_never_oversubscribed(
    monkeypatch, runs, gigabytes, flags, expected
):
    monkeypatch.setattr(batch, "available_cpus", lambda: 8)
    monkeypatch.setattr(batch, "available_memory", lambda: gigabytes * 2**30)
    monkeypatch.setattr(batch, "expected_memory", lambda _: 2**30)
    assert batch.share_resources([None] * runs, Settings(**flags)) == expected
