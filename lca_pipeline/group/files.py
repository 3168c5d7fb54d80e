"""What the group level finds, and the files under `group/` that hold it."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.freshness import changed_files, differences
from lca_pipeline.derivatives.names import RunPaths, component_names
from lca_pipeline.derivatives.record import Record, write_json
from lca_pipeline.errors import InputError
from lca_pipeline.fmri.maps.atlas import NETWORK_DESCRIPTIONS
from lca_pipeline.fmri.metrics.describe import threshold_maps
from lca_pipeline.fmri.space import Space
from lca_pipeline.group.order import Order
from lca_pipeline.group.outliers import ACROSS_TASKS, MEASURES, OF_DENOISING, RunMeasure
from lca_pipeline.group.reduction import PRESENT_R, GroupComponents, Matches
from lca_pipeline.io.formats import FORMATS
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import read_maps, read_space
from lca_pipeline.io.tabular.tables import read_table
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.text import read_json

PAGE = "group.html"
FOLDER = "group"
TABLE = f"{FOLDER}/runs.tsv"
BENEFIT = f"{FOLDER}/benefit.tsv"
METHODS = f"{FOLDER}/methods.md"
_MAPS = "|".join(re.escape(each.maps_extension) for each in FORMATS)
_OF_A_SPACE = re.compile(  # every file of the group components, and none that a user adds
    r"(hemi-[LR]_)?space-[^_]+(_(cohort|res|den|rec)-[^_]+)*_desc-lca(Thresholded)?_"
    rf"((components|mask)({_MAPS})|components\.json"
    r"|(connectomes|matches|metrics)\.(tsv|json))"
)

Cell = str | float | bool | None
Named = tuple[list[str], NDArray[np.float64]]  # by an atlas: names, "" for none, and overlaps

_SETTINGS = {"group_components", "density", "df", "random_seed", "threshold"}
_IDENTITY = {
    "participant_id": "The participant.",
    "run": "The stem that the run's output files start with.",
    "session": "The session's label.",
    "task": "The task's label.",
    "space": "The space of the decomposition, with its cohort, resolution and density.",
    "status": "done, failed (its latest attempt, or its files are damaged) or missing (no result).",
    "cause": "Why a run is not done.",
    "outliers": "The measures that stand out among the runs: motion and benefit among all, and "
    "the others within the task and space.",
    "converged": "Whether the fit converged.",
}
_NOTES = {
    "warnings": "The run's warnings.",
    "report": "The participant's report.",
    "denoising_method": "The method that the measures of cleaning are for.",
    "concerns": "The kinds of warning that put the run's result in doubt.",
    "n_in_doubt": "The labels in doubt that nobody has confirmed or edited.",
    "reviewed": "Whether a person has reviewed the run's labels.",
}
_MATCHES = {
    "participant_id": _IDENTITY["participant_id"],
    "run": _IDENTITY["run"],
    "group_component": "The group component.",
    "component": "The run's signal component that is most like it; n/a if the run has none.",
    "r": "The correlation of the two maps over the shared voxels.",
    "present": f"Whether the two are each other's best match, with |r| of {PRESENT_R} or more "
    "even when the participant's own part is taken out of the group map.",
}
_METRICS = {
    "component": "The group component.",
    "negentropy": "Mean log-likelihood per voxel, as a gain over the Gaussian.",
    "n_participants": "Participants in at least one of whose runs it is present.",
    "n_runs": "Runs in which it is present.",
    "mean_r": "Mean |r| with those runs' maps.",
}


@dataclass(frozen=True, slots=True)
class RunRow:
    """One run of the study. Only a run that is done has the fields from `paths` on."""

    subject: str
    stem: str  # empty for a participant who has no run at all
    entities: Mapping[str, str]
    status: Literal["done", "failed", "missing"]
    cause: str = ""
    report: str = ""  # the name of the participant's page, if there is one
    paths: RunPaths | None = None
    values: Mapping[str, float] = field(default_factory=dict)  # by measure; NaN if it has none
    signal: tuple[int, ...] = ()  # components, from 0
    converged: bool | None = None
    warnings: tuple[str, ...] = ()
    outliers: Mapping[str, str] = field(default_factory=dict)  # the reasons, by measure
    n_in_doubt: int | None = None
    denoising_method: str = ""
    concerns: Mapping[str, str] = field(default_factory=dict)  # by their kind
    record: Record | None = None  # with the labels in force
    order: Order | None = field(default=None, compare=False)  # if it differs from the group's

    @property
    def stored(self) -> RunPaths:
        """The files of a run that is done."""
        assert self.paths is not None
        return self.paths

    @property
    def result(self) -> Record:
        """The record of a run that is done."""
        assert self.record is not None
        return self.record

    @property
    def space(self) -> str:
        """The space as in a file name, such as `space-X_res-2`; empty for the native space."""
        keys = ("space", "cohort", "res", "den")
        return "_".join(f"{key}-{self.entities[key]}" for key in keys if key in self.entities)

    @property
    def name(self) -> str:
        """The stem without the space."""
        return self.stem.removesuffix(f"_{self.space}") or f"sub-{self.subject}"

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    def peers(self, measure: RunMeasure) -> tuple[str, str]:
        """Name the runs among which this one's measure is compared, and their denoising method."""
        kind = (self.task and f"task-{self.task}", self.space or "native space")
        title = "All runs" if measure.name in ACROSS_TASKS else " · ".join(filter(None, kind))
        return title, self.denoising_method if measure.name in OF_DENOISING else ""


