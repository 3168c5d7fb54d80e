"""Threads over blocks of rows.

Thin matrix products gain little from a threaded BLAS, so each thread takes whole blocks with one
BLAS thread. The blocks and the order of their sum are fixed: results do not depend on threads.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

BLOCK_ROWS = 8192

Item = TypeVar("Item")
Result = TypeVar("Result")
Jobs = deque[tuple[Future, Callable[[], Any]]]


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Nearly equal slices of at most `size` rows; an even number, so that two threads share."""
    count = -(-n_rows // size)
    count += count % 2 if count > 1 else 0
    edges = [*(int(index * (n_rows / count)) for index in range(count)), n_rows]
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class Workers:
    """Runs jobs on the caller's thread and on a pool of helpers or, without one, in turn.

    A caller works on its own jobs while it waits for them, so a job may have jobs of its own.
    """

    pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Return the results in order. Free helpers start at once, in the caller's context."""
        if self.pool is None:
            return map(function, items)
        jobs: Jobs = deque((Future(), partial(function, item)) for item in items)
        futures = deque(future for future, _ in jobs)
        for _ in futures:
            self.pool.submit(copy_context().run, _run_next, jobs)
        return _results(futures, jobs)

    def each(self, function: Callable[[slice], object], n_rows: int) -> None:
        """Call `function` on every block of rows."""
        for _ in self.map(function, row_blocks(n_rows)):
            pass

    def start(self, call: Callable[[], Result]) -> Callable[[], Result]:
        """Start a job beside the caller's own. Calling the result, once, waits for it."""
        return partial(next, self.map(lambda job: job(), [call]))

    def sum(self, function: Callable[[slice], NDArray], n_rows: int) -> NDArray[np.float64]:
        """Add up `function` over the blocks of rows, in float64."""
        parts = self.map(function, row_blocks(n_rows))
        total = next(parts).astype(np.float64)
        for part in parts:
            total += part
        return total


def _run_next(jobs: Jobs) -> bool:
    """Run the first job that nobody has begun, and return whether there was one."""
    try:
        future, call = jobs.popleft()
    except IndexError:
        return False
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)
    return True


def _results(futures: deque[Future], jobs: Jobs) -> Iterator[Any]:
    while futures:
        if futures[0].done() or not _run_next(jobs):
            yield futures.popleft().result()


SERIAL = Workers()
_blas = cache(ThreadpoolController)


@contextmanager
def start_workers(threads: int) -> Iterator[Workers]:
    with _blas().limit(limits=1, user_api="blas"):
        if threads <= 1:
            yield SERIAL
            return
        pool = ThreadPoolExecutor(threads - 1)
        try:
            yield Workers(pool)
        finally:
            pool.shutdown(cancel_futures=True)
