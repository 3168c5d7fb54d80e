"""A first-level model with AR(1) noise, as a lab would fit it. Arrays have every input volume."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.fmri.denoising.design import whitener
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.series import Timing

DRIFT_SECONDS = 128.0  # SPM's high-pass
MOST_IN_DRIFTS = 0.5  # of a condition's variance: nobody filters away more of their design
# Conditions that leave no rest can be told from each other, but their sum not from the baseline.
LEAST_SINGULAR_VALUE = 0.2
TINY = 1e-30


class Glm:
    """The model of `regressors` (volumes x terms), for noise whose autocorrelation is `rho`."""

    def __init__(self, regressors: NDArray, fitted: NDArray[np.bool_], rho: float = 0.0) -> None:
        whitening = whitener(fitted, rho) @ sparse.eye_array(len(fitted), format="csr")[fitted]
        self._whitening, self._steps = whitening.astype(np.float32), follows(fitted)[fitted]
        white = _unit(whitening @ regressors)
        left, singular, _ = np.linalg.svd(white, full_matrices=False)
        self.basis = left[:, singular > 1e-5].astype(np.float32)
        self.dof = len(white) - self.basis.shape[1]

    def whiten(self, series: NDArray) -> NDArray[np.float32]:
        """Return the fitted volumes, each less what the one before predicts of it."""
        return self._whitening @ series.astype(np.float32, copy=False)

    def unexplained(self, white: NDArray) -> NDArray[np.float32]:
        return white - self.basis @ (self.basis.T @ white)

    def residuals(self, series: NDArray) -> NDArray[np.float32]:
        return self.unexplained(self.whiten(series))

    def autocorrelation(self, series: NDArray) -> NDArray[np.float64]:
        """Return the correlation of each column's residual with that of the volume before."""
        left = self.residuals(series)
        products = np.einsum("t,tv,tv->v", self._steps[1:], left[1:], left[:-1], dtype=np.float64)
        return np.clip(products / (squares(left) + TINY), -0.95, 0.95)

    def t_values(self, series: NDArray, weights: NDArray) -> NDArray[np.float32]:
        """Test each of the `weights` (whitened volumes x tests, of length 1) in each column."""
        white = self.whiten(series)
        variance = squares(self.unexplained(white)) / max(self.dof, 1)
        return weights.T @ white / np.sqrt(variance + TINY)


class TaskGlm(Glm):
    """The model of a run's conditions and drifts, with the median autocorrelation of `series`.

    `weights` estimates each condition. `halves` (2 x whitened volumes x conditions) does so twice,
    in the earlier and in the later half of its trials, with errors that are independent.
    """

    def __init__(
        self, conditions: NDArray, timing: Timing, fitted: NDArray[np.bool_], series: NDArray
    ) -> None:
        trends = drifts(timing)
        filtered, whole = (Glm(t, fitted).residuals(conditions) for t in (trends, trends[:, :1]))
        self.is_slow = squares(filtered) < MOST_IN_DRIFTS * squares(whole)
        if self.is_slow.any():
            trends = trends[:, :1]
        self.regressors = np.column_stack([conditions, trends])
        rho = float(np.median(Glm(self.regressors, fitted).autocorrelation(series)))
        super().__init__(self.regressors, fitted, rho)
        own = _unit(Glm(trends, fitted, rho).residuals(conditions))
        self.weights = _unit(np.linalg.pinv(own, LEAST_SINGULAR_VALUE).T)
        side = np.sign(0.5 - np.cumsum(self.weights**2, axis=0))
        difference = _unit(self.unexplained(self.weights * side))
        self.halves = np.stack([self.weights + difference, self.weights - difference]) / 2**0.5


def drifts(timing: Timing) -> NDArray[np.float64]:
    """Return a constant, and the cosines that the high-pass removes."""
    count = int(2 * timing.n_volumes * timing.repetition_time / DRIFT_SECONDS)
    phases = np.pi * (np.arange(timing.n_volumes) + 0.5) / timing.n_volumes
    return np.cos(np.outer(phases, np.arange(min(count, timing.n_volumes // 4) + 1)))


def squares(columns: NDArray) -> NDArray:
    return np.einsum("tv,tv->v", columns, columns)


def _unit(columns: NDArray) -> NDArray:
    return columns / np.sqrt(squares(columns) + TINY)
