"""Finds runs of one task that were made with different settings, which no analysis may mix."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from shlex import quote
from typing import Any

from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.record import Record
from lca_pipeline.errors import RefusedError
from lca_pipeline.settings import Settings
from lca_pipeline.settings.options import OPTIONS, Stage, flag_of, stage_of
from lca_pipeline.system.text import counted, listed


@dataclass(frozen=True)
class Mismatch:
    """A setting in which some runs of a task differ from most."""

    setting: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


def require_alike(records: Mapping[Path, Record], with_method: bool = False) -> None:
    """Refuse runs of one task that differ in a setting that changes the result."""
    if found := mixed_settings(records, with_method):
        earlier = "".join(f"{mismatch} " for mismatch in found[:-1][:4])
        raise RefusedError(earlier + found[-1].cause, f"{found[-1].remedy}. Or select them apart")


def mixed_settings(records: Mapping[Path, Record], with_method: bool = False) -> list[Mismatch]:
    """Compare the runs of each task. `with_method` also compares how they are denoised."""
    tasks: dict[str, dict[str, dict[Path, Any]]] = defaultdict(lambda: defaultdict(dict))
    for path, record in records.items():
        for name, value in _deciding(record, with_method).items():
            tasks[record.origin.entities.get("task", "")][name][path] = value
    return [
        mismatch
        for task, settings in sorted(tasks.items())
        for name, values in settings.items()
        for mismatch in _compare(task, name, values, records)
    ]


def _deciding(record: Record, with_method: bool) -> dict[str, Any]:
    """Return the settings that shaped a run's result. Reviewed labels depend on none."""
    settings = record.resolved_settings()
    values = settings.of_fit() | {"tr": settings.tr, "motion_format": settings.motion_format}
    if not record.reviewed:
        values |= {f"labels.{name}": value for name, value in settings.labels}
        values["classifier"] = record.classifier and record.classifier.fingerprint
    return values | ({"denoising_method": settings.method} if with_method else {})


def _compare(
    task: str, name: str, values: dict[Path, Any], records: Mapping[Path, Record]
) -> Iterator[Mismatch]:
    runs = defaultdict(list)
    for path, value in values.items():
        runs[value].append(path)
    if len(runs) == 1 or (name == "tr" and len({records[p].repetition_time for p in values}) == 1):
        return
    usual = max(runs, key=lambda value: (len(runs[value]), value == _default(name)))
    wanted = _shown(name, usual, records[runs[usual][0]])
    others = {path: records[path] for path in sorted(values) if values[path] != usual}
    named = listed(
        f"{path.name.removesuffix(RECORD_ENDING)} has {_shown(name, values[path], record)}"
        for path, record in others.items()
    )
    cause = f"Runs of the task {task!r} differ in {name}: {named}, against {wanted} in "
    yield Mismatch(name, cause + counted(len(runs[usual]), "run"), _remedy(name, wanted, others))


def _default(name: str) -> Any:
    return attrgetter(name.replace("denoising_method", "method"))(Settings())


def _shown(name: str, value: Any, record: Record) -> str:
    """Return a value as the user would give it."""
    if value is None:
        return "auto" if name == "tr" else "none"
    return str(record.settings[name]) if name == "classifier" else str(value).lower()


def _remedy(name: str, wanted: str, runs: Mapping[Path, Record]) -> str:
    """Name the command that gives `runs` the value of the others."""
    path, record = next(iter(runs.items()))
    folders = [each for each in path.parents if each.name == f"sub-{record.origin.subject}"]
    output_dir = quote(str(folders[0].parent if folders else path.parent))
    section, _, key = name.rpartition(".")
    stage = stage_of(section or name)
    command = f"denoise {output_dir}" if stage >= Stage.LABEL else f"run BIDS_DIR {output_dir}"
    if name != "denoising_method":  # methods add up, so only all runs with the same one agree
        people = sorted({str(each.origin.subject) for each in runs.values()})
        command += f" --participant-label {' '.join(people)}"
    else:
        wanted = "adaptive"
    if task := record.origin.entities.get("task"):
        command += f" --task-id {task}"
    if not section and OPTIONS[name].value:
        return f"Align them with `lca-fmri {command} {flag_of(name)} {quote(wanted)}`"
    line = f"labels: {{{key}: {wanted}}}" if section else f"{name}: {wanted}"
    return f"Align them with `lca-fmri {command} --config FILE`, where FILE holds `{line}`"
