"""Sorts the input's files into each run's series, the files that go with them, and the rest.

Only files of known kinds are copied, and never one that may hold an uncleaned series.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.contents import (
    entities_of,
    is_confounds_table,
    is_image,
    is_never_bold,
    is_table_of_signals,
    series_name,
)
from lca_pipeline.io.bids.names import (
    SPACE_ENTITIES,
    applies_to,
    without,
    without_extension,
)
from lca_pipeline.system.text import explain_read_errors

Files = dict[Path, Path]  # by the path within the dataset: where the file is

# The series of a run differ only in these. `reg` and `filt` are C-PAC's, `variant` fMRIPrep 1.1's.
_VERSIONS = ("desc", *SPACE_ENTITIES, "hemi", "echo", "part", "reg", "filt", "variant")
FREESURFER = Path("sourcedata/freesurfer")
_OF_PARTICIPANT = re.compile(
    r"(?P<who>sub-[^_./]+)"
    r"((_[^./]+)?\.html"  # a report
    r"|(/ses-[^/]+)?(/anat|/func|/fmap|/figures)?/(?P=who)_[^./]+(\.[LR])?"
    r"\.((\w+\.)?(nii|gii)|nii\.gz|json|dtseries\.json|tsv|tsv\.gz|csv|1D|txt|h5|x5|mat|lta|svg|png|html))"
)
_OF_ALL = re.compile(
    r"(README|LICENSE)(\.md|\.rst|\.txt)?|logs/CITATION\.(md|html|tex|bib)|participants\.(tsv|json)"
    r"|((?!sub-)[a-z]+-[^_./]+_)*((bold|T1w|T2w)\.json|(events|dseg)\.(tsv|json))"
)


@dataclass
class RunFiles:
    """One run, with all its versions. Either hemisphere's file is a key of `series`."""

    entities: dict[str, str]
    series: Files = field(default_factory=dict)
    confounds: Files = field(default_factory=dict)
    others: Files = field(default_factory=dict)  # masks, references, transforms

    @property
    def name(self) -> str:
        return run_name(self.entities)

    @property
    def folder(self) -> Path:
        levels = [f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities]
        return Path(*levels, "func")

    @property
    def default_confounds(self) -> Path:
        return self.folder / f"{self.name}_desc-confounds_timeseries.tsv"

    @property
    def rewritten(self) -> list[Path]:
        """The files that an export writes anew and never takes from the input, series first."""
        files = [*self.series, *self.confounds]
        return [*files, *map(sidecar_of, files)]


@dataclass
class Holdings:
    """A participant's files in the input."""

    label: str
    runs: dict[str, RunFiles] = field(default_factory=dict)
    common: Files = field(default_factory=dict)  # anatomy, reports, inherited sidecars
    withheld: list[Path] = field(default_factory=list)  # they may hold uncleaned data
    is_removed: bool = False  # from the input and from the results

    def run_of(self, relative: Path) -> RunFiles | None:
        """Return the run that a file belongs to, if any."""
        entities = entities_of(relative)
        runs = [run for run in self.runs.values() if run.folder == relative.parent]
        fitting = [run for run in runs if applies_to(run.entities, entities)]
        return max(fitting, key=lambda run: len(run.entities), default=None)


def run_entities(path: Path) -> dict[str, str]:
    """Return the entities that all files of a run share."""
    return without(entities_of(path), *_VERSIONS)


def run_name(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{without_extension(path.name)}.json")


def is_known(relative: Path) -> bool:
    """Whether a file is of a kind that readers need, and that holds nobody else's data."""
    name = relative.as_posix()
    return bool(_OF_ALL.fullmatch(name) or _OF_PARTICIPANT.fullmatch(name))


@dataclass(frozen=True)
class Inventory:
    """The input's folders. If several have a file of the same name, the first one's is used."""

    roots: Sequence[Path]
    with_freesurfer: bool = False

    @cached_property
    def _tops(self) -> dict[str | None, list[tuple[Path, Path]]]:
        """The entries at the top, and FreeSurfer's, with their roots, grouped by participant."""
        tops: dict[str | None, list[tuple[Path, Path]]] = {}
        folders = [Path(), Path("logs"), *([FREESURFER] if self.with_freesurfer else [])]
        for root in self.roots:
            for name in (folder / name for folder in folders for name in _listing(root / folder)):
                owner = re.match(r"sub-([^_.]+)", name.name)
                tops.setdefault(owner[1] if owner else None, []).append((root, name))
        return tops

    def shared(self) -> Files:
        """Return the files of no participant that readers need."""
        tops = reversed(self._tops.get(None, []))
        return {name: root / name for root, name in tops if is_known(name)}

    def participant(self, label: str, known: Iterable[str] = ()) -> Holdings:
        """Return a participant's files, sorted into runs. The `known` runs may have no series."""
        files: Files = {}
        for root, name in self._tops.get(label, []):
            files = {relative: root / relative for relative in _walk(root, name)} | files
        found = Holdings(label, {name: RunFiles(entities_of(Path(name))) for name in known})
        for relative in sorted(files):
            if _is_series(relative, files[relative], label):
                new = RunFiles(run_entities(relative))
                found.runs.setdefault(new.name, new).series[relative] = files.pop(relative)
        for relative in sorted(files):
            run = found.run_of(relative) if is_confounds_table(relative) else None
            if run and applies_to(run_entities(relative), run.entities):
                run.confounds[relative] = files.pop(relative)
        rewritten = {name for run in found.runs.values() for name in run.rewritten}
        for relative in sorted(files.keys() - rewritten):
            run = found.run_of(relative)
            is_taken = is_known(relative) or relative.is_relative_to(FREESURFER)
            if is_taken and not _may_be_uncleaned(relative, files[relative]):
                (run.others if run else found.common)[relative] = files[relative]
            elif "log" not in relative.parts:  # fMRIPrep's, which name paths and other people
                found.withheld.append(relative)
        return found


def _listing(folder: Path) -> list[str]:
    with explain_read_errors(folder):
        names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208
    return sorted(name for name in names if not name.startswith("."))


def _walk(root: Path, relative: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield every file, also behind links to folders. A dangling link counts as a file."""
    path = root / relative
    if not path.is_dir():
        yield relative
    elif not any(folder.is_relative_to(path.resolve()) for folder in (root, *above)):
        for name in _listing(path):
            yield from _walk(root, relative / name, (*above, path.resolve()))


def _is_series(relative: Path, source: Path, label: str) -> bool:
    entities, name = entities_of(relative), series_name(relative)
    if not name or entities.get("sub") != label or relative.parent != RunFiles(entities).folder:
        return False
    # C-PAC's mean image is named as a series.
    return name.entities.get("desc", "preproc") == "preproc" or not _is_one_volume(source)


def _may_be_uncleaned(relative: Path, source: Path) -> bool:
    """Whether a file may hold signals of the uncleaned series: an image, or a table of them."""
    if not is_image(relative):
        is_array = re.search(r"_bold\.(?!json|dtseries\.json|svg|png|html)", relative.name)
        return bool(is_array) or is_table_of_signals(relative)
    return not (is_never_bold(relative) or _is_one_volume(source))


def _is_one_volume(image: Path) -> bool:
    from lca_pipeline.io.images.header import read_header

    with suppress(InputError):
        return read_header(image).n_volumes == 1
    return False
