"""What a study still lacks, and why a participant's last task did not supply it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.derivatives import jobs
from lca_pipeline.derivatives.record import read_failure
from lca_pipeline.errors import LcaError
from lca_pipeline.group import level as group
from lca_pipeline.io.bids.layout import Dataset, RunInputs, Selection
from lca_pipeline.pipeline.plan import Action, plan_run
from lca_pipeline.pipeline.reports import report_is_current
from lca_pipeline.pipeline.request import Request, request_for
from lca_pipeline.settings import Settings

_MOST_NAMED = 5
_READERS = 8  # checking results mostly waits for a network file system


@dataclass(frozen=True)
class Export:
    dest: Path
    method: str
    current: Callable[[], set[str]]  # finds the participants whose export is up to date


@dataclass(frozen=True)
class Study:
    bids_dir: Path
    dataset: Dataset
    selection: Selection
    output_dir: Path
    settings: Settings
    overwrite: bool = False
    export: Export | None = None


@dataclass(frozen=True)
class Work:
    """What is left to do for one participant."""

    runs: list[tuple[RunInputs, Action, Settings]]  # each with the settings that it will get
    reason: str  # empty if nothing is


def work_left(study: Study, runs: Mapping[str, Sequence[RunInputs]]) -> dict[str, Work]:
    """Return the unfinished participants, each with what the planner would do."""
    exported = study.export.current() if study.export else runs
    with ThreadPoolExecutor(_READERS) as readers:
        found = readers.map(lambda label: _work(study, label, runs[label], label in exported), runs)
        return {label: work for label, work in zip(runs, found, strict=True) if work.reason}


def _work(study: Study, label: str, runs: Sequence[RunInputs], is_exported: bool) -> Work:
    planned, reasons = [], []
    for run in runs:
        request = request_for(run, study.output_dir, study.settings, Dataset({}), study.overwrite)
        action, settings, reason = _planned(request)
        planned.append((run, action, settings))
        if failure := read_failure(request.paths.failure):
            reason = failure.message
        reasons += [f"{run.stem}: {reason}"] if reason else []
    if not reasons and not report_is_current(study.output_dir, label):
        reasons.append("its report is out of date")
    if not reasons and not is_exported:
        reasons.append("its export is incomplete or out of date")
    return Work(planned, next(iter(reasons), ""))


def _planned(request: Request) -> tuple[Action, Settings, str]:
    if request.overwrite or not request.paths.record.exists():  # spares reading the whole series
        return Action.FIT, request.settings, "it is still to be fitted"
    try:
        plan = plan_run(request)
    except LcaError as error:
        return Action.FIT, request.settings, str(error)
    return plan.action, plan.settings, plan.reason


def repeats(output_dir: Path, work: Mapping[str, Work]) -> Iterator[str]:
    """Say why each participant that has had a task needs another, so that none recurs unseen."""
    logs = jobs.last_logs(output_dir)
    again = [label for label in work if label in logs]
    for label in again[:_MOST_NAMED]:
        reason, path = work[label].reason.rstrip("."), output_dir / logs[label]
        last = f"The last one's log is {path}" if path.exists() else "The last one left no log."
        yield f"sub-{label} needs another task ({reason}). {last}"
    if len(again) > _MOST_NAMED:
        yield f"{len(again) - _MOST_NAMED} more need another task."
    if again:
        yield (
            "Unless you have changed or mended something since, this will recur. Read the log, "
            "and check that the jobs see the same files and the same lca-fmri as this command."
        )


def group_is_current(study: Study, labels: Sequence[str]) -> bool:
    """Tell whether the group step has seen the present results, and has what is asked of it."""
    return group.is_current(study.output_dir, labels, study.settings)
