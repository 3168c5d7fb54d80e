"""`lca-fmri train`: a classifier from the runs whose labels a person has applied."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lca_pipeline import __version__
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.derivatives.upgrade.runs import with_all_measures
from lca_pipeline.errors import InputError, LcaError, UsageError
from lca_pipeline.fmri.classifier import learn
from lca_pipeline.fmri.classifier.features import RULES
from lca_pipeline.fmri.classifier.model import (
    FORMAT,
    FORMAT_VERSION,
    Acquisition,
    Classifier,
    Training,
)
from lca_pipeline.io.bids.selection import Selection
from lca_pipeline.pipeline.classify import acquisition_of, features_of
from lca_pipeline.pipeline.current import current_record
from lca_pipeline.pipeline.relabel.stored_runs import select_runs, stem_of
from lca_pipeline.system.console import log
from lca_pipeline.system.text import counted, read_text

LEAST_OF_A_KIND = 5
_HOW = (
    "Review a run's labels in its report, and apply them with `lca-fmri denoise OUTPUT_DIR "
    "--labels FILE`; its metrics table will do as FILE if you change nothing"
)


@dataclass(frozen=True, eq=False)
class Example:
    """One run's components, with the labels that a person applied."""

    participant: str
    features: pd.DataFrame
    noise: NDArray[np.bool_]
    acquisition: Acquisition


def train_classifier(output_dir: Path, selection: Selection, path: Path) -> Classifier:
    """Train a classifier on the reviewed runs, and write it to `path`."""
    _refuse_to_replace(path)
    records = select_runs(output_dir, selection)
    examples = list(_examples(records))
    log.info("A person applied labels to %d of %s.", len(examples), counted(len(records), "run"))
    _check_enough(examples, output_dir)
    with threadpool_limits(1):  # so that the model does not depend on the number of CPUs
        model = _learn(examples)
    write_json(path, model)
    return model


def _refuse_to_replace(path: Path) -> None:
    if not path.exists():
        return
    with suppress(InputError):
        if FORMAT in (text := read_text(path)) or not text:
            return
    raise UsageError("This file exists, and is no classifier", "Choose another name", path)


def _examples(records: Sequence[Path]) -> Iterator[Example]:
    for path in records:
        try:
            if not current_record(path).reviewed:
                continue
            run = with_all_measures(read_run(path))
        except LcaError as error:
            log.warning("%s is left out. %s", stem_of(path), error)
            continue
        noise = np.isin(np.arange(len(run.metrics)) + 1, run.review.noise or ())
        participant = run.origin.subject or run.origin.entities.get("sub", run.stem)
        yield Example(participant, features_of(run), noise, acquisition_of(run))


def _check_enough(examples: Sequence[Example], output_dir: Path) -> None:
    if len(examples) < 2:
        have = "Only one run has" if examples else "No run has"
        cause = f"{have} labels that a person applied, and training and testing need two"
        raise InputError(cause, _HOW, output_dir)
    noise = np.concatenate([example.noise for example in examples])
    if min(noise.sum(), (~noise).sum()) < LEAST_OF_A_KIND:
        cause = (
            f"Too few labels of one kind: the {len(examples)} labelled runs have "
            f"{(~noise).sum()} signal and {noise.sum()} noise components, and training needs at "
            f"least {LEAST_OF_A_KIND} of each"
        )
        raise InputError(cause, "Label more runs, and apply them with `denoise`", output_dir)


def _learn(examples: Sequence[Example]) -> Classifier:
    table = pd.concat([example.features for example in examples], ignore_index=True)
    noise = np.concatenate([example.noise for example in examples])
    people = [example.participant for example in examples]
    by_participant = len(set(people)) > 1
    sizes = [len(example.noise) for example in examples]
    groups = np.repeat(people if by_participant else np.arange(len(examples)), sizes)
    probability, rules = learn.left_out(table, noise, groups), table[RULES].to_numpy(bool)
    threshold = learn.choose_threshold(probability, rules, noise)
    training = Training(
        participants=len(set(people)),
        runs=len(examples),
        signal_components=int((~noise).sum()),
        noise_components=int(noise.sum()),
        acquisition=Acquisition.of_all([example.acquisition for example in examples]),
        left_out="participant" if by_participant else "run",
        validation=(
            learn.figures(rules, noise, None),
            *(learn.figures(probability > x, noise, x) for x in learn.THRESHOLDS),
        ),
        better_than_rules=learn.cost(probability > threshold, noise) < learn.cost(rules, noise),
        version=__version__,
    )
    return Classifier(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        threshold=threshold,
        training=training,
        weights=learn.learn(table, noise),
    )


def summary(model: Classifier) -> list[str]:
    """Return the lines that the command prints."""
    training = model.training
    people = counted(training.participants, "participant")
    lines = [
        f"Trained on {training.signal_components} signal and {training.noise_components} noise "
        f"components, from {training.runs} runs of {people}.",
        f"Leaving out one {training.left_out} at a time:",
        "",
        f"{'':22}Signal kept  Noise caught",
    ]
    for row in training.validation:
        name = "The rules" if row.threshold is None else f"Probability above {row.threshold:g}"
        mark = "  <- the model's threshold" if row.threshold == model.threshold else ""
        lines.append(f"{name:22}{row.signal_kept:11.1%}{row.noise_caught:14.1%}{mark}")
    lines.append("")
    if training.left_out == "run":
        lines.append("All runs are of one participant, so expect less of it in others.")
    if not training.better_than_rules:
        lines.append(
            "The classifier is no better than the rules on these runs. Keep to the rules, or "
            "label more runs and train again."
        )
    return lines
