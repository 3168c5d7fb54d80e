"""Writes that happen completely or not at all, whenever the process dies."""

import errno
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from lca_pipeline.errors import OutputError

_EXTENSION = re.compile(r"(\.nii\.gz|\.d\w+\.nii|\.\w+)?$")
_MARK = ".partial-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass
class Transaction:
    """Files that are written in full and wait to take their names together."""

    staged: dict[Path, Path] = field(default_factory=dict)  # final path: temporary, in order
    obsolete: list[Path] = field(default_factory=list)  # removed before any file is renamed

    def current(self, path: Path) -> Path:
        """Return where the newest content of `path` is now."""
        return self.staged.get(path, path)


_open_transaction: ContextVar[Transaction | None] = ContextVar("transaction", default=None)
_owner_tag = ContextVar("owner", default="")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same extension, on which to make a file or a folder.

    It takes the name `path` when the block ends or, inside `transaction()`, when that ends.
    """
    temporary = _temporary(path)
    try:
        with explain_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _flush(temporary)
            if (pending := _open_transaction.get()) is None:
                _rename(temporary, path)
            else:
                if path in pending.staged:
                    remove(pending.staged.pop(path))
                pending.staged[path] = temporary
    except BaseException:
        with suppress(OSError):
            remove(temporary)
        raise


def destination(path: Path) -> Path:
    """Return the name that a path from `atomic` will take. Any other path is returned as it is."""
    name, count = re.subn(rf"^\.(.*){re.escape(_MARK)}[0-9a-f-]+", r"\1", path.name)
    return path.with_name(name) if count else path


@contextmanager
def transaction() -> Iterator[Transaction]:
    """Hold back every `atomic` write, so that a full disk leaves the earlier result whole."""
    pending = Transaction()
    token = _open_transaction.set(pending)
    try:
        yield pending
        for path in pending.obsolete:
            with explain_write_errors(path):
                remove(path)
        for path, temporary in pending.staged.items():
            with explain_write_errors(path):
                _rename(temporary, path)
    finally:
        _open_transaction.reset(token)
        for temporary in pending.staged.values():
            with suppress(OSError):
                remove(temporary)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def own_partial_files(folder: Path, name: str) -> Iterator[None]:
    """Tag partial files as those of `name`, and first remove any that a killed job left.

    The caller holds the lock on `name`.
    """
    tag = f"{zlib.crc32(os.fsencode(name)):08x}-"
    with explain_write_errors(folder):
        for entry in folder.glob(f".*{_MARK}{tag}*"):
            remove(entry)
    token = _owner_tag.set(tag)
    try:
        yield
    finally:
        _owner_tag.reset(token)


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message with a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            cause = "cannot be written, because the disk or your quota is full"
            remedy = "Free some space and repeat the command: finished runs are kept"
        else:
            cause = f"cannot be written ({error.strerror or error})"
            remedy = "Choose an output folder that you may write to and that has room"
        raise OutputError(cause, remedy, path) from error


def _temporary(path: Path) -> Path:
    # The mark goes before the extension: writers choose the format by the extension, and a
    # pattern such as *_components.nii.gz must not match a partial file.
    mark = f"{_MARK}{_owner_tag.get()}{secrets.token_hex(3)}"
    name = _EXTENSION.sub(rf"{mark}\g<0>", path.name, count=1)
    return path.with_name(f".{name}")


def _flush(path: Path) -> None:
    """Force the files to disk. Network file systems may report a full disk only now."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file() and not file.is_symlink():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def _rename(temporary: Path, path: Path) -> None:
    if temporary.is_dir() and path.exists():
        aside = path.rename(_temporary(path))  # no rename can replace a folder that has files
        temporary.rename(path)
        remove(aside)
    else:
        temporary.replace(path)
