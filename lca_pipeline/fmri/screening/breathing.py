"""Separate breathing from head motion in the motion parameters.

The chest's movement changes the magnetic field, which shifts the image of a still head. At short
TRs that rhythm can be most of the framewise displacement (Fair et al. 2020).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Motion = NDArray[np.float64]  # volumes x 6: translations (mm), rotations (rad)

SLOWEST_HZ = 0.12  # seven breaths a minute; task blocks are slower
WIDTH_HZ = 0.05  # power is averaged over this band, as the rate of breathing varies
# Jerks and jitter have broad spectra: at most 5 times their 30th percentile at any frequency.
BASELINE_QUANTILE, PEAK = 0.3, 10.0
LARGEST_MM = 0.7  # root mean square, or a swing of 1 mm each way: a larger rhythm is real nodding
_MM = np.repeat([1.0, 50.0], 3)  # rotations count on a sphere of 50 mm, as in the displacement


def without_breathing(motion: Motion, tr: float) -> tuple[Motion, float] | None:
    """Lower narrow spectral peaks to their baseline, and return also the strongest one's frequency.

    A low-pass filter would hide jerks as well. The result is None if there is no such peak.
    """
    cosines = fft.dct(np.diff(motion * _MM, axis=0), axis=0, norm="ortho")
    hertz = np.arange(len(cosines)) / (2 * len(cosines) * tr)
    power = ndimage.uniform_filter1d(cosines**2, max(round(WIDTH_HZ / hertz[1]), 9), axis=0)
    baseline = np.quantile(power, BASELINE_QUANTILE, axis=0).clip(1e-12)
    is_peak = (power > PEAK * baseline) & (hertz > SLOWEST_HZ)[:, None]
    rhythm = np.where(is_peak, cosines * (1 - np.sqrt(baseline / np.maximum(power, baseline))), 0)
    path = np.pad(fft.idct(rhythm, axis=0, norm="ortho"), ((1, 0), (0, 0))).cumsum(axis=0)
    if not is_peak.any() or path.std(axis=0).max() > LARGEST_MM:
        return None
    return motion - path / _MM, float(hertz[(rhythm**2).sum(axis=1).argmax()])
