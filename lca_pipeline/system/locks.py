"""Locks that keep jobs apart, and that a killed job cannot leave closed.

On many clusters `flock` holds within one node only, or not at all. So `locked` guards only what
belongs to one participant, and what all jobs share is written under `hold_briefly`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, SoftFileLock, Timeout

from lca_pipeline.errors import OutputError
from lca_pipeline.system.atomic import explain_write_errors, own_partial_files
from lca_pipeline.system.console import log

STALE_SECONDS = 10.0  # after which a brief lock is taken to be a killed job's
_ATTEMPTS = 20
_Result = TypeVar("_Result")


@contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """Wait until no other job works on `name` in `folder`, and keep the others out."""
    path = _lock_file(folder, name)
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path.open("a").close()
    lock = FileLock(path, fallback_to_soft=False)  # a soft lock would outlive a job on another node
    try:
        with suppress(Timeout):
            lock.acquire(blocking=False)
        if not lock.is_locked:
            log.info("%s: waiting for another job that is writing it", name)
            lock.acquire()
    except OSError:  # each system has its own number: ENOSYS, ENOLCK, ENOTSUP, or 524 on a Cray
        log.warning("%s: this file system has no locks. Do not start two jobs on it", name)
    try:
        with own_partial_files(folder, name):
            yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


@contextmanager
def hold_briefly(folder: Path, name: str) -> Iterator[None]:
    """Hold a lock for a moment's work, waiting if necessary. It needs no `flock` across nodes."""
    lock = SoftFileLock(_lock_file(folder, name))
    with explain_write_errors(folder):
        while not lock.is_locked:
            holder = lock.pid
            try:
                lock.acquire(timeout=STALE_SECONDS)  # by our clock: the file server's may differ
            except Timeout:
                if lock.pid == holder:
                    lock.break_lock()
    try:
        with own_partial_files(folder, name):
            yield
    finally:
        lock.release()


def retry_if_removed(write: Callable[[], _Result]) -> _Result:
    """Write again if a job that no lock kept out removed our partial file as a killed job's."""
    for _ in range(_ATTEMPTS):
        try:
            return write()
        except OutputError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
    return write()


def is_in_use(folder: Path, name: str) -> bool:
    """Tell whether a job works on `name`, or was killed at it and may have left partial files."""
    return _lock_file(folder, name).exists()


def _lock_file(folder: Path, name: str) -> Path:
    return folder / f".{name}.lock"
