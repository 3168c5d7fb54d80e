"""Finding runs, each with the files that belong to it. Only names are read, never images."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.io.bids import anatomy, files, outside
from lca_pipeline.io.bids.dataset import Dataset, open_dataset, participant_labels
from lca_pipeline.io.bids.files import Listings
from lca_pipeline.io.bids.names import parse_name, without, without_extension
from lca_pipeline.io.bids.selection import (
    BoldFile,
    BoldFilter,
    Selection,
    bare_labels,
    group_by_run,
    in_space,
    no_such,
    read_filter,
    space_label,
)
from lca_pipeline.io.bids.volume import VolumeInputs, volume_beside
from lca_pipeline.io.formats import GIFTI, NIFTI, format_of, image_files
from lca_pipeline.system.text import explain_read_errors, listed

__all__ = [
    "Dataset",
    "RunInputs",
    "Selection",
    "find_runs",
    "list_participants",
    "open_dataset",
    "single_run",
]

NOT_PREPROCESSED = Notice(
    "not_preprocessed",
    "The series is raw: it was not motion-corrected or otherwise preprocessed. "
    "Give fMRIPrep's output with --derivatives if there is one.",
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunInputs:
    """The files of one decomposition. Paths are absolute, and links are not followed."""

    bold: Path
    stem: str
    entities: dict[str, str] = field(default_factory=dict)
    subject: str | None = None  # None outside a dataset, whatever the name says
    session: str | None = None
    folder: Path = Path()  # for outputs, relative to the output folder
    mask: Path | None = None
    sidecars: tuple[Path, ...] = ()  # the most general first
    events: tuple[Path, ...] = ()
    confounds: Path | None = None
    mixing: Path | None = None  # another tool's time courses, which take the place of a search
    tissue: dict[str, Path] = field(default_factory=dict)  # GM, WM and CSF, or empty
    meshes: dict[str, Path] = field(default_factory=dict)  # the left file of each kind of surface
    volume: VolumeInputs | None = None  # beside a surface series
    siblings: tuple["RunInputs", ...] = ()  # the same run in other spaces
    volumes: tuple[Path, ...] = ()  # of a series of 3D files, of which `bold` is the first
    optional: tuple[Path, ...] = ()  # other packages' files, which nobody asked for
    preprocessed: bool = True
    warnings: tuple[Notice, ...] = ()


def list_participants(dataset: Dataset) -> list[str]:
    """The labels, without `sub-`, that have a folder where series are taken from."""
    return sorted({label for root in dataset.image_roots for label in participant_labels(root)})


def find_runs(dataset: Dataset, selection: Selection) -> list[RunInputs]:
    """The selected runs in order. Raises InputError, listing what exists, if there is none."""
    bold_filter, listings = read_filter(selection.filter_file), Listings()
    subjects = _select_participants(dataset, selection)
    series = _list_series(dataset, subjects, listings)
    for kind, key, wanted in selection.labels():
        if key != "sub":
            _check_labels(kind, key, wanted, series, dataset)
    selected = [found for found in series if selection.has_labels(found.entities)]
    runs = _choose_spaces(
        group_by_run(selected, bold_filter), bold_filter, selection.space, dataset
    )
    if not runs:
        raise _nothing_matched(series, dataset)
    inputs = [_with_siblings(chosen, others, dataset, listings) for chosen, others in runs]
    if idle := sorted(set(subjects) - {run.subject for run in inputs}):
        log.warning("No run matches for %s.", _participants(idle))
    return sorted(inputs, key=lambda run: (run.folder, run.stem))


def _participants(labels: list[str]) -> str:
    return f"participant{'s' * (len(labels) > 1)} {listed(labels)}"


def _select_participants(dataset: Dataset, selection: Selection) -> list[str]:
    present, root = list_participants(dataset), dataset.image_roots[0]
    if not present:
        remedy = "Give the folder that holds sub-01, sub-02 ...; `fit` takes images outside BIDS"
        raise InputError("The folder has no participants", remedy, root)
    wanted = bare_labels(selection.participants, "sub")
    if absent := [label for label in wanted if label not in present]:
        raise no_such("participant", absent, present, root)
    only_raw = set(participant_labels(dataset.raw)) - set(present) if dataset.raw else set()
    if only_raw and not wanted:
        log.warning("Not preprocessed, so skipped: %s.", _participants(sorted(only_raw)))
    return wanted or present


def _list_series(dataset: Dataset, subjects: Sequence[str], listings: Listings) -> list[BoldFile]:
    series = []
    for subject in subjects:
        for root in dataset.image_roots:
            for folder in files.datatype_folders(root, subject, "func"):
                found = files.series_in(listings, root / folder, subject)
                series += [BoldFile(file, root, folder) for file in found]
    return series


def _check_labels(
    kind: str, key: str, wanted: list[str], series: list[BoldFile], dataset: Dataset
) -> None:
    """A misspelt label fails. One that only other participants have does not: jobs share flags."""
    present = {found.entities[key] for found in series if key in found.entities}
    absent = [label for label in wanted if label not in present]
    unknown = set(absent)
    if absent and len(absent) < len(wanted):
        for subject in list_participants(dataset):
            unknown -= {s.entities.get(key) for s in _list_series(dataset, [subject], Listings())}
            if not unknown:
                log.warning("The selected participants have no %s %s.", kind, listed(absent))
                return
    if unknown:
        raise no_such(kind, sorted(unknown), present, dataset.image_roots[0])


def _choose_spaces(
    runs: list[list[BoldFile]], bold_filter: BoldFilter, space: str | None, dataset: Dataset
) -> list[tuple[BoldFile, list[BoldFile]]]:
    """For each run that passes the filter: the series to decompose, and all of its series."""
    chosen, elsewhere = [], []
    for run in runs:
        passing = [found for found in run if bold_filter.accepts(found.named)]
        if matching := [found for found in passing if in_space(found.entities, space)]:
            chosen.append((matching[0], run))
        elif passing:
            elsewhere.append(passing)
    if elsewhere and not chosen:
        present = (space_label(found.entities) for run in elsewhere for found in run)
        raise no_such("space", [str(space)], present, dataset.image_roots[0])
    if elsewhere:
        names = [run[0].file.path.name for run in elsewhere]
        log.warning("Skipped for lack of the space %s: %s.", space, listed(names))
    return chosen


def _nothing_matched(series: list[BoldFile], dataset: Dataset) -> InputError:
    root = dataset.image_roots[0]
    if not series:
        remedy = (
            "Series are named sub-*/[ses-*/]func/*_bold.nii[.gz], .dtseries.nii or .func.gii. "
            "If fMRIPrep was run with "
            "--level minimal or resampling, it wrote none: run it with --level full. "
            "In a DataLad dataset, fetch the participants with `datalad get`"
        )
        return InputError("The selected participants have no BOLD series", remedy, root)
    values: dict[str, set[str]] = {}
    for found in series:
        for key, value in found.entities.items():
            values.setdefault(key, set()).add(value)
    present = "; ".join(f"{key}: {listed(sorted(values[key]))}" for key in values if key != "sub")
    remedy = (
        "Widen the selection. A desc other than preproc is taken only if a filter file names it"
    )
    return InputError(
        f"No series matches the selection. Those present have {present}", remedy, root
    )


def _with_siblings(
    chosen: BoldFile, series: list[BoldFile], dataset: Dataset, listings: Listings
) -> RunInputs:
    run = _gather(chosen, dataset, listings)
    siblings = {(space_label(chosen.entities), chosen.format == GIFTI): chosen}
    warnings = []
    for other in series:
        if other.is_preprocessed != chosen.is_preprocessed:
            continue
        first = siblings.setdefault((space_label(other.entities), other.format == GIFTI), other)
        if first is chosen and other is not chosen:
            text = f"{other.file.path} is the same run and space, and was not used."
            warnings.append(Notice("duplicate_series", text))
    others = [
        _gather(other, dataset, listings) for other in siblings.values() if other is not chosen
    ]
    return replace(run, siblings=tuple(others), warnings=(*run.warnings, *warnings))


def _gather(found: BoldFile, dataset: Dataset, listings: Listings) -> RunInputs:
    entities, folder = found.entities, found.folder
    preprocessed = found.is_preprocessed or found.root != dataset.raw
    warnings = [] if preprocessed else [NOT_PREPROCESSED]
    roots = list(dict.fromkeys([found.root, *dataset.roots.values()]))
    described_by = dict.fromkeys(root for root in (dataset.raw, found.root) if root)
    events = files.events_of(listings, roots, folder, entities)
    if len(events) > 1:
        names = " and ".join(path.name for path in events)
        text = f"No events are used, because {names} apply equally. Keep only one."
        warnings.append(Notice("events_not_used", text))
    elif not events and (near := files.other_events(listings, roots, folder, entities)):
        text = f"No events are used: {near[0].name} is not named as this run's table."
        warnings.append(Notice("events_not_used", text))
    place, on_surface = (listings, roots, folder, entities), found.format != NIFTI
    named = entities | {"hemi": "L"} if found.format == GIFTI else entities
    confounds = files.confounds_of(listings, found.file)
    motion = None if confounds else files.motion_of(listings, found.file)
    mask = files.mask_of(listings, found.file)
    of_cpac = mask if mask and outside.is_cpac(found.file.path, mask) else None
    return RunInputs(
        bold=found.file.path,
        stem=found.file.name.stem,
        entities=entities,
        subject=entities["sub"],
        session=entities.get("ses"),
        folder=folder,
        mask=mask or anatomy.cortex_mask_of(*place),
        sidecars=tuple(
            path
            for root in described_by
            for path in files.sidecars_of(listings, root, folder, named)
        ),
        events=tuple(events) if len(events) == 1 else (),
        confounds=confounds or motion,
        optional=tuple(filter(None, (motion, of_cpac))),
        tissue={} if on_surface else files.tissue_of(*place),
        meshes=anatomy.meshes_of(*place) if on_surface else {},
        volume=volume_beside(found.file.path, listings, roots),
        preprocessed=preprocessed,
        warnings=tuple(warnings),
    )


def single_run(
    bold: Path,
    mask: Path | None = None,
    events: Sequence[Path] = (),
    confounds: Path | None = None,
    mixing: Path | None = None,
) -> RunInputs:
    """One image with the files given. Its sidecars, and other packages' files, are found."""
    with explain_read_errors(bold):
        given = _absolute(bold)
        bold = _absolute(outside.image_in(given)) if given.is_dir() else given
        volumes = outside.volume_files(bold)
        if bold.exists():  # else the error names the file as it was given
            bold = (volumes or image_files(bold))[0]
        entities = name.entities if (name := parse_name(bold.name)) else {}
        own_folder = f"sub-{entities.get('sub')}"
        meshes, cortex, sidecars = anatomy.hcp_meshes(bold), None, []
        if root := next((top.parent for top in bold.parents[1:3] if top.name == own_folder), None):
            folder = bold.parent.relative_to(root)
            sidecars = files.sidecars_of(Listings(), root, folder, entities)
            if format_of(bold) != NIFTI:
                place = (Listings(), [root], folder, entities)
                meshes, cortex = anatomy.meshes_of(*place), anatomy.cortex_mask_of(*place)
        own_sidecar = outside.existing(bold.parent, without_extension(bold.name) + ".json")
        of_hcp = outside.existing(bold.parent, "Movement_Regressors.txt")
        timing = () if events else outside.feat_events(bold)
        motion = None if confounds or of_hcp else outside.motion_beside(bold)
        beside = None if mask else outside.mask_beside(bold)
        return RunInputs(
            bold=bold,
            stem=outside.stem_of(bold, given),
            entities=without(entities, "hemi") if format_of(bold) == GIFTI else entities,
            mask=image_files(_absolute(mask))[0] if mask else cortex or beside,
            meshes=meshes,
            volume=volume_beside(bold, Listings(), [root] if root else []),
            sidecars=tuple(dict.fromkeys(filter(None, (*sidecars, own_sidecar)))),
            events=_event_files(events) or timing or outside.condition_files(bold.parent / "EVs"),
            confounds=_absolute(confounds) if confounds else motion or of_hcp,
            mixing=_mixing_file(_absolute(mixing)) if mixing else None,
            volumes=volumes,
            optional=tuple(filter(None, (*timing, motion, beside))),
        )


def _absolute(path: Path) -> Path:
    """A DataLad file is a link into the annex, where its name and neighbours are lost."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _mixing_file(given: Path) -> Path:
    if found := outside.melodic_mix_in(given) if given.is_dir() else given:
        return found
    remedy = "Give MELODIC's .ica folder, or a table with a column for each component"
    raise InputError("The folder holds no melodic_mix", remedy, given)


def _event_files(given: Sequence[Path]) -> tuple[Path, ...]:
    found: list[Path] = []
    for path in map(_absolute, given):
        within = outside.condition_files(path) if path.is_dir() else (path,)
        if not within:
            raise InputError("The folder holds no EV files (*.txt)", "Name the files", path)
        found += filter(outside.is_condition_file, within)
    return tuple(found)
