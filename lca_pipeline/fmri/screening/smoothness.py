"""Detect smoothing before the fit, which takes most of the gain of denoising away.

Neighbouring voxels cannot tell: resampling to a finer grid makes them alike too. But it leaves the
noise of voxels 7 mm apart unrelated, and smoothing does not. Artifacts and networks reach as far,
so only the weakest principal directions count, which hold the thermal noise.
"""

from collections.abc import Iterable
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.metrics.spatial import brain_scale
from lca_pipeline.fmri.space import Grid, Space

DISTANCE_MM = 7.0  # in an adult brain: beyond the interpolation of voxels of up to 4 mm
SMOOTHED = 0.066  # white noise has this correlation there after a Gaussian kernel of 5 mm FWHM
PAIRS = 4000  # of voxels, which measure it to within about 0.005
# Few volumes show that most runs are not smooth. Dozens of smooth sources can pass that test, but
# with more volumes they leave the weak directions, and only smoothing keeps half of the limit.
LIMITS = {32: SMOOTHED, 192: SMOOTHED / 2}


def smoothing_warnings(
    volumes: Iterable[NDArray], space: Space, fitted: NDArray[np.bool_], fwhm: float | None
) -> tuple[Notice, ...]:
    """Warn if the fit smoothed the series by `fwhm`, or if its first `volumes` were smooth."""
    if fwhm:
        cause, remedy = f"The fit was smoothed by {fwhm:g} mm", "Fit with --smoothing-fwhm 0"
    else:
        sample = _Sample(space)
        places = tuple(np.argwhere(space.mask)[sample.columns].T)
        columns = (each[places] for each in compress(volumes, fitted))
        data: list[NDArray] = []
        for count, limit in LIMITS.items():
            data += islice(columns, count - len(data))
            if not (r := sample.correlation(np.array(data))) > limit:
                return ()
        cause = f"The series looks smoothed: its noise has r = {r:.2f} between distant voxels"
        remedy = "Give the series as it was before smoothing"
    text = (
        f"{cause}. That hides many artifacts, and takes most of the gain of denoising away. "
        f"{remedy}, and smooth the denoised series."
    )
    return (Notice("smoothed", text),)


class _Sample:
    """Pairs of voxels at the two lags around `DISTANCE_MM` along each axis. Only they are held."""

    def __init__(self, space: Space) -> None:
        self.columns = np.empty(0, np.intp)
        grid, distance = space if isinstance(space, Grid) else space.subcortex, DISTANCE_MM
        if grid is None or grid.size < PAIRS / 4:
            return
        if isinstance(space, Grid):
            voxels = np.argwhere(grid.mask)[:: 1 + grid.size // PAIRS]
            distance *= brain_scale(voxels * grid.voxel_sizes)
        own = np.arange(grid.size) if isinstance(space, Grid) else space.subcortex_columns
        numbers, self.steps = grid.unmask(own + 1) - 1, distance / grid.voxel_sizes
        self.lags = np.maximum(self.steps.astype(int), 1)[:, None] + np.arange(2)
        pairs = [
            _pairs(np.moveaxis(numbers, axis, 0), lag)
            for axis, lags in enumerate(self.lags.tolist())
            for lag in lags
        ]
        self.columns = np.unique(np.hstack(pairs))
        self.pairs = [np.searchsorted(self.columns, each) for each in pairs]

    def correlation(self, data: NDArray) -> float:
        """Correlate the noise of volumes x `columns` at that distance, along its least smooth axis.

        Of grayordinates, only the subcortex is measured. The result is NaN with too few voxels.
        """
        if not len(self.columns):
            return np.nan
        centred = _unit(data - data.mean(axis=0))
        noise = _unit(np.linalg.eigh(centred @ centred.T)[1][:, 1 : len(data) // 2].T @ centred).T
        r = [np.vecdot(noise[a], noise[b]).mean() if len(a) else np.nan for a, b in self.pairs]
        by_axis = zip(self.steps, self.lags, np.reshape(r, (3, 2)), strict=True)
        return float(np.min([np.interp(*each) for each in by_axis]))


def _pairs(numbers: NDArray[np.intp], lag: int) -> NDArray[np.intp]:
    """Sample 2 x pairs of columns `lag` apart along the first axis, or none if they are too few."""
    both = (numbers[:-lag] >= 0) & (numbers[lag:] >= 0)
    pairs, count = np.stack([numbers[:-lag][both], numbers[lag:][both]]), np.count_nonzero(both)
    return pairs[:, :: 1 + count // PAIRS] if count >= PAIRS / 10 else pairs[:, :0]


def _unit(columns: NDArray) -> NDArray:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, np.inf)
