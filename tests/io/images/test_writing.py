import gzip

import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.images import loading
from lca_pipeline.io.images.compression import gzipped
from tests.io.images.runs import AFFINE, DATA, MASK, STORED_AS, image, patch_header, save

SPACE = Grid(MASK, AFFINE)
MAPS = np.random.default_rng(1).normal(size=(3, SPACE.size)).astype(np.float32)


def write_all(folder, like, extension=".nii.gz"):
    paths = [folder / f"{name}{extension}" for name in ("maps", "mask", "mean", "series")]
    like.write_maps(paths[0], MAPS, SPACE)
    like.write_volume(paths[1], SPACE.mask, "mask")
    like.write_volume(paths[2], DATA[..., 0], "mean")
    like.write_series(paths[3], like.volumes(), Timing(12, 1.5))
    return paths


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
@pytest.mark.parametrize("form", STORED_AS)
def test_nibabel_reads_clean_outputs_whatever_the_input(tmp_path, form, extension):
    like = loading.open_image(STORED_AS[form](tmp_path, image()))
    maps = np.stack([SPACE.unmask(row) for row in MAPS], axis=-1)
    expected = (maps, MASK.astype(np.uint8), DATA[..., 0], DATA)
    for path, values in zip(write_all(tmp_path, like, extension), expected, strict=True):
        written = nib.load(path)
        np.testing.assert_array_equal(np.asarray(written.dataobj), values, strict=True)
        np.testing.assert_allclose(written.affine, AFFINE, atol=1e-5)
        header = written.header
        assert (header.extensions, header["cal_max"], header["intent_code"]) == ([], 0, 0)
        assert header.get_xyzt_units() == ("mm", "sec")


@pytest.mark.parametrize(("qform", "sform"), [(1, 4), (1, 0), (0, 2), (0, 0)])
def test_both_transforms_and_their_codes_are_kept(tmp_path, qform, sform):
    path = save(tmp_path / "bold.nii", tr=2000, unit="msec")
    given = nib.load(patch_header(path, qform_code=qform, sform_code=sform, qoffset_x=77))
    written = [nib.load(path) for path in write_all(tmp_path, loading.open_image(path))]
    for each in written:
        np.testing.assert_array_equal(each.affine, given.affine)
        np.testing.assert_array_equal(each.get_qform(), given.get_qform())
        assert (each.header["qform_code"], each.header["sform_code"]) == (qform, sform)
    series = written[-1].header
    assert (series.get_zooms()[3], series.get_xyzt_units()[1]) == (1.5, "sec")


def test_what_was_written_reads_back_and_holds_no_name_or_time(tmp_path):
    maps, mask, mean, _ = write_all(tmp_path, loading.open_image(save(tmp_path / "bold.nii")))
    np.testing.assert_array_equal(loading.read_maps(maps, loading.read_space(mask)), MAPS)
    np.testing.assert_array_equal(loading.read_mean(mean), DATA[..., 0])
    assert maps.read_bytes()[3:8] == bytes(5)  # gzip's flags and modification time


@pytest.mark.parametrize(("unit", "second"), [("sec", 1), ("msec", 1000)])
def test_a_series_keeps_its_time_offset_and_slice_times(tmp_path, unit, second):
    given = image(tr=1.5 * second, unit=unit)
    given.header.set_dim_info(0, 1, 2)
    times = np.array([0, 0.75, 0.25, 1, 0.5])
    given.header.set_slice_times(list(times * second))
    given.header["toffset"] = 0.75 * second
    given.to_filename(tmp_path / "bold.nii")
    header = nib.load(write_all(tmp_path, loading.open_image(tmp_path / "bold.nii"))[3]).header
    np.testing.assert_allclose(header.get_slice_times(), times)
    assert (header["toffset"], header.get_dim_info()) == (0.75, (0, 1, 2))


def test_compressed_bytes_do_not_depend_on_where_the_compressor_lies_in_memory():
    # Early words that recur: ISA-L's level 1, given no history, varies here once in 3,000 times.
    noise = np.random.default_rng(0).bytes(400)
    content = b"abcdefghij" + noise[:9] + b"cdefg" + noise[9:20] + b"bcde" + b"-abcd" + noise[20:]
    results, spacers = set(), []
    for _ in range(10_000):
        results.add(b"".join(gzipped(bytes(352), [content])))
        spacers.append(np.empty(70_000, np.uint8))  # never touched: it only moves the next one
    assert [gzip.decompress(result) for result in results] == [bytes(352) + content]
