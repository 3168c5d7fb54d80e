"""With `--classifier`, a run's labels come from a trained model and not from the rules."""

from pathlib import Path

import numpy as np
import pandas as pd

from lca_pipeline.derivatives.classifier import read_classifier
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import Notice
from lca_pipeline.fmri.classifier.features import anatomy_features, feature_table
from lca_pipeline.fmri.classifier.labels import PROBABILITY, classify
from lca_pipeline.fmri.classifier.model import Acquisition, NamedClassifier
from lca_pipeline.fmri.gaps import bridged
from lca_pipeline.fmri.labels.assign import automatic_labels, is_noise
from lca_pipeline.fmri.space import Grid
from lca_pipeline.settings import Settings


def classifier_for(settings: Settings) -> NamedClassifier | None:
    return read_classifier(Path(settings.classifier)) if settings.classifier else None


def features_of(run: StoredRun) -> pd.DataFrame:
    """Tabulate a classifier's features."""
    fit = run.decomposition
    anatomy = anatomy_features(fit.maps, run.space, run.mean)
    timecourses, tr = bridged(fit.mixing, fit.fitted), run.timing.repetition_time
    return feature_table(run.metrics, timecourses, tr, run.settings.labels).assign(**anatomy)


def acquisition_of(run: StoredRun) -> Acquisition:
    tr, size = round(run.timing.repetition_time, 3), None
    if isinstance(run.space, Grid):
        size = float(f"{np.cbrt(run.space.voxel_sizes.prod()):.2g}")
    return Acquisition(
        repetition_time=(tr, tr),
        voxel_size=(size, size) if size else None,
        standardize=(run.settings.standardize,),
        surface=size is None,
    )


def labels_of(run: StoredRun) -> dict[str, list]:
    """Compute the automatic columns of the metrics table: the classifier's, or else the rules'."""
    if not run.classifier:
        return automatic_labels(run.metrics, run.settings.labels)
    model = run.classifier.model
    by_rules = automatic_labels(run.metrics, run.settings.labels)
    if not len(run.metrics):
        return by_rules | {PROBABILITY: []}
    return classify(model, features_of(run), by_rules)


def labelling_warnings(run: StoredRun) -> tuple[Notice, ...]:
    """Warn of a classifier that was trained on other data, and of an overridden review."""
    warnings = []
    if used := run.classifier:
        for other in acquisition_of(run).differences(used.model.training.acquisition):
            text = f"The classifier {used.name} was trained on {other}."
            warnings.append(Notice("classifier_differs", f"{text} Check its labels in the report."))
    noise = set((np.flatnonzero(is_noise(run.metrics)) + 1).tolist())
    if run.review.noise is not None and (changed := noise ^ set(run.review.noise)):
        text = (
            f"The {f'classifier {used.name}' if used else 'rules'} changed the label of component "
            f"{', '.join(map(str, sorted(changed)))}, which a person had accepted. To put it "
            "back, edit it and run `lca-fmri denoise`."
        )
        warnings.append(Notice("review_overridden", text))
    return tuple(warnings)
