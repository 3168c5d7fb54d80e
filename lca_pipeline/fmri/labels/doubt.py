"""Which automatic labels deserve a person's look, and why."""

import pandas as pd

from lca_pipeline.fmri.labels.assign import NOISE, judgements
from lca_pipeline.fmri.labels.judgement import BOTH, PROTECTED, REMOVED
from lca_pipeline.settings.labels import LabelSettings

UNSURE = (0.2, 0.8)  # of a classifier's probability; a rule of thumb


def doubts(metrics: pd.DataFrame, settings: LabelSettings) -> list[str]:
    """For each component, the first reason to doubt its automatic label, or "".

    Today's rules judge this, whichever release gave the labels, so `metrics` needs their features.
    """
    reasons = []
    for judged, row in zip(judgements(metrics, settings), metrics.to_dict("records"), strict=True):
        is_noise, chance = row["auto_label"] == NOISE, row.get("noise_probability")
        if is_noise and judged.holds_effect:
            reasons.append(REMOVED)
        elif row["task_protected"]:
            reasons.append(PROTECTED)
        elif chance is None:
            differs = is_noise != judged.is_noise
            reasons.append("this release's rules give the other label" if differs else judged.doubt)
        elif UNSURE[0] <= chance <= UNSURE[1]:
            reasons.append(f"its probability of being noise is {chance:.2f}")
        else:
            reasons.append(BOTH if judged.doubt == BOTH else "")
    return reasons
