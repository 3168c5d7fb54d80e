"""Features of maps and time courses that are made to have them, and the labels that follow."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.spatial import Delaunay

from lca_pipeline.fmri.labels.assign import automatic_labels, judgements
from lca_pipeline.fmri.metrics import spatial, temporal
from lca_pipeline.fmri.metrics.features import FEATURE_DESCRIPTIONS, compute_features
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grayordinates, Grid, Hemisphere, Mesh
from lca_pipeline.settings.labels import LabelSettings

VOLUMES = 200


def describe(maps, space, **context):
    """Every component gets a slow time course, so that only its map can condemn it."""
    rng = np.random.default_rng(0)
    maps = np.array(maps, float).reshape(-1, space.size)
    maps = maps / maps.std(axis=1, keepdims=True) + 0.5 * rng.normal(size=maps.shape)
    maps = (maps - maps.mean(axis=1, keepdims=True)) / maps.std(axis=1, keepdims=True)
    mixing = ndimage.gaussian_filter1d(rng.normal(size=(VOLUMES, len(maps))), 1.2, axis=0)
    fit = SimpleNamespace(
        maps=maps.astype(np.float32),
        mixing=mixing,
        n_components=len(maps),
        fitted=np.ones(VOLUMES, bool),
    )
    return compute_features(fit, space, Timing(VOLUMES, 2.0), **context)


def rules(features):
    return automatic_labels(features, LabelSettings())["auto_rule"]


def ball(sizes=(3, 3, 3), crop=()):
    """A brain of radius 54 mm, and the coordinates of its voxels."""
    axes = [np.arange(-60, 61, size) for size in sizes]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[crop]
    mask = np.linalg.norm(places, axis=-1) < 54
    return Grid(mask, np.diag([*sizes, 1.0])), places[mask]


def blob(places, centre, width=8):
    return np.exp(-((places - centre) ** 2).sum(axis=1) / (2 * width**2))


def rim(places):
    return np.exp((np.linalg.norm(places, axis=1) - 54) / 2) * places[:, 0]


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("sizes", [(3, 3, 3), (2, 2, 5)])
def test_maps_are_told_apart_along_any_axis_and_with_thick_slices(axis, sizes):
    grid, places = ball(np.roll(sizes, axis + 1))
    slices = places[:, axis] // sizes[2]
    maps = [
        blob(places, (30, 0, 0)) + blob(places, (-30, 0, 0)),
        blob(places, (0, 46, 0)),  # cortex lies at the surface too
        blob(places, 0, 4),
        rim(places),
        blob(places, 0, 18) * (-1.0) ** slices,
        blob(places, 0, 25) * (slices == 1),
    ]
    assert rules(describe(maps, grid)) == ["n/a"] * 3 + ["edge", "stripes", "one_slice"]


def test_stripes_survive_resampling_to_finer_and_tilted_voxels():
    grid, places = ball((2, 2, 2))
    across = places @ [0, np.sin(0.3), np.cos(0.3)]
    assert rules(describe([blob(places, 0, 18) * np.cos(np.pi * across / 4)], grid)) == ["stripes"]


@pytest.mark.parametrize("slices", [1, 3, 10])
def test_neither_the_cut_of_a_slab_nor_a_hole_is_an_edge(slices):
    grid, places = ball(crop=np.s_[:, :, 20 : 20 + slices])
    solid = np.linalg.norm(places[:, :2], axis=1) > 7
    grid, places = grid.select(solid), places[solid]
    features = describe([blob(places, (10, 0, 0), 6), rim(places)], grid)
    assert features["edge_fraction"][0] < 0.02
    assert rules(features) == ["n/a", "edge"]


def smoothed(grid, values, fwhm):
    """Within the mask, by what `fwhm` mm would be in an adult's brain."""
    sigma = fwhm * 108 / 176 / 2.355 / grid.voxel_sizes
    total, count = (ndimage.gaussian_filter(grid.unmask(x), sigma) for x in (values, values**0))
    return total[grid.mask] / count[grid.mask]


@pytest.mark.parametrize("fwhm", [0, 6])
def test_a_rim_of_one_sign_is_thin_and_cortex_at_the_edge_is_not_at_any_smoothing(fwhm):
    grid, places = ball((2, 2, 2))
    face_areas = blob(places, (58, 0, 0), 7) + blob(places, (-58, 0, 0), 7)
    maps = [blob(places, (0, 25, 0)), face_areas, np.maximum(rim(places), 0)]
    features = describe([smoothed(grid, each, fwhm) for each in maps], grid)
    assert features["thickness"][2] < LabelSettings().suspect_thickness < features["thickness"][1]
    assert features["edge_excess"][1] > LabelSettings().suspect_edge_excess
    assert rules(features) == ["n/a", "n/a", "edge"]


