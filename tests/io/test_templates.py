from pathlib import Path

import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.templates import check_mesh, check_space, stated_space

ADULT, INFANT = "space-MNI152NLin6Asym_res-2", "space-MNIInfant_cohort-2"


def outcome(check, atlas, run, *more):
    try:
        return "warned" if check(Path(atlas), stated_space(run), *more) else "used"
    except InputError:
        return "refused"


@pytest.mark.parametrize(
    ("atlas", "run", "on_another_grid", "on_the_grid"),
    [
        ("tpl-MNI152NLin2009cAsym_dseg", ADULT, "used", "used"),
        ("aal", ADULT, "used", "used"),
        ("Yeo_MNI152", "insomnia", "used", "used"),
        ("Yeo_MNI152", "space-T1w", "refused", "used"),
        ("aal_MNIInfant", "sub-MNI01_task-rest", "used", "used"),
        (ADULT, "space-template", "used", "used"),
        (ADULT, INFANT, "refused", "refused"),
        ("yeo_mni", "space-MNIPediatricAsym_cohort-5", "refused", "refused"),
        ("tpl-MNIPediatricAsym_cohort-1", ADULT, "refused", "refused"),
        ("tpl-MNIInfant_cohort-11", INFANT, "refused", "refused"),
        ("tpl-MNIInfant_cohort-02", "space-MNIInfant+2", "used", "used"),
        ("aal_MNIInfant", INFANT, "used", "used"),
        ("aal", INFANT, "refused", "warned"),
        ("aal", "space-study", "warned", "used"),
    ],
)
def test_only_the_adult_mni_templates_are_one_space(atlas, run, on_another_grid, on_the_grid):
    assert outcome(check_space, atlas, run, False) == on_another_grid
    assert outcome(check_space, atlas, run, True) == on_the_grid


@pytest.mark.parametrize(
    ("atlas", "run", "mesh", "expected"),
    [
        ("tpl-onavg_hemi-L", "space-fsaverage5", "fsaverage5", "refused"),
        ("lh.fsaverage5.yeo", "rest_onavg-ico32_lh", None, "refused"),
        ("a.164k_fs_LR", "space-fsaverage", "fsaverage", "refused"),
        ("a.32k_fs_LR", "space-dhcpAsym", "fsLR 32k", "refused"),
        ("lh.aparc", "space-onavg", None, "refused"),
        ("tpl-onavg_hemi-L", "space-onavg", None, "used"),
        ("lh.aparc", "space-fsnative", None, "used"),
        ("lh.aparc", "rest.lh", "fsaverage5", "used"),
        ("yeo_from_fsaverage", "space-fsLR", "fsLR 32k", "used"),
        ("Tian_space-MNI152NLin6Asym", "rfMRI_Atlas", "fsLR 32k", "used"),
    ],
)
def test_meshes_of_one_size_are_told_apart_by_name(atlas, run, mesh, expected):
    assert outcome(check_mesh, atlas, run, mesh) == expected
