import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.images.loading import load_series, open_image
from lca_pipeline.io.images.values import StoredValues
from lca_pipeline.system.shelf import SHELF
from tests.io.images.runs import AFFINE, DATA, MASK, STORED_AS, image, load, patch_header, save


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    return save(tmp_path_factory.mktemp("mask") / "mask.nii.gz", MASK.astype(np.uint8))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("form", STORED_AS)
def test_every_way_of_storing_gives_the_same_series(tmp_path, mask, form, threads):
    path = STORED_AS[form](tmp_path, image())
    series = load(path, mask, threads=threads)
    np.testing.assert_array_equal(series.data, DATA[MASK].T, strict=True)
    np.testing.assert_array_equal(np.stack([*open_image(path).volumes()], -1), DATA, strict=True)
    np.testing.assert_allclose(series.mean, DATA.mean(axis=3), rtol=1e-6)
    np.testing.assert_allclose(series.space.affine, AFFINE, atol=1e-5)
    assert series.data.flags.c_contiguous
    assert (series.timing, series.warnings) == (Timing(12, 2.0), ())


def test_a_mask_is_computed_though_all_the_last_volumes_are_dark(tmp_path):
    noise = np.random.default_rng(0).rayleigh(1, (*MASK.shape, 34))
    series = np.concatenate([np.tile(DATA, 4), noise], axis=3).astype("f4")
    whole, darkened = save(tmp_path / "whole.nii"), save(tmp_path / "dark.nii", series)
    np.testing.assert_array_equal(load(darkened).space.mask, load(whole).space.mask)


def test_time_on_the_fifth_axis(tmp_path, mask):
    info = open_image(save(tmp_path / "afni.nii", DATA[:, :, :, None]))
    np.testing.assert_array_equal(load_series(info, mask, Timing(12, 2)).data, DATA[MASK].T)


def test_values_that_are_not_finite_are_passed_on_but_do_not_spoil_the_mean(tmp_path, mask):
    data = DATA.copy()
    data[..., 0] = np.nan
    data[0, 0, 0, 3] = np.inf
    series = load(save(tmp_path / "bold.nii", data), mask)
    assert np.isnan(series.data[0]).all()
    assert series.mean[0, 0, 0] == 0
    np.testing.assert_allclose(series.mean[1:], DATA[1:, ..., 1:].mean(axis=3), rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "size", "mm"), [("micron", 200, 0.2), ("meter", 2e-3, 2), ("meter", 2, 2)]
)
def test_voxel_sizes_are_in_mm(tmp_path, unit, size, mm):
    made = image(affine=np.diag([size, size, size, 1]))
    made.header.set_xyzt_units(unit, "sec")
    made.to_filename(tmp_path / "bold.nii")
    np.testing.assert_allclose(load(tmp_path / "bold.nii").space.voxel_sizes, mm, rtol=1e-6)


def test_an_image_without_orientation_says_so_and_keeps_its_affine(tmp_path, mask):
    path = save(tmp_path / "bold.hdr", kind=nib.AnalyzeImage)
    series = load(path, mask)
    np.testing.assert_array_equal(series.data, DATA[MASK].T)
    assert ["voxel by voxel" in series.warnings[0], "left and right" in series.warnings[1]] == [
        1,
        1,
    ]
    open_image(path).write_volume(tmp_path / "mean.nii", series.mean, "mean")
    np.testing.assert_allclose(nib.load(tmp_path / "mean.nii").affine, nib.load(path).affine)


def flip_byte(content, position):
    return content[:position] + bytes([content[position] ^ 0xFF]) + content[position + 1 :]


