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
        columns = (each[space.mask] for each in compress(volumes, fitted))
        data: list[NDArray] = []
        for count, limit in LIMITS.items():
            data += islice(columns, count - len(data))
            if not (r := noise_correlation(np.array(data), space)) > limit:
                return ()
        cause = f"The series looks smoothed: its noise has r = {r:.2f} between distant voxels"
        remedy = "Give the series as it was before smoothing"
    text = (
        f"{cause}. That hides many artifacts, and takes most of the gain of denoising away. "
        f"{remedy}, and smooth the denoised series."
    )
    return (Notice("smoothed", text),)


def noise_correlation(data: NDArray, space: Space) -> float:
    """Correlate the noise of volumes x columns at `DISTANCE_MM`, along its least smooth axis.

    Of grayordinates, only the subcortex is measured. The result is NaN with too few voxels.
    """
    grid, distance = space if isinstance(space, Grid) else space.subcortex, DISTANCE_MM
    if grid is None or grid.size < PAIRS / 4:
        return np.nan
    if isinstance(space, Grid):
        distance *= brain_scale(
            np.argwhere(grid.mask)[:: 1 + grid.size // PAIRS] * grid.voxel_sizes
        )
    else:
        data = data[:, space.subcortex_columns]
    centred = _unit(data - data.mean(axis=0))
    noise = _unit(np.linalg.eigh(centred @ centred.T)[1][:, 1 : len(data) // 2].T @ centred)
    numbers, found = grid.unmask(np.arange(grid.size) + 1) - 1, []
    for axis, steps in enumerate(distance / grid.voxel_sizes):
        lags = max(int(steps), 1) + np.arange(2)
        r = [_correlation_at(noise, np.moveaxis(numbers, axis, 0), lag) for lag in lags.tolist()]
        found.append(np.interp(steps, lags, r))
    return float(np.min(found))


def _correlation_at(noise: NDArray, numbers: NDArray[np.intp], lag: int) -> float:
    """Average the correlation of voxels `lag` apart along the first axis of their `numbers`."""
    both = (numbers[:-lag] >= 0) & (numbers[lag:] >= 0)
    if (count := np.count_nonzero(both)) < PAIRS / 10:
        return np.nan
    first, second = (each[both][:: 1 + count // PAIRS] for each in (numbers[:-lag], numbers[lag:]))
    return float(np.vecdot(noise[:, first].T, noise[:, second].T).mean())


def _unit(columns: NDArray) -> NDArray:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, np.inf)
