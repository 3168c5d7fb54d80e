"""The gain, the false positives and the task that is kept, for any cleaning of a `Sample`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from lca_pipeline.fmri.benefit.glm import TINY, Glm, TaskGlm, drifts, squares
from lca_pipeline.fmri.benefit.sample import SPREAD, Sample
from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Condition, Events, Timing

N_DESIGNS = 120  # the gain differs by up to 20% between designs, so its mean is good to 2%
N_BINS = 5  # of voxels with about the same autocorrelation, which share a model
FALSE_P = 0.001
FEWEST_DOF = 10
LEAST_T = 4.0  # of a response in the held-out trials: below it, a share says nothing

# It gives the part that is removed from volumes x columns, if these were the sample's `columns`.
Filter = Callable[[NDArray, NDArray[np.intp]], NDArray]


@dataclass(frozen=True)
class Merit:
    gain: float
    task_kept: list[float | None]  # None where it is too weak to tell
    false_positives: float  # in 1,000 voxels
    dof_removed: float  # by the confounds


class Trial:
    """Fits a sample with designs that never happened, before cleaning and after."""

    def __init__(
        self, sample: Sample, conditions: NDArray, timing: Timing, fitted: NDArray[np.bool_]
    ) -> None:
        self._sample, self._fitted, self._spread = sample, fitted, len(sample.grey)
        spread = sample.series[:, : self._spread]
        self._task = TaskGlm(conditions, timing, fitted, spread[:, :SPREAD])
        self._known = np.column_stack([conditions, drifts(timing)])
        self._plain = Glm(self._known, fitted)
        designs = made_up_designs(timing)
        self._designs = designs[:, squares(self._plain.residuals(designs)) > 0.01]
        self.is_too_short = self._plain.dof < FEWEST_DOF or not self._designs.size
        self._scale = squares(self._plain.residuals(spread)) + TINY
        self._errors = self._fit(spread, self._known)[0]

    def filtered(self, removed: Filter) -> tuple[NDArray[np.float32], float]:
        """Return the cleaned sample, and the share of a weak effect that passes in grey matter."""
        series, grey = self._sample.series, np.flatnonzero(self._sample.grey)
        designs = self._designs[
            :, np.arange(len(grey)) % self._designs.shape[1]
        ]  # one for each voxel
        columns = np.append(np.arange(series.shape[1]), grey)
        parts = removed(np.hstack([series, designs]), columns).astype(np.float32)
        rho = np.median(self._plain.autocorrelation(series[:, grey]))
        model = Glm(self._known, self._fitted, float(rho))
        given, lost = model.residuals(designs), model.residuals(parts[:, -len(grey) :])
        kept = 1 - np.mean(np.sum(given * lost, axis=0) / (squares(given) + TINY))
        return series - parts[:, : -len(grey)], float(kept)

    def outcome(self, series: NDArray, passed: float, confounds: NDArray) -> Merit | None:
        """Judge what `filtered` gave with `confounds` in its model, if the run is long enough.

        The gain is the share of an effect that is kept, over the error of its estimates.
        """
        regressors = np.column_stack([self._known, confounds])
        if (dof := Glm(regressors, self._fitted).dof) < FEWEST_DOF:
            return None
        errors, t = self._fit(series[:, : self._spread], regressors)
        ratio = np.exp(np.mean(np.log(self._errors / errors)) / 2)
        false = 1000 * np.mean(np.abs(t[:, :SPREAD]) > -special.stdtrit(dof - 1, FALSE_P / 2))
        shares = self._task_kept(series, confounds)
        # What is measured of the run's own conditions replaces what the made-up ones predict.
        kept = np.clip(np.mean([s for s in shares if s is not None] or [passed]), 0, 1)
        return Merit(float(kept * ratio), shares, float(false), self._plain.dof - dof)

    def _fit(self, series: NDArray, regressors: NDArray) -> tuple[NDArray, NDArray]:
        """Add each design in turn: return its squared error in grey matter, and its t values."""
        estimates, t = np.zeros((2, self._designs.shape[1], series.shape[1]), np.float32)
        lags = Glm(regressors, self._fitted).autocorrelation(series)
        for alike in np.array_split(np.argsort(lags), min(N_BINS, len(lags))):
            model = Glm(regressors, self._fitted, lags[alike].mean())
            x, y = model.residuals(self._designs), model.residuals(series[:, alike])
            lengths = np.sqrt(squares(x) + TINY)[:, None]
            projections = x.T @ y / lengths
            variance = np.maximum(squares(y) - projections**2, TINY) / max(model.dof - 1, 1)
            estimates[:, alike], t[:, alike] = projections / lengths, projections / variance**0.5
        return (estimates**2 / self._scale)[:, self._sample.grey].sum(axis=1) + TINY, t

    def _task_kept(self, series: NDArray, confounds: NDArray) -> list[float | None]:
        """Compare each response before and after, in voxels that the other trials chose.

        So the noise that helped a voxel to be chosen is in neither estimate.
        """
        model, signs = self._task, self._sample.signs
        given = self._sample.series[:, self._spread :]
        weights = signs.ravel() / np.sqrt(squares(model.residuals(given)) + TINY)
        before, cleaned = (
            (each * weights).reshape(len(given), *signs.shape).sum(axis=3).transpose(2, 0, 1)
            for each in (given, series[:, self._spread :])
        )
        estimator = np.linalg.pinv(model.residuals(confounds), 1e-5)  # beside the design
        after = [new - confounds @ (estimator @ model.residuals(new)) for new in cleaned]
        each = zip(before, after, model.halves[::-1].T, model.is_slow, strict=True)
        return [_share(model, *condition) for condition in each]


def _share(
    model: Glm, before: NDArray, after: NDArray, weights: NDArray, is_slow: bool
) -> float | None:
    """Return the ratio of two responses, if it can be told. Arrays are volumes x halves."""
    effect = np.sum(weights * model.whiten(before))
    if effect <= LEAST_T * _error(model, before):
        return None
    share = float(np.sum(weights * model.whiten(after)) / effect)
    if is_slow and share < 0.9:
        return None  # what was removed may be drift, which such a condition resembles
    error = _error(model, after - share * before) / effect
    # It is stated if it is precise, or at least clearly a loss or clearly no large one.
    return share if error <= 0.05 or 1 - share > 3 * error or share - 0.8 > 2 * error else None


def _error(model: Glm, halves: NDArray) -> float:
    """Return the standard error of the sum of two columns' estimates.

    A mean of many voxels is smoother than the model expects, which widens it.
    """
    rho = np.maximum(model.autocorrelation(halves), 0)
    variances = squares(model.residuals(halves)) / max(model.dof, 1)
    return float(np.sqrt(variances @ ((1 + rho) / (1 - rho))))


def made_up_designs(timing: Timing) -> NDArray[np.float32]:
    """Predict the responses to brief events and to blocks of 10 to 24 s: volumes x designs."""
    rng, count, tr = np.random.default_rng(0), N_DESIGNS // 2, timing.repetition_time
    events = rng.random((timing.n_volumes, count)) < min(tr / 7, 0.5)
    lengths = np.maximum(rng.uniform(10, 24, count), rng.uniform(1.5, 3, count) * tr)
    blocks = (timing.times[:, None] / lengths + rng.uniform(0, 2, count)) % 2 < 1
    one = Condition("", timing.times[:1], np.array([tr]), np.ones(1))
    response = task_design(Events((one,)), timing).regressors[:, 0]
    designs = np.tril(linalg.toeplitz(response)) @ np.hstack([events, blocks])
    return (designs - designs.mean(axis=0)).astype(np.float32)


def motion_regressors(motion: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """Return the 6 parameters, and the 24: with their changes, and the squares of both."""
    twelve = np.hstack([motion - motion.mean(axis=0), np.diff(motion, axis=0, prepend=motion[:1])])
    every = np.hstack([twelve, twelve**2])
    every /= every.std(axis=0) + TINY
    return every[:, :6], every
