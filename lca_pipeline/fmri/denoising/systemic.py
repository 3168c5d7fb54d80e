"""The systemic regressor: the slow changes that blood carries through the whole brain.

They have no map, so no decomposition removes them, but large veins show them well. The regressor
is the mixture of the veins' leading time courses that best predicts the brain's mean. Both are
taken beyond the design. How far the regressor follows each condition is then read off the veins
by a robust regression, in which those that respond to the condition are outliers.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.linalg import spsolve_triangular

from lca_pipeline.fmri.denoising.design import Matrix, whitener, without
from lca_pipeline.fmri.gaps import autoregression
from lca_pipeline.lca.blocks import row_blocks

CANDIDATES = 32_768  # evenly spread voxels, of which those that vary most stand for the veins
VEIN_SHARE, FEWEST_VEINS = 0.03, 200
BRAIN_VOXELS = 400  # give the brain's mean
TIME_COURSES = 10
AUTOCORRELATION = 0.4  # weighs the frequencies roughly as a user's GLM does
OUTLIER, ROUNDS = 3.0, 6  # of Tukey's biweight: robust standard deviations, and reweightings
CHANCE_T, RESPONSE_T = 2.5, 5.0  # of the regressor with a condition; in between, it is in doubt
RESPONDING_T, RESPONDING_SHARE = 4.0, 0.03  # of the veins, for a response to be clear
MOST_TAKEN = 0.02  # of a clear response


def evenly(size: int, count: int) -> NDArray[np.intp]:
    """Return `count` evenly spread indices below `size`."""
    return np.linspace(0, size - 1, count).astype(np.intp)


def sample_voxels(
    data: NDArray, columns: NDArray[np.intp], trends: Matrix, fitted: NDArray[np.bool_]
) -> tuple[NDArray[np.float16], NDArray[np.intp]]:
    """Choose the veins and then `BRAIN_VOXELS` others among the `columns` of volumes x voxels.

    Return their standardized series, and their indices into `columns`.
    """
    basis = linalg.orth(trends).astype(np.float32)
    spread = np.empty(len(columns))
    for some in row_blocks(len(columns), 2048):
        block = data.take(columns[some], axis=1)[fitted]
        block -= block[0]
        spread[some] = np.linalg.norm(block - basis @ (basis.T @ block), axis=0)
    count = max(round(VEIN_SHARE * len(columns)), FEWEST_VEINS)
    chosen = np.r_[np.argsort(-spread, kind="stable")[:count], evenly(len(columns), BRAIN_VOXELS)]
    series = np.zeros((len(data), len(chosen)), np.float16)
    series[fitted] = _standardized(data.take(columns[chosen], axis=1)[fitted].astype(np.float64))
    return series, chosen


def systemic_regressor(
    sample: Matrix, conditions: Matrix, kept: Matrix, fitted: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Compute the regressor from the denoised series of `sample_voxels`, with a variance of 1.

    It is orthogonal to the columns of `kept`, which include a constant. The arguments have a row
    for each fitted volume, and the result one for each input volume. It is 0 if too few degrees
    of freedom are left.
    """
    whiten = whitener(fitted, AUTOCORRELATION)
    series, design = (without(whiten @ each, whiten @ kept) for each in (sample, conditions))
    design = design[:, np.linalg.norm(design, axis=0) > 1e-4 * np.linalg.norm(conditions, axis=0)]
    freedom = len(series) - np.linalg.matrix_rank(np.c_[kept, design])
    count = min(TIME_COURSES, freedom // 4, sample.shape[1] - BRAIN_VOXELS)
    if count < 1:
        return np.zeros(len(fitted))
    residuals = without(series, design)
    scale = residuals.std(axis=0).clip(1e-6)
    veins, _ = np.split(series / scale, [-BRAIN_VOXELS], axis=1)
    residuals, brain = np.split(residuals / scale, [-BRAIN_VOXELS], axis=1)
    courses = _leading_courses(residuals, count)
    loadings = residuals.T @ courses
    noise = (residuals - courses @ loadings.T).std(axis=0).clip(1e-6)
    slopes = [_robust_fit(loadings, each, noise) for each in np.linalg.pinv(design, 1e-6) @ veins]
    column = (courses + design @ np.reshape(slopes, (-1, count))) @ (courses.T @ brain.mean(axis=1))
    for model in (design, design.sum(axis=1, keepdims=True)) if design.size else ():
        column -= model @ _response_in(column, model, veins)
    column = _standardized(without(spsolve_triangular(whiten, column), kept))
    return np.interp(np.arange(len(fitted)), np.flatnonzero(fitted), column)


def _leading_courses(series: Matrix, count: int) -> Matrix:
    """Return the leading principal time courses of volumes x voxels, with length 1."""
    is_long = len(series) > series.shape[1]
    gram = series.T @ series if is_long else series @ series.T
    vectors = linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))[1]
    return np.linalg.qr(series @ vectors)[0] if is_long else vectors


def _robust_fit(loadings: Matrix, responses: NDArray, noise: NDArray) -> NDArray[np.float64]:
    """Regress the veins' responses to one condition on their loadings, by Tukey's biweight."""
    errors = responses
    for _ in range(ROUNDS):
        limit = OUTLIER * 1.4826 * np.median(np.abs(errors)) + 1e-12
        roots = np.maximum(1 - (errors / limit) ** 2, 0) / noise
        slopes = np.linalg.lstsq(loadings * roots[:, None], responses * roots)[0]
        errors = (responses - loadings @ slopes) / noise
    return slopes


def _response_in(column: NDArray, design: Matrix, veins: Matrix) -> NDArray[np.float64]:
    """Return how much of each condition to take out of the regressor, so that it takes no effect.

    That is all, if it follows the condition far beyond chance, and at least enough to leave the
    veins that respond clearly all but `MOST_TAKEN` of their response. What is taken out but was
    chance stays in a user's estimates, and makes false positives.
    """
    estimator = np.linalg.pinv(design, 1e-6)
    slopes = estimator @ column
    taps, spread = autoregression(column - design @ slopes)
    spectrum = np.abs(np.fft.fft(estimator) / np.fft.fft(taps, len(column))) ** 2
    t = np.abs(slopes) / (spread * np.sqrt(spectrum.mean(axis=1))).clip(1e-30)
    beyond_chance = np.interp(t, (CHANCE_T, RESPONSE_T), (0, 1))

    joint = np.linalg.pinv(model := np.column_stack([design, column]), 1e-6)
    amplitudes = joint @ veins
    errors = np.outer(np.linalg.norm(joint, axis=1), (veins - model @ amplitudes).std(axis=0))
    signs = (np.sign(amplitudes) * (np.abs(amplitudes) > RESPONDING_T * errors))[:-1]
    taken, whole = slopes * (signs @ amplitudes[-1]), np.vecdot(signs, estimator @ veins)
    allowed = MOST_TAKEN * np.abs(whole)
    is_capped = (taken > allowed) & (np.abs(signs).mean(axis=1) >= RESPONDING_SHARE)
    share = np.divide(taken - allowed, taken, out=np.zeros(len(slopes)), where=is_capped)
    return slopes * np.maximum(beyond_chance, share)


def _standardized(series: NDArray[np.float64]) -> NDArray[np.float64]:
    return (series - series.mean(axis=0)) / series.std(axis=0).clip(1e-30)
