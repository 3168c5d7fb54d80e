"""Which automatic labels deserve a person's look, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lca_pipeline.fmri.labels.assign import automatic_labels, feature_rows
from lca_pipeline.fmri.labels.rules import apply_rules
from lca_pipeline.settings.labels import LabelSettings

# Both are rules of thumb.
MARGIN = 0.1  # a label is in doubt if moving one threshold this far changes it
UNSURE = (0.2, 0.8)  # or if a classifier's probability lies in this range


def doubts(metrics: pd.DataFrame, settings: LabelSettings) -> list[str]:
    """For each component, the first reason to doubt its automatic label, or ""."""
    reasons = [""] * len(metrics)
    for doubted, reason in _tests(metrics, settings) if len(metrics) else ():
        for index in np.flatnonzero(doubted):
            reasons[index] = reasons[index] or reason.format_map(metrics.iloc[index])
    return reasons


def _tests(metrics: pd.DataFrame, settings: LabelSettings) -> Iterator[tuple[ArrayLike, str]]:
    yield metrics["task_and_motion"], "it follows both the task and motion"
    yield metrics["task_protected"], "only the task keeps it"
    if "noise_probability" in metrics:
        unsure = metrics["noise_probability"].between(*UNSURE)
        yield unsure, "its probability of being noise is {noise_probability:.2f}"
        return

    columns = {name: column.to_numpy() for name, column in metrics.items()}  # quicker to read

    def differs(limits: LabelSettings) -> pd.Series:
        return columns["auto_label"] != automatic_labels(columns, limits)["auto_label"]

    yield differs(settings), "this release's rules give the other label"
    for name, value in settings.active_thresholds().items():
        measure = name.removeprefix("suspect_").removeprefix("network_").replace("_", " ")
        step = min(MARGIN, value / 2)
        for moved in (value - step, value + step):
            limits = settings.model_copy(update={name: moved})
            yield differs(limits), f"its {measure} is near a rule's limit"
    kept_in_doubt = [apply_rules(row, settings).in_doubt for row in feature_rows(columns)]
    yield kept_in_doubt, "it has a sign of an artifact"
