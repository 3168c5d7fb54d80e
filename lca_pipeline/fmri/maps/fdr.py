"""Thresholds with a false discovery rate, against a null estimated from each map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

DEFAULT_RATE = 0.05
_MAD_TO_SD = 1 / ndtri(0.75)


@dataclass(frozen=True)
class Threshold:
    """A map's Gaussian null, and the values beyond which a voxel passes, in the map's units."""

    centre: float
    spread: float
    lower: float
    upper: float

    def passes(self, values: NDArray) -> NDArray[np.bool_]:
        return (values < self.lower) | (values > self.upper)

    def z(self, value: float) -> float:
        return (value - self.centre) / self.spread if self.spread else np.nan


def fdr_threshold(values: NDArray, rate: float = DEFAULT_RATE) -> Threshold:
    """Benjamini and Hochberg's two-sided threshold for one map.

    The null's centre and spread are the map's median and scaled median absolute deviation, so
    most of the map must be background. Signal widens them, which makes the test conservative.
    """
    centre = _median(values)
    distances = np.abs(values - np.float64(centre))
    spread = float(_MAD_TO_SD * _median(distances))
    reach = 0.0  # a constant background leaves no doubt about the rest
    if spread:
        candidates = distances[distances >= -ndtri(rate / 2) * spread]
        p_values = np.sort(2 * ndtr(-candidates / spread))
        ranks = np.arange(1, len(p_values) + 1)
        n_passing = ranks[p_values <= rate * ranks / len(values)].max(initial=1)
        reach = -ndtri(rate * n_passing / len(values) / 2) * spread
    # A voxel above the centre but below 0 would be stored with the wrong sign.
    lower, upper = np.array([min(centre - reach, 0), max(centre + reach, 0)], np.float32).tolist()
    return Threshold(centre, spread, lower, upper)


def _median(values: NDArray) -> float:
    """The median by one partition. `np.median` makes several, which is many times slower."""
    half = len(values) // 2
    split = np.partition(values, half)
    return (float(split[half]) + float(split[: len(values) - half].max())) / 2


def fdr_maps(maps: NDArray[np.float32], rate: float = DEFAULT_RATE) -> NDArray[np.float32]:
    """Components x columns, with 0 where a column does not pass its map's threshold."""
    kept = np.zeros_like(maps)
    for row, values in zip(kept, maps, strict=True):
        np.copyto(row, values, where=fdr_threshold(values, rate).passes(values))
    return kept
