"""Regressions that remove noise components. `nonaggr` and `aggr` are those of `fsl_regfilt`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.blocks import SERIAL, Workers

# Time courses come from float32 data, so a direction this weak among unit columns is round-off.
RANK_TOLERANCE = 1e-6
VOLUMES_AT_ONCE = 16
VOXELS_AT_ONCE = 4096

Volumes = Iterator[NDArray[np.float32]]
Matrix = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Regression:
    """A denoised series is `Y - regressors @ estimator @ Y`.

    Both factors are 0 in the volumes left out of the fit, which pass through unchanged and
    affect no other. The estimator ignores a constant, so every voxel keeps its mean.
    """

    regressors: NDArray[np.float64]  # volumes x terms
    estimator: NDArray[np.float64]  # terms x volumes

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent time courses that are subtracted."""
        return int(np.linalg.matrix_rank(self.regressors, RANK_TOLERANCE))

    def apply(self, data: NDArray[np.floating]) -> NDArray[np.float64]:
        """Denoise volumes x columns that fit in memory."""
        return data - self.regressors @ (self.estimator @ data)


def regression(
    mixing: Matrix, dropped: Sequence[int], noise: NDArray[np.bool_], method: str
) -> Regression:
    """Build the regression that removes the `noise` columns of `mixing` (volumes x components)."""
    timecourses = _unit_timecourses(mixing, dropped)
    removed, signal = timecourses[:, noise], timecourses[:, ~noise]
    if method == "nonaggr":
        return Regression(removed, _pseudoinverse(timecourses)[noise])
    if method == "orthaggr":
        removed = removed - signal @ (_pseudoinverse(signal) @ removed)
        removed = removed * (np.linalg.norm(removed, axis=0) > RANK_TOLERANCE)
    return Regression(removed, _pseudoinverse(removed))


def least_squares(mixing: Matrix, dropped: Sequence[int]) -> Regression:
    """Build the regression on all the time courses together, each scaled to length 1."""
    return regression(mixing, dropped, np.ones(mixing.shape[1], bool), "nonaggr")


def denoise_volumes(read: Callable[[], Volumes], model: Regression) -> Volumes:
    """Denoise a series in two passes over `read()`, holding one image for each term.

    A value that is not finite becomes 0, and the rest of its voxel is left as it was.
    """
    weights = project(read(), model.estimator)[0] if len(model.estimator) else model.estimator
    yield from subtract(read(), model.regressors, weights)


def subtract(series: Volumes, regressors: Matrix, weights: NDArray) -> Volumes:
    """Subtract `regressors @ weights.T`: volumes x terms, and voxels in NIfTI's order x terms."""
    single = regressors.astype(np.float32)
    touched = [voxels for voxels in _ranges(len(weights)) if weights[voxels].any()]
    for volumes, group in _groups(series, SERIAL):
        block = np.empty((len(group), group[0].size), np.float32)
        for row, volume in zip(block, group, strict=True):
            row[:] = volume.ravel(order="F")
            if not (finite := np.isfinite(row)).all():
                row[~finite] = 0
        for voxels in touched:
            block[:, voxels] -= single[volumes] @ weights[voxels].T
        yield from (row.reshape(group[0].shape, order="F") for row in block)


def project(
    series: Volumes, estimator: Matrix, masks: Sequence[NDArray] = (), workers: Workers = SERIAL
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Compute `(estimator @ Y).T` (voxels x terms) and each voxel's sum of squares about its mean.

    Voxels are in NIfTI's order. Both results use only the fitted volumes, and are 0 for a voxel
    that is not finite there, or in none of the `masks`. No mask affects another's round-off.
    """
    used = np.asarray(estimator.any(axis=0) | ~estimator.any())
    single = estimator.T[used].astype(np.float32)
    flat = (volume.ravel(order="F") for volume, wanted in zip(series, used, strict=True) if wanted)
    # Without its baseline a voxel sums accurately in float32, and a constant one to 0.
    baseline = next(flat)
    weights = np.zeros((len(baseline), len(estimator)), np.float32)
    total, squares = np.zeros((2, len(baseline)))
    inside = np.any(masks, axis=0).ravel(order="F") if masks else np.ones(len(baseline), bool)
    ranges = [voxels for voxels in _ranges(len(inside)) if inside[voxels].any()]

    def add(terms: NDArray, group: list[NDArray], voxels: slice) -> None:
        change = np.array([volume[voxels] for volume in group])
        change -= baseline[voxels]
        if change.any():  # a background of zeros then costs nothing
            weights[voxels] += change.T @ terms
            total[voxels] += change.sum(axis=0)
            squares[voxels] += np.einsum("tv,tv->v", change, change)

    with np.errstate(invalid="ignore", over="ignore"):
        for volumes, group in _groups(flat, workers):
            list(workers.map(partial(add, single[1:][volumes], group), ranges))
        energy = squares - total**2 / used.sum()
    unwanted = ~np.isfinite(energy) | (~inside & (squares != 0))
    weights[unwanted], energy[unwanted] = 0, 0
    return weights, energy


def _groups(series: Volumes, workers: Workers) -> Iterator[tuple[slice, list[NDArray]]]:
    """Yield a few volumes at a time with their numbers, while a free thread reads the next."""

    def read() -> list[NDArray]:
        return list(islice(series, VOLUMES_AT_ONCE))

    start, coming = 0, read
    while group := coming():
        coming = workers.start(read)
        yield slice(start, start + len(group)), group
        start += len(group)


def _ranges(count: int) -> list[slice]:
    return [slice(start, start + VOXELS_AT_ONCE) for start in range(0, count, VOXELS_AT_ONCE)]


def _centred(mixing: Matrix, dropped: Sequence[int]) -> Matrix:
    fitted = np.isin(np.arange(len(mixing)), dropped, invert=True)
    return np.where(fitted[:, None], mixing - mixing[fitted].mean(axis=0), 0)


def _unit_timecourses(mixing: Matrix, dropped: Sequence[int]) -> Matrix:
    """Centre over the fitted volumes and scale to length 1, so that no scale decides the rank."""
    timecourses = _centred(mixing, dropped)
    lengths = np.linalg.norm(timecourses, axis=0)
    varies = lengths > 1e-12 * np.linalg.norm(mixing, axis=0)
    return np.divide(timecourses, lengths, out=np.zeros_like(timecourses), where=varies)


def _pseudoinverse(timecourses: Matrix) -> Matrix:
    """The pseudoinverse, with an absolute tolerance: a relative one would amplify round-off."""
    left, singular, right = np.linalg.svd(timecourses, full_matrices=False)
    keep = singular > RANK_TOLERANCE
    return (right[keep].T / singular[keep]) @ left[:, keep].T * timecourses.any(axis=1)
