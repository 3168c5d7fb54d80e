"""The runs' benefit as means over participants, for each task and each cleaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from lca_pipeline.derivatives.record import CLEANINGS
from lca_pipeline.derivatives.verdict import LEAST_GAIN, LEAST_TASK, LOSSES, RIVALS
from lca_pipeline.group.files import RunRow, write_table

OURS = "lca"
_MEASURES = {
    "gain": "The gain for a weak effect; 1 is no cleaning. It also rises when signal is removed.",
    "task_kept": "The share of the real effect that is kept, in each run's least condition.",
    "false_positives": "Voxels in 1,000 that pass p < 0.001 for designs that never happened.",
    "dof_removed": "The degrees of freedom that the cleaning takes.",
}
_COLUMNS = {
    "task": "The task's label.",
    "cleaning": " ".join(f"{key}: {title}." for key, title in CLEANINGS.items()),
    "n_participants": "The participants to whom it applies. Each counts as the mean of their runs.",
    "n_runs": "Their runs.",
}


class Interval(NamedTuple):
    """A mean over participants with its 95% confidence limits. What is not known is NaN."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class CleaningSummary:
    """One cleaning in some runs."""

    n_participants: int
    n_runs: int
    measures: dict[str, Interval]
    against_ours: Interval  # its gain less ours, in the same runs
    gains: list[float]  # the least, the median and the largest of the participants
    n_with_task: int  # the participants whose task was strong enough to measure


@dataclass(frozen=True)
class CleaningTable:
    """All cleanings of one task, or of the whole study."""

    cleanings: dict[str, CleaningSummary]
    losses: list[RunRow]  # the runs whose gain is no merit, as they lost their task or networks

    @property
    def ours(self) -> CleaningSummary:
        return self.cleanings[OURS]

    @property
    def winners(self) -> list[str]:
        """The rivals that gain more than we do in the same runs and keep the task, best first."""
        ahead = [
            key
            for key, rival in self.cleanings.items()
            if key in RIVALS
            and rival.against_ours.mean >= LEAST_GAIN
            and not rival.measures["task_kept"].mean < LEAST_TASK
        ]
        return sorted(ahead, key=lambda key: -self.cleanings[key].against_ours.mean)


def interval(values: pd.Series) -> Interval:
    """Return the mean of the values that are known, with Student's interval."""
    reach = stdtrit(values.count() - 1, 0.975) * values.sem()
    return Interval(values.mean(), values.mean() - reach, values.mean() + reach)


def compare(rows: Sequence[RunRow]) -> CleaningTable | None:
    """Summarize each cleaning of these runs, or return None if no run states its benefit."""
    runs = pd.DataFrame(_measured(rows))
    if runs.empty:
        return None
    found = {}
    for key in filter(set(runs["cleaning"]).__contains__, CLEANINGS):
        own = runs[runs["cleaning"] == key].drop(columns="cleaning")
        people = own.groupby("subject").mean()
        # None of these measures can be negative, though the interval of a few people may.
        measures = {name: Interval(*np.maximum(interval(people[name]), 0)) for name in _MEASURES}
        gains = people["gain"].quantile([0, 0.5, 1]).tolist()
        ahead, n_with_task = interval(people["against_ours"]), people["task_kept"].count()
        found[key] = CleaningSummary(len(people), len(own), measures, ahead, gains, n_with_task)
    return CleaningTable(found, [row for row in rows if row.concerns.keys() & LOSSES])


def by_task(rows: Sequence[RunRow]) -> dict[str, CleaningTable]:
    tasks = sorted({row.task for row in rows})
    found = {task: compare([row for row in rows if row.task == task]) for task in tasks}
    return {task: comparison for task, comparison in found.items() if comparison}


def _measured(rows: Sequence[RunRow]) -> Iterator[dict[str, str | float]]:
    for row in rows:
        if not (benefit := row.record and row.record.benefit):
            continue
        for key, own in benefit.cleanings.items():
            kept = np.nan if own.least_kept is None else own.least_kept
            values = (own.gain, kept, own.false_positives, own.dof_removed)
            found = dict(zip(_MEASURES, values, strict=True), against_ours=own.gain - benefit.gain)
            yield {"subject": row.subject, "cleaning": key, **found}


def write_benefit(path: Path, rows: Sequence[RunRow]) -> None:
    columns = dict(_COLUMNS)
    for name, text in _MEASURES.items():
        columns[name] = text
        columns[f"{name}_low"] = "The lower end of its 95% confidence interval over participants."
        columns[f"{name}_high"] = "The upper end."
    cells = (
        (task, key, each.n_participants, each.n_runs, *np.ravel([*each.measures.values()]).tolist())
        for task, comparison in by_task(rows).items()
        for key, each in comparison.cleanings.items()
    )
    write_table(path, columns, cells)
