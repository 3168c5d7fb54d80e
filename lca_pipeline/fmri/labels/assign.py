"""A label and a plain reason for every component, with people's edits kept beside the rules'."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.labels.judgement import Judgement, judge
from lca_pipeline.fmri.labels.rules import Row, apply_rules
from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS
from lca_pipeline.settings.labels import LabelSettings

SIGNAL, NOISE = "signal", "noise"
EDITED = "edited"
EDIT_REASON = "Label set by hand"
TEDANA_REASONS = {NOISE: "Rejected by tedana", SIGNAL: "Accepted by tedana"}

LABEL_DESCRIPTIONS = {
    "label": "signal or noise. Edit it and run `lca-fmri denoise` to apply the change.",
    "reason": "Why the component has that label.",
    "label_source": "auto; or edited or confirmed, where a person set or repeated the label.",
    "auto_label": "The label that the rules or the classifier give, whatever was edited.",
    "auto_reason": "Why they give that label.",
    "auto_rule": "The first rule that calls the component noise, or classifier; n/a for signal.",
    "task_protected": "true where the component is kept only because it follows the task.",
    "task_and_motion": "true where the component follows both the task and head motion.",
}
BOOLEAN_COLUMNS = ("task_protected", "task_and_motion")
_TASK_AND_DRIFT = ("task_r", "task_partial_r", "task_p", "task_p_beyond_motion", "drift_r")

Metrics = Any  # a DataFrame, or any mapping from a column's name to one value for each component


@dataclass(frozen=True)
class Edit:
    """A person's label for one component, and their reason if they gave one."""

    label: str
    reason: str = ""


def automatic_labels(metrics: Metrics, settings: LabelSettings) -> dict[str, list]:
    """Label every component by the rules, and return the columns that no edit changes."""
    judged = judgements(metrics, settings)
    return {
        "auto_label": [NOISE if each.is_noise else SIGNAL for each in judged],
        "auto_reason": [each.reason for each in judged],
        "auto_rule": [each.rule for each in judged],
        "task_protected": [bool(each.task_protected) for each in judged],
        "task_and_motion": [bool(each.task_and_motion) for each in judged],
    }


def judgements(metrics: Metrics, settings: LabelSettings) -> list[Judgement]:
    limits = settings.active_thresholds()
    return [judge(row, apply_rules(row, limits), settings) for row in _rows(metrics)]


def _rows(metrics: Metrics) -> list[Row]:
    """Split the table into rows, in which a missing column reads as NaN."""
    names = [name for name in (*FEATURE_DESCRIPTIONS, *_TASK_AND_DRIFT) if name in metrics]
    values = zip(*(np.asarray(metrics[name], float) for name in names), strict=True)
    return [defaultdict(lambda: np.nan, zip(names, row, strict=True)) for row in values]


def is_noise(metrics: Metrics) -> NDArray[np.bool_]:
    return np.array([label == NOISE for label in metrics["label"]], bool)


def task_removed(metrics: Metrics, settings: LabelSettings) -> Notice | None:
    """Warn if a label, whoever set it, removes a component that follows the task."""
    follows = np.array([each.holds_effect for each in judgements(metrics, settings)], bool)
    if not (numbers := _numbers(follows & is_noise(metrics))):
        return None
    noun = "component" if len(numbers) == 1 else "components"
    return Notice(
        "task_removed",
        f"Denoising removes what follows the task: {noun} {', '.join(map(str, numbers))}. That "
        "may take away part of your effect. Look at the report, and unless you see an artifact, "
        "change the label with `lca-fmri denoise`.",
    )


def label_warnings(metrics: Metrics) -> tuple[Notice, ...]:
    """Warn if all components are noise, or if some follow both the task and motion."""
    warnings = {}
    noise = is_noise(metrics)
    if noise.size and noise.all():
        every = f"All {noise.size} components are" if noise.size > 1 else "The only component is"
        warnings["all_noise"] = (
            f"{every} labelled noise, so denoising removes all that was found and "
            "protects no signal. Check the maps in the report, and correct the labels with "
            "`lca-fmri denoise`."
        )
    if numbers := [str(number) for number in _numbers(metrics["task_and_motion"])]:
        noun, it = ("components", "them") if len(numbers) > 1 else ("component", "it")
        warnings["task_and_motion"] = (
            f"Both the task and head motion correlate with {noun} {', '.join(numbers)}: "
            f"keeping {it} may leave motion in the task's effect, and removing {it} may take the "
            f"effect out. Check {it} in the report."
        )
    return tuple(Notice(*each) for each in warnings.items())


def task_was_used(metrics: Metrics, settings: LabelSettings) -> bool:
    """Whether the design could change a label."""
    known = "task_r" in metrics and np.isfinite(np.asarray(metrics["task_r"], float)).any()
    return bool(settings.protect_task and known)


def noise_summary(metrics: Metrics, settings: LabelSettings) -> dict[str, Any]:
    """List the labels as fields of a denoised series' JSON. Components count from 1."""
    edited = np.array([source == EDITED for source in metrics["label_source"]], bool)
    return {
        "NoiseComponents": _numbers(is_noise(metrics)),
        "EditedComponents": _numbers(edited),
        "TaskUsedInLabels": task_was_used(metrics, settings),
        "TaskProtectedComponents": _numbers(metrics["task_protected"]),
    }


def _numbers(chosen: NDArray[np.bool_]) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()
