"""Series that NORDIC or MP-PCA has denoised are told from those that only look unusual."""

import numpy as np
import pytest
from scipy import ndimage, signal

from lca_pipeline.fmri.fitting.decompose import decompose
from lca_pipeline.fmri.fitting.scaling import NOISE, TOTAL
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.blocks import SERIAL
from lca_pipeline.lca.options import SearchOptions

SIDE, VOLUMES = 21, 70
GRID = Grid(np.ones((SIDE,) * 3, bool), np.eye(4))


def networks_in_noise(rng):
    offsets = np.indices(GRID.mask.shape).T[..., None, :] - rng.uniform(3, SIDE - 3, (5, 3))
    maps = np.exp(-(offsets**2).sum(axis=-1) / 12)
    return 2 * maps @ rng.standard_normal((5, VOLUMES)) + rng.standard_normal(
        (*GRID.mask.shape, VOLUMES)
    )


def local_pca(series, side, step):
    """Keep what lies above the edge of the Marchenko-Pastur law in each patch, and average."""
    total = np.zeros_like(series)
    for corner in np.ndindex(((SIDE - side) // step + 1,) * 3):
        patch = tuple(slice(step * at, step * at + side) for at in corner)
        values = series[patch].reshape(-1, VOLUMES)
        squares, axes = np.linalg.eigh(values.T @ values)
        kept = axes[:, squares >= min((side**1.5 + VOLUMES**0.5) ** 2, squares[-1])]
        total[patch] += series[patch] @ kept @ kept.T
    return total


def is_told(series, scaling):
    data = series[GRID.mask].T
    data = np.ascontiguousarray((data - data.mean(axis=0)) / data.std(axis=0), np.float32)
    scaling.rescale(data, SERIAL)
    options = SearchOptions(1, n_searches=1)
    warnings = decompose(data, GRID, VOLUMES, (), options, scaling).warnings
    return "denoised_in_patches" in [warning.code for warning in warnings]


@pytest.mark.parametrize("scaling", [NOISE, TOTAL], ids=["noise", "total"])
@pytest.mark.parametrize(("side", "step"), [(9, 4), (6, 3)])
def test_a_local_pca_is_told(scaling, side, step):
    assert is_told(local_pca(networks_in_noise(np.random.default_rng(side)), side, step), scaling)


@pytest.mark.parametrize("scaling", [NOISE, TOTAL], ids=["noise", "total"])
@pytest.mark.parametrize("sigma", [0, 1.5])
def test_smoothing_in_time_and_space_is_not(scaling, sigma):
    series = networks_in_noise(np.random.default_rng(0))
    series = ndimage.gaussian_filter(series, (sigma, sigma, sigma, 0))
    assert not is_told(signal.lfilter([1, 2, 1], 1, series), scaling)
