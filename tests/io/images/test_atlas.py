import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.maps.atlas import name_maps
from lca_pipeline.fmri.maps.fdr import fdr_maps
from lca_pipeline.io.images.atlas import atlas_files, read_atlas
from lca_pipeline.io.images.header import read_header
from tests.io.surfaces.files import save_pair
from tests.report.runs import BLOBS, blob_maps, grayordinates, head, positions

NAMES = "index\tname\n0\tBackground\n10\tLeft front\n20\tRight back\n30\tMiddle\n"


def write_atlas(path, names=NAMES, shift=0, scale=10):
    """Balls around the first three blobs, on a grid with other axes and smaller voxels."""
    grid = head([[0, -4, 0], [4, 0, 0], [0, 0, 4]])
    near = np.linalg.norm(positions(grid)[:, None] - BLOBS[:3], axis=2) < 14
    affine = grid.affine.copy()
    affine[:3, 3] += shift
    nib.Nifti1Image(grid.unmask(near @ np.float32([1, 2, 3]) * scale), affine).to_filename(path)
    if names:
        path.with_name(path.name.replace(".nii.gz", ".tsv")).write_text(names)
    return path


def test_networks_get_their_names_and_stripes_and_strangers_get_none(tmp_path):
    space = head()
    atlas = read_atlas(write_atlas(tmp_path / "a_dseg.nii.gz"), space)
    maps = blob_maps(space, BLOBS)
    stripes = maps[0] * (-1) ** np.nonzero(space.mask)[2]
    noise = np.random.default_rng(0).uniform(-1, 1, space.size)
    names, overlaps = name_maps(np.float32([*maps, stripes, noise]), atlas)
    assert names == ["Left front", "Right back", "Middle", "", "", ""]
    region = atlas.regions == atlas.names.index("Middle")
    assert overlaps[2] == pytest.approx(np.corrcoef(fdr_maps(maps)[2], region)[0, 1])
    assert overlaps[5] == 0


def test_names_are_inherited_as_in_templateflow(tmp_path):
    path = write_atlas(tmp_path / "tpl-MNI152NLin6Asym_res-02_atlas-A_dseg.nii.gz", None)
    (tmp_path / "tpl-MNI152NLin6Asym_dseg.tsv").write_text("index\tname\n10\tGrey matter\n")
    (table := tmp_path / "tpl-MNI152NLin6Asym_atlas-A_dseg.tsv").write_text(NAMES)
    assert "Middle" in read_atlas(path, head(), "MNI152NLin2009cAsym").names
    assert atlas_files(path) == [path, table]


@pytest.mark.parametrize(
    ("name", "options", "space_name", "words"),
    [
        ("a", {"names": None}, None, "Region 10 of the atlas has no name.*a.tsv"),
        ("a", {"names": NAMES.replace("30", "31")}, None, "Region 30"),
        ("a", {"names": NAMES.replace("30", "20")}, None, "twice"),
        ("a", {"scale": 0.3}, None, "not whole numbers"),
        ("a", {"shift": 45}, None, "does not fit the run"),
        ("a", {"shift": 900}, None, "does not fit the run"),
        ("Yeo_MNI152", {}, "T1w", "in space MNI, but the run is in space T1w"),
        ("space-Fischer344_dseg", {}, "MNI152NLin6Asym", "in space Fischer344"),
        ("a", {}, "scanner", "own space"),
    ],
)
def test_an_atlas_that_does_not_fit_is_refused(tmp_path, name, options, space_name, words):
    path = write_atlas(tmp_path / f"{name}.nii.gz", **options)
    with pytest.raises(InputError, match=words) as caught:
        read_atlas(path, head(), space_name)
    assert caught.value.path.name.startswith(name)


def write_gifti(path, keys, names):
    table = nib.gifti.GiftiLabelTable()
    for key, name in names.items():
        table.labels.append(nib.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    array = nib.gifti.GiftiDataArray(np.int32(keys), "NIFTI_INTENT_LABEL")
    nib.GiftiImage(darrays=[array], labeltable=table).to_filename(path)


@pytest.mark.parametrize("pair", [("hemi-L_dseg", "hemi-R_dseg"), ("lh.a", "rh.a"), ("a_L", "a_R")])
@pytest.mark.parametrize("mesh", [True, False])
def test_either_half_of_a_gifti_pair_gives_both(tmp_path, pair, mesh):
    left, right = (tmp_path / f"{name}.label.gii" for name in pair)
    space = grayordinates(mesh)
    write_gifti(left, np.arange(600) // 300, {0: "???", 1: "Top"})
    with pytest.raises(InputError, match="no file for the right"):
        read_atlas(left, space)
    write_gifti(right, 1 + np.arange(600) // 300, {1: "Bottom", 2: "Top"})
    atlas = read_atlas(right, space)
    named = np.array(atlas.names)[atlas.regions]
    assert named[space.hemispheres[0].columns].tolist() == ["Bottom"] * 280 + ["Top"] * 300
    assert named[space.hemispheres[1].columns].tolist() == [""] * 280 + ["Top"] * 300
    write_gifti(right, np.ones(2400), {1: "All"})
    with pytest.raises(InputError, match="2,400 vertices on the right, and the run 600"):
        read_atlas(left, space)


def test_a_dlabel_is_matched_by_vertex_and_voxel(tmp_path):
    space, axis = grayordinates(), nib.cifti2.BrainModelAxis
    models = axis.from_surface(np.arange(500, 600), 600, "cortex_left")
    models += axis.from_mask(space.subcortex.mask, "thalamus_left", space.subcortex.affine)
    keys = np.r_[np.ones(100), 2 * (positions(space.subcortex)[:, 0] < 0)]
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "Top", "Deep"])}
    path = tmp_path / "a.dlabel.nii"
    nib.Cifti2Image(keys[None], (nib.cifti2.LabelAxis(["a"], table), models)).to_filename(path)
    atlas = read_atlas(path, space)
    named = np.array(atlas.names)[atlas.regions]
    assert np.flatnonzero(named == "Top").tolist() == space.hemispheres[1].columns[480:].tolist()
    assert np.flatnonzero(named == "Deep").tolist() == list(space.subcortex_columns[keys[100:] > 0])
    with pytest.raises(InputError, match="on a surface, but the run is a volume"):
        read_atlas(path, head())
    content, start = bytearray(path.read_bytes()), nib.nifti2.header_dtype.fields["pixdim"][1]
    content[start : start + 64] = bytes(64)  # as in some of the HCP's files
    path.write_bytes(content)
    np.testing.assert_array_equal(read_atlas(path, space).regions, atlas.regions)
    path.write_bytes(content[:-200])
    with pytest.raises(InputError, match="truncated"):
        read_atlas(path, space)


