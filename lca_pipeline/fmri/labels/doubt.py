"""Which automatic labels deserve a person's look, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lca_pipeline.fmri.labels.assign import NOISE, automatic_labels, verdicts
from lca_pipeline.settings.labels import LabelSettings

UNSURE = (0.2, 0.8)  # of a classifier's probability; a rule of thumb


def doubts(metrics: pd.DataFrame, settings: LabelSettings) -> list[str]:
    """For each component, the first reason to doubt its automatic label, or "".

    Today's rules judge this, whichever release gave the labels, so `metrics` needs their features.
    """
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
    labels = metrics["auto_label"]
    other = labels != automatic_labels(metrics, settings)["auto_label"]
    yield other, "this release's rules give the other label"
    close = np.array([verdict.in_doubt for verdict in verdicts(metrics, settings)])
    yield close & (labels == NOISE), "the signs of an artifact are only just enough"
    yield close, "it has a sign of an artifact"
