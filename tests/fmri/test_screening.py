"""Damage of every kind is left out wherever it lies, and head motion is not."""

import numpy as np
import pytest
from scipy import ndimage

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.denoising.quality import carpet, dvars, measure_quality
from lca_pipeline.fmri.fitting.prepare import prepare
from lca_pipeline.fmri.fitting.scaling import TOTAL
from lca_pipeline.fmri.screening.movement import movement_warnings
from lca_pipeline.fmri.screening.smoothness import smoothing_warnings
from lca_pipeline.fmri.screening.volumes import dummy_volumes, length_warnings, screen
from lca_pipeline.fmri.series import Confounds, Series, Timing
from lca_pipeline.fmri.space import Grayordinates, Grid
from tests.fmri.fitting.test_prepare import noise

SIZE = 6.0
PLACES = (np.moveaxis(np.indices((26, 32, 24)), 0, -1) - [12.5, 15.5, 11.5]) * SIZE
MASK = np.linalg.norm(PLACES / [68, 86, 62], axis=-1) < 1
STILL = Confounds(np.zeros((30, 6)))


@pytest.fixture
def head():
    """30 volumes of a textured brain in air."""
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=MASK.shape), 1)
    return 20 + MASK * (700 + 100 * texture / texture.std()) + rng.normal(0, 8, (30, *MASK.shape))


def series_of(volumes, mask=MASK):
    grid = Grid(mask, np.diag([SIZE, SIZE, SIZE, 1]))
    data = np.ascontiguousarray(volumes[:, mask], np.float32)
    return Series(data, grid, Timing(len(data), 2.0), np.nan_to_num(volumes.mean(axis=0)))


@pytest.mark.parametrize("volumes", [[0], [4, 17], [25, 26, 27, 28, 29], list(range(12, 30))])
@pytest.mark.parametrize("factor", [0, 0.02, 0.6, np.nan])
def test_dark_volumes_are_left_out_anywhere(head, volumes, factor):
    mean = np.delete(head, volumes, axis=0).mean(axis=0)
    head[volumes] *= factor
    series = series_of(head)
    dropped = screen(series, "auto", Confounds())
    assert list(dropped.volumes) == volumes
    assert len(dropped.warnings) == 1
    assert f" {volumes[0]}" in dropped.warnings[0]
    np.testing.assert_allclose(series.mean[MASK], mean[MASK], rtol=1e-5)


@pytest.mark.parametrize("confounds", [Confounds(), STILL])
@pytest.mark.parametrize("value", [0, 15, np.nan])
@pytest.mark.parametrize(
    "part",
    [
        np.s_[:, :, ::2],
        np.s_[:, :, 9],
        np.s_[:, :, 18:],
        np.s_[:, 5],
        np.s_[:8],
        np.abs(PLACES @ [0, 0.4, 0.9] - 10) < 3,  # one slice, tilted by registration
    ],
)
def test_a_volume_that_lacks_slices_is_left_out(head, part, value, confounds):
    head[11][part] = value
    assert screen(series_of(head), 0, confounds).volumes == (11,)


@pytest.mark.parametrize("first", [11, 17])
def test_a_run_that_is_mostly_unexcited_keeps_its_whole_volumes(head, first):
    head = np.concatenate([head[:first], head / 30, head / 30])
    assert screen(series_of(head), "auto", Confounds()).volumes == tuple(range(first, len(head)))


@pytest.mark.parametrize("part", [np.s_[..., ::2], np.s_[..., 12:], np.s_[..., 9]])
@pytest.mark.parametrize("volumes", [range(18, 30), range(3, 13)])
def test_slices_may_be_lacking_in_much_of_the_run(head, part, volumes):
    head[volumes.start : volumes.stop][part] = 0
    assert screen(series_of(head), 0, Confounds()).volumes == tuple(volumes)


@pytest.mark.parametrize("slices", [1, 2])
def test_a_head_that_stays_out_of_view_loses_no_volume(head, slices):
    head[18:, ..., 18 - slices :] = 0
    assert screen(series_of(head[..., 6:18], MASK[..., 6:18]), 0, STILL).volumes == ()


def test_one_end_slice_is_missed_only_if_the_head_was_still(head):
    slab = head[..., 6:18].copy()
    slab[7, ..., -1] = 0
    motion = np.outer(np.arange(30) == 7, [0, 0, 3, 0, 0, 0])
    assert screen(series_of(slab, MASK[..., 6:18]), 0, STILL).volumes == (7,)
    assert screen(series_of(slab, MASK[..., 6:18]), 0, Confounds(motion)).volumes == ()