def stripes(tmp_path, count, rows, name="a"):
    """Slabs 1 to `count`, of which the last lies outside the mask. Returns each one's name."""
    space = head()
    keys = space.unmask(1 + np.arange(space.size) * (count - 1) // space.size)
    keys[0, 0, 0] = count
    nib.Nifti1Image(np.int16(keys), space.affine).to_filename(path := tmp_path / f"{name}.nii")
    path.with_suffix(".tsv").write_text("index\tname\n" + "".join(f"{k}\t{n}\n" for k, n in rows))
    atlas = read_atlas(path, space)
    named = np.array(atlas.names)[atlas.regions]
    return [named[keys[space.mask] == key][0] for key in range(1, count)], atlas.warnings


@pytest.mark.parametrize("count", [3, 17])
@pytest.mark.parametrize(
    ("first", "background", "words"),
    [
        (1, [], None),
        (0, ["Clear Label"], None),
        (0, [], "counts the regions from 0"),
        (1, ["Background"], "counts the background as 1"),
    ],
)
def test_a_table_that_is_off_by_one_is_moved(tmp_path, count, first, background, words):
    names = [f"r{key}" for key in range(1, count + 1)]
    found, warnings = stripes(tmp_path, count, enumerate(background + names, first))
    assert found == names[:-1]
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("indices", "words"),
    [
        (range(1, 4), "no row for region 4"),
        (range(1, 6), "5, is not"),
    ],
)
def test_a_table_that_may_be_off_is_warned_of(tmp_path, indices, words):
    found, (warning,) = stripes(tmp_path, 4, ((key, f"r{key}") for key in indices))
    assert found == ["r1", "r2", "r3"] and words in warning and warning.code == "atlas_table"


def test_a_table_that_names_the_background_as_a_region_is_refused(tmp_path):
    with pytest.raises(InputError, match="name 'r0' to 0"):
        stripes(tmp_path, 4, ((key, f"r{key}") for key in range(5)))


def on_mesh(tmp_path, space, size=10242):
    return read_header(save_pair(tmp_path / f"hemi-{{}}_space-{space}.gii", np.ones((1, 2 * size))))


@pytest.mark.parametrize("size", [10242, 40962])
@pytest.mark.parametrize("own_table", [True, False])
def test_templateflows_fsaverage_atlases_are_read_at_any_finer_density(tmp_path, size, own_table):
    colours, names = np.array([1639705, 2647065, 660700]), ["unknown", "bankssts", "cuneus"]
    rows = [f"{c}\t{side}\t{name}" for side in "LR" for c, name in zip(colours, names, strict=True)]
    (tmp_path / "tpl-fsaverage_atlas-D_dseg.tsv").write_text(
        "\n".join(["index\themi\tname", *rows])
    )
    keys = np.random.default_rng(0).integers(-1, 3, size)
    for side in "LR":
        path = tmp_path / f"tpl-fsaverage_hemi-{side}_den-x_atlas-D_dseg.label.gii"
        packed = np.where(keys < 0, -1, colours[keys])
        write_gifti(path, *((keys, dict(enumerate(names))) if own_table else (packed, {})))
    atlas = read_atlas(path, on_mesh(tmp_path, "fsaverage5").space(), "fsaverage5")
    expected = np.array(["", "bankssts", "cuneus", ""])[keys[:10242]]
    np.testing.assert_array_equal(np.array(atlas.names)[atlas.regions], np.tile(expected, 2))
    assert not atlas.warnings
    with pytest.raises(InputError, match="in space fsaverage, but the run is in space onavg"):
        read_atlas(path, on_mesh(tmp_path, "onavg", size).space(), "onavg")


def test_where_minus_one_is_unlabelled_zero_is_a_region(tmp_path):
    for side in "LR":
        write_gifti(path := tmp_path / f"a.{side}.label.gii", np.arange(600) % 2 - 1, {0: "V1"})
    atlas = read_atlas(path, grayordinates(subcortex=False))
    assert atlas.names == ("", "V1") and atlas.regions.tolist() == [0, 1] * 580
