"""From a series as it was loaded to the standardized matrix that is fitted, in the same memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.fitting.scaling import Scaling
from lca_pipeline.fmri.screening.volumes import MIN_VOLUMES
from lca_pipeline.fmri.series import Series, Timing
from lca_pipeline.fmri.smoothing import smooth
from lca_pipeline.fmri.space import Space
from lca_pipeline.lca.blocks import SERIAL, Workers

_COLUMNS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Prepared:
    data: NDArray[np.float32]  # kept volumes x usable columns; each has mean 0
    space: Space
    warnings: tuple[Notice, ...]


def prepare(
    series: Series,
    dropped: Sequence[int],
    smoothing_fwhm: float | None,
    high_pass: float | None,
    scaling: Scaling,
    workers: Workers = SERIAL,
) -> Prepared:
    """Drop volumes and unusable voxels, then smooth, filter and scale.

    The result takes over the memory of `series.data`, which is of no use afterwards.
    """
    kept = np.delete(np.arange(len(series.data)), list(dropped))
    usable = _usable_columns(series.data, kept)
    drifts = drift_basis(series.timing, kept, high_pass)
    data = _compact(series.data, kept, usable)
    space = series.space if usable.all() else series.space.select(usable)
    if smoothing_fwhm:
        smooth(data, space, smoothing_fwhm)
    _standardize(data, drifts, workers)
    scaling.rescale(data, workers)
    warnings = []
    if not usable.all():
        text = (
            f"{np.count_nonzero(~usable)} of the {len(usable)} voxels in the mask are constant, "
            "NaN, infinite or next to empty, and were left out."
        )
        warnings.append(Notice("unusable_voxels", text))
    if high_pass and not drifts.shape[1]:
        text = f"The run is too short for a high-pass at {high_pass:g} Hz to act."
        warnings.append(Notice("high_pass_unused", text))
    return Prepared(data, space, tuple(warnings))


def drift_basis(
    timing: Timing, kept: NDArray[np.intp], high_pass: float | None
) -> NDArray[np.float64]:
    """Orthonormal, centred cosines slower than the cut-off, as in SPM: kept volumes x cosines."""
    span = kept[-1] - kept[0] + 1
    count = int(2 * span * timing.repetition_time * (high_pass or 0))
    if len(kept) - count < MIN_VOLUMES:
        raise InputError(
            f"a high-pass at {high_pass:g} Hz removes {min(count, len(kept))} of the {len(kept)} "
            "degrees of freedom in time",
            "Give --high-pass in Hz: 0.008 removes drifts slower than 125 s",
        )
    cosines = np.cos(np.pi * np.outer(kept - kept[0] + 0.5, np.arange(1, count + 1)) / span)
    return np.linalg.qr(cosines - cosines.mean(axis=0))[0]


def _usable_columns(data: NDArray[np.float32], kept: NDArray[np.intp]) -> NDArray[np.bool_]:
    lowest, highest = data[kept[0]].copy(), data[kept[0]].copy()
    for volume in kept:
        row = data[volume]
        np.minimum(lowest, row, out=lowest)  # a NaN spreads, which is what marks its column
        np.maximum(highest, row, out=highest)
    usable = np.isfinite(lowest) & np.isfinite(highest) & (highest > lowest)
    if usable.sum() <= len(kept):
        raise InputError(
            f"has {usable.sum()} usable voxels (of {len(usable)} in the mask) for {len(kept)} "
            "volumes, and a fit needs more voxels than volumes",
            "Check that the mask covers the brain, and that the series varies in it",
        )
    return usable


def _compact(
    data: NDArray[np.float32], kept: NDArray[np.intp], usable: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Select rows and columns in place. No row is overwritten before it has been read."""
    if len(kept) == len(data) and usable.all():
        return data
    shape = (len(kept), int(usable.sum()))
    compact = data.reshape(-1)[: shape[0] * shape[1]].reshape(shape)
    for row, volume in enumerate(kept):
        compact[row] = data[volume][usable]
    return compact


def _standardize(data: NDArray[np.float32], drifts: NDArray[np.float64], workers: Workers) -> None:
    def standardize(start: int) -> None:
        columns = slice(start, start + _COLUMNS_AT_ONCE)
        block = data[:, columns].astype(np.float64)
        block -= block.mean(axis=0)
        if drifts.shape[1]:
            block -= drifts @ (drifts.T @ block)
        spread = np.sqrt(np.einsum("tv,tv->v", block, block) / len(block))
        block /= np.where(spread > 0, spread, 1)
        data[:, columns] = block

    list(workers.map(standardize, range(0, data.shape[1], _COLUMNS_AT_ONCE)))
