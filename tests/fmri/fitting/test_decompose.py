from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage, signal

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.fitting.decompose import decompose
from lca_pipeline.fmri.fitting.scaling import SCALINGS, TOTAL
from lca_pipeline.fmri.fitting.surrogate import SpatialSurrogate
from lca_pipeline.fmri.smoothing import FWHM_PER_SIGMA, neighbour_sets, neighbours, smooth
from lca_pipeline.fmri.space import Grayordinates, Grid, Hemisphere, Mesh
from lca_pipeline.lca.blocks import SERIAL
from lca_pipeline.lca.matching import prmse
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.whiten import whiten

GRID = Grid(np.ones((26, 24, 20), bool), np.diag([2.0, 2, 2, 1]))
VOLUMES = 40


def sheet(side=90, with_mesh=True):
    """A flat cortex of equilateral triangles with edges of 2 mm."""
    row, column = np.divmod(np.arange(side**2), side)
    points = 2 * np.column_stack([column + row / 2, row * np.sqrt(0.75), 0 * row])
    corner = np.flatnonzero((row < side - 1) & (column < side - 1))[:, None]
    faces = np.vstack([corner + np.array([0, 1, side]), corner + np.array([1, side, side + 1])])
    mesh = Mesh(faces, points, points) if with_mesh else None
    half = Hemisphere("left", np.arange(side**2), np.arange(side**2), mesh)
    return Grayordinates(np.ones(side**2, bool), (half,), None, np.empty(0, np.intp))


def noise(space, seed, fwhm=0):
    data = np.random.default_rng(seed).standard_normal((VOLUMES, space.size), dtype=np.float32)
    if fwhm:
        smooth(data, space, fwhm)
    return data / data.std(axis=0)


def with_sources(data, count, seed=0):
    rng = np.random.default_rng(seed)
    maps = 1.0 * (rng.random((count, data.shape[1])) < 0.04)
    return data + 1.5 * rng.standard_normal((len(data), count)) @ maps, maps


@pytest.fixture(params=SCALINGS)
def scaling(request):
    return SCALINGS[request.param]


def run(data, space, count, scaling=TOTAL, dropped=(), compare_ica=False, **options):
    scaled = np.ascontiguousarray((data - data.mean(axis=0)) / data.std(axis=0), np.float32)
    scaling.rescale(scaled, SERIAL)
    options, volumes = SearchOptions(count, **options), len(data) + len(dropped)
    return decompose(scaled, space, volumes, dropped, options, scaling, compare_ica=compare_ica)


def test_maps_and_time_courses_fit_the_data():
    data, maps = with_sources(noise(GRID, 0), 3)
    result = run(data, GRID, 3, dropped=(0, 5))
    np.testing.assert_allclose(np.cov(result.maps, ddof=0), np.eye(3), atol=1e-4)
    standardized = (data - data.mean(axis=0)) / data.std(axis=0)
    standardized -= standardized.mean(axis=1, keepdims=True)
    reachable = standardized.T @ np.linalg.lstsq(standardized.T, maps.T, rcond=1e-5)[0]
    assert prmse(result.maps.T, reachable) < 0.15
    courses = np.linalg.lstsq(result.maps.T.astype(float), standardized.T)[0].T
    np.testing.assert_allclose(result.mixing[result.fitted], courses, atol=1e-4)
    assert not result.mixing[[0, 5]].any()
    left = standardized - courses @ result.maps
    assert result.variance_explained.sum() == pytest.approx(
        1 - left.var() / standardized.var(), abs=1e-4
    )
    areas = np.trapezoid(np.exp(result.log_density), result.density_grid)
    np.testing.assert_allclose(areas, 1, atol=0.01)
    assert result.rank == VOLUMES - 1 and result.converged and not result.warnings
    assert all((np.diff(record.trace) >= 0).all() for record in result.search)


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_round_off_after_filtering_is_not_rank(dtype):
    spectrum = fft.dct(with_sources(noise(GRID, 1), 2)[0], axis=0)
    spectrum[16:] = 0
    data = np.round(1000 + 6 * fft.idct(spectrum, axis=0), 0 if dtype is np.int16 else 9)
    data = data.astype(dtype).astype(np.float32)
    assert run(data, GRID, 2).rank == 15
    with pytest.raises(InputError, match="rank 15"):
        run(data, GRID, 16)


