"""A decomposition whose time courses are given: the maps come from regression, with no search."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.fitting.decompose import density_grid
from lca_pipeline.fmri.fitting.rank import rounding_variance, true_rank
from lca_pipeline.lca.blocks import Workers
from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD, Density
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.whiten import Whitening, fit_whitening

# MELODIC prints ten digits, and a spreadsheet may keep four. A column that the others explain to
# within this share of its length is theirs, but for rounding.
_DEPENDENT = 1e-3
# On real runs, `_alignment` is 0.14 or more for their own time courses, and 0.03 or less for all
# those of another run.
_LEAST_ALIGNMENT = 0.05


def decompose_with(
    data: NDArray[np.float32],
    timecourses: NDArray[np.float64],
    dropped: tuple[int, ...],
    drifts: NDArray[np.float64],
    density: Density,
    workers: Workers,
) -> Decomposition:
    """Regress kept volumes x voxels on input volumes x components, which keep their order.

    `drifts` (kept volumes x cosines) were removed from the data, so the time courses lose them too.
    As in any fit, each map gets mean 0, variance 1 and positive skew.
    """
    kept = np.delete(np.arange(len(timecourses)), dropped)
    whitening = fit_whitening(data.T, workers)
    rank = true_rank(whitening.variances, rounding_variance(data))
    design = _independent(timecourses[kept], drifts, rank)
    _require_alignment(design, whitening.truncate(rank))
    maps = Likelihood(data.T, density, workers).sources(np.linalg.pinv(design))
    scales = np.array([_standardize(row) for row in maps])
    mixing = np.zeros(timecourses.shape)
    mixing[kept] = design * scales
    fitted = Likelihood(np.ascontiguousarray(maps.T), density, workers).evaluate(np.eye(len(maps)))
    grid = density_grid(maps)
    return Decomposition(
        maps=maps,
        mixing=mixing,
        dropped=dropped,
        rank=rank,
        converged=True,
        log_likelihood=fitted.value,
        negentropy=fitted.value - GAUSSIAN_LOG_LIKELIHOOD,
        variance_explained=(mixing**2).sum(axis=0) / whitening.total_variance,
        stability=np.full(len(maps), np.nan),
        density_grid=grid,
        log_density=density.log_density(grid, fitted.state),
        basins=np.zeros((len(maps), 1, 2)),
        search=(),
        warnings=(),
    )


def are_same_components(
    given: NDArray[np.float64], mixing: NDArray[np.float64], drifts: NDArray[np.float64]
) -> bool:
    """Tell whether `given` are a fit's time courses, in order, up to sign, scale and `drifts`.

    Both are volumes x components. `given` may lack leading volumes that the fit left out.
    """
    fitted, lacking = np.count_nonzero(mixing, axis=1) > 0, len(mixing) - len(given)
    if given.shape[1] != mixing.shape[1] or not 0 <= lacking <= len(mixing) // 2:
        return False
    theirs, ours = given[fitted[lacking:]], mixing[lacking:][fitted[lacking:]]
    drifts = np.column_stack([np.ones(len(ours)), drifts[len(drifts) - len(ours) :]])
    theirs, ours = (each - drifts @ np.linalg.lstsq(drifts, each)[0] for each in (theirs, ours))
    lengths = np.linalg.norm(theirs, axis=0) * np.linalg.norm(ours, axis=0)
    return bool((np.abs(np.vecdot(theirs.T, ours.T)) > 0.999 * lengths).all())


def _independent(timecourses: NDArray, drifts: NDArray, rank: int) -> NDArray[np.float64]:
    """Return the time courses without their means and drifts, at length 1, or refuse them."""
    count = timecourses.shape[1]
    if count > rank:
        cause = f"It has {count} time courses, but the series has only rank {rank}"
        raise InputError(cause, "Give the series that they were computed from, before denoising")
    centred = timecourses - timecourses.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    centred /= np.where(lengths > 1e-12 * np.abs(timecourses).max(axis=0), lengths, np.inf)
    design = centred - drifts @ (drifts.T @ centred)
    own_parts = np.abs(np.diag(qr(design, mode="r")[0]))
    if (own_parts < _DEPENDENT).any():
        column = int(np.argmax(own_parts < _DEPENDENT))
        fault = "depends linearly on those before it" if centred[:, column].any() else "is constant"
        cause = f"In the volumes of the fit, column {column + 1} {fault}, so it has no map"
        raise InputError(cause, "Remove that column, and number any labels accordingly")
    return design / np.linalg.norm(design, axis=0)


def _standardize(values: NDArray[np.float32]) -> float:
    """Give a map mean 0, variance 1 and positive skew in place, and return the divisor."""
    centred = values - values.mean(dtype=np.float64)
    scale = centred.std() * (-1 if (centred * centred) @ centred < 0 else 1)
    values[:] = centred / scale
    return float(scale)


def _alignment(design: NDArray[np.float64], whitening: Whitening) -> float:
    """Return how much more the time courses explain than when they are shifted by one volume.

    Changes between volumes are compared, as any two runs share slow drifts. The relative gain is
    divided by the share of directions that the time courses leave, with which it shrinks.
    """
    changes, axes = np.diff(design, axis=0), np.diff(whitening.dewhitener, axis=1)

    def explained(shift: int) -> float:
        return float(np.square(axes @ np.linalg.qr(np.roll(changes, shift, axis=0))[0]).sum())

    left = 1 - design.shape[1] / whitening.rank
    return (explained(0) / max(explained(-1), explained(1)) - 1) / left if left else np.inf


def _require_alignment(design: NDArray[np.float64], whitening: Whitening) -> None:
    if _alignment(design, whitening) < _LEAST_ALIGNMENT:
        cause = "Its time courses fit the series little better than they would a volume later"
        raise InputError(cause, "Give those of this very run, with the same volumes")
