"""Detect smoothing before the fit, which takes most of the gain of denoising away.

Neighbouring voxels cannot tell: resampling to a finer grid makes them alike too. But it leaves the
noise of voxels 7 mm apart unrelated, and smoothing does not. Artifacts and networks reach as far,
so only the weakest principal directions count, which hold the thermal noise.
"""

from collections.abc import Iterable, Iterator
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.metrics.spatial import brain_scale
from lca_pipeline.fmri.smoothing import axis_pairs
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
    elif r := _smoothness(compress(volumes, fitted), space):
        cause = f"The series looks smoothed: its noise has r = {r:.2f} between distant voxels"
        remedy = "Give the series as it was before smoothing"
    else:
        return ()
    text = (
        f"{cause}. That hides many artifacts, and takes most of the gain of denoising away. "
        f"{remedy}, and smooth the denoised series."
    )
    return (Notice("smoothed", text),)


def _smoothness(volumes: Iterator[NDArray], space: Space) -> float:
    """Return the noise's r at `DISTANCE_MM` along the least smooth axis, or 0 within the `LIMITS`.

    Of grayordinates, only the subcortex is measured. Only the sampled voxels are held.
    """
    grid, distance = space if isinstance(space, Grid) else space.subcortex, DISTANCE_MM
    if grid is None or grid.size < PAIRS / 4:
        return 0
    if isinstance(space, Grid):
        distance *= brain_scale(
            np.argwhere(grid.mask)[:: 1 + grid.size // PAIRS] * grid.voxel_sizes
        )
    own = np.arange(grid.size) if isinstance(space, Grid) else space.subcortex_columns
    steps = distance / grid.voxel_sizes
    lags = np.maximum(steps.astype(int), 1)[:, None] + np.arange(2)  # on either side of a step
    pairs = [axis_pairs(grid, own, axis, lag) for axis in range(3) for lag in lags[axis]]
    if min(map(len, pairs)) < PAIRS / 10:
        return 0
    pairs = [each[:: 1 + len(each) // PAIRS] for each in pairs]
    columns = np.unique(np.vstack(pairs))
    pairs = [np.searchsorted(columns, each).T for each in pairs]
    places = tuple(np.argwhere(space.mask)[columns].T)
    data: list[NDArray] = []
    for count, limit in LIMITS.items():
        data += (volume[places] for volume in islice(volumes, count - len(data)))
        centred = _unit(data - np.mean(data, axis=0))
        noise = _unit(np.linalg.eigh(centred @ centred.T)[1][:, 1 : len(data) // 2].T @ centred).T
        r = np.reshape([np.vecdot(noise[a], noise[b]).mean() for a, b in pairs], (3, 2))
        if not (least := np.min(list(map(np.interp, steps, lags, r)))) > limit:
            return 0
    return float(least)


def _unit(columns: NDArray) -> NDArray:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, np.inf)
