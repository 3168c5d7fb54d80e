"""Listing a participant's files, and matching a series with the files that belong to it."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from lca_pipeline.io.bids.names import (
    SPACE_ENTITIES,
    VOLUME_EXTENSIONS,
    BidsName,
    applies_to,
    parse_name,
    translated,
    without,
)
from lca_pipeline.io.formats import CIFTI, GIFTI, NIFTI, format_of, image_files
from lca_pipeline.system.text import explain_read_errors

TISSUES = ("GM", "WM", "CSF")
# Series that differ only in these were acquired together, and share events, motion and mask.
_FIRST_OF_SEVERAL = {"echo": "1", "part": "mag"}
_SERIES_EXTENSIONS = (*VOLUME_EXTENSIONS, CIFTI.series_extension, GIFTI.series_extension)
_OWN_SPACES = ("T1w", "T2w", "anat", "ACPC", "individual", "session", "bold", "boldref", "func")
# C-PAC's names for the nuisance regression and the motion filter. Neither moves the head.
_STRATEGY = ("reg", "filt")
# By `desc`, of C-PAC and of ABCD-BIDS. Filtered motion lacks the breathing that artifacts follow.
_MOTION_FILES = (
    *("movementParametersUnfiltered", "movementParameters"),
    *(None, "includingFD", "filtered", "filteredincludingFD"),
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BidsFile:
    path: Path
    name: BidsName

    @property
    def entities(self) -> dict[str, str]:
        return self.name.entities


@dataclass
class Listings:
    """The folders that were looked at, each read once. Links count even if never fetched."""

    _files: dict[Path, list[BidsFile]] = field(default_factory=dict)

    def files(self, folder: Path, suffix: str) -> list[BidsFile]:
        if folder not in self._files:
            parsed = ((name, parse_name(translated(name))) for name in names_in(folder))
            self._files[folder] = [BidsFile(folder / text, name) for text, name in parsed if name]
        return [file for file in self._files[folder] if file.name.suffix == suffix]

    def along(self, root: Path, relative: Path, suffix: str) -> list[BidsFile]:
        """The files from the root down to `root / relative`, in that order."""
        folders = [root / folder for folder in (*reversed(relative.parents), relative)]
        return [file for folder in folders for file in self.files(folder, suffix)]


def names_in(folder: Path) -> list[str]:
    with explain_read_errors(folder):
        try:
            return sorted(os.listdir(folder))  # noqa: PTH208 (a root has thousands of names)
        except (FileNotFoundError, NotADirectoryError):
            return []


def datatype_folders(root: Path, subject: str, datatype: str) -> list[Path]:
    """A participant's `func` or `anat` folders, relative to the root."""
    top = Path(f"sub-{subject}")
    sessions = [top / name for name in names_in(root / top) if name.startswith("ses-")]
    return [level / datatype for level in (top, *sessions) if datatype in names_in(root / level)]


def series_in(listings: Listings, folder: Path, subject: str) -> Iterator[BidsFile]:
    """The BOLD series in a folder. One that has to be passed over is logged."""
    endings = tuple(f"_bold{extension}" for extension in _SERIES_EXTENSIONS)
    for name in names_in(folder):
        if name.startswith("sub-") and name.endswith(endings) and not parse_name(name):
            log.warning("%s is skipped: its name is not in BIDS form.", folder / name)
    every = listings.files(folder, "bold")
    series = (_as_pair(file) for file in every if file.name.extension in _SERIES_EXTENSIONS)
    for file in {file.path: file for file in series}.values():
        if file.entities.get("sub") == subject:
            yield file
        else:
            log.warning("%s is skipped: its name does not have sub-%s.", file.path, subject)


def _as_pair(file: BidsFile) -> BidsFile:
    """Both hemispheres are one series, with the left one's path and no `hemi`."""
    if format_of(file.path) != GIFTI:
        return file
    name = replace(file.name, entities=without(file.entities, "hemi"))
    return BidsFile(image_files(file.path)[0], name)


def sidecars_of(
    listings: Listings, root: Path, relative: Path, entities: Mapping[str, str], of: str = "bold"
) -> list[Path]:
    """The JSON files that a series, or its "events", inherit, the most general first."""
    files = listings.along(root, relative, of)
    files = [file for file in files if file.name.extension in (".json", ".dtseries.json")]
    found = _inherited(files, entities)
    return [file.path for file in sorted(found, key=lambda file: _nearness(file, entities))]


def events_of(
    listings: Listings, roots: Sequence[Path], relative: Path, entities: Mapping[str, str]
) -> list[Path]:
    """The nearest events file of any root. Several, if no rule chooses between them."""
    ranked = []
    for order, root in enumerate(roots):
        files = listings.along(root, relative, "events")
        files = [file for file in files if file.name.extension == ".tsv"]
        for file in _inherited(files, entities):
            depth, *specificity = _nearness(file, entities)
            ranked.append(((depth - len(root.parts), *specificity, -order), file.path))
    return [path for rank, path in ranked if rank == max(ranked)[0]]


