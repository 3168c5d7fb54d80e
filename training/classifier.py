"""Test the learner of `lca-fmri train` on labelled time courses, which have no maps.

    python -m training.classifier labelled-timecourses.npz [--refit-score]

Each person is tested on models trained on 2, 5 and all 9 of the others. The packaged temporal
score has seen all ten, which flatters both it and the learner that starts from it. --refit-score
trains it again without the person under test, which takes some minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from lca_pipeline.fmri.classifier.features import DETAIL, SCORE, feature_table
from lca_pipeline.fmri.classifier.learn import learn
from lca_pipeline.fmri.metrics import temporal
from lca_pipeline.fmri.metrics.temporal_score import temporal_noise_score
from lca_pipeline.settings import LabelSettings
from training import temporal_score
from training.temporal_score import LABELLED_TR, Array, Examples, caught, labelled_runs

SIZES = (2, 5, 9)
DRAWS = 3  # of the training participants, for each person


def measures_of(run: Examples) -> dict[str, Array]:
    """Compute the metrics that time courses alone allow."""
    return {
        SCORE: temporal_noise_score(run.timecourses, run.tr),
        "fast_power": temporal.fast_power(run.timecourses, run.tr),
        "whiteness": temporal.whiteness(run.timecourses, run.tr),
        "periodicity": temporal.periodicity(run.timecourses, run.tr),
        "spikiness": temporal.spikiness(run.timecourses),
    }


def features(runs: list[Examples], scores: Array | None = None) -> pd.DataFrame:
    tables, start = [], 0
    for run in runs:
        measures, end = measures_of(run), start + len(run.kinds)
        if scores is not None:
            measures[SCORE] = scores[start:end]
        tables.append(feature_table(measures, run.timecourses, run.tr, LabelSettings()))
        start = end
    return pd.concat(tables, ignore_index=True)


def compare(runs: list[Examples], refit: bool = False) -> dict[str, tuple[float, float]]:
    """The noise caught at 95% of the signal kept, and the area under the curve."""
    noise = np.char.startswith(np.concatenate([run.kinds for run in runs]), "noise")
    people = np.concatenate([[run.person] * len(run.kinds) for run in runs])
    table, rng = features(runs), np.random.default_rng(0)
    of_score = temporal_score.training_table(runs, LABELLED_TR) if refit else None
    found = {name: np.zeros((DRAWS, len(noise))) for name in ("score", *SIZES)}
    for person in np.unique(people):
        own = people == person
        if of_score:
            model = temporal_score.fit(of_score, person)[0]
            table = features(runs, model.score(table.filter(like=DETAIL).to_numpy()))
        found["score"][:, own] = table[SCORE][own]
        for size in SIZES:
            for draw in range(DRAWS):
                seen = np.isin(people, rng.choice(np.unique(people[~own]), size, replace=False))
                found[size][draw, own] = learn(table[seen], noise[seen]).probability(table[own])
    return {
        str(name): tuple(
            np.mean([(caught(x, noise, 0.95), roc_auc_score(noise, x)) for x in xs], 0)
        )
        for name, xs in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--refit-score", action="store_true")
    arguments = parser.parse_args()
    print("| Training participants | Noise caught at 95% of signal kept | AUC |\n|---|---|---|")
    for name, (share, area) in compare(
        labelled_runs(arguments.data), arguments.refit_score
    ).items():
        print(f"| {'The score alone' if name == 'score' else name} | {share:.1%} | {area:.3f} |")


if __name__ == "__main__":
    main()