@pytest.mark.parametrize("slab", [np.s_[...], np.s_[..., 6:18]])
@pytest.mark.parametrize("shift", [(0, 0, 1), (0, 0, -2), (2, 0, 0), (1.2, -1.4, 0.6)])
def test_a_head_that_moves_loses_no_volume(head, shift, slab):
    head = head[slab]
    for volume in (9, 20, 21):
        head[volume] = ndimage.shift(head[volume], shift, order=1)
    assert screen(series_of(head, MASK[slab]), "auto", Confounds()).volumes == ()


@pytest.mark.parametrize("is_recorded", [False, True])
@pytest.mark.parametrize("shift", [(0, 0, 1.7), (0, -2, 0), (1, 1, -1.4)])
@pytest.mark.parametrize("slices", [np.s_[3:9:2], np.s_[6:8]])
def test_slices_that_a_jerk_darkens_are_no_damage(head, shift, slices, is_recorded):
    """The head jumps 10 mm halfway through a volume, and some slices are excited twice."""
    head, mask, motion = head[..., 6:18], MASK[..., 6:18], np.zeros((30, 6))
    for volume in (5, 14, 15, 22):
        head[volume, ..., 5:] = ndimage.shift(head[volume], shift, order=1)[..., 5:]
        head[volume, ..., slices] *= 0.3
        motion[volume, :3] = SIZE * np.array(shift) / 2 * (-1) ** volume
    head[14, ..., ::2] = 0  # which no movement does
    confounds = Confounds(motion if is_recorded else None)
    assert screen(series_of(head, mask), 0, confounds).volumes == (14,)


def test_realignment_may_empty_a_centimetre_of_thin_slices(head):
    slab = series_of(head[..., 4:20], MASK[..., 4:20])
    slab.space.affine[2, 2] = 2
    slab.data[8, np.argwhere(slab.space.mask)[:, 2] < 5] = 0
    assert screen(slab, 0, Confounds()).volumes == ()
    assert screen(slab, 0, STILL).volumes == (8,)


@pytest.mark.parametrize("filler", ["mean", 100])
@pytest.mark.parametrize("baseline", [0, 1])
def test_volumes_that_were_censored_to_the_mean_or_a_constant_are_found(head, filler, baseline):
    volumes = [7, 8, 9, 21]
    mean = np.delete(head, volumes, axis=0).mean(axis=0)
    head -= (1 - baseline) * mean
    head[volumes] = baseline * mean + 1e-3 * head[0] / head.std() if filler == "mean" else filler
    assert list(screen(series_of(head), 0, Confounds()).volumes) == volumes


def noisy_brain(size, scale=1.0):
    """Thermal noise and stronger smooth fields, in voxels of `size` mm."""
    shape, rng = np.round(np.array([150, 60, 54]) / size).astype(int), np.random.default_rng(0)
    fields = ndimage.gaussian_filter(rng.normal(size=(6, *shape)), 6 / size, axes=(1, 2, 3))
    data = np.tensordot(rng.normal(size=(34, 6)), fields / fields.std(), 1)
    data += rng.normal(100, 1, data.shape)
    return data, Grid(np.ones(shape, bool), np.diag([size * scale] * 3 + [1]))


@pytest.mark.parametrize(("size", "scale"), [(2.4, 1), (3, 1), (4, 1), (3, 0.1)])
@pytest.mark.parametrize("fwhm", [0, 6])
def test_a_smoothed_series_is_told_by_its_noise(size, scale, fwhm):
    data, grid = noisy_brain(size, scale)
    data = ndimage.gaussian_filter(data, fwhm / 2.355 / size, axes=(1, 2, 3))
    data[1] = np.nan
    assert len(smoothing_warnings(data, grid, np.arange(34) != 1, None)) == bool(fwhm)


def test_many_smooth_sources_are_no_smoothing():
    rng, grid = np.random.default_rng(0), noisy_brain(4)[1]
    fields = ndimage.gaussian_filter(rng.normal(size=(60, *grid.mask.shape)), 1.5, axes=(1, 2, 3))
    data = np.tensordot(rng.normal(size=(150, 60)), fields / fields.std(), 1)
    assert not smoothing_warnings(
        data + rng.normal(size=data.shape), grid, np.ones(150, bool), None
    )


@pytest.mark.parametrize("order", [1, 3])
def test_resampling_to_a_finer_grid_is_no_smoothing(order):
    data = noisy_brain(4)[0][:, :, :10, :10]
    finer = np.array([ndimage.zoom(volume, 2, order=order) for volume in data])
    grid = Grid(np.ones(finer.shape[1:], bool), np.diag([2.0, 2, 2, 1]))
    assert not smoothing_warnings(finer, grid, np.ones(34, bool), None)
    assert "smoothed by 5 mm" in smoothing_warnings(finer, grid, np.ones(34, bool), 5)[0]


def test_a_demeaned_series_loses_only_what_is_blank_or_nan(head):
    head -= head.mean(axis=0)
    head[3], head[8, :, :, 10], head[15] = 0, np.nan, head[15] - 30
    assert screen(series_of(head.round()), "auto", Confounds()).volumes == (3, 8)


