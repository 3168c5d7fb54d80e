"""How a series is made comparable with other runs': a high-pass, and one intensity for all."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.series import Timing

HIGH_PASS = 0.008  # Hz: fMRIPrep's and SPM's cut-off of about 128 s
INTENSITY = 10_000  # FEAT's median
_LEAST_TSNR = 3  # a mean that is smaller beside the fluctuations is what demeaning left over
_EQUAL = 0.02  # of the median: tissues differ by tenths, in their means and in their noise
_SAMPLE = 5000  # columns


@dataclass(frozen=True)
class Units:
    """The scale of a series' values."""

    intensity: float | None  # the median of its mean image; None if it has lost its mean
    equalized: str  # "variance" or "mean" if all voxels were brought to the same one, or else ""
    fluctuation: float  # the median of the voxels' standard deviations, after the high-pass

    @property
    def scale(self) -> float:
        return INTENSITY / self.intensity if self.intensity else 1.0


def slow_drifts(timing: Timing, kept: NDArray[np.intp], high_pass: float) -> NDArray[np.float64]:
    """Return an orthonormal basis of a line and the slow cosines, as kept volumes x drifts.

    Cosines alone leave the ends of a linear drift, and all of it in a short run.
    """
    drifts = np.column_stack([drift_basis(timing, kept, high_pass), kept - kept.mean()])
    return np.linalg.qr(drifts)[0]


def measure_units(data: NDArray[np.float32], kept: NDArray[np.intp], drifts: NDArray) -> Units:
    """Measure a series' intensity and fluctuations, and whether its voxels were equalized."""
    mean = np.zeros(data.shape[1])
    for volume in kept:
        mean += data[volume]
    mean /= len(kept)
    step = -(-len(mean) // _SAMPLE)
    sample = data[kept, ::step] - mean[::step]
    fluctuation = float(np.median((sample - drifts @ (drifts.T @ sample)).std(axis=0)))
    equalized = "variance" if _are_equal(sample.std(axis=0)) else "mean" if _are_equal(mean) else ""
    low, median = np.quantile(mean, [0.05, 0.5]).tolist()
    has_mean = low > 0 and median >= _LEAST_TSNR * fluctuation
    return Units(median if has_mean else None, equalized, fluctuation)


def _are_equal(values: NDArray) -> bool:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(high - low < _EQUAL * median)