PLAIN = image().to_bytes()
PACKED = gzip.compress(PLAIN, mtime=0)
DAMAGED = {
    "empty": (b"", "is empty"),
    "text": (b"<html>404 Not Found</html>", "not a NIfTI"),
    "half a header": (PLAIN[:200], "not a NIfTI"),
    "truncated": (PLAIN[:-1], r"6 x 7 x 5 x 12 values need 9\.8 kB"),
    "truncated, then packed": (gzip.compress(PLAIN[:-900]), r"need 9\.8 kB, but the data end"),
    "truncated gzip": (PACKED[: len(PACKED) // 2], "cut short"),
    "gzip without its end": (PACKED[:-4], "cut short"),
    "corrupt gzip": (flip_byte(PACKED, len(PACKED) // 2), "corrupt|cut short"),
    "wrong checksum": (flip_byte(PACKED, len(PACKED) - 6), "corrupt"),
    "annex pointer": (b"/annex/objects/MD5E-s9--0.nii.gz\n", "datalad get"),
    "3d": (image(DATA[..., 0]).to_bytes(), r"3D image \(6 x 7 x 5\) with 1 volume"),
    "5d": (image(DATA.reshape(6, 7, 5, 6, 2)).to_bytes(), "shape is 6 x 7 x 5 x 6 x 2"),
    "complex": (image(DATA.astype(np.complex64)).to_bytes(), "complex64"),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("fault", DAMAGED)
def test_damaged_files_are_refused_by_name(tmp_path, mask, fault, threads):
    content, message = DAMAGED[fault]
    (tmp_path / "bold.nii.gz").write_bytes(content)
    with pytest.raises(InputError, match=rf"bold\.nii\.gz: .*({message})"):
        load(tmp_path / "bold.nii.gz", mask, threads=threads)


def test_a_link_that_was_never_fetched_and_half_a_pair(tmp_path):
    (tmp_path / "bold.nii.gz").symlink_to("../.git/annex/objects/x")
    with pytest.raises(InputError, match="datalad get"):
        open_image(tmp_path / "bold.nii.gz")
    save(tmp_path / "bold.hdr", kind=nib.Nifti1Pair)
    (tmp_path / "bold.img").unlink()
    with pytest.raises(InputError, match=r"bold\.img: The file does not exist"):
        open_image(tmp_path / "bold.hdr")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_that_claims_too_much_fails_on_opening(tmp_path, pack):
    path = patch_header(save(tmp_path / "bold.nii"), dim=[4, 1024, 1024, 1024, 1024, 1, 1, 1])
    path.write_bytes(pack(path.read_bytes()))
    with pytest.raises(InputError, match=r"need 4\.0 TB, but the file has only"):
        open_image(path)


@pytest.mark.parametrize("with_mask", [True, False])
def test_too_little_memory_is_refused(tmp_path, mask, monkeypatch, with_mask):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(InputError, match=r"need about 300\.0 MB.*100\.0 MB"):
        load(save(tmp_path / "bold.nii"), mask if with_mask else None)


@pytest.mark.parametrize("with_mask", [True, False])
def test_the_whole_grid_is_never_in_memory(tmp_path, with_mask):
    data = np.zeros((32, 32, 32, 400), np.float32)
    data[10:20, 10:20, 10:20] = np.random.default_rng(0).normal(100, 1, (10, 10, 10, 400))
    bold, mask = save(tmp_path / "b.nii", data), save(tmp_path / "m.nii", data[..., 0])
    load(bold)  # so that late imports are not counted
    tracemalloc.start()
    series = load(bold, mask if with_mask else None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert series.data.shape == (400, 1000)
    assert peak < data.nbytes / 6


@settings(max_examples=120)
@given(st.dictionaries(st.integers(0, 351), st.sampled_from([0, 1, 3, 64, 127, 255]), max_size=6))
def test_any_damage_to_the_header_gives_a_series_or_our_error(tmp_path_factory, mask, changes):
    content = bytearray(PLAIN)
    for position, value in changes.items():
        content[position] = value
    path = tmp_path_factory.getbasetemp() / "any.nii"
    path.write_bytes(content)
    try:
        series = load(path, mask)
        open_image(path).write_volume(path.with_name("any mean.nii"), series.mean, "mean")
        assert series.data.shape[1] == MASK.sum()
    except InputError as error:
        assert error.path in (path, mask)


@pytest.mark.parametrize(("room", "passes"), [(2**30, 1), (2**20, 3)])
def test_a_job_with_room_inflates_a_series_once(tmp_path, mask, monkeypatch, room, passes):
    path, inflated, blocks = save(tmp_path / "bold.nii.gz", DATA), [], StoredValues.blocks

    def counted(values, size):
        inflated.append(values.path)
        yield from blocks(values, size)

    def whole():
        return np.stack([*open_image(path).volumes()], -1)

    monkeypatch.setattr(StoredValues, "blocks", counted)
    with SHELF.opened(room):
        next(open_image(path).volumes())  # a part is not taken for the whole
        np.testing.assert_array_equal(load(path, mask, threads=2).data, DATA[MASK].T)
        np.testing.assert_array_equal([whole(), whole()], [DATA, DATA])
        assert inflated.count(path) == 1 + passes
        save(tmp_path / "new.nii.gz", DATA + 1).replace(path)
        np.testing.assert_array_equal(whole(), DATA + 1)
