import multiprocessing
import os
import signal
from functools import partial

import pytest

from lca_pipeline.system import workers


def answer(progress):
    progress("Working", 0.5)
    return 42


def die(number, _):
    os.kill(os.getpid(), number)
    signal.pause()


def test_spawned_workers_answer_as_on_windows_and_macos(monkeypatch):
    seen = []
    monkeypatch.setattr(workers, "_PROCESSES", multiprocessing.get_context("spawn"))
    with workers.Pool(1, lambda *update: seen.append(update)) as pool:
        pool.add(workers.Job("run", answer))
        assert [result for _, result in pool.results()] == [42]
    assert seen == [("run", "Working", 0.5)]


@pytest.mark.parametrize(("number", "words"), [(9, "killed by signal 9"), (15, "code 143")])
def test_a_killed_worker_costs_only_its_own_job(number, words):
    with workers.Pool(2, lambda *_: None) as pool:
        for name, work in zip("abcd", [answer, partial(die, number), answer, answer], strict=True):
            pool.add(workers.Job(name, work))
        results = {job.name: result for job, result in pool.results()}
    assert words in str(results.pop("b")) and results == dict.fromkeys("acd", 42)
    assert not multiprocessing.active_children()
