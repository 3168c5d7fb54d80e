"""The quality measures that a study's runs are compared on, and which values stand out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

MIN_RUNS = 5  # fewer have no usual range
DEVIATIONS = 3.5
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class RunMeasure:
    """A column of the group table."""

    name: str
    title: str
    description: str
    suspect: Literal["high", "low", "both"]  # the side on which a value can be an outlier
    # Floors on the spread, absolute and as a share of the median. Without them, a study whose
    # runs nearly all agree would flag a difference of one component or one volume.
    least_spread: float
    least_share: float = 0.0
    digits: int = 2
    is_percent: bool = False  # on the page; runs.tsv has the share


def usual_range(values: NDArray[np.float64], measure: RunMeasure) -> tuple[float, float]:
    """Return the median, plus and minus 3.5 robust standard deviations, ignoring NaN."""
    known = values[np.isfinite(values)]
    if len(known) < MIN_RUNS:
        return -np.inf, np.inf
    median = float(np.median(known))
    spread = _MAD_TO_SD * float(np.median(np.abs(known - median)))
    reach = DEVIATIONS * max(spread, measure.least_spread, measure.least_share * abs(median))
    return (
        -np.inf if measure.suspect == "high" else median - reach,
        np.inf if measure.suspect == "low" else median + reach,
    )


_UNSTABLE = "Share of the components on which independent searches disagree."
_REMOVED = "Share of the variance that denoising_method removes with the present labels."
_DENOISED = "Median DVARS after denoising_method."
OF_DENOISING = ("variance_removed", "dvars_denoised")  # these compare only within one method
MEASURES = (
    RunMeasure("n_components", "Components", "Components found.", "both", 2, 0.1, digits=0),
    RunMeasure("n_signal", "Signal", "Components labelled signal.", "low", 1, 0.15, digits=0),
    RunMeasure("unstable_share", "Unstable share", _UNSTABLE, "high", 0.1),
    RunMeasure("variance_removed", "Variance removed", _REMOVED, "high", 0.04, is_percent=True),
    RunMeasure("mean_fd", "Mean FD (mm)", "Mean framewise displacement, in mm.", "high", 0.03),
    RunMeasure("max_fd", "Largest FD (mm)", "Largest framewise displacement, in mm.", "high", 0.25),
    RunMeasure("dvars", "DVARS", "Median DVARS of the input.", "high", 0, 0.1),
    RunMeasure("dvars_denoised", "DVARS denoised", _DENOISED, "high", 0, 0.1),
    RunMeasure("task_r", "Task |r|", "Largest |r| of any component with the task.", "low", 0.06),
    RunMeasure("n_volumes", "Volumes", "Volumes of the input.", "both", 1, 0.03, digits=0),
    RunMeasure("n_dropped", "Dropped", "Volumes left out of the fit.", "high", 1, digits=0),
    RunMeasure(
        "n_voxels", "Voxels", "Voxels or grayordinates in the fit.", "both", 0, 0.05, digits=0
    ),
)
