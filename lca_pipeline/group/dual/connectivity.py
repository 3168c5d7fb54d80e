"""The correlations between a run's time courses, and the degrees of freedom that they rest on."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

# With three degrees of freedom for each map, a partial correlation's standard error is 1.2 times
# that of a full one. It then grows without bound as they fall to one for each map.
LEAST_DOF_PER_MAP = 3
# Equal parts of data and identity. Beyond it, partial correlations become scaled full ones.
MOST_SHRINKAGE = 0.5


def correlation(timecourses: NDArray) -> NDArray[np.float64]:
    return np.atleast_2d(np.corrcoef(timecourses, rowvar=False))


def partial_correlation(matrix: NDArray, shrinkage: float) -> NDArray[np.float64]:
    """Return the correlation of each pair given all other networks.

    `shrinkage` is the weight of the identity, which is mixed into the correlation `matrix`.
    """
    precision = np.linalg.inv((1 - shrinkage) * matrix + shrinkage * np.eye(len(matrix)))
    scale = np.sqrt(precision.diagonal())
    return 2 * np.eye(len(scale)) - precision / np.outer(scale, scale)


def degrees_of_freedom(timecourses: NDArray, most: float) -> float:
    """Estimate how many independent volumes would give correlations as exact as these.

    This is Bartlett's formula: one over the summed squares of the mean power spectrum, whose own
    sum is 1. Each square is taken between neighbouring frequencies, whose errors are independent
    even if the networks correlate.
    """
    power = dct(timecourses, axis=0, norm="ortho")[1:] ** 2
    spectrum = (power / power.sum(axis=0)).mean(axis=1)
    return float(1 / max(spectrum[1:] @ spectrum[:-1], 1 / max(most, 1)))


def is_short(dof: float, n_maps: int) -> bool:
    """Whether partial correlations need shrinkage. Those of two maps are the full ones."""
    return n_maps > 2 and dof < LEAST_DOF_PER_MAP * n_maps


def best_shrinkage(timecourses: NDArray, dof: float) -> float:
    """Return the Ledoit-Wolf shrinkage of time courses that are worth `dof` independent volumes."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    of_volumes = ledoit_wolf_shrinkage(timecourses / timecourses.std(axis=0))
    # Their formula takes each volume for independent, and is proportional to 1 / n.
    return float(min(of_volumes * len(timecourses) / dof, MOST_SHRINKAGE))