def test_raw_integers_keep_their_full_rank():
    assert run(np.round(500 + 2 * noise(GRID, 2)), GRID, 1, n_searches=1).rank == VOLUMES - 1


def test_restarts_are_the_papers_and_stopping_early_is_said():
    result = run(noise(GRID, 3), GRID, 2, search="restarts", density="logistic", max_iter=1)
    kinds = [record.kind for record in result.search]
    assert kinds == ["fobi"] + 27 * ["principal"] + 28 * ["random"]
    best = max(record.log_likelihood for record in result.search)
    assert result.log_likelihood.sum() == pytest.approx(best, abs=1e-5)
    assert not result.converged and result.warnings[0].code == "not_converged"


def test_ica_lacks_the_source_that_gaussian_fields_outweigh():
    rng = np.random.default_rng(4)
    courses = np.linalg.qr(rng.standard_normal((VOLUMES, 4)))[0]
    sparse = rng.standard_normal((2, GRID.size)) * (rng.random((2, GRID.size)) < [[0.3], [0.02]])
    latent = np.vstack([sparse * [[20], [10]], 4 * rng.standard_normal((2, GRID.size))])
    result = run(noise(GRID, 14) + courses @ latent, GRID, 2, compare_ica=True)
    weak, strong = np.sort(np.abs(result.ica.correlation).max(axis=1))
    assert weak < 0.2 and strong > 0.95
    np.testing.assert_allclose(
        result.maps @ result.ica.maps.T / GRID.size, result.ica.correlation, atol=1e-4
    )


@pytest.mark.parametrize("space", [GRID, sheet()], ids=["grid", "mesh"])
def test_auto_finds_nothing_in_smooth_noise_and_the_sources_in_it(space, scaling):
    coloured = signal.lfilter([1], [1, -0.5], noise(space, 5, fwhm=6), axis=0)
    empty = run(coloured, space, "auto", scaling)
    assert empty.n_components == 0 and empty.converged and empty.warnings[0].code == "no_components"
    assert empty.mixing.shape == (VOLUMES, 0)
    found = run(with_sources(coloured, 3)[0], space, "auto", scaling)
    assert found.n_components == 3 and not found.dimension.capped
    assert found.negentropy.min() > found.dimension.floor > max(found.dimension.null_negentropy)


@pytest.mark.parametrize("with_mesh", [True, False])
def test_auto_takes_no_patch_of_close_vertices_for_a_component(with_mesh, scaling):
    even = sheet()
    points = even.hemispheres[0].mesh.midthickness
    points = points + 7.5 * np.sin(points / 15)  # edges of 1 to 3 mm
    half = replace(even.hemispheres[0], mesh=Mesh(even.hemispheres[0].mesh.faces, points, points))
    space = replace(even, hemispheres=(half,))
    data = noise(space, 0, fwhm=5)
    assert (
        run(data, space if with_mesh else sheet(with_mesh=False), "auto", scaling).n_components == 0
    )


def test_auto_says_when_it_meets_the_cap():
    result = run(with_sources(noise(GRID, 6), 4)[0], GRID, "auto", max_components=2)
    assert result.n_components == 2 and result.dimension.capped
    assert "max_components" in result.warnings[0]


def test_without_a_mesh_auto_works_in_any_order_of_vertices_and_smoothing_is_refused(scaling):
    bare = sheet(with_mesh=False)
    shuffled = np.random.default_rng(0).permutation(noise(sheet(), 5, fwhm=8), axis=1)
    assert run(shuffled, bare, "auto", scaling).n_components == 0
    assert run(with_sources(shuffled, 3)[0], bare, "auto", scaling).n_components == 3
    with pytest.raises(InputError, match=r"mesh.*--smoothing-fwhm"):
        noise(bare, 0, fwhm=4)


