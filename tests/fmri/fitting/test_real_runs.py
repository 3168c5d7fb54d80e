"""What real runs need: scaling by noise, a useful number of components, and honest warnings."""

import numpy as np
import pytest
from scipy import ndimage, signal, stats

from lca_pipeline.fmri import trust
from lca_pipeline.fmri.fitting.decompose import decompose
from lca_pipeline.fmri.fitting.prepare import prepare
from lca_pipeline.fmri.fitting.scaling import NOISE, scaling_negentropy
from lca_pipeline.fmri.fitting.strong import jumps
from lca_pipeline.fmri.screening.volumes import dummy_volumes
from lca_pipeline.fmri.series import Series, Timing
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.options import SearchOptions

GRID = Grid(np.ones((24, 22, 16), bool), np.eye(4))


def scaled(data, grid=GRID):
    series = Series(data.astype(np.float32), grid, Timing(len(data), 2.0), np.zeros(1))
    return prepare(series, (), None, None, NOISE).data


def fit(data, grid=GRID, count="auto", **options):
    options = SearchOptions(count, **options)
    return decompose(scaled(data, grid), grid, len(data), (), options, NOISE)


def sparse_sources(rng, count, volumes, size=GRID.size):
    maps = 1.0 * (rng.random((count, size)) < 0.02)
    return 2 * rng.standard_normal((volumes, count)) @ maps + rng.standard_normal((volumes, size))


def test_noise_becomes_equal_under_a_strong_source_and_unequal_gains():
    rng = np.random.default_rng(0)
    timecourse, weights = rng.standard_normal((150, 1)), 10.0 * (np.arange(GRID.size) < 500)
    data = rng.standard_normal((150, GRID.size)) + timecourse * weights
    result = scaled(data * rng.lognormal(size=GRID.size))
    design = np.column_stack([timecourse, np.ones(150)])
    slopes, left = np.linalg.lstsq(design, result)[:2]
    noise = np.sqrt(left / 148)
    assert noise[:500].mean() == pytest.approx(noise[500:].mean(), rel=0.02)
    assert noise.std() < 0.04 and np.median(slopes[0, :500]) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(("sigma", "rho", "volumes"), [(0, 0, 20), (0, 0.9, 60), (1.2, 0.7, 60)])
def test_noise_gives_no_component_by_likelihood_or_by_variance(sigma, rho, volumes):
    white = np.random.default_rng(1).standard_normal((volumes, *GRID.mask.shape))
    data = ndimage.gaussian_filter(white, (0, sigma, sigma, sigma))[:, GRID.mask]
    result = fit(signal.lfilter([1], [1, -rho], data, axis=0))
    assert result.n_components == 0 and "No component" in result.warnings[0]


def test_a_short_run_of_noise_with_many_voxels_gives_no_component():
    grid = Grid(np.ones((40, 40, 30), bool), np.eye(4))
    white = np.random.default_rng(1).standard_normal((24, grid.size))
    assert not fit(signal.lfilter([1], [1, -0.5], white, axis=0), grid, n_searches=1).n_components


