"""Which automatic labels deserve a person's look, and why."""

from typing import Any

import pandas as pd

from lca_pipeline.fmri.labels.assign import NOISE, judgements
from lca_pipeline.fmri.labels.judgement import BOTH, Judgement
from lca_pipeline.settings.labels import LabelSettings

UNSURE = (0.2, 0.8)  # of a classifier's probability; a rule of thumb


def doubts(metrics: pd.DataFrame, settings: LabelSettings) -> list[str]:
    """Return the first reason to doubt each component's automatic label, or "".

    Today's rules judge this, whichever release gave the labels, so `metrics` needs their features.
    """
    return list(map(_doubt, judgements(metrics, settings), metrics.to_dict("records")))


def _doubt(judged: Judgement, row: dict[Any, Any]) -> str:
    is_noise = row["auto_label"] == NOISE
    if is_noise and judged.holds_effect:
        return "it is removed, although it follows the task"
    if row["task_protected"]:
        return "only the task keeps it"
    if judged.task_and_motion and judged.in_doubt:
        return BOTH
    if (chance := row.get("noise_probability")) is not None:
        is_unsure = UNSURE[0] <= chance <= UNSURE[1]
        return f"its probability of being noise is {chance:.2f}" if is_unsure else ""
    if is_noise != judged.is_noise:
        return "this release's rules give the other label"
    if not judged.in_doubt:
        return ""
    if is_noise:
        return "the signs of an artifact are only just enough"
    return f"it {'follows the task, but ' if judged.holds_effect else ''}has a sign of an artifact"
