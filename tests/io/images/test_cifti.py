import subprocess

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis, ParcelsAxis, ScalarAxis, SeriesAxis

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.images import loading
from lca_pipeline.io.images.header import read_header
from tests.io.images.runs import AFFINE, MASK, load, save

VOXELS = np.argwhere(MASK)[::-1]  # not in the grid's order, as in real files
MODELS = (
    BrainModelAxis.from_surface(np.arange(0, 900, 2), 900, "cortex_left")
    + BrainModelAxis("thalamus_left", VOXELS[:50], None, AFFINE, MASK.shape)
    + BrainModelAxis.from_surface(np.arange(100, 900), 900, "cortex_right")
    + BrainModelAxis("brain_stem", VOXELS[50:], None, AFFINE, MASK.shape)
)
DATA = np.random.default_rng(0).normal(size=(12, len(MODELS))).astype(np.float32)
KEEP = np.arange(len(MODELS)) % 3 > 0
TIME = SeriesAxis(0, 0.72, 12)


def save_cifti(path, data=DATA, rows=TIME, columns=MODELS):
    nib.Cifti2Image(data, (rows, columns)).to_filename(path)
    return path


@pytest.fixture(scope="module")
def bold(tmp_path_factory):
    return save_cifti(tmp_path_factory.mktemp("cifti") / "bold.dtseries.nii")


@pytest.fixture
def mask(tmp_path):
    return save_cifti(tmp_path / "m.dscalar.nii", KEEP[None].astype("f4"), ScalarAxis(["m"]))


def test_a_series_is_read_with_its_repetition_time(bold):
    series = load(bold)
    np.testing.assert_array_equal(series.data, DATA, strict=True)
    assert (series.timing, series.warnings) == (Timing(12, 0.72), ())
    assert not series.space.has_mesh


def test_masked_columns_keep_their_vertices_and_voxels(bold, mask):
    series, models = load(bold, mask), MODELS[KEEP]
    np.testing.assert_array_equal(series.data, DATA[:, KEEP])
    for half in series.space.hemispheres:
        assert set(models.name[half.columns]) == {f"CIFTI_STRUCTURE_CORTEX_{half.side.upper()}"}
        np.testing.assert_array_equal(half.vertices, models.vertex[half.columns])
    voxels = models.voxel[series.space.subcortex_columns]
    np.testing.assert_array_equal(np.argwhere(series.space.subcortex.mask), voxels)
    assert len(voxels) == models.volume_mask.sum()


def test_outputs_are_dscalar_and_dtseries_on_the_inputs_grayordinates(tmp_path, bold, mask):
    info, space, maps = loading.open_image(bold), load(bold, mask).space, DATA[:2, KEEP]
    paths = [tmp_path / name for name in ("a.dscalar.nii", "b.dscalar.nii", "c.dtseries.nii")]
    info.write_maps(paths[0], maps, space, ["lca_001", "lca_002"])
    info.write_volume(paths[1], space.mask, "mask")
    info.write_series(paths[2], info.volumes(), Timing(12, 2.0))
    written = [nib.load(path) for path in paths]
    assert all(each.header.get_axis(1) == MODELS for each in written)
    assert [each.nifti_header["intent_code"] for each in written] == [3006, 3006, 3002]
    assert list(written[0].header.get_axis(0).name) == ["lca_001", "lca_002"]
    assert written[2].header.get_axis(0) == SeriesAxis(0, 2.0, 12)
    np.testing.assert_array_equal(written[0].get_fdata(), DATA[:2] * KEEP)
    np.testing.assert_array_equal(written[2].get_fdata(), DATA)
    np.testing.assert_array_equal(loading.read_maps(paths[0], loading.read_space(paths[1])), maps)


def test_other_kinds_of_file_are_refused(tmp_path, bold, mask):
    parcels = ParcelsAxis.from_brain_models([("a", MODELS[:9]), ("b", MODELS[9:20])])
    other = save_cifti(tmp_path / "o.dscalar.nii", DATA[:1, 1:], ScalarAxis(["m"]), MODELS[1:])
    (tmp_path / "cut.dtseries.nii").write_bytes(bold.read_bytes()[:-100])
    cases = [
        ([mask], "not a time series"),
        ([save_cifti(tmp_path / "p.ptseries.nii", DATA[:, :2], TIME, parcels)], "not dense"),
        ([tmp_path / "cut.dtseries.nii"], "truncated"),
        ([bold, other], "grayordinates are not the same"),
        ([bold, save(tmp_path / "m.nii", MASK.astype("u1"))], "mask is a volume"),
    ]
    for paths, message in cases:
        with pytest.raises(InputError, match=message):
            load(*paths)


def test_a_real_fslr_file_gets_the_standard_meshes(shared):
    (path,) = (shared / "data/cifti").glob("*.dtseries.nii")
    series = load(path)
    np.testing.assert_array_equal(series.data, nib.load(path).get_fdata(dtype="f4"))
    left, right = (half.mesh for half in series.space.hemispheres)
    assert left.midthickness[:, 0].mean() < -20 < 20 < right.midthickness[:, 0].mean()
    assert (left.faces.shape, left.inflated.shape) == ((64980, 3), (32492, 3))


@pytest.mark.parametrize("rows", [TIME, ScalarAxis(list("abcdefghijkl"))])
def test_cifti_1_from_workbench_is_read_like_cifti_2(tmp_path, program, rows):
    ending = ".dtseries.nii" if rows is TIME else ".dscalar.nii"
    new, old = save_cifti(tmp_path / f"new{ending}", rows=rows), tmp_path / f"old{ending}"
    subprocess.run(
        [program("wb_command"), "-file-convert", "-cifti-version-convert", new, "1", old],
        check=True,
    )
    assert b"NodeIndices" in old.read_bytes()
    image = read_header(old)
    assert image.row_axis == rows and image.brain_models == MODELS
    np.testing.assert_array_equal(np.stack([*image.volumes()]), DATA)


def test_cifti_1_may_count_milliseconds_and_list_no_vertices(tmp_path):
    xml = b"""<CIFTI Version="1.0" NumberOfMatrices="1"><Matrix>
    <MatrixIndicesMap AppliesToMatrixDimension="0"
     IndicesMapToDataType="CIFTI_INDEX_TYPE_BRAIN_MODELS">
    <BrainModel IndexOffset="0" IndexCount="30" SurfaceNumberOfNodes="30"
     ModelType="CIFTI_MODEL_TYPE_SURFACE" BrainStructure="CIFTI_STRUCTURE_CORTEX_LEFT"/>
    </MatrixIndicesMap><MatrixIndicesMap AppliesToMatrixDimension="1" TimeStep="720"
     IndicesMapToDataType="CIFTI_INDEX_TYPE_TIME_POINTS" TimeStepUnits="NIFTI_UNITS_MSEC"/>
    </Matrix></CIFTI>"""
    image = nib.Nifti2Image(DATA[:, :30].reshape(1, 1, 1, 1, 30, 12, order="F"), None)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("cifti", xml))
    image.header["intent_code"] = 3002
    image.to_filename(path := tmp_path / "old.dtseries.nii")
    series = load(path)
    np.testing.assert_array_equal(series.data, DATA[:, :30])
    assert series.timing == Timing(12, 0.72)
