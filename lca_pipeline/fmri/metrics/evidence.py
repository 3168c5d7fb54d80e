"""Whether a time course follows the task by more than drift, motion or chance explain."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from lca_pipeline.fmri.gaps import bridged, span
from lca_pipeline.fmri.metrics.task import correlate, strongest

TREND_SECONDS = 128.0  # slower cosines are trends, as in SPM's high-pass filter
MOST_TRENDS = 1 / 6  # of the volumes, so that a slow TR leaves something to test
AR_ORDER = 3  # enough for one oscillation on top of a decay
FILL_ROUNDS = 6  # of refitting the autoregressive model
# The autocorrelation is itself estimated, so there are fewer degrees of freedom than volumes.
# `benchmarks labels` shows that with this share, real time courses pass at about the stated rate.
DOF_SHARE = 0.1


def slow_trends(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Volumes x trends: a constant, a line and slow cosines."""
    duration = np.ptp(times)
    count = min(int(2 * duration / TREND_SECONDS), int(MOST_TRENDS * len(times)))
    position = (times - times[0]) / duration
    return np.column_stack([position, np.cos(np.pi * np.outer(position, np.arange(count + 1)))])


def task_evidence(
    timecourses: NDArray[np.float64],
    regressors: NDArray[np.float64],
    nuisance: NDArray[np.float64],
    fitted: NDArray[np.bool_] | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each time course's strongest partial correlation with a regressor, and its p value.

    All have a row for each of the `fitted` input volumes, which by default have no gap. The p value
    allows for the residual's autocorrelation, and for the number of regressors by Bonferroni's
    bound. Both are NaN where nothing can be tested.
    """
    lengths = np.linalg.norm(nuisance, axis=0)
    basis = linalg.orth(nuisance[:, lengths > 0] / lengths[lengths > 0], 1e-8)
    dof = len(basis) - basis.shape[1] - 1
    ys, xs = (_unit_residuals(each, basis) for each in (timecourses, regressors))
    xs = xs[:, xs.any(axis=0)]
    if dof <= 2 * AR_ORDER or not xs.shape[1]:
        return np.full(ys.shape[1], np.nan), np.full(ys.shape[1], np.nan)
    r = correlate(ys, xs)
    known = np.ones(len(basis), bool) if fitted is None else fitted[span(fitted)]
    basis, ys, xs = (_at_true_times(each, known) for each in (basis, ys, xs))
    taken = _periodogram(basis.T).sum(axis=0)
    t = np.column_stack([_t_values(ys, x, taken, known) for x in xs.T])
    p = 2 * special.stdtr(max(DOF_SHARE * dof, AR_ORDER), -np.abs(t).max(axis=1))
    return strongest(r), np.minimum(p * xs.shape[1], 1)


def _unit_residuals(columns: NDArray, basis: NDArray) -> NDArray[np.float64]:
    """Residuals of length 1, or 0 where nothing is left."""
    left = columns - basis @ (basis.T @ columns)
    lengths = np.linalg.norm(left, axis=0)
    return left / np.where(lengths > 1e-6 * np.linalg.norm(columns, axis=0), lengths, np.inf)


def _at_true_times(rows: NDArray, known: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Put rows of 0 in the gaps, where they change no slope."""
    spread = np.zeros((len(known), rows.shape[1]))
    spread[known] = rows
    return spread


def _t_values(
    ys: NDArray, x: NDArray, taken: NDArray, known: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Least-squares slopes over their spread under an autoregressive model of each residual.

    `taken` is the share of each frequency that the nuisance has taken. A residual lacks that power
    just where slow designs lie, so the model fills it in, and is fitted again.
    """
    slopes, power = x @ ys, _periodogram(x)
    residuals = bridged(ys - np.outer(x, slopes), known)
    periodograms, missing = _periodogram(residuals.T), taken + power
    spectra = np.zeros_like(periodograms)
    for _ in range(FILL_ROUNDS):
        spectra = _autoregressive_spectra(periodograms + missing * spectra)
    return slopes / np.sqrt(spectra @ power / power.sum())


def _periodogram(series: NDArray) -> NDArray[np.float64]:
    """Periodograms along the last axis, padded so that the ends do not meet."""
    size = series.shape[-1]
    return np.abs(np.fft.rfft(series, 2 * size)) ** 2 / size


def _autoregressive_spectra(periodograms: NDArray) -> NDArray[np.float64]:
    """Fit an autoregressive spectrum to each periodogram, by the Yule-Walker equations."""
    covariances = np.fft.irfft(periodograms + 1e-15)[:, : AR_ORDER + 1]
    lags = np.arange(AR_ORDER)
    systems = covariances[:, np.abs(lags[:, None] - lags)]
    weights = np.linalg.solve(systems, covariances[:, 1:, None])[..., 0]
    innovation = covariances[:, 0] - np.vecdot(weights, covariances[:, 1:])
    filters = np.column_stack([np.ones(len(weights)), -weights])
    return innovation[:, None] / np.abs(np.fft.rfft(filters, 2 * periodograms.shape[1] - 2)) ** 2