def test_the_mean_image_shows_white_matter_under_a_coil_s_bias():
    grid, places = ball()
    white = np.abs(np.linalg.norm(places, axis=1) - 28) < 10
    bias = np.exp(places[:, 0] / 150)
    maps = [blob(places, centre, 4) for centre in ((28, 0, 0), (-48, 0, 0), (0, 0, 0))]
    features = describe(maps, grid, mean=grid.unmask(bias * np.where(white, 80, 100)))
    assert (features["dim_fraction"] > 0.5).tolist() == [True, False, False]
    np.testing.assert_allclose(features["deep_fraction"][1:], [0, 1], atol=0.05)
    for no_anatomy in (np.full(grid.size, 100.0), places[:, 0]):  # scaled, and centred
        assert np.isnan(describe(maps, grid, mean=grid.unmask(no_anatomy))["dim_fraction"]).all()


@pytest.mark.parametrize("tr", [0.8, 2, 3])
def test_a_rapid_task_is_not_white_and_a_pulse_at_its_rate_is(tr):
    rng = np.random.default_rng(0)
    times = np.arange(0, 600, tr)
    resting = ndimage.gaussian_filter1d(rng.normal(size=len(times)), 3 / tr)
    steady = np.sin(2 * np.pi * times / 8)
    wandering = np.sin(2 * np.pi * tr * np.cumsum(rng.normal(1 / 8, 0.04 / tr**0.5, len(times))))
    courses = np.column_stack([steady + 0.4 * resting / resting.std(), steady, wandering])
    courses += 0.1 * rng.normal(size=courses.shape)
    assert (temporal.fast_power(courses, tr) > 0.8).all()
    task, *pulses = temporal.whiteness(courses, tr)
    assert task < 0.4
    assert min(pulses) > LabelSettings().whiteness


@pytest.mark.parametrize("tr", [0.8, 2, 3])
def test_periodicity_is_the_share_of_a_rhythm_and_its_harmonic_and_not_of_a_step(tr):
    times = np.arange(0, 400, tr)
    phase, white = 2 * np.pi * times / 31, np.random.default_rng(0).normal(size=len(times))
    blocks = np.sin(phase) + np.cos(2 * phase) + white + times / 50
    found = temporal.periodicity(np.column_stack([blocks, times > 130, white]), tr)
    np.testing.assert_allclose(found, [0.5, 0, 0], atol=0.13)


def test_being_slow_says_nothing_after_a_low_pass():
    white = np.random.default_rng(0).normal(size=(VOLUMES, 5))
    filtered = signal.sosfiltfilt(signal.butter(2, 0.1, fs=0.5, output="sos"), white, axis=0)
    assert np.isnan(temporal.whiteness(filtered, 2)).all()
    assert (temporal.whiteness(np.hstack([filtered, white]), 2)[:5] < 0.3).all()


def test_a_mask_that_fills_its_grid_has_no_edge():
    grid = Grid(np.ones((12, 12, 12), bool), np.diag([3.0, 3, 3, 1]))
    features = describe([blob(3 * np.argwhere(grid.mask), 0)], grid)
    assert np.isnan(features["edge_fraction"]).all()
    assert rules(features) == ["n/a"]


def test_tissue_counts_only_where_it_is_known():
    grid, places = ball()
    maps = [blob(places, centre, 5) for centre in ((0, 0, 0), (25, 0, 0), (-30, 0, 0))]
    tissue = {"CSF": blob(places, 0) > 0.2, "WM": blob(places, (25, 0, 0)) > 0.2}
    whitish = {"whiteness": np.full(3, 0.65), "deep_fraction": np.zeros(3)}
    known, unknown = describe(maps, grid, tissue=tissue), describe(maps, grid) | whitish
    assert rules(known) == ["n/a"] * 3  # slow and compact
    assert rules(known | whitish) == ["csf", "white_matter", "n/a"]
    assert np.isnan([unknown[name] for name in ("csf_fraction", "wm_fraction", "motion_r")]).all()
    assert rules(unknown) == ["n/a"] * 3


