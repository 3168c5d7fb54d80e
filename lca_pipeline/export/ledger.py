"""Lists the files that an export wrote, so that they are updated and a user's own are kept."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, model_validator

from lca_pipeline.derivatives.freshness import differences
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.system.atomic import explain_write_errors
from lca_pipeline.system.checksums import UNREADABLE

LEDGERS = ".lca-fmri"
COPIES = "links"  # the kind of ledger, as release 0.3 named it
METHOD, FITS = "the method", "the fit"  # keys of `Entries.cleaning`


class Entries(BaseModel):
    files: dict[str, str] = {}  # the fingerprint of each file that we made
    cleaning: dict[str, Any] = {}  # the method, and the fits and labels that denoised a run
    inputs: dict[str, str] = {}  # the fingerprint of each file that was read, by its name
    left_out: dict[str, str] = {}  # the series that could not be denoised, with the cause

    def is_contradicted_by(self, now: "Entries") -> bool:
        """Whether the files are known to be out of date. What one side lacks proves nothing."""
        before, after = (each.cleaning | each.inputs for each in (self, now))
        return any(key in before and key in after for key in differences(before, after))

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, content: Any) -> Any:
        """Split release 0.3's `basis` into the cleaning and the inputs."""
        if not isinstance(content, dict) or not (basis := content.get("basis")):
            return content
        cleaning = {key: basis[key] for key in (METHOD, FITS, "the timing")}
        cleaning["the labels"] = [noise for noise, _ in basis["the labels"]]
        marks = {name: mark for name, mark in basis.items() if not name.startswith("the ")}
        inputs = {name: mark for name, mark in marks.items() if mark != UNREADABLE}
        return content | {"cleaning": cleaning, "inputs": inputs}


@dataclass(frozen=True)
class Ledger:
    """The entries of one run, of one participant's other files, or of those that all share."""

    dest: Path
    kind: str  # "runs" or COPIES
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

    def is_exported(self) -> bool:
        """Whether any of the files is under its name, and not missing or set aside."""
        return any(os.path.lexists(self.dest / name) for name in self.read().files)

    def write(self, entries: Entries) -> None:
        """Store the entries, or remove the ledger if they list no file."""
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
