"""A classifier's labels, each with its probability and the features that decided it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lca_pipeline.fmri.classifier.features import DETAIL, FEATURES, RULES, SCORE, TASK
from lca_pipeline.fmri.classifier.model import Classifier, NamedClassifier, Weights
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL

PROBABILITY = "noise_probability"
PROBABILITY_DESCRIPTION = "The classifier's probability that the component is noise."
_BOTH = "it follows both the task and motion"
_MOST_REASONS = 3
_LEAST_SHARE = 0.25  # of the strongest reason's log odds, for another to be named


def classify(model: Classifier, table: pd.DataFrame, by_rules: dict[str, list]) -> dict[str, list]:
    """Label by the model: return columns like the rules' own, `by_rules`, and the probability."""
    probability = model.weights.probability(table)
    parts = model.weights.parts(table)
    details = parts.filter(like=DETAIL)
    parts = parts.drop(columns=details.columns).assign(**{DETAIL: details.sum(axis=1)})
    noise = probability > model.threshold
    reasons = []
    for index, chance in enumerate(probability):
        row, of_rules = table.iloc[index], by_rules["auto_reason"][index]
        looks_noisy = noise[index] or chance > 0.5
        deciding = _deciding(parts.iloc[index], looks_noisy)
        evidence = [_words(name, row, model.weights, looks_noisy, of_rules) for name in deciding]
        evidence = evidence or ["no feature sets it apart from most components in training"]
        if by_rules["task_and_motion"][index] and _BOTH not in " ".join(evidence):
            evidence.append(f"check it: {_BOTH}")
        verdict = "Noise" if noise[index] else "Kept in doubt" if looks_noisy else "Signal"
        reasons.append(f"{verdict} (probability of noise {chance:.2f}): {'; '.join(evidence)}")
    without_task = model.weights.probability(table.assign(**{TASK: np.nan})) > model.threshold
    return {
        "auto_label": [NOISE if each else SIGNAL for each in noise],
        "auto_reason": reasons,
        "auto_rule": ["classifier" if each else "n/a" for each in noise],
        "task_protected": list(without_task & ~noise),
        "task_and_motion": by_rules["task_and_motion"],
        PROBABILITY: list(probability),
    }


def _deciding(parts: pd.Series, for_noise: bool) -> Iterator[str]:
    """The features that pushed most towards the verdict."""
    strongest = (parts if for_noise else -parts).nlargest(_MOST_REASONS)
    least = max(_LEAST_SHARE * strongest.iloc[0], 0.05)
    return (str(name) for name, push in strongest.items() if push >= least)


def _words(name: str, row: pd.Series, weights: Weights, for_noise: bool, of_rules: str) -> str:
    if name == RULES:
        if not row[RULES]:
            return "the rules keep it"
        return f"the rules call it noise ({of_rules[0].lower()}{of_rules[1:]})"
    if name == SCORE:
        return f"the noise score of the time course is {row[SCORE]:.2f}"
    if name == TASK:
        return f"it follows the task (|r| = {row[TASK]:.2f})"
    if name == DETAIL:
        return f"the time course is like those labelled {NOISE if for_noise else SIGNAL}"
    feature, centre = FEATURES[name], weights.features[name].centre
    usual = 10**centre if feature.is_log else centre
    value, median = (f"{x:.2g}" if feature.is_log else f"{x:z.2f}" for x in (row[name], usual))
    return f"{feature.high if row[name] > usual else feature.low} ({value}, usually {median})"


def methods_sentence(used: NamedClassifier) -> str:
    model, training = used.model, used.model.training
    name, checksum = used.name, used.fingerprint.rpartition(":")[2]
    return (
        f"The classifier {name} (checksum {checksum}) is an additive logistic regression that "
        f"starts from fixed rules. It was trained on {training.signal_components} signal and "
        f"{training.noise_components} noise components of {training.runs} runs, and a component "
        f"was noise at a probability above {model.threshold:g}."
    )