def test_a_demeaned_series_with_a_global_surge_loses_no_volume():
    data = np.random.default_rng(0).normal(size=(200, 900)).astype("f4")
    data[90:102] += 6
    data -= data.mean(axis=0)
    space = Grayordinates(np.ones(900, bool), (), None, np.arange(0))
    assert screen(Series(data, space, Timing(200, 1), data[0].copy()), 0, Confounds()).volumes == ()


def test_grayordinates_are_screened_without_a_grid():
    data = noise(40, 900)
    data[6] /= 50
    data[30, :200] = 0
    space = Grayordinates(np.ones(900, bool), (), None, np.arange(0))
    assert screen(Series(data, space, Timing(40, 1), data[0].copy()), 0, Confounds()).volumes == (
        6,
        30,
    )


def test_dummy_volumes_are_found_behind_a_noise_volume(head):
    head[0] /= 40
    head[1:3] *= 1.2
    assert screen(series_of(head), "auto", Confounds()).volumes == (0, 1, 2)


def test_too_few_whole_volumes_fail(head):
    head[9:] = 0
    with pytest.raises(InputError, match="9 whole volumes"):
        screen(series_of(head), "auto", Confounds())


@pytest.mark.parametrize("part", [np.s_[:, :4], np.s_[:, :, :20], np.s_[..., 19:]])
@pytest.mark.parametrize(("baseline", "leftover"), [(1, 1e-5), (1, 2), (0, 0.01)])
def test_voxels_with_next_to_no_signal_are_left_out(head, part, baseline, leftover):
    head -= (1 - baseline) * head.mean(axis=0)
    zeroed = head.copy()
    zeroed[part] = 0
    head[part] = np.random.default_rng(1).normal(0, leftover, head[part].shape)
    series = series_of(head)
    assert screen(series, "auto", Confounds()).volumes == ()
    result, expected = (
        prepare(each, (), None, None, TOTAL) for each in (series, series_of(zeroed))
    )
    np.testing.assert_array_equal(result.data, expected.data)
    assert result.warnings[0].startswith(f"{(zeroed[0][MASK] == 0).sum()} of the")


def test_a_strong_bias_field_loses_no_voxel(head):
    series = series_of(head * np.geomspace(1, 30, 32)[:, None])
    screen(series, "auto", Confounds())
    assert series.data.all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_what_a_dropped_volume_holds_does_not_reach_the_quality_measures(value):
    data = noise()
    expected = np.sqrt(np.mean(np.diff(data[3:].astype(float), axis=0) ** 2, axis=1))
    data[:3] = value
    quality = measure_quality(data, (0, 1, 2))
    np.testing.assert_allclose(dvars(quality)[4:], expected, rtol=1e-4)
    np.testing.assert_allclose(carpet(quality, (0, 1, 2))[3:].std(axis=0), 1, rtol=1e-4)


def test_a_series_that_was_not_realigned_is_named(head):
    assert not movement_warnings(series_of(head), ())
    for volume, shift in enumerate(np.linspace(-0.1, 0.1, 30)):
        head[volume] = ndimage.shift(head[volume], (0, shift, 0), order=1)
    (warning,) = movement_warnings(series_of(head), ())
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(0.55, abs=0.15)


@pytest.mark.parametrize(
    ("volumes", "components", "warns"),
    [(10, 9, 1), (14, 2, 1), (11, 0, 1), (40, 30, 1), (30, 8, 0)],
)
def test_too_many_components_for_the_volumes_warn(volumes, components, warns):
    assert len(length_warnings(volumes, components)) == warns


@pytest.mark.parametrize("flagged", [(), (0,), (0, 1, 2)])
def test_bright_first_volumes_are_dropped_whether_flagged_or_not(flagged):
    data = noise()
    data[:3] *= np.array([[1.3], [1.08], [1.02]], np.float32)
    dummies = dummy_volumes(data, "auto", flagged)
    assert dummies.volumes == (0, 1, 2)
    assert bool(dummies.warnings) == (len(flagged) < 3)


@pytest.mark.parametrize("baseline", [0, 1000])
def test_steady_runs_lose_no_volume(baseline):
    for seed in range(40):
        drift = np.linspace(8, 0, 40, dtype=np.float32)[:, None] ** 2 / 8
        data = noise(seed=seed) - 1000 + baseline + drift
        assert dummy_volumes(data, "auto", ()).volumes == ()


def test_a_bright_volume_later_on_is_no_dummy():
    data = noise()
    data[5] *= 1.5
    assert dummy_volumes(data, "auto", ()).volumes == ()


def test_a_number_overrules_flags_and_data_with_a_warning():
    dummies = dummy_volumes(noise(), 1, (0, 1, 2))
    assert dummies.volumes == (0,)
    assert "volumes 1, 2" in dummies.warnings[0]