def other_events(
    listings: Listings, roots: Sequence[Path], relative: Path, entities: Mapping[str, str]
) -> list[Path]:
    """Events of the same task in the run's folder, whatever their other entities and format."""
    return [
        file.path
        for root in roots
        for file in listings.files(root / relative, "events")
        if file.entities.get("task") == entities.get("task") and file.name.extension != ".json"
    ]


def _inherited(files: list[BidsFile], entities: Mapping[str, str]) -> list[BidsFile]:
    """The files that apply. Those of the first echo also serve the echoes' combination."""
    is_derived = "desc" in entities or "space" in entities
    wanted = {**_FIRST_OF_SEVERAL, **entities} if is_derived else entities
    return [file for file in files if applies_to(file.entities, wanted)]


def _nearness(file: BidsFile, entities: Mapping[str, str]) -> tuple[int, int, int]:
    """Folder depth, then entities in common, then those that are also spelt alike."""
    shared = [key for key in file.entities if key in entities]
    spelt_alike = sum(file.entities[key] == entities[key] for key in shared)
    borrowed = len(file.entities) - len(shared)
    return len(file.path.parts), len(shared), spelt_alike - borrowed


def mask_of(listings: Listings, series: BidsFile) -> Path | None:
    """The brain mask of this very run, space and resolution."""
    if format_of(series.path) != NIFTI:
        return None
    masks = [
        _in_native_space(file)
        for file in listings.files(series.path.parent, "mask")
        if file.name.extension in VOLUME_EXTENSIONS
        and file.entities.get("desc", "brain") in ("brain", "bold")  # the second is C-PAC's
        and file.entities.get("label", "brain") == "brain"
    ]
    masks.sort(key=lambda file: file.entities.get("desc") != "brain")
    return _of_same_run(masks, _in_native_space(series), ignoring=("desc", "label", *_STRATEGY))


def _in_native_space(file: BidsFile) -> BidsFile:
    """C-PAC writes `space-bold` in the name of a mask whose series names no space."""
    if file.entities.get("space") != "bold":
        return file
    return replace(file, name=replace(file.name, entities=without(file.entities, "space")))


def confounds_of(listings: Listings, series: BidsFile) -> Path | None:
    tables = [
        file
        for suffix in ("timeseries", "regressors")
        for file in listings.files(series.path.parent, suffix)
        if file.name.extension == ".tsv" and file.entities.get("desc") == "confounds"
    ]
    return _of_same_run(tables, series, ignoring=("desc", *SPACE_ENTITIES))


def motion_of(listings: Listings, series: BidsFile) -> Path | None:
    """The motion parameters that C-PAC or ABCD-BIDS wrote for this run."""
    found = [
        file
        for description in _MOTION_FILES
        for file in listings.files(series.path.parent, "motion")
        if file.name.extension in (".1D", ".tsv") and file.entities.get("desc") == description
    ]
    return _of_same_run(found, series, ignoring=("desc", *SPACE_ENTITIES, *_STRATEGY))


def _of_same_run(files: list[BidsFile], series: BidsFile, ignoring: Sequence[str]) -> Path | None:
    """Masks and confounds are never inherited: another run's would be silently wrong."""
    required = without(series.entities, *ignoring, *_FIRST_OF_SEVERAL)
    allowed = _FIRST_OF_SEVERAL | series.entities
    found = [
        file
        for file in files
        if applies_to(required, file.entities)
        and applies_to(without(file.entities, *ignoring), allowed)
    ]
    own = without(series.entities, "desc").items()
    found.sort(key=lambda file: -len(file.entities.items() & own))
    return found[0].path if found else None


def anat_folders(root: Path, relative: Path, subject: str, in_template: bool = False) -> list[Path]:
    """Those that may serve a series in `relative`, its own session's first."""
    own, folders = relative.parent / "anat", datatype_folders(root, subject, "anat")
    # Each session may have a T1w space of its own, so another session's is used only if alone.
    any_serves = in_template or len(folders) == 1
    usable = [folder for folder in folders if any_serves or folder == own or len(folder.parts) == 2]
    return [root / folder for folder in sorted(usable, key=lambda folder: folder != own)]


def tissue_of(
    listings: Listings, roots: Sequence[Path], relative: Path, entities: Mapping[str, str]
) -> dict[str, Path]:
    """The participant's tissue probability maps in the series' space: all three, or none."""
    if "space" not in entities:
        return {}
    spaces = (
        (None, entities["space"]) if entities["space"] in ("T1w", "anat") else (entities["space"],)
    )
    in_template = entities["space"] not in _OWN_SPACES
    for root in roots:
        for folder in anat_folders(root, relative, entities["sub"], in_template):
            maps = [
                file
                for file in listings.files(folder, "probseg")
                if file.name.extension in VOLUME_EXTENSIONS
                and file.entities.get("space") in spaces
                and file.entities.get("cohort") == entities.get("cohort")
            ]
            maps.sort(key=lambda file: file.entities.get("res") == entities.get("res"))
            found = {file.entities.get("label"): file.path for file in maps}
            if all(tissue in found for tissue in TISSUES):
                return {tissue: found[tissue] for tissue in TISSUES}
    return {}
