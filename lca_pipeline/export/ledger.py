"""Which files of an export are ours, so that they are updated and a user's own are left alone."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import OutputError
from lca_pipeline.system.atomic import explain_write_errors

LEDGERS = ".lca-fmri"


class Entries(BaseModel):
    files: dict[str, str] = {}  # the fingerprint or link target of each file that we made
    basis: dict[str, Any] = {}  # what a run's files were made from
    left_out: dict[str, str] = {}  # the series that could not be cleaned, with the cause


@dataclass(frozen=True)
class Ledger:
    """The entries of one run, of one participant's other files, or of those that all share."""

    dest: Path
    kind: str  # "runs" or "links"
    name: str  # a run's, sub-LABEL, or "all-participants"

    @property
    def path(self) -> Path:
        """Without `sub-`, so that no search for a participant's files finds it."""
        bare = self.name.removeprefix("sub-")
        return self.dest / LEDGERS / bare.partition("_")[0] / f"{bare}.{self.kind}"

    @property
    def lock(self) -> tuple[Path, str]:
        return self.path.parent, self.path.name

    def read(self) -> Entries:
        """Return the entries. A missing or damaged ledger has none, so its files are made again."""
        try:
            entries = Entries.model_validate_json(self.path.read_bytes())
        except (OSError, ValidationError):
            return Entries()
        paths = [Path(name) for name in entries.files]
        return Entries() if any(p.is_absolute() or ".." in p.parts for p in paths) else entries

    def write(self, entries: Entries) -> None:
        if not entries.files:
            with explain_write_errors(self.path):
                self.path.unlink(missing_ok=True)
        elif entries != self.read():
            write_json(self.path, entries)


def ledgers(dest: Path, kind: str, participants: Sequence[str] = ()) -> list[Ledger]:
    """Return the ledgers of one kind, of these participants or of all."""
    folders = [dest / LEDGERS / label for label in participants] or (dest / LEDGERS).glob("*")
    paths = sorted(path for folder in folders for path in folder.glob(f"[!.]*.{kind}"))
    return [Ledger(dest, kind, f"sub-{path.stem}") for path in paths]


def require_real_folders(dest: Path, relatives: Iterable[Path]) -> None:
    """Refuse a folder in the export that is a link, as it may lead into the input."""
    for folder in sorted({folder for path in relatives for folder in path.parents[:-1]}):
        if (dest / folder).is_symlink():
            cause = "is a link to a folder, whose files are not denoised and must not be replaced"
            raise OutputError(cause, "Remove the link, and repeat the command", dest / folder)


def discard(dest: Path, relatives: Iterable[Path]) -> None:
    for path in (dest / relative for relative in relatives):
        with explain_write_errors(path):
            path.unlink(missing_ok=True)


def prune(dest: Path, removed: Iterable[Path]) -> None:
    """Remove the folders that these files left empty: a reader takes one for a participant."""
    folders = {folder for path in removed for folder in path.parents[:-1]}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            (dest / folder).rmdir()
