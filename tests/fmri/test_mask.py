import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.mask import Moments, compute_mask
from tests.io.images.runs import load, save

X, Y, Z = np.meshgrid(*(np.linspace(-1, 1, size) for size in (26, 30, 22)), indexing="ij")
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)
BRAIN = RADIUS < 0.7


def head(bias=1.0, n_volumes=16):
    """A brain with a dark core, a thin scalp, and the Rician noise of a magnitude image."""
    anatomy = np.select([RADIUS < 0.15, BRAIN, abs(RADIUS - 0.9) < 0.04], [300, 1000, 500])
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 20, (2, *BRAIN.shape, n_volumes))
    signal = (anatomy * bias ** (Y / 1.4))[..., None] * rng.normal(1, 0.06, noise.shape[1:])
    return np.hypot(signal + noise[0], noise[1]).astype(np.float32)


def mask_of(data):
    moments = Moments()
    for volume in np.moveaxis(data, 3, 0):
        moments.add(volume)
    return compute_mask(moments)


def demeaned(data):
    return data - data.mean(axis=3, keepdims=True)


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.mark.parametrize("bias", [1, 5, 20])
def test_the_brain_is_found_under_a_bias_field(bias):
    assert dice(mask_of(head(bias)), BRAIN) > 0.99


@pytest.mark.parametrize("outside", [0, np.nan, 7])
@pytest.mark.parametrize("change", [np.asarray, demeaned])
def test_a_skull_stripped_image_keeps_exactly_its_voxels(change, outside):
    data = np.where(BRAIN[..., None], change(head(20)), np.float32(outside))
    np.testing.assert_array_equal(mask_of(data), BRAIN)


def test_a_demeaned_head_is_found_by_its_variation():
    mask = mask_of(demeaned(head()))
    assert mask[BRAIN].mean() > 0.99
    assert mask[RADIUS > 1].mean() < 0.01


@pytest.mark.parametrize(("scale", "offset"), [(100, -100), (100, 0), (1, 0), (10_000, 0)])
@pytest.mark.parametrize("view", [np.s_[...], np.s_[3:, :-6, 5:], np.s_[:, :, 9:13]])
@pytest.mark.parametrize("coils", [1, 16])
def test_a_series_divided_by_its_mean_is_masked_by_its_temporal_snr(scale, offset, view, coils):
    rng = np.random.default_rng(0)
    data = 10 * np.sqrt(rng.chisquare(2 * coils, (*BRAIN.shape, 16)))
    data[BRAIN] = rng.normal(1000 * 3 ** Y[BRAIN][:, None], 10, (BRAIN.sum(), 16))
    relative = offset + scale * data / data.mean(axis=3, keepdims=True)
    assert dice(mask_of(relative[view].astype(np.float32)), BRAIN[view]) > 0.93


def test_a_stripped_image_with_a_moving_edge_keeps_it():
    data = head() * BRAIN[..., None]
    data[BRAIN & (RADIUS > 0.6)] *= np.resize(np.float32([0.2, 1]), 16)
    np.testing.assert_array_equal(mask_of(data), BRAIN)


@pytest.mark.parametrize("slab", [np.s_[9:17, 11:19, 14:16], np.s_[:, :, 10:11]])
def test_slabs_and_single_slices_lose_no_edge(slab):
    assert dice(mask_of(head()[slab]), BRAIN[slab]) > 0.97


@pytest.mark.parametrize("dummy", [3.0, 1e6, 0.0, np.nan, "noise"])
def test_dummy_volumes_cannot_affect_the_mask(tmp_path, dummy):
    data = head()
    clean = load(save(tmp_path / "clean.nii", data))
    if dummy == "noise":
        dummy = (
            np.random.default_rng(1).normal(size=data[..., :3].shape) * (RADIUS < 0.3)[..., None]
        )
    data[..., :3] *= dummy
    changed = load(save(tmp_path / "changed.nii", data))
    np.testing.assert_array_equal(changed.space.mask, clean.space.mask)
    np.testing.assert_array_equal(changed.data, data[clean.space.mask].T)
    assert changed.data.flags.c_contiguous
    assert f"{clean.space.size:,} voxels was computed" in changed.warnings[0]


def test_a_mask_is_asked_for_where_air_and_brain_look_alike(tmp_path):
    data = demeaned(head())
    assert "--mask" not in load(save(tmp_path / "demeaned.nii", data)).warnings[0]
    scores = data / data.std(axis=3, keepdims=True)
    assert "give --mask" in load(save(tmp_path / "z.nii", scores)).warnings[0]


def test_a_series_that_never_varies_is_refused(tmp_path):
    with pytest.raises(InputError, match="0 of 64 voxels vary"):
        load(save(tmp_path / "flat.nii", np.ones((4, 4, 4, 20), np.float32)))


def test_the_real_run_gets_nearly_nilearns_mask_even_under_a_bias_field(shared):
    (path,) = (shared / "data/studyforrest").rglob("*_bold.nii.gz")
    reference = nib.load(shared / "data/studyforrest-mask.nii.gz").get_fdata() > 0
    assert dice(load(path).space.mask, reference) > 0.95
    ramp = np.geomspace(1, 40, reference.shape[1], dtype=np.float32)[:, None, None]
    biased = nib.load(path).dataobj[..., :16].astype(np.float32) * ramp
    assert dice(mask_of(biased), reference) > 0.95
    percent = 100 * biased / biased.mean(axis=3, keepdims=True).clip(1e-6)
    assert dice(mask_of(percent), reference) > 0.9
