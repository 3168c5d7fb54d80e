import pytest

from lca_pipeline.io.bids.files import Listings
from lca_pipeline.io.bids.volume import volume_beside

RUN = "sub-1/func/sub-1_task-a_run-1"
MNI = "space-MNI152NLin6Asym_res-2"


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return [root / name for name in names]


@pytest.mark.parametrize(
    "surface", ["space-fsLR_den-91k_bold.dtseries.nii", "hemi-L_space-fsaverage5_bold.func.gii"]
)
def test_fmripreps_volume_is_that_of_this_run_with_its_own_mask_and_tissue(tmp_path, surface):
    others = ("_echo-1_desc-preproc", f"_{MNI}_desc-smoothAROMAnonaggr", "")
    touch(tmp_path, *(f"{RUN}{other}_bold.nii.gz" for other in others))
    touch(tmp_path, f"{RUN[:-1]}2_{MNI}_desc-preproc_bold.nii.gz")
    (bold,) = touch(tmp_path, f"{RUN}_{surface}")
    assert volume_beside(bold, Listings(), [tmp_path]) is None

    touch(tmp_path, f"{RUN}_space-T1w_desc-preproc_bold.nii.gz")
    touch(tmp_path, f"{RUN}_space-T1w_desc-brain_mask.nii.gz")
    own = [f"{RUN}_{MNI}_desc-preproc_bold.nii.gz", f"{RUN}_{MNI}_desc-brain_mask.nii.gz"]
    own += [f"sub-1/anat/sub-1_{MNI}_label-{x}_probseg.nii.gz" for x in ("GM", "WM", "CSF")]
    expected = touch(tmp_path, *own)
    assert volume_beside(bold, Listings(), [tmp_path]).files == expected
    assert volume_beside(expected[0], Listings(), [tmp_path]) is None


@pytest.mark.parametrize(
    ("surface", "volume"),
    [
        ("_Atlas.dtseries.nii", ".nii.gz"),
        ("_Atlas_MSMAll.dtseries.nii", ".nii.gz"),
        ("_Atlas_1.6mm_MSMAll_hp2000_clean.dtseries.nii", "_hp2000_clean.nii.gz"),
        (".L.native.func.gii", ".nii.gz"),
        ("_Atlas_MSMAll_hp0_clean.dtseries.nii", None),
    ],
)
def test_the_hcps_volume_has_had_the_same_cleaning(tmp_path, surface, volume):
    run = "rfMRI_REST1_LR"
    touch(tmp_path, f"{run}.nii.gz", f"{run}_hp2000_clean.nii.gz")
    bold, mask = touch(tmp_path, run + surface, "brainmask_fs.2.nii.gz")
    found = volume_beside(bold, Listings(), [])
    assert (found and found.files) == (volume and [tmp_path / (run + volume), mask])
