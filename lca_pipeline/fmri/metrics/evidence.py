"""Whether a time course follows the task by more than drift, motion or chance explain."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from lca_pipeline.fmri.gaps import bridged, span
from lca_pipeline.fmri.metrics.task import correlate, strongest

TREND_SECONDS = 128.0  # slower cosines are trends, as in SPM's high-pass filter
MOST_TRENDS = 1 / 6  # of the volumes, so that a slow TR leaves something to test
LEAST_LEFT = 0.5  # of a regressor's variance: trends that would take more are part of the design
AR_ORDER = 3  # enough for one oscillation on top of a decay
FILL_ROUNDS = 6  # of refitting the autoregressive model
# The autocorrelation is itself estimated, so there are fewer degrees of freedom than volumes.
# `benchmarks labels` shows that with this share, real time courses pass at about the stated rate.
DOF_SHARE = 0.1


def slow_trends(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return volumes x trends, from the slowest on: a constant, a line and cosines."""
    duration = np.ptp(times)
    count = min(int(2 * duration / TREND_SECONDS), int(MOST_TRENDS * len(times)))
    position = (times - times[0]) / duration
    return np.insert(np.cos(np.pi * np.outer(position, np.arange(count + 1))), 1, position, axis=1)


def task_evidence(
    timecourses: NDArray[np.float64],
    regressors: NDArray[np.float64],
    trends: NDArray[np.float64],
    fitted: NDArray[np.bool_] | None = None,
    motion: NDArray[np.float64] | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each time course's strongest partial correlation with a regressor, and its p value.

    All have a row for each of the `fitted` input volumes, which by default have no gap. The p value
    allows for the residual's autocorrelation, and for the number of regressors by Bonferroni's
    bound. Both are NaN where nothing can be tested.
    """
    known = np.ones(len(trends), bool) if fitted is None else fitted[span(fitted)]
    others = np.empty((len(trends), 0)) if motion is None else motion
    tests = [
        test
        for x in regressors.T
        if (test := _test(timecourses, x, np.hstack([_slower_than(x, trends), others]), known))
    ]
    if not tests:
        return np.full(timecourses.shape[1], np.nan), np.full(timecourses.shape[1], np.nan)
    r, p = np.stack(tests, axis=-1)
    return strongest(r), np.minimum(p.min(axis=1) * len(tests), 1)


def _slower_than(regressor: NDArray[np.float64], trends: NDArray[np.float64]) -> NDArray:
    """Return the slowest trends that leave most of a regressor: a drug's response is no drift."""
    centred = regressor - regressor.mean()
    taken = np.cumsum(np.square(centred @ np.linalg.qr(trends).Q))
    return trends[:, : max(np.count_nonzero(taken <= (1 - LEAST_LEFT) * (centred @ centred)), 1)]


def _test(
    timecourses: NDArray, regressor: NDArray, nuisance: NDArray, known: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """Return the partial correlations with one regressor and their p values, if they exist."""
    lengths = np.linalg.norm(nuisance, axis=0)
    basis = linalg.orth(nuisance[:, lengths > 0] / lengths[lengths > 0], 1e-8)
    dof = len(basis) - basis.shape[1] - 1
    ys, x = (_unit_residuals(each, basis) for each in (timecourses, regressor[:, None]))
    if dof <= 2 * AR_ORDER or not x.any():
        return None
    r = correlate(ys, x)[:, 0]
    basis, ys, x = (_at_true_times(each, known) for each in (basis, ys, x))
    t = _t_values(ys, x[:, 0], _periodogram(basis.T).sum(axis=0), known)
    return r, 2 * special.stdtr(max(DOF_SHARE * dof, AR_ORDER), -np.abs(t))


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
