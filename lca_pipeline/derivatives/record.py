"""The JSON file that marks a run complete, and the one that records a failure.

No numerical library is imported here, so that finished runs are recognized at once.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, ValidationError
from pydantic.alias_generators import to_pascal

from lca_pipeline.derivatives.names import FAILURE_ENDING, RECORD_ENDING, RunPaths, stored_format
from lca_pipeline.derivatives.upgrade.records import is_refusal, upgrade_record, upgrade_settings
from lca_pipeline.errors import Notice, OutputError, RefusedError
from lca_pipeline.lca.options import Dimension, StartRecord
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import write_text
from lca_pipeline.system.checksums import fingerprint

FORMAT_VERSION = 2

Role = Literal[
    "bold",
    "mask",
    "sidecar",
    "events",
    "confounds",
    "tissue",
    "sibling",
    "atlas",
    "mesh",
    "mixing",
    "volume",
]


class NewerFormatError(OutputError, RefusedError):
    """The result is not damaged, so it must not be taken for that and replaced."""


class _Json(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=to_pascal, populate_by_name=True)


class InputFile(_Json):
    role: Role
    path: str  # absolute, where it was at the time
    uri: str  # bids:<dataset>:<path>, with the dataset in DatasetLinks
    fingerprint: str

    @classmethod
    def of(cls, role: Role, path: Path, uri: str) -> Self:
        return cls(role=role, path=str(path.absolute()), uri=uri, fingerprint=fingerprint(path))


class Origin(_Json):
    """Where a run came from."""

    subject: str | None  # None when `fit` put the files directly into the output folder
    entities: dict[str, str]
    preprocessed: bool
    inputs: tuple[InputFile, ...]
    unread_roles: tuple[Role, ...] = ()  # inputs that the release which labelled it passed over

    def files(self, role: Role) -> list[InputFile]:
        return [file for file in self.inputs if file.role == role]

    @property
    def mask_computed(self) -> bool:
        return not self.files("mask")


class Summary(_Json):
    """The run in a few numbers. Those after denoising are for `denoising_method`."""

    mean_framewise_displacement: float | None
    max_framewise_displacement: float | None
    median_dvars: float | None
    median_dvars_denoised: float | None
    variance_removed: float | None
    best_task_component: str | None
    best_task_r: float | None
    unstable_components: int | None
    denoising_method: str


CLEANINGS = {
    "none": "No cleaning",
    "motion6": "6 motion parameters",
    "motion24": "24 motion parameters",
    "compcor": "CompCor",
    "lca": "lca-fmri",
    "systemic": "lca-fmri with the systemic regressor",
}


class Cleaning(_Json):
    """What one way to clean a run does for its analysis."""

    gain: float  # in the signal-to-noise ratio of a weak effect; 1 is no cleaning
    task_kept: dict[str, float | None]  # by condition; None where it is too weak to tell
    false_positives: float  # in 1,000 voxels, at p < 0.001
    dof_removed: float

    @property
    def least_kept(self) -> float | None:
        return min((share for share in self.task_kept.values() if share is not None), default=None)


class Benefit(Cleaning):
    """What the run's labels and denoising method do, beside the `others` of `CLEANINGS`."""

    networks_kept: float | None  # the share of the clear networks that are labelled signal
    others: dict[str, Cleaning]

    @property
    def cleanings(self) -> dict[str, Cleaning]:
        every = self.others | {"lca": self}
        return {name: every[name] for name in CLEANINGS if name in every}


class ModelFile(_Json):
    name: str
    fingerprint: str


class WarningKind(_Json):
    code: str
    stage: Literal["inputs", "fit", "labels"]


Warnings = tuple[Annotated[Notice, PlainValidator(lambda given: given), PlainSerializer(str)], ...]


