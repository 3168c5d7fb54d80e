from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.names import output_stem
from lca_pipeline.io.formats import GIFTI, format_of
from lca_pipeline.io.images import loading
from lca_pipeline.io.images.timing import read_timing
from lca_pipeline.io.surfaces import names
from lca_pipeline.system.atomic import atomic, transaction
from tests.io.surfaces.files import load_pair, save_gifti, save_mesh, save_pair

DATA = np.random.default_rng(0).normal(100, 5, (6, 54)).astype("f4")
N_LEFT = 24


def load(path, mask=None, tr=2.0):
    info = loading.open_image(path)
    return loading.load_series(info, mask, read_timing(info, (), tr)[0])


@pytest.fixture
def left(tmp_path):
    return save_pair(tmp_path / "a_hemi-{}_bold.func.gii", DATA, N_LEFT)


@pytest.mark.parametrize(
    ("right", "left", "stem"),
    [
        (
            "sub-R_hemi-R_space-x_bold.func.gii",
            "sub-R_hemi-L_space-x_bold.func.gii",
            "sub-R_space-x_bold",
        ),
        ("rest.fsa5.rh.mgz", "rest.fsa5.lh.mgz", "rest.fsa5"),
        ("rh.rest_R.mgh", "lh.rest_R.mgh", "rest_R"),
        ("tfMRI_RL.R.native.func.gii", "tfMRI_RL.L.native.func.gii", "tfMRI_RL.native"),
        ("task-right_right.gii", "task-right_left.gii", "task-right"),
        ("rh.mgz", "lh.mgz", "surface"),
    ],
)
def test_either_name_gives_both_files_and_one_stem(right, left, stem):
    assert (
        names.hemisphere_files(Path(left))
        == names.hemisphere_files(Path(right))
        == (Path(left), Path(right))
    )
    assert names.pair_stem(left) == names.pair_stem(right) == stem
    output = f"{GIFTI.stem(stem)}_desc-lca_mask.func.gii"
    assert names.pair_stem(output) == f"{stem}_desc-lca_mask"


def test_volumes_are_no_pairs():
    for name in ("bold_hemi-L.nii.gz", "brain.mgz"):
        assert names.hemisphere_files(Path(name)) == (Path(name),)


@pytest.mark.parametrize("form", ["arrays", "matrix", "mgz", "folded mgz"])
def test_every_form_gives_the_left_then_the_right_vertices(tmp_path, form):
    for side, rows in zip(("lh", "rh"), np.split(DATA, [N_LEFT], axis=1), strict=True):
        if "mgz" in form:
            shape = (-1, 1, 6 if "folded" in form else 1, len(rows))
            image = nib.MGHImage(rows.T.reshape(shape, order="F"), np.eye(4))
            image.header["tr"] = 1500
            image.to_filename(path := tmp_path / f"{side}.mgz")
        else:
            arrays = rows if form == "arrays" else [rows.T]
            path = save_gifti(tmp_path / f"{side}.gii", arrays, array_meta={"TimeStep": "1500.0"})
    series = load(path, tr=None)
    np.testing.assert_array_equal(series.data, DATA)
    assert series.timing.repetition_time == 1.5
    assert [half.n_vertices for half in series.space.hemispheres] == [24, 30]
    assert "medial wall" in series.warnings[0]


def test_vertices_without_data_are_the_medial_wall_unless_a_mask_is_given(tmp_path):
    data = DATA.copy()
    data[:, 3], data[:, 40] = 0, np.nan
    left = save_pair(tmp_path / "hemi-{}.func.gii", data, N_LEFT)
    series = load(left)
    assert np.flatnonzero(~series.space.mask).tolist() == [3, 40] and not series.warnings
    np.testing.assert_array_equal(series.data, np.delete(DATA, [3, 40], axis=1))
    keep = np.arange(54) % 2 == 1
    mask = save_pair(tmp_path / "mask.{}.label.gii", keep[None], N_LEFT)
    np.testing.assert_array_equal(load(left, mask).data, data[:, keep])


