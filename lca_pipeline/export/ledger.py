"""Lists the files that an export wrote, so that they are updated and a user's own are kept."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, model_validator

from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import OutputError
from lca_pipeline.system.atomic import explain_write_errors

LEDGERS = ".lca-fmri"
METHOD, FITS = "the method", "the fit"  # keys of `Entries.cleaning`


class Entries(BaseModel):
    files: dict[str, str] = {}  # the fingerprint or link target of each file that we made
    cleaning: dict[str, Any] = {}  # the method, and the fits and labels that denoised a run
    inputs: dict[str, str] = {}  # the fingerprint of each file that was read, by its name
    left_out: dict[str, str] = {}  # the series that could not be denoised, with the cause

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, content: Any) -> Any:
        """Split release 0.3's `basis` into the cleaning and the inputs."""
        if not isinstance(content, dict) or not (basis := content.get("basis")):
            return content
        cleaning = {key: basis[key] for key in (METHOD, FITS, "the timing")}
        cleaning["the labels"] = [noise for noise, _ in basis["the labels"]]
        inputs = {name: mark for name, mark in basis.items() if not name.startswith("the ")}
        return content | {"cleaning": cleaning, "inputs": inputs}


@dataclass(frozen=True)
class Ledger:
    """The entries of one run, of one participant's other files, or of those that all share."""

    dest: Path
    kind: str  # "runs" or "links"
    name: str  # a run's, sub-LABEL, or "all-participants"

    @property
    def path(self) -> Path:
        """The ledger's file. It has no `sub-`, so no search for a participant's files finds it."""
        bare = self.name.removeprefix("sub-")
        return self.dest / LEDGERS / bare.partition("_")[0] / f"{bare}.{self.kind}"

    @property
    def lock(self) -> tuple[Path, str]:
        return self.path.parent, self.path.name

    def read(self) -> Entries:
        """Return the entries. A missing or damaged ledger has none, so its files are made again."""
        try:
            entries = Entries.model_validate_json(self.path.read_bytes())
        except (OSError, ValidationError, KeyError, TypeError):
            return Entries()
        paths = [Path(name) for name in entries.files]
        return Entries() if any(p.is_absolute() or ".." in p.parts for p in paths) else entries

    def write(self, entries: Entries) -> None:
        """Store the entries, or remove the ledger if they list no file."""
        if not entries.files:
            discard(self.dest, [self.path])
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
    """Delete those of the files that exist."""
    for path in (dest / relative for relative in relatives):
        with explain_write_errors(path):
            path.unlink(missing_ok=True)


def prune(dest: Path, removed: Iterable[Path]) -> None:
    """Remove the folders that these files left empty, as readers take one for a participant."""
    folders = {folder for path in removed for folder in path.parents[:-1]}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            (dest / folder).rmdir()