class Record(_Json):
    format_version: int
    method: str
    fit_id: str
    number_of_components: int
    converged: bool
    repetition_time: float
    start_time: float
    number_of_volumes: int
    dropped_volumes: tuple[int, ...]
    number_of_voxels: int
    rank: int
    cifti: bool
    gifti: bool = False
    sources: tuple[str, ...]
    warnings: Warnings
    warning_kinds: tuple[WarningKind, ...] = ()  # one for each of `warnings`
    noise_components: tuple[int, ...]  # from 1, like the next four
    edited_components: tuple[int, ...]
    confirmed_components: tuple[int, ...] = ()
    tedana_components: tuple[int, ...] = ()  # the edited ones whose label is tedana's
    task_protected_components: tuple[int, ...]
    reviewed_noise_components: tuple[int, ...] | None = None  # None if nobody reviewed the run
    classifier: ModelFile | None = None
    task_used_in_labels: bool
    task_used_in_denoising: bool = False
    degrees_of_freedom_removed: dict[str, int | float]
    variance_components: tuple[int, ...] = ()  # from 1: those that the likelihood did not find
    concerns: dict[str, str] | None = None  # read it with `read.read_concerns`
    summary: Summary
    benefit: Benefit | None = None  # None for a run that is too short, or not yet measured
    settings: dict[str, Any]
    versions: dict[str, str]
    origin: Origin
    flagged_volumes: tuple[int, ...]
    fit_warnings: Warnings
    input_warnings: Warnings
    dimension: Dimension | None
    ica_converged: bool | None
    files: dict[str, str]  # the fingerprint of every other output, by its path in this folder
    search: tuple[StartRecord, ...]

    @property
    def reviewed(self) -> bool:
        """Whether a person has applied labels to the run."""
        return self.reviewed_noise_components is not None

    def has_classifier(self, path: str | None) -> bool:
        """Whether the labels are those of the model that is at `path` now, or of none."""
        used = self.classifier.fingerprint if self.classifier else None
        return used == (fingerprint(Path(path)) if path else None)

    def resolved_settings(self) -> Settings:
        return upgrade_settings(self.settings)


class Failure(_Json):
    stem: str
    input: str
    message: str


def read_record(path: Path) -> Record:
    remedy = "Repeat the `run` or `fit` command, which fits this run again"
    try:
        content = json.loads(path.read_bytes())
        version = content["FormatVersion"]
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"is in format {version}, and this lca-fmri knows formats up to {FORMAT_VERSION}",
                "Upgrade lca-fmri, or choose another output folder",
                path,
            )
        record = Record.model_validate(_with_codes(upgrade_record(content)))
        record.resolved_settings()
    except OSError as error:
        raise OutputError(f"cannot be read ({error.strerror})", remedy, path) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise OutputError("is damaged", remedy, path) from None
    return record


def _with_codes(content: dict[str, Any]) -> dict[str, Any]:
    """Give each warning of a record's JSON its code, which is empty if none was stored."""
    pairs = zip(content["Warnings"], content.get("WarningKinds", ()), strict=False)
    codes = {text: kind["Code"] for text, kind in pairs}
    return content | {
        key: [Notice(codes.get(text, ""), text) for text in content[key]]
        for key in ("Warnings", "FitWarnings", "InputWarnings")
    }


def paths_of(record_path: Path, record: Record) -> RunPaths:
    stem = record_path.name.removesuffix(RECORD_ENDING)
    return RunPaths(record_path.parent, stem, stored_format(record.cifti, record.gifti))


def find_stored(output_dir: Path, subject: str | None = None) -> list[Path]:
    """The record of every finished run, or of one participant's."""
    return sorted(_find(output_dir, subject, RECORD_ENDING))


def find_attempts(output_dir: Path, subjects: Sequence[str] = ()) -> list[Path]:
    """Find the records and the notes of failure: all, or these participants' and those of `fit`."""
    found: set[Path] = set()
    wanted: list[str | None] = [*subjects] or [None]
    for ending in (RECORD_ENDING, FAILURE_ENDING):
        found |= set(output_dir.glob(f"[!.]*{ending}"))
        for subject in wanted:
            found.update(_find(output_dir, subject, ending))
    return sorted(found)


def find_failures(output_dir: Path, subject: str | None = None) -> list[Failure]:
    """The runs whose latest attempt failed. An earlier result of theirs may still be there."""
    paths = sorted(_find(output_dir, subject, FAILURE_ENDING))
    return [failure for path in paths if (failure := read_failure(path))]


def read_failure(path: Path) -> Failure | None:
    try:
        failure = Failure.model_validate(json.loads(path.read_bytes()))
        return None if is_refusal(failure.message) else failure
    except FileNotFoundError:
        return None
    except (OSError, ValueError, ValidationError):
        stem = path.name.removesuffix(FAILURE_ENDING)
        return Failure(stem=stem, input="", message="It failed, and the cause cannot be read.")


def write_json(path: Path, content: BaseModel | dict[str, Any]) -> None:
    if isinstance(content, BaseModel):
        content = content.model_dump(by_alias=True)
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def _find(output_dir: Path, subject: str | None, ending: str) -> Iterator[Path]:
    if subject is None:
        found = list(output_dir.glob(f"*{ending}"))
        participants = list(output_dir.glob("sub-*"))
    else:
        found, participants = [], [output_dir / f"sub-{subject}"]
    for folder in participants:
        found += [*folder.glob(f"func/*{ending}"), *folder.glob(f"ses-*/func/*{ending}")]
    return (path for path in found if not path.name.startswith("."))
