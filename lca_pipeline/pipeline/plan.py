"""The one planner of `run`, `fit` and `denoise`: from which stage a run is redone, and why.

No numerical library is imported to find that out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from lca_pipeline.derivatives.freshness import changed_files, differences
from lca_pipeline.derivatives.names import RunPaths, is_denoised
from lca_pipeline.derivatives.record import (
    InputFile,
    NewerFormatError,
    Origin,
    Record,
    Role,
    read_record,
)
from lca_pipeline.errors import OutputError
from lca_pipeline.pipeline.request import Request
from lca_pipeline.settings import Settings
from lca_pipeline.settings.options import Stage, stage_of
from lca_pipeline.system.checksums import UNREADABLE
from lca_pipeline.system.console import log

# The first stage that reads each kind of input, and its name in the log.
_INPUTS: dict[Role, tuple[Stage, str]] = {
    "bold": (Stage.FIT, "the series"),
    "mask": (Stage.FIT, "the mask"),
    "mixing": (Stage.FIT, "the time courses of --mixing"),
    "sidecar": (Stage.DESCRIBE, "the sidecar"),
    "events": (Stage.DESCRIBE, "the events"),
    "confounds": (Stage.DESCRIBE, "the confounds"),
    "tissue": (Stage.DESCRIBE, "the tissue maps"),
    "volume": (Stage.DESCRIBE, "the volume series beside it"),
    "mesh": (Stage.DESCRIBE, "the participant's meshes"),
    "sibling": (Stage.WRITE, "the run's other spaces"),
    "atlas": (Stage.WRITE, "the atlas"),
}


class Action(Enum):
    FIT = "fit"
    UPDATE = "update"  # redo only what follows the fit
    SKIP = "skip"


class Change(NamedTuple):
    """A way in which a stored run is out of date."""

    stage: Stage
    subject: str  # the name of a setting, the role of an input, "denoised" or "output"
    reason: str
    changes_fit: bool = False  # the user changed what the components depend on


@dataclass(frozen=True)
class Plan:
    """What is to be done with one run."""

    paths: RunPaths
    given: set[str]  # the names of the settings that the user gave
    settings: Settings  # the stored ones, under those that were given
    origin: Origin
    changes: tuple[Change, ...]
    earlier: Record | None = None

    def redoes(self, stage: Stage) -> bool:
        return any(change.stage <= stage for change in self.changes)

    def has_changed(self, *subjects: str) -> bool:
        return any(change.subject in subjects for change in self.changes)

    @property
    def action(self) -> Action:
        if self.redoes(Stage.FIT):
            return Action.FIT
        return Action.UPDATE if self.changes else Action.SKIP

    @property
    def changes_fit(self) -> bool:
        return any(change.changes_fit for change in self.changes)

    @property
    def only_adds_comparison(self) -> bool:
        return {each.subject for each in self.changes if each.stage is Stage.FIT} == {"compare_ica"}

    @property
    def reason(self) -> str:
        """The reasons for a new fit, or else all reasons; empty for a first fit."""
        of_fit = [change for change in self.changes if change.stage is Stage.FIT]
        reasons = [change.reason for change in of_fit or self.changes]
        return ", and ".join(reasons if len(reasons) <= 4 else [*reasons[:3], "more"])

    def refitting(self, reason: str) -> "Plan":
        """Return the plan with a new fit, for a reason that only the inputs' content shows."""
        return replace(self, changes=(Change(Stage.FIT, "output", reason, True), *self.changes))

    def announce(self) -> None:
        if self.reason:
            what = "fitting again" if self.action is Action.FIT else "redoing what follows the fit"
            log.info("%s: %s, because %s", self.paths.stem, what, self.reason)


def plan_run(request: Request) -> Plan:
    """Compare a run's inputs, settings and outputs with its record, if it has one."""
    paths, (earlier, reason) = request.paths, _stored_record(request.paths)
    if earlier and not request.overwrite:
        origin = request.origin(request.settings.over(earlier.resolved_settings()))
        return plan_stored(paths, request.settings, earlier, origin)
    given = _with_melodic(request.settings, paths)
    afresh = Change(Stage.FIT, "output", "--overwrite was given" if earlier else reason)
    origin = _with_atlas(request.origin(given), given, None)
    return Plan(paths, given.model_fields_set, given, origin, (afresh,), earlier)


