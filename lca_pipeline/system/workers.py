"""Worker processes. One that is killed, as for memory, costs only the job that it was on.

joblib's and the standard library's pools give up all jobs in that case, and cannot say whose
worker it was.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, cast

from lca_pipeline.errors import LcaError
from lca_pipeline.system.console import explain, log

# A fork starts at once, and is safe on Linux while this process has no threads of its own.
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS")
_SECONDS_TO_TIDY = 3


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    work: Callable[[Callable[[str, float], None]], Any]  # takes a progress callback; is pickled


class Pool:
    """Use it in a `with` block: `add` jobs, also while going through `results()`."""

    def __init__(self, size: int, on_progress: Callable[[str, str, float], None]) -> None:
        self._size, self._on_progress = size, on_progress
        self._waiting: deque[Job] = deque()
        self._workers: dict[Connection, Any] = {}
        self._busy: dict[Connection, Job] = {}

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._workers.values():
            process.terminate()
        for pipe in list(self._workers):
            self._stop_worker(pipe)

    def add(self, job: Job, first: bool = False) -> None:
        (self._waiting.appendleft if first else self._waiting.append)(job)

    def results(self) -> Iterator[tuple[Job, Any]]:
        """Each job as it ends, with what it returned or with the `LcaError` that ended it."""
        while self._waiting or self._busy:
            while self._waiting and len(self._busy) < self._size:
                self._start(self._waiting.popleft())
            for pipe in wait(list(self._busy)):
                # On Windows a pipe is a PipeConnection, which acts like one but is no Connection.
                yield from self._receive(cast("Connection", pipe))

    def _start(self, job: Job) -> None:
        idle = (pipe for pipe in self._workers if pipe not in self._busy)
        pipe = next((p for p in idle if self._workers[p].is_alive()), None) or self._start_worker()
        self._busy[pipe] = job
        with suppress(OSError):  # it has just died, and `_receive` will say so
            pipe.send(job.work)

    def _start_worker(self) -> Connection:
        ours, theirs = _PROCESSES.Pipe()
        process = _PROCESSES.Process(target=_serve, args=(theirs, log.level), daemon=True)
        process.start()
        theirs.close()
        self._workers[ours] = process
        return ours

    def _receive(self, pipe: Connection) -> Iterator[tuple[Job, Any]]:
        try:
            kind, *content = pipe.recv()
        except (EOFError, OSError):
            kind, content = "done", [_died(self._stop_worker(pipe))]
        if kind == "log":
            log.log(content[0], "%s", content[1])
        elif kind == "progress":
            self._on_progress(self._busy[pipe].name, *content)
        else:
            yield self._busy.pop(pipe), content[0]

    def _stop_worker(self, pipe: Connection) -> int:
        process = self._workers.pop(pipe)
        process.join(_SECONDS_TO_TIDY)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def _died(exit_code: int) -> LcaError:
    how = f"was killed by signal {-exit_code}" if exit_code < 0 else f"ended with code {exit_code}"
    return LcaError(
        f"the process that worked on it {how}, most often because the memory ran out",
        "Give the job more memory or lower --nprocs; --dry-run shows what each run needs",
    )


class _Channel(logging.Handler):
    """A worker's messages to the process that shows them."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe, self._turn = pipe, threading.Lock()

    def send(self, *message: Any) -> None:
        with self._turn:
            self._pipe.send(message)

    def emit(self, record: logging.LogRecord) -> None:
        self.send("log", record.levelno, self.format(record))

    def progress(self, stage: str, done: float) -> None:
        self.send("progress", stage, float(done))


def _serve(pipe: Connection, log_level: int) -> None:
    channel = _Channel(pipe)
    _set_up_worker(channel, log_level)
    with suppress(EOFError, OSError):
        while True:
            try:
                work = pipe.recv()
                result = work(channel.progress)
            except Exception as error:
                problem = explain(error)
                result = LcaError(problem.cause, problem.remedy, problem.path)
            channel.send("done", result)


def _set_up_worker(channel: _Channel, log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends us
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    log.handlers, log.propagate = [channel], False
    log.setLevel(log_level)
    warnings.showwarning = lambda message, *_: log.debug("A library warns: %s", message)
    # The fit starts threads of its own, so each library must stay on the one that calls it.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _end_with_parent() -> None:
    """An orphan would hold its run's lock, and the next call would wait for it."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
