"""Worker processes. One that is killed, as for memory, costs only the job that it was on.

joblib's and the standard library's pools give up all jobs in that case. pebble's does not.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from logging.handlers import QueueHandler
from typing import Any

from pebble import ProcessExpired, ProcessPool

from lca_pipeline.errors import LcaError
from lca_pipeline.system.console import explain, log
from lca_pipeline.system.limits import available_memory
from lca_pipeline.system.shelf import SHELF

_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS")
_SECONDS_BETWEEN_MESSAGES = 0.05
_to_parent: Any = None  # in a worker: the queue for its log records and progress


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    work: Callable[[Callable[[str, float], None]], Any]  # takes a progress callback; is pickled


class Pool:
    """Use it in a `with` block: `add` jobs, also while going through `results()`."""

    def __init__(self, size: int, on_progress: Callable[[str, str, float], None]) -> None:
        self._size, self._on_progress = size, on_progress
        self._waiting: deque[Job] = deque()
        self._messages = _PROCESSES.SimpleQueue()
        self._pool = ProcessPool(size, 0, _set_up_worker, (self._messages, log.level), _PROCESSES)

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.stop()
        self._pool.join()

    def add(self, job: Job, first: bool = False) -> None:
        (self._waiting.appendleft if first else self._waiting.append)(job)

    def results(self) -> Iterator[tuple[Job, Any]]:
        """Yield each job as it ends, with what it returned or the `LcaError` that ended it."""
        running: dict[Future, Job] = {}
        room = available_memory() // self._size
        while self._waiting or running:
            while self._waiting and len(running) < self._size:
                job = self._waiting.popleft()
                running[self._pool.schedule(_run, [job, room])] = job
            ended, _ = wait(running, _SECONDS_BETWEEN_MESSAGES, FIRST_COMPLETED)
            while not self._messages.empty():
                if isinstance(message := self._messages.get(), logging.LogRecord):
                    log.handle(message)
                else:
                    self._on_progress(*message)
            for future in ended:
                yield running.pop(future), _result(future)


def _result(future: Future) -> Any:
    try:
        return future.result()
    except ProcessExpired as error:
        code = error.exitcode
    # A thread now forks the next worker, which would hang on a module that we were importing.
    time.sleep(0.5)
    how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
    return LcaError(
        f"the process that worked on it {how}, most often because the memory ran out",
        "Give the job more memory or lower --nprocs; --dry-run shows what each run needs",
    )


def _run(job: Job, room: int) -> Any:
    try:
        with SHELF.opened(room):
            return job.work(lambda stage, done: _to_parent.put((job.name, stage, float(done))))
    except SystemExit:  # from SIGTERM. The partial files are gone, and pebble would carry on
        os._exit(128 + signal.SIGTERM)
    except Exception as error:
        return explain(error)


class _LogToParent(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        _to_parent.put(record)


def _set_up_worker(messages: Any, log_level: int) -> None:
    global _to_parent
    _to_parent = messages
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    log.handlers, log.propagate = [_LogToParent(messages)], False
    log.setLevel(log_level)
    warnings.showwarning = lambda message, *_: log.debug("A library warns: %s", message)
    # The fit starts threads of its own, so each library must stay on the one that calls it.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _end_with_parent() -> None:
    """Exit when the parent does. An orphan would hold its run's lock, and block the next call."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
