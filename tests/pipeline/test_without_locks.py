"""Jobs on several nodes of a file system whose `flock` holds on one node only, or is refused."""

import fcntl
import json
import multiprocessing
import os
import shutil
import socket

import pytest

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.derivatives import description
from lca_pipeline.derivatives.names import BIDS_IGNORE
from lca_pipeline.pipeline.reports import refresh_report, report_is_current
from lca_pipeline.system import locks
from tests.pipeline.harness import contents, invoke, warm_up

FORK = multiprocessing.get_context("fork")
CRAY, MACOS = 524, 45
TOP = {".bidsignore", "dataset_description.json"}


@pytest.fixture(params=[None, CRAY], ids=["no-op", "524"])
def no_flock(request, monkeypatch):
    def flock(*_):
        if request.param:
            raise OSError(request.param, "Unknown error")

    monkeypatch.setattr(fcntl, "flock", flock)


def at_once(work, count=4):
    """Runs `work(index)` in that many processes, from the same instant. All must succeed."""
    start = FORK.Barrier(count)
    jobs = [FORK.Process(target=lambda i=i: (start.wait(), work(i))) for i in range(count)]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0] * count


def test_jobs_describe_a_fresh_folder_and_each_keeps_a_link_of_its_own(no_flock, tmp_path):
    for out in (tmp_path / f"out{attempt}" for attempt in range(5)):

        def link(index, out=out):
            (tmp_path / f"{index}.name").write_text(description.link_folder(out, out / str(index)))

        at_once(link)
        links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
        for index in range(4):
            assert links[(tmp_path / f"{index}.name").read_text()] == (out / str(index)).as_uri()
        assert contents(out).keys() == TOP
        assert (out / ".bidsignore").read_text().split() == list(BIDS_IGNORE)


@pytest.mark.parametrize("node", [socket.gethostname(), "another"], ids=["here", "elsewhere"])
def test_a_job_killed_with_a_brief_lock_only_delays_the_next(tmp_path, monkeypatch, node):
    def die(_):
        monkeypatch.setattr(socket, "gethostname", lambda: node)
        monkeypatch.setattr(os, "fsync", lambda _: os._exit(0))
        description.describe_dataset(tmp_path, {})

    at_once(die, 1)
    assert len(list(tmp_path.glob(".dataset_description*"))) == 2
    monkeypatch.setattr(locks, "STALE_SECONDS", 0.1)
    description.describe_dataset(tmp_path, {})
    assert contents(tmp_path).keys() == TOP


def test_a_slow_job_whose_lock_was_taken_writes_again(tmp_path, monkeypatch):
    swept = []

    def sweep_once(_):
        for partial in [] if swept else list(tmp_path.glob(".*partial*")):
            swept.append(partial.unlink())

    monkeypatch.setattr(os, "fsync", sweep_once)
    description.describe_dataset(tmp_path, {})
    assert swept and contents(tmp_path).keys() == TOP


def test_jobs_for_one_participants_runs_all_write_the_report(no_flock, study):
    page = (study.out / "sub-01.html").read_bytes()
    (study.out / "sub-01.html").unlink()
    at_once(lambda _: refresh_report(study.out, "01"), 3)
    assert report_is_current(study.out, "01") and (study.out / "sub-01.html").read_bytes() == page


@pytest.mark.parametrize("number", [CRAY, MACOS])
def test_any_refusal_of_flock_means_no_locks(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "Not supported")

    warnings = []
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks.log, "warning", lambda text, *_: warnings.append(text))
    with locks.locked(tmp_path, "run"):
        assert "no locks" in warnings[0]


@pytest.mark.system
def test_four_jobs_on_a_fresh_folder_give_the_files_of_one(no_flock, tmp_path):
    """LCA_FMRI_TEST_ROUNDS=20 repeats it."""
    data, out = tmp_path / "data", tmp_path / "out"
    write_dataset(data, n_subjects=4)
    flags = ("--config", "fast", "--n-components", 2, "--nprocs", 1)
    warm_up()
    invoke(data, tmp_path / "alone", *flags)
    for _ in range(int(os.environ.get("LCA_FMRI_TEST_ROUNDS", "1"))):
        at_once(lambda i: invoke(data, out, *flags, "--participant-label", f"0{i + 1}"))
        assert contents(out) == contents(tmp_path / "alone")
        shutil.rmtree(out)
