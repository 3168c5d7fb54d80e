"""Choose the conditions that join adaptive denoising's model, and build their regressors.

A response that has no component of its own is subtracted with any artifact that resembles it. That
happens to slow responses, which merge with drift, and to those of the whole brain, which have no
map. Other conditions stay out, as the artifacts' estimates would then be less precise.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.metrics.evidence import slow_trends
from lca_pipeline.fmri.series import Timing

Matrix = NDArray[np.float64]

DELAYS = (10.0, 30.0, 90.0)  # seconds: a drug or a gas acts later than the canonical response
# Of a condition's variance, what trends and the noise components explain. In real runs that was
# under 0.57 for ordinary designs, and over 0.78 for slow ones.
RESEMBLANCE = 0.6
# Of the brain's detrended mean, what a condition and its delays explain. In a short run, chance
# explains as much as about two dozen volumes hold.
WHOLE_BRAIN, CHANCE_VOLUMES = 0.33, 25


def joined_design(
    regressors: Matrix, noise: Matrix, brain: NDArray, timing: Timing, fitted: NDArray[np.bool_]
) -> Matrix:
    """Return volumes x the regressors of the conditions at risk, each with its delayed copies.

    All have a row for each input volume: the conditions, the `noise` components' time courses,
    and a sample of the `brain`'s uncleaned voxels on a common scale.
    """
    if regressors.shape[1] > 1:
        regressors = np.column_stack([regressors, regressors.sum(axis=1)])
    trends, mean = slow_trends(timing.times[fitted]), brain[fitted].mean(axis=1)
    copies = _with_delays(regressors[:, np.ptp(regressors[fitted], axis=0) > 0], timing)
    conditions, others = copies[fitted, :, 0], np.column_stack([trends, noise[fitted]])
    resembling = without(conditions, others).var(axis=0) < (1 - RESEMBLANCE) * conditions.var(0)
    left = [without(mean, np.c_[trends, each]).var() for each in copies[fitted].swapaxes(0, 1)]
    limit = max(WHOLE_BRAIN, CHANCE_VOLUMES / len(mean))
    widespread = np.array(left) < (1 - limit) * without(mean, trends).var()
    return np.hstack([regressors[:, :0], *copies[:, resembling | widespread].swapaxes(0, 1)])


def _with_delays(regressors: Matrix, timing: Timing) -> Matrix:
    """Return volumes x conditions x copies: as given, and low-passed by each of the `DELAYS`."""
    poles = np.exp(-timing.repetition_time / np.array(DELAYS))
    delayed, copies = np.zeros((regressors.shape[1], len(poles))), []
    for row in regressors[:, :, None]:
        delayed = poles * delayed + (1 - poles) * row
        copies.append(np.hstack([row, delayed]))
    return np.array(copies)


def without(columns: NDArray, regressors: Matrix) -> Matrix:
    """Return the residuals of a least-squares fit. The regressors may repeat each other."""
    lengths = np.linalg.norm(regressors, axis=0)
    basis = linalg.orth(regressors[:, lengths > 0] / lengths[lengths > 0], 1e-8)
    return columns - basis @ (basis.T @ columns)


def whitener(fitted: NDArray[np.bool_], autocorrelation: float) -> sparse.csr_array:
    """Return the matrix that whitens AR(1) noise in the fitted volumes, anew after each gap."""
    linked = follows(fitted)[fitted]
    diagonal = np.where(linked, 1, np.sqrt(1 - autocorrelation**2))
    return sparse.diags_array([diagonal, -autocorrelation * linked[1:]], offsets=[0, -1]).tocsr()
