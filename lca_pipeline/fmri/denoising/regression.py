"""Regressions that remove noise components. `nonaggr` and `aggr` are those of `fsl_regfilt`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
    for volumes, block, shape in _blocks(series, len(single)):
        block[~np.isfinite(block)] = 0
        for voxels in touched:
            block[:, voxels] -= single[volumes] @ weights[voxels].T
        yield from (row.copy().reshape(shape, order="F") for row in block)


def project(
    series: Volumes, estimator: Matrix, masks: Sequence[NDArray[np.bool_]] = ()
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Compute `(estimator @ Y).T` (voxels x terms) and each voxel's sum of squares about its mean.

    Voxels are in NIfTI's order. Both results use only the fitted volumes, and are 0 for a voxel
    that is not finite there, or in none of the `masks`. No mask affects another's round-off.
    """
    single = estimator.T.astype(np.float32)
    used = np.asarray(estimator.any(axis=0) | ~estimator.any())
    baseline = None
    for volumes, block, shape in _blocks(series, len(single)):
        if not (rows := used[volumes]).any():
            continue
        fitted = block if rows.all() else block[rows]
        if baseline is None:
            weights = np.zeros((block.shape[1], len(estimator)), np.float32)
            total, squares = np.zeros((2, block.shape[1]))
            # Without its baseline a voxel sums accurately in float32, and a constant one to 0.
            baseline = fitted[0].copy()
        varies = (fitted != baseline).any(axis=0)  # a background of zeros then costs nothing
        for mask in masks or [np.ones(shape, bool)]:
            positions = np.flatnonzero(varies & mask.ravel(order="F"))
            for at in (positions[voxels] for voxels in _ranges(len(positions))):
                with np.errstate(invalid="ignore", over="ignore"):
                    change = fitted.take(at, axis=1) - baseline[at]
                    weights[at] = weights.take(at, axis=0) + change.T @ single[volumes][rows]
                    total[at] += change.sum(axis=0)
                    squares[at] += np.einsum("tv,tv->v", change, change)
    with np.errstate(invalid="ignore"):
        energy = squares - total**2 / used.sum()
    broken = ~np.isfinite(energy)
    weights[broken], energy[broken] = 0, 0
    return weights, energy


def _blocks(series: Volumes, n_volumes: int) -> Iterator[tuple[slice, NDArray, tuple[int, ...]]]:
    """Yield consecutive volumes as the rows of one reused buffer, in NIfTI's order of voxels."""
    for index, volume in enumerate(series):
        if not index:
            buffer = np.empty((VOLUMES_AT_ONCE, volume.size), np.float32)
        count = index % VOLUMES_AT_ONCE + 1
        buffer[count - 1] = volume.ravel(order="F")
        if count == VOLUMES_AT_ONCE or index + 1 == n_volumes:
            yield slice(index + 1 - count, index + 1), buffer[:count], volume.shape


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