@dataclass(frozen=True)
class Prevalence:
    """How widely one group component is found."""

    # The run and the component, from 0, of each participant who has it; the best match is first.
    having: tuple[tuple[RunRow, int], ...]
    n_runs: int
    mean_r: float


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """The group components of one standard space."""

    paths: RunPaths
    components: GroupComponents
    shared: Space
    mean: NDArray[np.float32]  # a background for pictures
    prevalence: tuple[Prevalence, ...]
    participants: tuple[str, ...]
    n_runs: int
    chance: float | None = None  # the count of participants that `auto` required
    named: Named | None = None


def matches_path(paths: RunPaths) -> Path:
    return paths.folder / f"{paths.stem}_desc-lca_matches.tsv"


def write_runs(output_dir: Path, rows: Iterable[RunRow]) -> None:
    columns = _IDENTITY | {measure.name: measure.description for measure in MEASURES} | _NOTES
    write_table(output_dir / TABLE, columns, map(_run_cells, rows))


def write_matches(group: GroupMaps, rows: list[RunRow], matches: Mapping[str, Matches]) -> None:
    names = component_names(len(group.prevalence))

    def cells(row: RunRow) -> Iterator[list[Cell]]:
        own_names, found = component_names(max(row.signal, default=0) + 1), matches.get(row.stem)
        for number, name in enumerate(names):
            match: list[Cell] = [None, None, False]
            if found:
                own = own_names[row.signal[found.index[number]]]
                match = [own, round(float(found.r[number]), 4), bool(found.present[number])]
            yield [f"sub-{row.subject}", row.stem, name, *match]

    write_table(matches_path(group.paths), _MATCHES, (line for row in rows for line in cells(row)))


def write_group_maps(group: GroupMaps, like: ImageInfo, settings: Settings) -> None:
    paths, maps = group.paths, group.components.maps
    names = component_names(len(maps))
    for path, values in (
        (paths.components, maps),
        (paths.thresholded, threshold_maps(maps, settings.threshold)),
    ):
        with atomic(path) as temporary:
            like.write_maps(temporary, values, group.shared, names)
    with atomic(paths.mask) as temporary:
        like.write_volume(temporary, group.shared.mask, "mask")
    columns = (names, group.components.negentropy, group.prevalence, *(group.named or ()))
    cells = (
        (name, gain, len(p.having), p.n_runs, p.mean_r, *network)
        for name, gain, p, *network in zip(*columns, strict=True)
    )
    write_table(paths.metrics, _METRICS | (NETWORK_DESCRIPTIONS if group.named else {}), cells)
    description = {
        "FormatVersion": 1,
        "NumberOfComponents": len(maps),
        "NumberOfParticipants": len(group.participants),
        "NumberOfRuns": group.n_runs,
        "NumberOfVoxels": group.shared.size,
        "Converged": group.components.converged,
        "ChanceCount": group.chance and round(group.chance, 3),
        "Settings": settings.model_dump(include=_SETTINGS),
        "Versions": {"lca-fmri": __version__},
    }
    write_json(paths.file("components.json"), description)


def read_group_maps(
    paths: RunPaths, shared: Space, settings: Settings
) -> tuple[NDArray[np.float32], NDArray[np.float64], bool] | None:
    """Read the stored maps, negentropies and convergence, if mask and settings are the same."""
    try:
        record, table = read_json(paths.file("components.json")), read_table(paths.metrics, ())
        wanted = settings.model_dump(include=_SETTINGS - {"threshold"})
        space = read_space(paths.mask)
        if not wanted.items() <= record["Settings"].items() or not space.same_grid(shared):
            return None
        maps, negentropy = read_maps(paths.components, space), table.numbers("negentropy")
        if np.array_equal(space.mask, shared.mask) and len(maps) == len(negentropy):
            return maps, negentropy, bool(record["Converged"])
    except (InputError, KeyError, AttributeError):
        pass  # they are absent or damaged, and are made again
    return None


def component_files(output_dir: Path) -> list[Path]:
    """Find the files of the group components that are there now."""
    return [path for path in (output_dir / FOLDER).glob("*") if _OF_A_SPACE.fullmatch(path.name)]


def _run_cells(row: RunRow) -> list[Cell]:
    return [
        *(f"sub-{row.subject}", row.stem, row.entities.get("ses"), row.entities.get("task")),
        *(row.space.removeprefix("space-"), row.status, row.cause, ",".join(row.outliers)),
        row.converged,
        *(row.values.get(measure.name) for measure in MEASURES),
        *(" ".join(row.warnings), row.report, row.denoising_method, ",".join(row.concerns)),
        *(row.n_in_doubt, row.record.reviewed if row.record else None),
    ]


def write_table(path: Path, columns: Mapping[str, str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a TSV file, and a JSON file with the descriptions of its columns."""
    write_tsv(path, list(columns), zip(*rows, strict=True))
    described = {name: {"Description": text} for name, text in columns.items()}
    write_json(path.with_suffix(".json"), described)


def fingerprints(
    folder: Path, paths: Iterable[Path], current: Callable[[Path], Path] = Path
) -> dict[str, str]:
    """Return fingerprints by path from `folder`. `current` finds a file that is still staged."""
    return {os.path.relpath(path, folder): fingerprint(current(path)) for path in paths}


def is_up_to_date(path: Path, made_from: Mapping[str, Any]) -> bool:
    """Whether this JSON file has these `MadeFrom`, and its `Files` are as they were written."""
    state = read_state(path)
    is_same = not differences(state.get("MadeFrom", {}), made_from)
    return is_same and not any(changed_files(path.parent, state.get("Files", {})))


def read_state(path: Path) -> dict[str, Any]:
    """Read one of our JSON files. One that is absent or damaged is empty, and so out of date."""
    try:
        return read_json(path)
    except InputError:
        return {}