def test_surrogate_keeps_the_smoothness_along_each_axis_and_the_norms():
    rng = np.random.default_rng(7)
    fields = ndimage.gaussian_filter(
        rng.standard_normal((30, *GRID.mask.shape)), (0, 1.2, 1.2, 0.6)
    )
    whitened = whiten(fields[:, GRID.mask].T)[0].astype(np.float32)
    surrogate = SpatialSurrogate(whitened, np.ones(30), GRID, SERIAL, 0)
    drawn = surrogate(np.empty((0, 30)), rng)
    np.testing.assert_allclose(np.vecdot(drawn, drawn), np.vecdot(whitened, whitened), rtol=1e-4)
    for pairs in neighbour_sets(GRID):
        ours, theirs = (
            np.mean(data[pairs[:, 0]] * data[pairs[:, 1]]) for data in (drawn, whitened)
        )
        assert ours == pytest.approx(theirs, abs=0.1)
    assert np.abs(drawn.T @ whitened / GRID.size).max() < 0.2


def test_a_large_surrogate_leaves_out_only_voxels_that_repeat_their_neighbours():
    grid, rng = Grid(np.ones((56, 56, 56), bool), np.eye(4)), np.random.default_rng(0)
    white = rng.standard_normal((4, *grid.mask.shape), np.float32)
    for sigmas, share in [((0, 0, 0), 1), ((0.5, 1.2, 0.5), 1 / 2), ((1, 1, 1), 1 / 4)]:
        whitened = whiten(ndimage.gaussian_filter(white, (0, *sigmas))[:, grid.mask].T)[0]
        thinned = SpatialSurrogate(whitened, np.ones(4), grid, SERIAL, 0).thinned()
        assert len(thinned(np.eye(4)[:3], rng)) == share * grid.size


def test_searches_beside_the_surrogate_give_the_result_of_one_thread():
    data = with_sources(noise(GRID, 6), 4)[0]
    one, three = (
        run(data, GRID, "auto", SCALINGS["noise"], max_components=3, threads=n) for n in (1, 3)
    )
    assert one.dimension.capped and one.dimension == three.dimension
    np.testing.assert_array_equal(one.maps, three.maps)
    np.testing.assert_array_equal(one.stability, three.stability)


def test_smoothing_spreads_a_point_by_the_width_asked_for():
    grid = Grid(np.ones((31, 31, 21), bool), np.diag([2.0, 2, 3, 1]))
    cortex = sheet(41)
    positions = [np.argwhere(grid.mask) * [2, 2, 3], cortex.hemispheres[0].mesh.midthickness[:, :2]]
    for space, points in zip([grid, cortex], positions, strict=True):
        data = np.zeros((1, space.size), np.float32)
        data[0, space.size // 2] = 1
        smooth(data, space, 8)
        spread = np.sqrt(data[0] @ (points - points[space.size // 2]) ** 2)
        np.testing.assert_allclose(spread, 8 / FWHM_PER_SIGMA, rtol=0.03)


def test_smoothing_does_not_darken_the_edge_of_the_mask():
    ball = Grid(np.linalg.norm(np.indices((12, 12, 12)) - 5.5, axis=0) < 5, np.eye(4))
    data = np.full((2, ball.size), 7, np.float32)
    smooth(data, ball, 4)
    np.testing.assert_allclose(data, 7, rtol=1e-5)


def test_neighbours_are_the_voxels_one_step_apart():
    grid = Grid(np.random.default_rng(0).random((5, 4, 3)) < 0.6, np.eye(4))
    voxels = np.argwhere(grid.mask)
    expected = np.argwhere(np.triu(np.abs(voxels[:, None] - voxels).sum(axis=2) == 1))
    assert sorted(neighbours(grid).tolist()) == expected.tolist()
