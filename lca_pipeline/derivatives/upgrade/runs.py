"""Upgrades the reviews, metrics and pickled runs of releases 0.1 to 0.3."""

from collections.abc import Iterable
from dataclasses import fields, replace

import pandas as pd

from lca_pipeline.derivatives.record import Origin, Record
from lca_pipeline.derivatives.stored import StoredRun, with_review
from lca_pipeline.derivatives.upgrade.records import upgrade_settings
from lca_pipeline.errors import Notice
from lca_pipeline.fmri.fitting.scaling import SCALINGS
from lca_pipeline.fmri.labels.assign import EDIT_REASON, NOISE, SIGNAL, noise_summary
from lca_pipeline.fmri.labels.review import ACCEPTED_REASON, Decision, Review
from lca_pipeline.fmri.metrics.describe import Measure, task_tests
from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS, compute_features


def review_from(record: Record, reasons: Iterable[str] | None) -> Review:
    """Return the review that a record's lists of components imply, with the table's reasons."""
    reasons = [""] * record.number_of_components if reasons is None else reasons
    return _review(record.model_dump(by_alias=True), reasons)


def _review(lists: dict, reasons: Iterable[str]) -> Review:
    decisions = {}
    for number, reason in enumerate(reasons, 1):
        is_noise = number in lists["ReviewedNoiseComponents"]
        decision = Decision(NOISE if is_noise else SIGNAL, "accepted")
        if is_noise != (number in lists["NoiseComponents"]):
            decision = replace(decision, kind="overridden")
        elif number in lists["ConfirmedComponents"]:
            decision = replace(decision, kind="confirmed")
        elif number in lists["EditedComponents"] and reason != ACCEPTED_REASON:
            decision = Decision(decision.label, "edited", "" if reason == EDIT_REASON else reason)
        decisions[number - 1] = decision
    return Review(lists["FitId"], decisions)


def upgrade_metrics(metrics: pd.DataFrame) -> pd.DataFrame:
    """Turn the columns of truth values that release 0.1 stored as text into such values."""
    columns = ("task_protected", "task_and_motion")
    return metrics.assign(**{n: metrics[n] == "true" for n in columns if metrics[n].dtype != bool})


def with_all_measures(run: StoredRun) -> StoredRun:
    """Add the measures that an earlier release did not take. The stored fit suffices.

    This is left until they are needed, so that the run's table otherwise stays as it is.
    """
    fit, missing = run.decomposition, []
    if "task_p" not in run.metrics:
        missing += task_tests(fit, run.design, run.timing, run.motion)
    if names := [name for name in FEATURE_DESCRIPTIONS if name not in run.metrics]:
        scaling, where = SCALINGS[run.settings.standardize], run.regressed or run
        seen = replace(fit, maps=run.regressed.maps) if run.regressed else fit
        found = compute_features(seen, where.space, run.timing, None, None, scaling, where.mean)
        missing += [Measure(name, found[name], FEATURE_DESCRIPTIONS[name]) for name in names]
    metrics = run.metrics.copy()
    for each in missing:
        metrics.insert(list(metrics).index("label"), each.name, each.values)
    descriptions = run.descriptions | {each.name: each.description for each in missing}
    return replace(run, metrics=metrics, descriptions=descriptions)


def upgrade_pickled(run: StoredRun) -> StoredRun:
    """Give the run inside a pickled `ImageLCA` its review, and today's settings and warnings."""

    def coded(texts: tuple[str, ...]) -> tuple[Notice, ...]:
        return tuple(Notice(getattr(text, "code", ""), text) for text in texts)

    if "review" in vars(run):
        return run
    was_reviewed = vars(run).get("reviewed_noise") is not None
    known = {each.name for each in fields(run)}
    run = StoredRun(**{name: value for name, value in vars(run).items() if name in known})
    run = replace(
        run,
        origin=Origin.model_validate(vars(run.origin)),
        settings=upgrade_settings(vars(run.settings) | {"labels": vars(run.settings.labels)}),
        decomposition=replace(run.decomposition, warnings=coded(run.decomposition.warnings)),
        input_warnings=coded(run.input_warnings),
        label_warnings=coded(run.label_warnings),
        classifier=run.classifier and run.classifier.model_validate(run.classifier.model_dump()),
    )
    lists = noise_summary(run.metrics, run.settings.labels) | {"FitId": run.fit_id}
    if not (was_reviewed or lists["EditedComponents"]):
        return with_review(run, Review())
    lists |= {"ReviewedNoiseComponents": lists["NoiseComponents"], "ConfirmedComponents": ()}
    return with_review(run, _review(lists, run.metrics["reason"]))
