"""Takes files out of an export without losing them, and lists what a call changes."""

import gzip
import hashlib
import os
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from lca_pipeline.errors import OutputError
from lca_pipeline.export.destination import Target
from lca_pipeline.system.atomic import explain_write_errors
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.locks import retry_if_removed

ASIDE = ".set-aside"
SET_ASIDE = "set aside"


@dataclass
class Changes:
    """Moves and deletes files by their names within the export. A dry run only lists them."""

    target: Target
    made: dict[str, str] = field(default_factory=dict)  # what happened to each file

    def aside(self, name: str, mark: str) -> Path:
        """Return where a file with this fingerprint is set aside, under a name no tool reads."""
        return self.target.dest / ASIDE / f"{name}.{mark.rpartition(':')[2]}"

    def note_written(self, name: str) -> None:
        exists = name in self.made or os.path.lexists(self.target.dest / name)
        self.made[name] = "replace" if exists else "write"

    def set_aside(self, name: str, mark: str | None = None) -> None:
        """Move a file, if it exists, to where no reader finds it. `mark` is its fingerprint."""
        self.remove_twin(name)
        if os.path.lexists(path := self.target.dest / name):
            self._move(path, self.aside(name, mark or fingerprint(path)))
            self.made[name] = SET_ASIDE

    def restore(self, files: Mapping[str, str]) -> None:
        """Move back those of the files that are missing, and were set aside as they are listed."""
        for name, mark in files.items():
            path = self.target.dest / name
            if os.path.lexists(self.aside(name, mark)) and not os.path.lexists(path):
                self._move(self.aside(name, mark), path)
                self.made[name] = "restore"

    def remove(self, name: str) -> None:
        self.remove_twin(name)
        if os.path.lexists(self.target.dest / name):
            self.delete(self.target.dest / name)
            self.made[name] = "remove"

    def remove_twin(self, name: str) -> None:
        """Take out `X.nii` beside `X.nii.gz`: CONN unzips it once, and prefers it ever after."""
        twin = name.removesuffix(".gz")
        if name.endswith(".nii.gz") and (self.target.dest / twin).exists():
            is_same = _unzips_to(self.target.dest / name, self.target.dest / twin)
            (self.remove if is_same else self.set_aside)(twin)

    def delete(self, path: Path) -> None:
        if not self.target.dry_run and os.path.lexists(path):
            with explain_write_errors(path):
                path.unlink()
            self._prune(path)

    def _move(self, path: Path, to: Path) -> None:
        def move() -> None:
            with explain_write_errors(to):
                to.parent.mkdir(parents=True, exist_ok=True)
                path.replace(to)

        if not self.target.dry_run:
            retry_if_removed(move)  # another job may prune the new folder
            self._prune(path)

    def _prune(self, removed: Path) -> None:
        """Remove the folders that were left empty, as readers take one for a participant."""
        with suppress(OSError):
            for folder in removed.relative_to(self.target.dest).parents[:-1]:
                (self.target.dest / folder).rmdir()


def require_real_folders(dest: Path, relatives: Iterable[Path]) -> None:
    """Refuse a folder in the export that is a link, as it may lead into the input."""
    for folder in sorted({folder for path in relatives for folder in path.parents[:-1]}):
        if (dest / folder).is_symlink():
            cause = "is a link to a folder, whose files are not denoised and must not be replaced"
            raise OutputError(cause, "Remove the link, and repeat the command", dest / folder)


def _unzips_to(zipped: Path, plain: Path) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        with gzip.open(zipped) as first, plain.open("rb") as second:
            digests = {hashlib.file_digest(file, "sha1").digest() for file in (first, second)}
        return len(digests) == 1
    return False
