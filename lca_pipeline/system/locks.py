"""Keeping jobs apart, in ways that a killed job cannot block the next.

On many clusters `flock` holds within one node only, or not at all. So `locked` guards only what
belongs to one participant, and what all jobs share is written in a `turn`.
"""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from lca_pipeline.errors import OutputError
from lca_pipeline.system.atomic import explain_write_errors, own_partial_files
from lca_pipeline.system.console import log

PATIENCE = 10.0  # seconds after which a turn is taken to be a killed job's
_ATTEMPTS = 20
_Result = TypeVar("_Result")


@contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """Waits until no other job works on `name` in `folder`, and keeps the others out."""
    path = _lock_file(folder, name)
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, name)
    try:
        with own_partial_files(folder, name):
            yield
    finally:
        if sys.platform == "win32":  # it removes no open file, and holds no lock
            os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


@contextmanager
def hold_briefly(folder: Path, name: str) -> Iterator[None]:
    """For a moment's work. Making a file exclusively is atomic across nodes, without `flock`."""
    path = _lock_file(folder, name)
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _wait_for_turn(path)
    try:
        with own_partial_files(folder, name):
            yield
    finally:
        with suppress(OSError):
            path.unlink()


def retry_if_removed(write: Callable[[], _Result]) -> _Result:
    """Writes again if a job that no lock kept out took our partial file for a killed job's."""
    for _ in range(_ATTEMPTS):
        try:
            return write()
        except OutputError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
    return write()


def is_in_use(folder: Path, name: str) -> bool:
    """Whether a job is at work on `name`, or was killed at it and may have left partial files."""
    return _lock_file(folder, name).exists()


def _lock_file(folder: Path, name: str) -> Path:
    return folder / f".{name}.lock"


def _wait_for_turn(path: Path) -> None:
    holder, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            return path.touch(exist_ok=False)
        with suppress(FileNotFoundError):
            status = path.lstat()
            # By our own clock: the file server's may differ.
            if (now := (status.st_ino, status.st_mtime_ns)) != holder:
                holder, since = now, time.monotonic()
            elif time.monotonic() - since > PATIENCE:
                path.unlink()
        time.sleep(0.05)


def _acquire(path: Path, name: str) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _wait_for(descriptor, name)
            # The last holder removed the file, and a lock on a removed file excludes nobody.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
        except BaseException as error:
            if not (isinstance(error, OSError) and error.errno == errno.ESTALE):
                os.close(descriptor)
                raise
        os.close(descriptor)


def _wait_for(descriptor: int, name: str) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            log.info("%s: waiting for another job that is writing it", name)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        if error.errno == errno.ESTALE:
            raise
        # Each system has its own number for this: ENOSYS, ENOLCK, ENOTSUP, or 524 on a Cray.
        log.warning("%s: this file system has no locks. Do not start two jobs on it", name)
