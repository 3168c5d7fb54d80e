from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.masks import read_mask
from lca_pipeline.io.images.tissue import load_tissue
from tests.io.images.runs import AFFINE, MASK, image, save

BINARY = MASK.astype(np.uint8)


@pytest.fixture(scope="module")
def bold(tmp_path_factory):
    return open_image(save(tmp_path_factory.mktemp("bold") / "bold.nii"))


def test_all_48_flips_and_permutations_give_the_same_mask(tmp_path, bold):
    for order, flips in product(permutations(range(3)), product((1, -1), repeat=3)):
        image(BINARY).as_reoriented(np.column_stack([order, flips])).to_filename(tmp_path / "m.nii")
        mask, warnings = read_mask(tmp_path / "m.nii", bold)
        np.testing.assert_array_equal(mask, MASK, strict=True)
        assert not warnings


@pytest.mark.parametrize(
    "values",
    [
        BINARY[..., None],
        BINARY * 255,
        np.where(MASK, 0.3, 0),
        np.where(MASK, 1, np.nan),
        np.where(MASK, 1, 1e-9),
        np.where(MASK, 1, -0.02),
    ],
    ids=["4d", "255", "float", "nan outside", "round-off outside", "ringing outside"],
)
def test_other_values_give_the_same_mask(tmp_path, bold, values):
    mask, warnings = read_mask(save(tmp_path / "m.nii", values), bold)
    np.testing.assert_array_equal(mask, MASK)
    assert not warnings


def test_a_graded_mask_is_used_whole_with_a_warning(tmp_path, bold):
    graded = MASK * np.random.default_rng(0).uniform(0.1, 1, MASK.shape)
    mask, warnings = read_mask(save(tmp_path / "m.nii", graded), bold)
    np.testing.assert_array_equal(mask, MASK)
    assert "not binary" in warnings[0]


def test_rounding_in_the_affine_is_no_other_grid(tmp_path, bold):
    assert read_mask(save(tmp_path / "m.nii", BINARY, AFFINE.round(3)), bold)[0].sum() == MASK.sum()


def moved(matrix=None, shift=(0, 0, 0)):
    return AFFINE @ nib.affines.from_matvec(np.eye(3) if matrix is None else matrix, shift)


@pytest.mark.parametrize(
    ("values", "affine"),
    [
        (BINARY[:-1], AFFINE),
        (BINARY, moved(shift=(0.5, 0, 0))),
        (BINARY, moved(np.diag([1.0, 1, 2]))),
        (BINARY, moved(np.diag([-1.0, 1, 1]))),
        (BINARY, moved(nib.eulerangles.euler2mat(0.05))),
    ],
    ids=["cropped", "shifted", "coarser", "mirrored in place", "turned"],
)
def test_another_grid_is_refused_showing_both(tmp_path, bold, values, affine):
    shape = " x ".join(map(str, values.shape))
    with pytest.raises(InputError, match=rf"Mask: {shape} .*affine \[.*Series: 6 x 7 x 5 .*affine"):
        read_mask(save(tmp_path / "m.nii", values, affine), bold)


@pytest.mark.parametrize(
    ("values", "message"), [(BINARY * 0, "0 of its 210"), (np.stack([BINARY] * 2, 3), "2 volumes")]
)
def test_unusable_masks_give_their_counts(tmp_path, bold, values, message):
    with pytest.raises(InputError, match=message):
        read_mask(save(tmp_path / "m.nii", values), bold)


def test_tissue_maps_are_interpolated_at_each_voxels_place(tmp_path):
    def probability(points):
        return 0.5 + points @ [0.002, -0.003, 0.004]

    affine = nib.affines.from_matvec(np.eye(3) * 4.0, [-40, -40, -40])
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices((22, 22, 22)), 0, -1))
    path = save(tmp_path / "wm.nii.gz", probability(places), affine)
    expected = probability(nib.affines.apply_affine(AFFINE, np.argwhere(MASK)))
    np.testing.assert_allclose(
        load_tissue({"WM": path}, Grid(MASK, AFFINE))[0]["WM"], expected, 1e-5
    )
