"""The quality measures that a study's runs are compared on, and which values stand out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.verdict import JERK_MM
from lca_pipeline.report.page import format_number

MIN_RUNS = 5  # fewer have no usual range
DEVIATIONS = 3.5
_MAD_TO_SD = 1.4826
# A jerk, or a cleaning that does harm, counts even if every run has it or there is no other run.
_LIMITS = {"max_fd": (-np.inf, JERK_MM), "gain": (0.95, np.inf)}


@dataclass(frozen=True)
class RunMeasure:
    """A column of the group table."""

    name: str
    title: str
    description: str
    # Floors on the spread, absolute and as a share of the median. Without them, a study whose
    # runs nearly all agree would flag a difference of one component or one volume.
    least_spread: float
    least_share: float = 0.0
    digits: int = 2
    is_percent: bool = False  # on the page; runs.tsv has the share

    def format(self, value: float | None) -> str:
        if self.is_percent and value is not None and np.isfinite(value):
            return f"{format_number(100 * value, self.digits)}%"
        return format_number(value, self.digits)


def usual_range(values: NDArray[np.float64], measure: RunMeasure) -> tuple[float, float]:
    """Return the median, plus and minus 3.5 robust standard deviations, ignoring NaN.

    A side on which no value is suspect has no limit.
    """
    known, (low, high) = values[np.isfinite(values)], _LIMITS.get(measure.name, (-np.inf, np.inf))
    if len(known) >= MIN_RUNS:
        median = float(np.median(known))
        spread = _MAD_TO_SD * float(np.median(np.abs(known - median)))
        reach = DEVIATIONS * max(spread, measure.least_spread, measure.least_share * abs(median))
        low = max(low, median - reach) if measure.name in _WHEN_LOW else low
        high = min(high, median + reach) if measure.name in _WHEN_HIGH else high
    return low, high


def find_outliers(values: NDArray[np.float64], measure: RunMeasure) -> Iterator[tuple[int, str]]:
    """Yield the index of each value outside the usual range, with the reason in words."""
    low, high = usual_range(values, measure)
    known = values[np.isfinite(values)]
    usual = f"; usually {measure.format(np.median(known))}" if len(known) >= MIN_RUNS else ""
    for index in np.flatnonzero((values < low) | (values > high)).tolist():
        reason = (_WHEN_LOW if values[index] < low else _WHEN_HIGH)[measure.name]
        yield index, reason.format(measure.format(values[index]) + usual)


_GAIN = "How much more precisely a weak effect is estimated after cleaning; 1 is no cleaning."
_KEPT = "Share of the real effect that cleaning keeps, in the least condition; n/a if too weak."
_DOF = "Degrees of freedom that cleaning takes, as a mean over the voxels."
_UNSTABLE = "Share of the components on which independent searches disagree."
_REMOVED = "Share of the variance that denoising_method removes with the present labels."
MEASURES = (
    RunMeasure("mean_fd", "Mean FD (mm)", "Mean framewise displacement, in mm.", 0.03),
    RunMeasure("max_fd", "Largest FD (mm)", "Largest framewise displacement, in mm.", 0.25),
    RunMeasure("gain", "Gain", _GAIN, 0.08),
    RunMeasure("task_kept", "Task kept", _KEPT, 0.03, digits=0, is_percent=True),
    RunMeasure("dof_removed", "Degrees of freedom lost", _DOF, 0, digits=1),
    RunMeasure("n_components", "Components", "Components found.", 2, 0.1, digits=0),
    RunMeasure("n_signal", "Signal", "Components labelled signal.", 1, 0.15, digits=0),
    RunMeasure("unstable_share", "Unstable share", _UNSTABLE, 0.1),
    RunMeasure("variance_removed", "Variance removed", _REMOVED, 0.04, digits=1, is_percent=True),
    RunMeasure("dvars", "DVARS", "Median DVARS of the input.", 0, 0.1),
    RunMeasure("dvars_denoised", "DVARS denoised", "Median DVARS after denoising_method.", 0, 0.1),
    RunMeasure("task_r", "Task |r|", "Largest |r| of any component with the task.", 0.06),
    RunMeasure("n_volumes", "Volumes", "Volumes of the input.", 1, 0.03, digits=0),
    RunMeasure("n_dropped", "Dropped", "Volumes left out of the fit.", 1, digits=0),
    RunMeasure("n_voxels", "Voxels", "Voxels or grayordinates in the fit.", 0, 0.05, digits=0),
)
ACROSS_TASKS = ("gain", "task_kept", "mean_fd", "max_fd")  # the others compare within a task
OF_DENOISING = ("gain", "task_kept", "dof_removed", "variance_removed", "dvars_denoised")
_WHEN_LOW = {
    "gain": "Cleaning does harm, or unusually little good (gain: {}). Check the labels.",
    "task_kept": "Cleaning keeps unusually little of the task's effect ({}). Check the labels.",
    "n_components": "Few components were found ({}), so artifacts may be left.",
    "n_signal": "Few components are labelled signal ({}), so networks may be lost.",
    "task_r": "No component follows the task well (|r| of {}). Check the events.",
    "n_volumes": "The run is short, as if it was stopped early (volumes: {}).",
    "n_voxels": "The mask is small, so part of the brain may be missing (voxels: {}).",
}
_WHEN_HIGH = {
    "gain": "The gain is unusually high ({}): the run had large artifacts, or lost networks.",
    "mean_fd": "The head moved more than in other runs (mean step in mm: {}).",
    "max_fd": "The head jerked (largest step in mm: {}).",
    "unstable_share": "Many components would change with another seed (their share: {}).",
    "variance_removed": "Cleaning removes unusually much of the variance ({}). Check the labels.",
    "dvars": "The input changes unusually much between volumes (DVARS of {}).",
    "dvars_denoised": "The run is still noisier than others after cleaning (DVARS of {}).",
    "n_dropped": "Many volumes were left out of the fit ({}).",
    "n_voxels": "The mask is large, so it may hold more than the brain (voxels: {}).",
}