def test_a_pair_is_written_whole_or_not_at_all(tmp_path, left):
    info, series = loading.open_image(left), load(left)
    space = series.space.select(np.arange(54) % 3 == 0)
    maps, bold = (tmp_path / f"out/a_hemi-L_{name}.func.gii" for name in ("maps", "bold"))
    with pytest.raises(KeyError), transaction():
        with atomic(maps) as temporary:
            info.write_maps(temporary, DATA[:2, ::3], space)
        raise KeyError
    assert not list(maps.parent.iterdir())
    with transaction():
        with atomic(maps) as temporary:
            info.write_maps(temporary, DATA[:2, ::3], space, ["<a>", "b"])
        with atomic(bold) as temporary:
            info.write_series(temporary, info.volumes(), series.timing)
    np.testing.assert_array_equal(load_pair(maps), DATA[:2] * space.mask)
    np.testing.assert_array_equal(loading.read_maps(maps, space), DATA[:2, ::3])
    np.testing.assert_array_equal(load_pair(bold), DATA)
    assert [each.meta["Name"] for each in nib.load(maps).darrays] == ["<a>", "b"]
    assert load(bold, tr=None).timing == series.timing


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (Path.unlink, "other hemisphere, a_hemi-R_bold.func.gii, is not beside it"),
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "cut short"),
        (lambda path: path.write_bytes(b""), "cut short"),
        (lambda path: path.write_text(path.read_text().replace("<Data>", "<Data>AAAA")), "damaged"),
        (lambda path: save_gifti(path, DATA[:5]), "has 6 volumes, but .* has 5"),
        (lambda path: save_gifti(path, [DATA[0], DATA[1, :9]]), "one value for each vertex"),
        (lambda path: save_gifti(path, DATA, {"AnatomicalStructurePrimary": "CortexLeft"}), "says"),
        (lambda path: save_mesh(path, np.eye(3), [[0, 1, 2]]), "is a mesh"),
    ],
)
def test_a_fault_in_the_other_half_is_named(left, damage, message):
    damage(names.hemisphere_files(left)[1])
    with pytest.raises(InputError, match=message):
        load(left)


def test_what_is_no_surface_series_is_refused(tmp_path):
    for side in ("lh", "rh"):
        nib.MGHImage(DATA.reshape(3, 3, 6, 6), np.eye(4)).to_filename(tmp_path / f"{side}.mgz")
    for path, message in [
        (tmp_path / "lh.mgz", "a volume of 3 x 3 x 6"),
        (save_gifti(tmp_path / "bold.func.gii", DATA), "which hemisphere"),
        (save_pair(tmp_path / "{}.shape.gii", DATA[:1]), "one map"),
    ]:
        with pytest.raises(InputError, match=message):
            load(path)


@pytest.mark.filterwarnings("ignore:Using large vector Freesurfer hack")
@pytest.mark.parametrize("shape", [(10242, 1, 1), (1, 1, 700), (6827, 1, 6), (40962, 1, 1)])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_vertices_in_nifti_files_are_a_pair(tmp_path, shape, kind):
    values = np.random.default_rng(0).standard_normal((2, np.prod(shape), 3), np.float32)
    for name, part in zip(
        ("f.lh.nii.gz", "f.rh.nii.gz", "f.nii"), [*values, values[0]], strict=True
    ):
        image = kind(part.reshape(*shape, 3, order="F"), np.eye(4))
        image.header.set_xyzt_units("mm", "msec")
        image.header["pixdim"][4] = 1400
        image.to_filename(tmp_path / name)
    pair = loading.open_image(tmp_path / "f.rh.nii.gz")
    np.testing.assert_array_equal(np.stack([*pair.volumes()], 1), np.vstack(values))
    assert pair.time_step() == (pytest.approx(1.4), "sec")
    assert format_of(pair.path) == GIFTI and output_stem(pair.path) == "f"
    with pytest.raises(InputError, match=r"this is a surface and no volume.*lh and rh"):
        loading.open_image(tmp_path / "f.nii")


def test_a_volume_may_name_a_side(tmp_path):
    nib.Nifti1Image(np.ones((90, 1, 60, 2)), np.eye(4)).to_filename(path := tmp_path / "a_left.nii")
    assert loading.open_image(path).shape == (90, 1, 60) and format_of(path) != GIFTI
