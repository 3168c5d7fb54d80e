"""The two least-squares stages of dual regression."""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.group.dual.connectivity import correlation

_LEAVE_OUT = "or leave this run out with --group-exclude"
_BLOCK = 4096  # columns at a time, so that only a block is held in double precision
_LEAST_EIGENVALUE = 1e-9  # of a correlation matrix; float32 leaves less in a null direction


def are_independent(rows: NDArray) -> bool:
    """Whether every row varies, and none is a mixture of the others."""
    if not np.ptp(rows, axis=1).all():
        return False
    return bool(np.linalg.eigvalsh(correlation(rows.T))[0] > _LEAST_EIGENVALUE)


def spatial_filters(maps: NDArray) -> NDArray[np.float64]:
    """Return maps x columns: the weights that fit a volume to the maps and a constant."""
    centred = maps - maps.mean(axis=1, keepdims=True, dtype=np.float64)
    return np.linalg.solve(centred @ centred.T, centred)


def dual_regression(
    data: NDArray[np.float32],
    kept: NDArray[np.intp],
    filters: NDArray[np.float64],
    drifts: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Return a series' time courses (kept volumes x maps) and its maps (maps x columns).

    The second stage takes the time courses at unit variance, as FSL's `des_norm` 1 does, so its
    maps are in the series' units and carry a network's amplitude as well as its shape.

    Both stages are linear in time, so taking the orthonormal `drifts` (kept volumes x drifts) out
    of the time courses gives the results of a filtered series.
    """
    if len(kept) <= len(filters) + drifts.shape[1] + 1:
        cause = f"Its {len(kept)} volumes are too few for dual regression on {len(filters)} maps"
        raise InputError(cause, f"Use fewer maps, {_LEAVE_OUT}")
    blocks = [slice(start, start + _BLOCK) for start in range(0, data.shape[1], _BLOCK)]
    timecourses = np.zeros((len(kept), len(filters)))
    for block in blocks:
        timecourses += data[kept, block] @ filters[:, block].T
    timecourses -= timecourses.mean(axis=0)
    if not np.isfinite(timecourses).all():
        raise InputError(
            "It holds values that are not finite",
            f"Repair it, {_LEAVE_OUT}",
        )
    timecourses -= drifts @ (drifts.T @ timecourses)
    if not are_independent(timecourses.T):
        cause = f"It varies in fewer than {len(filters)} ways, as after a narrow filter"
        raise InputError(cause, f"Use fewer maps, {_LEAVE_OUT}")
    inverse = np.linalg.pinv(timecourses / amplitudes(timecourses))
    inverse -= inverse.mean(axis=1, keepdims=True)  # or round-off lets the voxels' means in
    return timecourses, np.hstack([np.float32(inverse @ data[kept, block]) for block in blocks])


def amplitudes(timecourses: NDArray[np.float64]) -> NDArray[np.float64]:
    return timecourses.std(axis=0, ddof=1)
