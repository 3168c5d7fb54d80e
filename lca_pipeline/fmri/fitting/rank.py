"""How many directions in time hold data, and not only round-off."""

import numpy as np
from numpy.typing import NDArray

SAMPLED_COLUMNS = 2000
CLIFF = 25.0  # a drop between successive principal variances that no real noise has shown
FAINT = 0.02  # after such a drop, a variance below this is round-off; a typical voxel has 1


def rounding_variance(data: NDArray) -> float:
    """The variance that rounding adds to standardized volumes x columns.

    Rounded values lie on a lattice, whose step is the smallest gap between them.
    """
    sample = data[:, :: max(1, data.shape[1] // SAMPLED_COLUMNS)]
    gaps = np.diff(np.sort(sample, axis=0), axis=0)
    steps = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    # A nearly constant voxel has a huge step, so steps are bounded.
    return float(np.minimum(steps**2 / 12, 0.05).mean())


def true_rank(variances: NDArray, rounding: float) -> int:
    """How many of the descending principal variances hold more than round-off.

    Filtering and nuisance regression empty some directions in time, and saving as int16 fills them
    again with round-off. Whitening would blow that up into components.
    """
    cliffs = np.flatnonzero((variances[:-1] > CLIFF * variances[1:]) & (variances[1:] < FAINT))
    above_cliff = cliffs[0] + 1 if cliffs.size else len(variances)
    return int(min(above_cliff, np.count_nonzero(variances > max(3 * rounding, 1e-7))))