@pytest.mark.parametrize(("first", "dimensions"), [(1, 20), (1, 5), (3, 22 / 3)])
def test_the_negentropy_of_the_scaling_is_that_of_scipys_distributions(first, dimensions):
    count = 20 if dimensions > 5 else 5
    noise = np.append(first, np.ones(count - 1))
    shapes = [stats.t(noise.sum() ** 2 / (noise**2).sum()), stats.beta(*[(dimensions - 1) / 2] * 2)]
    expected = max(stats.norm(scale=each.std()).entropy() - each.entropy() for each in shapes)
    assert scaling_negentropy(np.append([9] * (count // 4), noise)) == pytest.approx(expected)


def test_a_jerk_with_a_gaussian_map_is_found_by_variance():
    rng = np.random.default_rng(2)
    step = 1.0 * (np.arange(80) >= 50)
    data = sparse_sources(rng, 2, 80) + np.outer(step, 1.5 * rng.standard_normal(GRID.size))
    result = fit(data)
    assert result.n_components == 3 and result.by_variance == (2,)
    assert abs(np.corrcoef(result.mixing[:, 2], step)[0, 1]) > 0.98
    assert np.isnan(result.stability[2]) and (result.stability[:2] > 0.99).all()
    np.testing.assert_allclose(np.cov(result.maps, ddof=0), np.eye(3), atol=1e-3)
    assert fit(data, count=2).by_variance == () and fit(data, max_components=2).n_components == 2


def test_auto_stops_at_a_share_of_the_rank_without_a_warning():
    rng = np.random.default_rng(3)
    result = fit(rng.laplace(size=(31, GRID.size)) ** 3)
    assert result.n_components == 10 and result.dimension.capped and not result.warnings


@pytest.mark.parametrize("volumes", [20, 100, 1200])
@pytest.mark.parametrize("rho", [0, 0.95])
def test_gaussian_time_courses_hardly_ever_jump(volumes, rho):
    white = np.random.default_rng(4).standard_normal((300, 5, volumes))
    courses, fitted = signal.lfilter([1], [1, -rho], white), np.ones(volumes, bool)
    assert sum(jumps(each, fitted).any() for each in courses) <= 1


def test_a_step_across_censored_volumes_is_no_jump():
    course = np.random.default_rng(0).standard_normal((1, 80)) + 30 * (np.arange(80) >= 40)
    assert jumps(course, np.ones(80, bool))[0]
    assert not jumps(course, ~np.isin(np.arange(85), range(40, 45)))[0]


def test_strong_sources_are_found_below_the_floor_of_a_long_run():
    rng, grid = np.random.default_rng(0), Grid(np.ones((15, 10, 8), bool), np.eye(4))
    maps = rng.exponential(size=(4, grid.size))
    noise = rng.standard_normal((300, grid.size))
    result = fit(0.25 * rng.standard_normal((300, 4)) @ maps + noise, grid, n_searches=1)
    assert result.n_components == 4 and result.negentropy.max() < result.dimension.floor
    assert np.abs(np.corrcoef(maps, result.maps)[:4, 4:]).max(axis=1).min() > 0.7
    assert not fit(signal.lfilter([1], [1, -0.95], noise, axis=0), grid, n_searches=1).n_components


def test_too_few_voxels_are_said_to_be_too_few():
    grid = Grid(np.ones((10, 10, 5), bool), np.eye(4))
    (warning,) = fit(np.random.default_rng(5).standard_normal((121, 500)), grid).warnings
    assert "too few voxels" in warning and "--n-components" in warning
    assert trust.too_few_voxels(30_000, 200, 0.2) is trust.too_few_voxels(500, 120, 0.02) is None


@pytest.mark.parametrize("volumes", [60, 70])
def test_noise_too_smooth_for_its_rank_is_said_to_be(volumes):
    grid = Grid(np.ones((12, 12, 10), bool), np.eye(4))
    white = np.random.default_rng(0).standard_normal((volumes, *grid.mask.shape))
    data = ndimage.gaussian_filter(white, (0, 2, 2, 2), mode="wrap")[:, grid.mask]
    assert "too few independent voxels" in fit(data, grid, n_searches=1).warnings[-1]


def test_one_search_has_no_stability_and_two_have_an_honest_one():
    noise = np.random.default_rng(6).standard_normal((60, GRID.size))
    assert np.isnan(fit(noise, count=4, n_searches=1).stability).all()
    assert fit(noise, count=4, n_searches=2).stability.mean() < 0.7


@pytest.mark.parametrize(("excess", "dropped"), [(1.02, ()), (1.2, (0,))])
def test_only_a_slightly_bright_start_stays_in(excess, dropped):
    data = np.random.default_rng(7).normal(1000, 10, (60, 500)).astype(np.float32)
    data[0] *= excess
    assert dummy_volumes(data, "auto", (), keep_mild=True).volumes == dropped
    assert dummy_volumes(data, "auto", ()).volumes == (0,)


@pytest.mark.parametrize(
    ("moves", "warns"),
    [([0.1] * 99 + [3], False), ([0.1] * 99 + [6], True), ([0.1] * 75 + [0.6] * 25, True)],
)
def test_motion_is_too_much_when_it_is_large_or_frequent(moves, warns):
    assert bool(trust.too_much_motion(np.array(moves))) is warns


def test_costly_and_harmful_denoising_are_named_by_method():
    assert "nonaggr 60 (60%)" in trust.too_costly({"adaptive": 9.5, "nonaggr": 60}, 100)
    assert "(aggr by 20%)" in trust.raises_dvars(10, {"adaptive": 9, "aggr": 12})
    assert trust.too_costly({"nonaggr": 20}, 100) is trust.raises_dvars(10, {"aggr": 10}) is None
