"""The interface of a source density, the fixed densities, and Virta's moment objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.cells import CENTRES

GAUSSIAN_LOG_LIKELIHOOD = -0.5 * float(np.log(2 * np.pi * np.e))

LogDensity = Callable[[NDArray[np.float64]], NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class Scores:
    """Each source's objective, and its score function: the paper's r(s), the slope of log f."""

    value: NDArray[np.float64]  # sources: the mean log density
    slope: NDArray[np.float64]  # sources x cells: the score function
    state: NDArray[np.float64]  # sources x parameters of the density, which start the next fit


class Objective(Protocol):
    @property
    def symmetric(self) -> bool:
        """Whether a source and its negative are equally likely."""

    def initial_state(self, n_sources: int) -> NDArray[np.float64]: ...

    def fit(self, weights: NDArray, state: NDArray, tolerance: float) -> Scores:
        """Evaluate histograms (sources x cells, rows summing to 1) to within `tolerance`."""


class Density(Objective, Protocol):
    def log_density(self, points: NDArray, state: NDArray) -> NDArray[np.float64]:
        """Each source's fitted log density at its row of sources x points."""


def logistic_log_density(values: NDArray) -> NDArray[np.float64]:
    """The log of the logistic density with variance 1, in a form that cannot overflow."""
    rate = np.pi / np.sqrt(3)
    distance = rate * np.abs(values)
    return np.log(rate) - distance - 2 * np.log1p(np.exp(-distance))


class FixedDensity:
    """One known density for every source: logistic (Logis-LCA, equation 7), or the user's."""

    def __init__(self, log_density: LogDensity) -> None:
        self._log_density = log_density
        self._values, self._slope = _tabulate(log_density)
        self.symmetric = bool(np.allclose(self._values, self._values[::-1]))

    def initial_state(self, n_sources: int) -> NDArray[np.float64]:
        return np.empty((n_sources, 0))

    def fit(self, weights: NDArray, state: NDArray, tolerance: float) -> Scores:
        return Scores(weights @ self._values, np.broadcast_to(self._slope, weights.shape), state)

    def log_density(self, points: NDArray, state: NDArray) -> NDArray[np.float64]:
        return np.reshape(self._log_density(points.ravel()), points.shape)


def _tabulate(log_density: LogDensity) -> tuple[NDArray, NDArray]:
    """A log density and its derivative on the cells, extended linearly where it underflows."""
    step = 1e-5 * (1 + np.abs(CENTRES))
    with np.errstate(all="ignore"):
        values = np.asarray(log_density(CENTRES.copy()), dtype=np.float64)
        slope = np.subtract(log_density(CENTRES + step), log_density(CENTRES - step)) / (2 * step)
    if values.shape != CENTRES.shape:
        raise ValueError("The log density must return one value for each value that it is given.")
    usable = np.isfinite(values) & (np.abs(slope) < 1e12)
    if not usable.all():
        usable &= values > np.log(np.finfo(np.float64).tiny)  # it loses its digits before it ends
    if not usable[np.abs(CENTRES) <= 5].all():
        raise ValueError(
            "The log density must be finite from -5 to 5, where whitened data lie. "
            "Give a density with mean 0, variance 1 and no bounds."
        )
    known = np.flatnonzero(usable)
    nearest = known[np.minimum(np.searchsorted(known, np.arange(len(usable))), len(known) - 1)]
    return values[nearest] + slope[nearest] * (CENTRES - CENTRES[nearest]), slope[nearest]


class SquaredCumulants:
    """Virta's objective: 0.8 times the squared skewness plus 0.2 times the squared kurtosis."""

    _POWERS = np.stack([CENTRES**3, CENTRES**4 - 3])
    _SLOPES = np.stack([3 * CENTRES**2, 4 * CENTRES**3])
    SHARES = np.array([0.8, 0.2])
    symmetric = True

    def initial_state(self, n_sources: int) -> NDArray[np.float64]:
        return np.empty((n_sources, 0))

    def fit(self, weights: NDArray, state: NDArray, tolerance: float) -> Scores:
        cumulants = weights @ self._POWERS.T
        slope = (2 * self.SHARES * cumulants) @ self._SLOPES
        return Scores(cumulants**2 @ self.SHARES, slope, state)


LOGISTIC = FixedDensity(logistic_log_density)
