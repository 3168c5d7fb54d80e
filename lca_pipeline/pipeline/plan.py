"""The one planner of `run`, `fit` and `denoise`: from which stage a run is redone, and why.

No numerical library is imported to find that out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import (
    InputFile,
    NewerFormatError,
    Origin,
    Record,
    Role,
    read_record,
)
from lca_pipeline.errors import OutputError
from lca_pipeline.pipeline.request import Request, Revision
from lca_pipeline.settings import Settings
from lca_pipeline.settings.options import Stage, stage_of
from lca_pipeline.system.checksums import UNREADABLE, fingerprint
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
    subject: str  # the name of a setting, the role of an input, or "output"
    reason: str
    changes_fit: bool = False  # the user changed what the components depend on


@dataclass(frozen=True)
class Plan:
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

    def announce(self, stem: str) -> None:
        if self.reason:
            what = "fitting again" if self.action is Action.FIT else "redoing what follows the fit"
            log.info("%s: %s, because %s", stem, what, self.reason)


def plan_run(request: Request | Revision) -> Plan:
    """Compare the inputs, the settings and the outputs with the run's record."""
    given, paths = request.settings, request.paths
    if paths.melodic.exists():  # it may hold a person's files, so it is never dropped
        given = given.model_copy(update={"melodic": True})
    if isinstance(request, Revision):
        earlier = read_record(paths.record)
    else:
        found, reason = _stored_record(paths)
        if not found or request.overwrite:
            afresh = Change(Stage.FIT, "output", "--overwrite was given" if found else reason)
            return Plan(given, _with_atlas(request.origin(given), given, None), (afresh,), found)
        earlier = found
    before = earlier.resolved_settings()
    settings = given.over(before)
    origin = request.origin(settings) if isinstance(request, Request) else earlier.origin
    origin = _with_atlas(origin, given, earlier.origin)
    changes = [
        *_changed_inputs(earlier.origin, origin, settings),
        *_changed_settings(before, settings),
        *_changed_outputs(paths, earlier),
    ]
    if "classifier" in given.model_fields_set and not earlier.has_classifier(given.classifier):
        changes.append(Change(Stage.LABEL, "classifier", "the classifier changed"))
    if isinstance(request, Revision):  # it cannot fit, so reading the run will report a lost file
        changes = [c if c.stage >= Stage.LABEL else c._replace(stage=Stage.WRITE) for c in changes]
        changes += _given_labels(request)
    return Plan(settings, origin, tuple(changes), earlier)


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
        if role == "volume" and settings.regressed_maps and _is_lost(was, has):
            gone = Path(before.files(role)[0].path).name  # large files get deleted to save space
            log.info("%s is gone, which alone changes no label", gone)
        elif was != has:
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
    for name, value in now.items():
        if isinstance(value, dict):
            yield from _differences(before[name], value)
        elif before[name] != value:
            yield f"{name} changed from {_shown(before[name])} to {_shown(value)}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(value) or "none"
    return "none" if value is None else str(value).lower()


def _changed_outputs(paths: RunPaths, earlier: Record) -> Iterator[Change]:
    stages = dict.fromkeys(paths.of_fit, Stage.FIT)
    stages |= dict.fromkeys((paths.measures, paths.meshes, *paths.of_regression), Stage.DESCRIBE)
    for name, written in earlier.files.items():
        path = paths.folder / name
        if not path.exists() or fingerprint(path) != written:
            changed = "was edited" if path == paths.metrics else "is damaged"
            state = changed if path.exists() else "is missing"
            yield Change(stages.get(path, Stage.WRITE), "output", f"{name} {state}")


def _given_labels(revision: Revision) -> Iterator[Change]:
    from lca_pipeline.derivatives.handover import changed_labels

    if revision.label_file:
        yield Change(Stage.WRITE, "output", f"{revision.label_file.path.name} was given")
    if revision.override_review:
        yield Change(Stage.LABEL, "labels", "--override-review was given")
    if saved := changed_labels(revision.paths.melodic):
        yield Change(Stage.WRITE, "output", f"{saved.name} was saved over")