@pytest.mark.parametrize("has_mesh", [True, False])
def test_grayordinates_have_clusters_only_with_a_mesh(has_mesh):
    points = 2.0 * np.argwhere(np.ones((60, 60, 1)))
    mesh = Mesh(Delaunay(points[:, :2]).simplices, points, points) if has_mesh else None
    every = np.arange(len(points))
    half = Hemisphere("left", every, every, mesh)
    space = Grayordinates(np.ones(len(points), bool), (half,), None, every[:0])
    patch = blob(points, (60, 60, 0), 11)
    features = describe([patch, np.random.default_rng(0).permutation(patch)], space)
    assert np.isnan(features["edge_fraction"]).all()
    if has_mesh:
        np.testing.assert_allclose(features["cluster_fraction"], [1, 0], atol=0.05)
        np.testing.assert_allclose(features["smoothness"], [0.9, 0], atol=0.15)
    else:
        assert np.isnan(features["cluster_fraction"]).all()
    assert rules(features) == ["n/a"] * 2


def test_no_components_give_empty_columns():
    features = describe([], ball()[0])
    assert {name: len(values) for name, values in features.items()} == dict.fromkeys(
        FEATURE_DESCRIPTIONS, 0
    )
    assert rules(features) == []


def test_motion_and_frequency_reproduce_ica_aroma(shared):
    folder = shared / "data" / "aroma" / "features_test"
    mixing, motion = np.loadtxt(folder / "melodic_mix"), np.loadtxt(folder / "mc.txt")
    found = temporal.motion_correlation(mixing, motion)
    np.testing.assert_allclose(found, np.load(folder / "max_correls.npy"), atol=0.03)
    found = temporal.high_frequency_content(mixing, 2.0)
    np.testing.assert_allclose(found, np.load(folder / "HFC.npy"), atol=1e-9)


def test_motion_is_found_a_volume_late_and_not_in_a_still_head():
    motion = np.random.default_rng(0).normal(size=(VOLUMES, 6)) * [1, 1, 0, 0, 0, 0]
    late = np.roll(np.diff(motion[:, :1], axis=0, prepend=0), 1, axis=0)
    assert temporal.motion_correlation(late, motion)[0] > 0.98
    assert np.isnan(temporal.motion_correlation(late, 0 * motion)).all()


@pytest.mark.parametrize("tr", [0.5, 2, 3])
def test_a_spike_is_white_at_any_tr_and_a_slow_wave_is_not(tr):
    courses = np.column_stack([np.eye(600)[77], np.sin(2 * np.pi * np.arange(600) * tr / 30)])
    np.testing.assert_allclose(temporal.fast_power(courses, tr), [1, 0], atol=1e-9)
    np.testing.assert_allclose(temporal.spikiness(courses), [1, 0], atol=0.01)


