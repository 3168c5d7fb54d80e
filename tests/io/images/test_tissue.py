from itertools import permutations

import nibabel as nib
import numpy as np
import pytest
from nilearn import datasets
from scipy.ndimage import binary_fill_holes

from lca_pipeline.demo.scan import make_brain
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.images.tissue import check_tissue, load_tissue

NAMES = ("GM", "WM", "CSF")


@pytest.fixture(scope="module", params=["template", "slab", "all else is CSF", "demo"])
def brain(request, template):
    """The three tissues and their affine."""
    if request.param == "demo":
        made = make_brain((20, 24, 20), 7.0, 3000)
        return [made.grid.unmask(x) for x in (made.grey, made.white, made.fluid)], made.grid.affine
    (grey, white, fluid), affine = template
    maps = [grey, white, 1 - grey - white if "else" in request.param else fluid]
    return [each[:, :, 20:28] if request.param == "slab" else each for each in maps], affine


@pytest.fixture(scope="module")
def template():
    images = datasets.load_mni152_gm_template(), datasets.load_mni152_wm_template()
    grey, white = (image.slicer[::4, ::4, ::4] for image in images)
    both = grey.get_fdata() + white.get_fdata()
    fluid = (1 - both).clip(0) * binary_fill_holes(both > 0.2)
    return [grey.get_fdata(), white.get_fdata(), fluid], grey.affine


def write(folder, maps, affine, names=NAMES):
    paths = {name: folder / f"label-{name}_probseg.nii" for name in NAMES}
    for name, values in zip(names, maps, strict=True):
        nib.Nifti1Image(np.float32(values), affine).to_filename(paths[name])
    return paths


def test_maps_are_known_by_their_anatomy_under_any_names(tmp_path, brain):
    for names in permutations(NAMES):
        paths = write(tmp_path, *brain, names)
        found, warnings = check_tissue(paths)
        assert [found[name] for name in NAMES] == [paths[name] for name in names]
        assert [each.code for each in warnings] == ["tissue_renamed"] * (names != NAMES)


def test_copies_of_one_map_are_not_used(tmp_path, template):
    maps, affine = template
    found, (warning,) = check_tissue(write(tmp_path, [maps[0]] * 3, affine))
    assert not found and warning.code == "tissue_unused"


def test_percent_is_scaled_and_maps_that_miss_the_run_are_not_used(tmp_path, template):
    maps, affine = template
    paths = write(tmp_path, [100 * each / each.max() for each in maps], affine)
    mask = sum(maps) > 0.5
    tissue, warnings = load_tissue(paths, Grid(mask, affine))
    np.testing.assert_allclose(tissue["WM"], maps[1][mask] / maps[1].max(), atol=1e-5)
    assert not warnings
    tissue, (warning,) = load_tissue(paths, Grid(mask, affine + 90 * np.eye(4, k=3)))
    assert not tissue and "cover only" in warning
    tissue, (warning,) = load_tissue({"CSF": paths["GM"]}, Grid(maps[0] > 0.3, affine))
    assert not tissue and "would be CSF" in warning
