import tracemalloc

import numpy as np
import pytest
from scipy.stats import median_abs_deviation, zscore

from lca_pipeline.fmri.space import Grid
from lca_pipeline.group.outliers import RunMeasure, usual_range
from lca_pipeline.group.reduction import (
    MapPool,
    match_run,
    shared_columns,
    unmix,
    without_participant,
)
from lca_pipeline.lca.options import SearchOptions

N = 3000


def standard(maps):
    return zscore(maps, axis=1).astype(np.float32)


def pooled(runs, count):
    pool = MapPool(N, count)
    for maps in runs:
        pool.add(maps)
    return pool.leading()


def test_the_streamed_directions_are_those_of_one_svd_of_all_maps():
    rng = np.random.default_rng(0)
    networks = rng.laplace(size=(3, N)) * [[1.0], [0.7], [0.4]]
    runs = [standard(networks + rng.standard_normal((3, N))) for _ in range(200)]
    _, values, axes = np.linalg.svd(np.vstack(runs), full_matrices=False)
    directions = pooled(runs, 3)
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), values[:3], rtol=1e-3)
    np.testing.assert_allclose(np.abs(directions @ axes[:3].T).diagonal(), values[:3], rtol=2e-3)


def test_repeated_maps_give_no_round_off_directions():
    maps = standard(np.random.default_rng(0).laplace(size=(3, N)))
    assert len(pooled([maps] * 100, 20)) == 3


def test_the_pool_takes_no_more_memory_for_ten_times_the_runs():
    def peak(n_runs):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        pooled((rng.standard_normal((10, N), np.float32) for _ in range(n_runs)), 5)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(200) < 1.05 * peak(20)


def test_maps_are_cut_to_the_shared_voxels_and_standardized_there():
    own = Grid(np.arange(24).reshape(2, 3, 4) > 3, np.eye(4))
    shared = Grid(own.mask & (np.arange(24).reshape(2, 3, 4) % 2 == 0), np.eye(4))
    maps = np.array([np.arange(4, 24) ** 2, np.arange(4, 24) % 2], np.float32)
    cut = shared_columns(maps, own.mask, shared.mask)
    np.testing.assert_allclose(cut, [zscore(np.arange(4, 24, 2) ** 2), np.zeros(10)], atol=1e-5)


@pytest.fixture(scope="module")
def study():
    """Five participants. All have source 0, three have source 1, and one has source 2."""
    rng = np.random.default_rng(1)
    sources = standard(rng.gamma(0.3, size=(3, N)))
    owned = ([0, 1, 2], [0, 1], [0, 1], [0], [0])
    runs = [
        standard(np.vstack([sources[own], np.zeros(N)]) + rng.normal(0, 0.7, (len(own) + 1, N)))
        for own in owned
    ]
    runs[1] *= -1
    return sources, runs, unmix(pooled(runs, 8), SearchOptions(8))


def test_the_participants_parts_add_up_to_the_group_maps(study):
    _, runs, group = study
    total = sum((group.duals @ maps.T) @ maps for maps in runs)
    np.testing.assert_allclose(total, group.maps, atol=2e-3)


def test_only_those_who_have_a_source_are_counted(study):
    sources, runs, group = study
    found = np.abs(sources @ group.maps.T).argmax(axis=1)
    present = np.array(
        [match_run(group.maps, without_participant(group, [maps]), maps).present for maps in runs]
    )
    assert present[:, found].T.tolist() == [[1, 1, 1, 1, 1], [1, 1, 1, 0, 0], [1, 0, 0, 0, 0]]
    assert np.delete(present, found, axis=1).sum(axis=0).max() <= 1


def test_a_match_has_the_sign_and_size_of_pearsons_r(study):
    _, runs, group = study
    matches = match_run(group.maps, group.maps, runs[1])
    r = np.corrcoef(group.maps, runs[1])[:8, 8:]
    np.testing.assert_allclose(matches.r, r[np.arange(8), np.abs(r).argmax(axis=1)], atol=1e-4)


def test_the_usual_range_is_robust_one_sided_and_needs_five_runs():
    values = np.append(np.random.default_rng(0).normal(size=50), [1e6, np.nan])
    reach = 3.5 * median_abs_deviation(values, scale="normal", nan_policy="omit")
    high = RunMeasure("dvars", "", "", least_spread=0.01)
    assert usual_range(values, high) == pytest.approx((-np.inf, np.nanmedian(values) + reach), 1e-4)
    assert usual_range(values[-5:], high) == (-np.inf, np.inf)
    alike = np.array([30, 30, 30, 30, 31.0])
    assert usual_range(alike, RunMeasure("n_voxels", "", "", least_spread=2)) == (23, 37)
