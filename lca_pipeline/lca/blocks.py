"""Threads over blocks of rows.

Thin matrix products gain little from a threaded BLAS, so each thread takes whole blocks with one
BLAS thread. The blocks and the order of their sum are fixed: results do not depend on threads.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

BLOCK_ROWS = 8192

Item = TypeVar("Item")
Result = TypeVar("Result")


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Nearly equal slices of at most `size` rows; an even number, so that two threads share."""
    count = -(-n_rows // size)
    count += count % 2 if count > 1 else 0
    edges = [*(int(index * (n_rows / count)) for index in range(count)), n_rows]
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class Workers:
    """Runs jobs on a pool of threads or, without one, in turn."""

    pool: ThreadPoolExecutor | None = None
    count: int = 1

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        items = list(items)
        if self.pool is None or len(items) == 1:
            return map(function, items)
        return self.pool.map(function, items)

    def each(self, function: Callable[[slice], object], n_rows: int) -> None:
        """Call `function` on every block of rows."""
        for _ in self.map(function, row_blocks(n_rows)):
            pass

    def start(self, call: Callable[[], Result]) -> Callable[[], Result]:
        """Start a job beside the caller's own, in its context. Calling the result waits for it."""
        return self.pool.submit(copy_context().run, call).result if self.pool else call

    def sum(self, function: Callable[[slice], NDArray], n_rows: int) -> NDArray[np.float64]:
        """Add up `function` over the blocks of rows, in float64."""
        parts = self.map(function, row_blocks(n_rows))
        total = next(parts).astype(np.float64)
        for part in parts:
            total += part
        return total


SERIAL = Workers()
_blas = cache(ThreadpoolController)


@contextmanager
def start_workers(threads: int) -> Iterator[Workers]:
    with _blas().limit(limits=1, user_api="blas"):
        if threads <= 1:
            yield SERIAL
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield Workers(pool, threads)
        finally:
            pool.shutdown(cancel_futures=True)