def plan_stored(
    paths: RunPaths, given: Settings, earlier: Record, origin: Origin | None = None
) -> Plan:
    """Compare the given settings, the outputs and any `origin` of today with a run's record."""
    before = earlier.resolved_settings()
    settings = _with_melodic(given, paths).over(before)
    origin = _with_atlas(origin or earlier.origin, given, earlier.origin)
    changes = [
        *_changed_inputs(earlier.origin, origin, settings),
        *_changed_settings(before, settings),
        *_changed_outputs(paths, earlier),
    ]
    if "classifier" in given.model_fields_set and not earlier.has_classifier(given.classifier):
        changes.append(Change(Stage.LABEL, "classifier", "the classifier changed"))
    return Plan(paths, given.model_fields_set, settings, origin, tuple(changes), earlier)


def _with_melodic(given: Settings, paths: RunPaths) -> Settings:
    """Keep a folder for FSLeyes up to date: it may hold a person's files, so it never goes."""
    return given.model_copy(update={"melodic": True}) if paths.melodic.exists() else given


def _stored_record(paths: RunPaths) -> tuple[Record | None, str]:
    """Return the run's record, or None and the reason if there is a damaged one."""
    try:
        return read_record(paths.record) if paths.record.exists() else None, ""
    except NewerFormatError:
        raise
    except OutputError:
        return None, f"{paths.record.name} is damaged"


def _with_atlas(origin: Origin, given: Settings, earlier: Origin | None) -> Origin:
    """Add the atlas's files. Unless one is given, the run's own copy of it serves."""
    files = earlier.files("atlas") if earlier and "atlas" not in given.model_fields_set else []
    if given.atlas:
        from lca_pipeline.io.images.atlas import atlas_files

        files = [InputFile.of("atlas", path, str(path)) for path in atlas_files(Path(given.atlas))]
    others = [file for file in origin.inputs if file.role != "atlas"]
    return origin.model_copy(update={"inputs": (*others, *files)})


def _changed_inputs(before: Origin, now: Origin, settings: Settings) -> Iterator[Change]:
    """Compare by content, so that a dataset may move. An EV file's name is its condition's."""
    for role, (stage, words) in _INPUTS.items():
        was, has = (
            [
                (file.fingerprint, Path(file.path).name if role == "events" else "")
                for file in origin.files(role)
            ]
            for origin in (before, now)
        )
        if role == "mesh" and settings.smoothing_fwhm and was and has:
            stage = Stage.FIT  # the fit was smoothed along the meshes that have changed
        if role == "volume" and _is_lost(was, has):
            gone = Path(before.files(role)[0].path).name  # large files get deleted to save space
            log.info("%s is gone, which alone changes no label", gone)
        elif was != has and role not in before.unread_roles:
            yield Change(stage, role, f"{words} changed", stage is Stage.FIT)


def _is_lost(was: list[tuple[str, str]], has: list[tuple[str, str]]) -> bool:
    return bool(was) and was[0][0] != UNREADABLE and (not has or has[0][0] == UNREADABLE)


def _changed_settings(before: Settings, now: Settings) -> Iterator[Change]:
    was, deciding = before.stored(), now.of_fit()
    for name, value in now.stored().items():
        stage = stage_of(name)
        if stage is Stage.FIT and name not in (*deciding, "compare_ica"):
            stage = Stage.WRITE  # it has no effect beside the other settings, and is only recorded
        for reason in _differences({name: was[name]}, {name: value}):
            yield Change(stage, name, reason, name in deciding)


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for name in differences(before, now):
        if isinstance(now[name], dict):
            yield from _differences(before[name], now[name])
        else:
            yield f"{name} changed from {_shown(before[name])} to {_shown(now[name])}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(value) or "none"
    return "none" if value is None else str(value).lower()


def _changed_outputs(paths: RunPaths, earlier: Record) -> Iterator[Change]:
    stages = dict.fromkeys(paths.of_fit, Stage.FIT)
    stages |= dict.fromkeys((paths.measures, paths.meshes, *paths.of_regression), Stage.DESCRIBE)
    for path, state in changed_files(paths.folder, earlier.files):
        if path.exists():
            state = "was edited" if path == paths.metrics else "is damaged"
        subject = "denoised" if is_denoised(path.name) else "output"
        yield Change(stages.get(path, Stage.WRITE), subject, f"{path.name} {state}")
