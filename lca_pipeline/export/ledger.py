"""Which files of an export are ours, so that they are updated and a user's own are left alone."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import InputError, OutputError
from lca_pipeline.system.atomic import atomic, explained, owning
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_start

LEDGERS = ".lca-fmri"


class Entries(BaseModel):
    files: dict[str, str] = {}  # the `mark` of each file that we made, by its path in the export
    basis: dict[str, Any] = {}  # what a run's files were made from
    left_out: dict[str, str] = {}  # the series that could not be cleaned, with the cause


@dataclass(frozen=True)
class Ledger:
    """The entries of one run, of one participant's other files, or of those that all share."""

    dest: Path
    kind: str  # "runs", "participants" or "dataset"
    name: str

    @property
    def path(self) -> Path:
        return self.dest / LEDGERS / self.kind / f"{self.name}.json"

    def read(self) -> Entries:
        """Return the entries. A missing or damaged ledger has none, so its files are made again."""
        try:
            entries = Entries.model_validate_json(self.path.read_bytes())
        except (OSError, ValidationError):
            return Entries()
        is_inside = (
            not (p := Path(name)).is_absolute() and ".." not in p.parts for name in entries.files
        )
        return entries if all(is_inside) else Entries()

    def write(self, entries: Entries) -> None:
        if not entries.files:
            with explained(self.path):
                self.path.unlink(missing_ok=True)
        elif entries != self.read():
            write_json(self.path, entries)


def ledgers(dest: Path, kind: str) -> list[Ledger]:
    paths = sorted((dest / LEDGERS / kind).glob("sub-*.json"))
    return [Ledger(dest, kind, path.stem) for path in paths]


def mark(path: Path) -> str:
    """Return what tells a file from another: a link's target, or else a fingerprint."""
    return f"-> {path.readlink()}" if path.is_symlink() else fingerprint(path)


def require_real_folders(dest: Path, relatives: Iterable[Path]) -> None:
    """Refuse a folder in the export that is a link, as it may lead into the input."""
    for folder in sorted({folder for path in relatives for folder in path.parents[:-1]}):
        if (dest / folder).is_symlink():
            cause = "is a link to a folder, whose files are not cleaned and must not be replaced"
            raise OutputError(cause, "Remove the link, and repeat the command", dest / folder)


def discard(dest: Path, relatives: Iterable[Path]) -> None:
    for path in (dest / relative for relative in relatives):
        with explained(path):
            path.unlink(missing_ok=True)


def carry(ledger: Ledger, files: Mapping[Path, Path], copy: bool) -> None:
    """Link or copy the files, and remove those of ours that are no longer among them."""
    dest, before = ledger.dest, ledger.read().files
    gone = [Path(name) for name in before if Path(name) not in files]
    require_real_folders(dest, [*files, *gone])
    for folder in {dest / relative.parent for relative in files}:
        with owning(folder, ledger.name):  # removes what a killed job left
            pass
    discard(dest, [path for path in gone if mark(dest / path) == before[path.as_posix()]])
    marks = {}
    with owning(dest, ledger.name):
        for relative, source in files.items():
            if made := _place(dest / relative, source, copy, before.get(relative.as_posix())):
                marks[relative.as_posix()] = made
    ledger.write(Entries(files=marks))
    prune(dest, gone)


def is_carried(ledger: Ledger, files: Mapping[Path, Path], copy: bool) -> bool:
    """Whether `carry` has nothing to do."""
    is_listed = ledger.read().files.keys() == {relative.as_posix() for relative in files}
    return is_listed and all(_is_current(ledger.dest / to, of, copy) for to, of in files.items())


def prune(dest: Path, removed: Iterable[Path]) -> None:
    """Remove the folders that these files left empty: a reader takes one for a participant."""
    folders = {folder for path in removed for folder in path.parents[:-1]}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            (dest / folder).rmdir()


def _place(path: Path, source: Path, copy: bool, ours: str | None) -> str | None:
    """Return the file's mark, or None if it is not ours."""
    if _is_current(path, source, copy):
        return ours if ours and copy and not ours.startswith("->") else mark(path)
    if os.path.lexists(path) and mark(path) != ours and not _is_same(path, source):
        log.warning(
            "%s is not as lca-fmri made it, and is kept. Delete it to get the input's.", path
        )
        return None
    if copy:
        try:
            read_start(source, 64)
        except InputError as error:
            log.warning("Not copied: %s", error)
            discard(path.parent, [Path(path.name)])
            return None
    with atomic(path) as temporary:  # a rename replaces a link, where opening would follow it
        if copy:
            status = source.stat()
            shutil.copyfile(source, temporary)
            os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
        else:
            temporary.symlink_to(_link_target(path, source))
    return mark(path)


def _is_current(path: Path, source: Path, copy: bool) -> bool:
    if not copy:
        return path.is_symlink() and path.readlink() == _link_target(path, source)
    with suppress(OSError):
        made, given = path.lstat(), source.stat()
        is_alike = (made.st_size, made.st_mtime_ns) == (given.st_size, given.st_mtime_ns)
        return is_alike and not os.path.samestat(made, given) and not path.is_symlink()
    return False


def _is_same(path: Path, source: Path) -> bool:
    """Whether nothing is lost with the file: it is a dead link, or has the source's content."""
    return not path.exists() or fingerprint(path) == fingerprint(source)


def _link_target(path: Path, source: Path) -> Path:
    """Relative within one tree, so that a study can be moved, or mounted in a container."""
    shares_tree = path.parts[:2] == source.parts[:2]
    return Path(os.path.relpath(source, path.parent)) if shares_tree else source
