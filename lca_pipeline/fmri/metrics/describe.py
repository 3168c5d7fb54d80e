"""Measures that come straight from the fit and the design, and the thresholded maps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.metrics.evidence import slow_trends, task_evidence
from lca_pipeline.fmri.metrics.task import Design, correlate, strongest
from lca_pipeline.fmri.series import Timing

UNSTABLE_BELOW = 0.9  # of stability; a rule of thumb
ONLY_LCA_BELOW = 0.5  # of ica_r, as in the paper

_VARIANCE = "Share of the variance of the standardized data, from 0 to 1."
_STABILITY = """How well the map comes back in the searches that it did not come from, from 0 to \
1. n/a after one search, and for a component that was found by variance."""
_FOUND_BY = "likelihood, or variance for a strong source that the search by likelihood left out."
_TASK_R = """The strongest signed correlation over the conditions and all events together. \
A response that is nearly flat does not count."""
_PARTIAL_R = """task_r after trends slower than 128 s are removed, as far as they leave half of \
the predicted response."""
_TASK_P = """The chance of so strong a partial correlation with any condition, for a time course \
with this autocorrelation. As that is estimated, a tenth of the degrees of freedom are counted."""


@dataclass(frozen=True, eq=False)
class Measure:
    """A column of the metrics table. NaN, or an empty text, is written as n/a."""

    name: str
    values: NDArray
    description: str


def fit_measures(fit: Decomposition) -> list[Measure]:
    skewness = np.array([np.mean(np.square(each, dtype=float) * each) for each in fit.maps])
    kurtosis = np.array([np.mean(np.square(each, dtype=float) ** 2) - 3 for each in fit.maps])
    by_variance = np.isin(range(fit.n_components), fit.by_variance)
    measures = [
        Measure("log_likelihood", fit.log_likelihood, "Mean log density per voxel."),
        Measure("negentropy", fit.negentropy, "Gain of log_likelihood over a Gaussian map."),
        Measure("variance_explained", fit.variance_explained, _VARIANCE),
        Measure("skewness", skewness, "Skewness of the map. Its sign is chosen to be positive."),
        Measure("kurtosis", kurtosis, "Excess kurtosis of the map: 0 for a Gaussian."),
        Measure("stability", fit.stability, _STABILITY),
        Measure("found_by", np.where(by_variance, "variance", "likelihood"), _FOUND_BY),
    ]
    if fit.dimension:
        margin = fit.negentropy - fit.dimension.floor
        description = "Negentropy above the floor that Gaussian data like this run set."
        measures.append(Measure("negentropy_margin", margin, description))
    return measures + _ica_measures(fit)


def time_measures(fit: Decomposition, design: Design) -> list[Measure]:
    """Correlations over the fitted volumes with each condition, all events together, and time."""
    timecourses = fit.mixing[fit.fitted]
    task = correlate(timecourses, design.regressors[fit.fitted])
    measures = [
        Measure(f"task_r_{column}", r, f"Correlation with the predicted response to {name}.")
        for column, name, r in zip(design_columns(design), design.names, task.T, strict=False)
    ]
    drift = correlate(timecourses, np.flatnonzero(fit.fitted)[:, None].astype(np.float64))
    best = strongest(correlate(timecourses, design.informative[fit.fitted]))
    return [
        *measures,
        Measure("task_r", best, _TASK_R),
        Measure("drift_r", drift[:, 0], "Correlation of the time course with time."),
    ]


def task_tests(
    fit: Decomposition, design: Design, timing: Timing, motion: NDArray[np.float64] | None
) -> list[Measure]:
    """Test the partial correlation with the task, given drift, and given motion too."""
    timecourses, regressors = fit.mixing[fit.fitted], design.informative[fit.fitted]
    if len(design.names) == 1:
        regressors = regressors[:, :1]  # all events together are the same test again
    trends = slow_trends(timing.times[fit.fitted])
    r, p = task_evidence(timecourses, regressors, trends, fit.fitted)
    beyond = np.full(fit.n_components, np.nan)
    if motion is not None:
        moved = np.nan_to_num(motion[fit.fitted])
        beyond = task_evidence(timecourses, regressors, trends, fit.fitted, moved)[1]
    return [
        Measure("task_partial_r", r, _PARTIAL_R),
        Measure("task_p", p, _TASK_P),
        Measure("task_p_beyond_motion", beyond, "task_p with the motion parameters removed too."),
    ]


def design_columns(design: Design) -> list[str]:
    """A distinct column name for each condition, and one more for all events together."""
    columns: list[str] = []
    for name in (*design.names, "all_events"):
        column = " ".join(name.split())  # a tab or a line break would break the table
        while column in columns:
            column += "_"
        columns.append(column)
    return columns


def threshold_maps(maps: NDArray[np.float32], threshold: float) -> NDArray[np.float32]:
    """Keeps values beyond `threshold` on both sides. Maps have standard deviation 1."""
    return np.where(np.abs(maps) > threshold, maps, np.float32(0))


def _ica_measures(fit: Decomposition) -> list[Measure]:
    if fit.ica is None or not fit.n_components:
        return []
    strength = np.abs(fit.ica.correlation)
    nearest = np.array([f"ica_{index + 1:03d}" for index in strength.argmax(axis=1)])
    return [
        Measure("ica_r", strength.max(axis=1), "The best |r| with a map of PCA+ProDenICA."),
        Measure("ica_match", nearest, "That map, counted from 1 in the desc-ica file."),
    ]