@pytest.mark.parametrize("factor", [0.1, 0.43, 0.65, 2.0])
def test_a_brain_of_another_size_has_the_features_of_an_adults(factor):
    grid, places = ball((2.5, 2.5, 2.5))
    maps = [
        blob(places, (30, 0, 0), 5),
        rim(places),
        blob(places, 0, 18) * (-1) ** (places[:, 2] // 5),
    ]
    adult, other = (
        describe(maps, Grid(grid.mask, np.diag([*[2.5 * 176 / 108 * each] * 3, 1])))
        for each in (1, factor)
    )
    for name, values in adult.items():
        np.testing.assert_allclose(other[name], values, atol=1e-6, err_msg=name)
    assert other["cluster_fraction"][0] > 0.9


@pytest.mark.parametrize("slab", [np.s_[:, :, 20:26], np.s_[:, :, 30:], np.s_[:15]])
def test_a_slab_of_an_adult_brain_is_not_a_small_brain(slab):
    places = np.moveaxis(np.mgrid[-70:70:3, -90:90:3, -66:66:3], 0, -1)[slab]
    inside = np.linalg.norm(places / [68, 86, 64], axis=-1) < 1
    assert spatial.brain_scale(places[inside]) == 1


@pytest.mark.parametrize("volumes", [12, 25, 60])
def test_a_short_run_is_not_spiky_or_moving_by_chance(volumes):
    rng = np.random.default_rng(volumes)
    courses = ndimage.gaussian_filter1d(rng.normal(size=(volumes, 200)), 0.6, axis=0)
    motion, limits = rng.normal(size=(volumes, 6)), LabelSettings()
    assert np.mean(temporal.spikiness(courses) > limits.suspect_spikiness) < 0.03
    assert np.mean(temporal.motion_correlation(courses, motion) > limits.suspect_motion_r) < 0.03
    courses[volumes // 3, 0] += 40
    assert temporal.spikiness(courses)[0] > 0.8
    assert temporal.motion_correlation(motion[:, :1], motion)[0] > 0.99


def head(sizes, semi_axes=(70, 88, 66)):
    """An ellipsoid, and the coordinates of its voxels."""
    steps = [
        np.arange(-(a // s) - 1, a // s + 2) * s for a, s in zip(semi_axes, sizes, strict=True)
    ]
    places = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    mask = np.linalg.norm(places / semi_axes, axis=-1) < 1
    return Grid(mask, np.diag([*sizes, 1.0])), places[mask]


@pytest.mark.parametrize(("axis", "thickness", "width"), [(0, 8, 4), (1, 15, 6), (2, 10, 5)])
def test_areas_within_one_thick_slice_are_no_sheet_and_its_flicker_is(axis, thickness, width):
    grid, places = head(np.roll([thickness, 3, 3], axis))
    one, two, three = (np.roll([0, *centre], axis) for centre in ((30, 25), (-35, 0), (5, -40)))
    maps = [
        blob(places, one, width),
        sum(blob(places, centre, width) for centre in (one, two, three)),
        blob(places, (-20, -30, 10), 14),
        places[:, axis] == 2 * thickness,
    ]
    features = describe(maps, grid)
    assert features["slice_fraction"][:2].min() > 0.9
    assert rules(features) == ["n/a"] * 3 + ["one_slice"]


@pytest.mark.parametrize("called", ["CSF", "WM"])
@pytest.mark.parametrize(("centre", "width"), [((14, -8, 4), 4), ((-40, 30, 20), 10)])
def test_a_slow_and_compact_map_outweighs_a_wrong_segmentation(called, centre, width):
    grid, places = head((4, 4, 4))
    maps = [blob(places, centre, width), blob(places, (0, -60, 10), 10)]
    features = describe(maps, grid, tissue={called: blob(places, centre, 20) > 0.3})
    assert features[f"{called.lower()}_fraction"][0] > 0.9
    assert rules(features) == ["n/a"] * 2


@pytest.mark.parametrize("towards", [(0.8, 0.6, 0), (-0.5, -0.5, 0.7)])
def test_a_wide_crescent_goes_and_a_wide_area_in_its_place_stays(towards):
    grid, places = head((3, 3, 3), (80, 80, 80))
    radius = np.linalg.norm(places, axis=1)
    crescent = np.exp(-((radius - 75) ** 2) / 60 + 5 * places @ towards / np.maximum(radius, 1))
    areas = [blob(places, np.multiply(towards, out), 12) for out in (40, 74, 86)]
    features = describe([crescent, *areas], grid)
    assert features["thickness"][0] > LabelSettings().suspect_thickness
    assert rules(features) == ["crescent"] + ["n/a"] * 3


def test_a_small_spot_is_noise_only_with_a_sign_in_its_time_course():
    grid, places = head((4, 4, 4))
    networks = [blob(places, (45, y, 0), 9) + blob(places, (-45, y, 0), 9) for y in (-30, 30)]
    features = describe([blob(places, (0, -60, 20), 7), *networks], grid)
    assert rules(features) == ["n/a"] * 3
    assert rules(features | {"whiteness": np.full(3, 0.7)}) == ["fast", "n/a", "n/a"]


def test_a_curved_vessel_has_no_bulk():
    grid, places = head((3, 3, 3))
    off_plane = places @ [0.6, 0, 0.8]
    sinus = np.exp(-((np.linalg.norm(places, axis=1) - 50) ** 2 + off_plane**2) / 12)
    bulk = describe([sinus, blob(places, (30, 0, 0)), blob(places, (0, 82, 0))], grid)["bulk"]
    assert bulk[0] < LabelSettings().suspect_bulk < bulk[1:].min()


@pytest.mark.parametrize("sizes", [(1, 1, 5), (0.8, 0.8, 3)])
def test_the_horns_of_a_spinal_cord_are_not_in_doubt(sizes):
    places = np.moveaxis(np.indices((24, 24, 24)), 0, -1) * sizes - np.multiply(sizes, 11.5)
    mask = np.linalg.norm(places[..., :2] / (7, 5), axis=-1) < 1
    horns = [blob(places[mask] / (1, 1, 7), (x, y, y), 1.2) for x in (-2.5, 2.5) for y in (-2, 2)]
    features = describe([*horns, horns[0] + horns[2]], Grid(mask, np.diag([*sizes, 1.0])))
    judged = judgements(features, LabelSettings())
    assert not any(each.is_noise or each.in_doubt for each in judged)
