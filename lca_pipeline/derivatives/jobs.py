"""The record of which Slurm array task was given which participants, and where its log is."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.system.atomic import write_text

LOG_FOLDER = Path("logs", "slurm")
TASK_LOG = "participants-%A_%a.log"
GROUP_LOG = "group-%j.log"


@dataclass(frozen=True)
class ArrayRecord:
    job: str
    participants: tuple[str, ...]
    n_tasks: int
    seconds: tuple[float, ...] = ()  # what the formula gave each participant; 0 with nothing to fit
    conditions: str = ""  # a digest of what else the time depends on

    def log(self, task: int) -> Path:
        """Relative to the output folder."""
        return LOG_FOLDER / TASK_LOG.replace("%A", self.job).replace("%a", str(task))


def write_record(output_dir: Path, record: ArrayRecord) -> None:
    content = {"Tasks": record.n_tasks, "Participants": record.participants}
    content |= {"ExpectedSeconds": record.seconds, "Conditions": record.conditions}
    path = output_dir / LOG_FOLDER / f"participants-{record.job}.json"
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_records(output_dir: Path) -> list[ArrayRecord]:
    """Oldest first. A damaged one is passed over: at worst a task finds its runs locked or done."""
    records = []
    for path in (output_dir / LOG_FOLDER).glob("participants-*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
            content = json.loads(path.read_text(encoding="utf-8"))
            job = str(int(path.stem.removeprefix("participants-")))
            labels = tuple(map(str, content["Participants"]))
            n_tasks = max(1, min(int(content["Tasks"]), len(labels)))
            seconds = tuple(map(float, content.get("ExpectedSeconds", ())))
            conditions = content.get("Conditions", "")
            records.append(ArrayRecord(job, labels, n_tasks, seconds, conditions))
    return sorted(records, key=lambda record: int(record.job))


def queued_participants(output_dir: Path, tasks: Collection[tuple[str, int | None]]) -> set[str]:
    """The participants of these tasks, each given as its job id and its number."""
    return {
        label
        for record in read_records(output_dir)
        for index, label in enumerate(record.participants)
        if (record.job, index % record.n_tasks) in tasks
    }


def last_logs(output_dir: Path) -> dict[str, Path]:
    """The log of each participant's latest task, relative to the output folder."""
    logs = {}
    for record in read_records(output_dir):
        for index, label in enumerate(record.participants):
            logs[label] = record.log(index % record.n_tasks)
    return logs
