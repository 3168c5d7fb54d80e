"""The names and folders of C-PAC, ABCD-BIDS, early fMRIPrep, FEAT and SPM."""

import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.dataset import hides_slice_shift
from lca_pipeline.io.bids.layout import single_run
from lca_pipeline.io.confounds import read_confounds
from lca_pipeline.io.images.loading import open_image
from tests.io.bids.trees import BOLD, RUN, make_tree, names, runs_in
from tests.io.images.runs import AFFINE, DATA, image, patch_header, save

CPAC_MOTION = "desc-movementParameters_motion.1D"


@pytest.mark.parametrize(
    ("bold", "mask", "motion"),
    [
        (f"space-MNI_reg-36P_{BOLD}", "space-MNI_desc-bold_mask.nii.gz", CPAC_MOTION),
        (f"filt-a_reg-x_{BOLD}", "space-bold_desc-brain_mask.nii.gz", f"filt-a_{CPAC_MOTION}"),
        (f"space-template_{BOLD}", "space-template_desc-bold_mask.nii", "movement-parameters.1D"),
        ("space-MNI_bold.nii.gz", None, "motion.tsv"),
        ("bold_timeseries.dtseries.nii", None, "desc-filteredincludingFD_motion.tsv"),
    ],
)
def test_a_run_gets_its_own_mask_and_motion(tmp_path, bold, mask, motion):
    others = ("desc-FDPower_motion.1D", "space-T1w_desc-bold_mask.nii.gz", "desc-mean_bold.nii.gz")
    own = list(filter(None, (bold, mask, motion, *others)))
    make_tree(tmp_path, *(f"{RUN}_run-{number}_{name}" for number in (1, 2) for name in own))
    for number, run in zip((1, 2), runs_in(tmp_path), strict=True):
        expected = (name and tmp_path / f"{RUN}_run-{number}_{name}" for name in (mask, motion))
        assert (run.mask, run.confounds) == tuple(expected)
        assert single_run(run.bold).confounds == run.confounds


def test_unfiltered_motion_comes_first(tmp_path):
    tables = ("desc-filtered_motion.tsv", "desc-includingFD_motion.tsv", "motion.tsv")
    make_tree(tmp_path, *(f"{RUN}_{name}" for name in ("space-MNI_bold.nii.gz", *tables)))
    assert runs_in(tmp_path)[0].confounds == tmp_path / f"{RUN}_motion.tsv"


@pytest.mark.parametrize("space", ["fsLR", "cifti"])
def test_cifti_that_names_no_space_is_not_the_native_volume(tmp_path, space):
    make_tree(tmp_path, *(f"{RUN}_{end}" for end in (BOLD, "bold.dtseries.nii", "events.tsv")))
    (volume,), (cifti,) = runs_in(tmp_path, space="native"), runs_in(tmp_path, space=space)
    assert (volume.stem, cifti.stem) == ("sub-01_task-a", "sub-01_task-a_space-cifti")
    assert (volume.siblings[0].bold, cifti.events) == (cifti.bold, volume.events)
    assert not volume.warnings
    assert single_run(cifti.bold).stem == "sub-01_task-a"


@pytest.mark.parametrize(
    ("space", "session", "used"), [("MNI", "a", "b"), ("MNI", "c", "c"), ("T1w", "a", None)]
)
def test_another_sessions_tissue_maps_serve_only_in_a_template(tmp_path, space, session, used):
    for other in "bcd":
        start = f"sub-01/ses-{other}/anat/sub-01_ses-{other}_space-{space}"
        make_tree(tmp_path, *(f"{start}_label-{name}_probseg.nii" for name in ("GM", "WM", "CSF")))
    make_tree(tmp_path, f"sub-01/ses-{session}/func/sub-01_task-a_space-{space}_{BOLD}")
    (run,) = runs_in(tmp_path)
    assert [path.parts[-3] for path in run.tissue.values()] == [f"ses-{used}"] * 3 * bool(used)


@pytest.mark.parametrize(
    ("description", "methods", "hides"),
    [
        ({"PipelineDescription": {"Name": "fMRIPrep", "Version": "1.5.8"}}, None, True),
        ({"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.2.3"}]}, "using `3dTshift`", True),
        ({"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.2.3"}]}, "using `mcflirt`", False),
        ({"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.2.10"}]}, None, False),
        ({"GeneratedBy": [{"Name": "C-PAC", "Version": "1.8.7"}, "text"]}, None, False),
    ],
)
def test_which_fmriprep_shifted_slices_in_silence(tmp_path, description, methods, hides):
    make_tree(tmp_path, *["logs/CITATION.md"] * bool(methods), **description)
    if methods:
        (tmp_path / "logs/CITATION.md").write_text(methods)
    assert hides_slice_shift(tmp_path / f"sub-1/ses-2/func/{BOLD}") == hides


@pytest.mark.parametrize(
    "pattern", ["vol{:04d}.nii.gz", "swrf_{}.nii", "f7-0004-{0:05d}-{0:06d}-01.nii", "a{}.img"]
)
def test_3d_files_are_read_in_the_order_of_their_numbers(tmp_path, pattern):
    for index in range(12):
        nib.save(image(DATA[..., index]), tmp_path / pattern.format(index + 4))
    nib.save(image(DATA.mean(axis=3)), tmp_path / f"mean{pattern.format(4)}")
    for given in (tmp_path, tmp_path / pattern.format(9)):
        run = single_run(given)
        assert names(run.volumes) == [pattern.format(index) for index in range(4, 16)]
        np.testing.assert_array_equal(np.stack([*open_image(run.bold).volumes()], 3), DATA)


@pytest.fixture
def volumes(tmp_path):
    return [save(tmp_path / f"wraf{index:02d}.nii", DATA[..., index]) for index in range(12)]


def test_each_3d_file_has_its_own_scale(volumes):
    patch_header(save(volumes[5], (DATA[..., 5] * 4).astype("i2")), scl_slope=0.25, scl_inter=0)
    np.testing.assert_array_equal(np.stack([*open_image(volumes[0]).volumes()], 3), DATA)


@pytest.mark.parametrize("lost", [1, 7])
def test_a_missing_3d_file_is_refused(volumes, lost):
    volumes[lost].unlink()
    with pytest.raises(InputError, match=f"{volumes[lost + 1].name} comes next"):
        open_image(volumes[0])


def test_3d_files_that_were_not_resliced_are_refused(volumes):
    image(DATA[..., 3], AFFINE + np.eye(4, k=3) / 5).to_filename(volumes[3])
    with pytest.raises(InputError, match="resliced"):
        open_image(volumes[0])


def test_a_folder_of_several_series_names_them(volumes, tmp_path):
    for path in volumes:
        path.with_name(f"s{path.name}").write_bytes(path.read_bytes())
    with pytest.raises(InputError, match=r"swraf00\.nii, wraf00\.nii"):
        single_run(tmp_path)


@pytest.mark.parametrize(
    ("bold", "motion"),
    [("s6wrarun1.nii", "rp_arun1.txt"), ("wrarun11.nii", None), ("other_arun1.nii", None)],
)
def test_spms_motion_is_named_after_the_series_without_its_prefixes(tmp_path, bold, motion):
    make_tree(tmp_path, bold, "rp_arun1.txt", "rp_arun2.txt")
    assert single_run(tmp_path / bold).confounds == (motion and tmp_path / motion)


def test_cpac_with_mcflirt_has_a_bare_tsv_in_afnis_order(tmp_path):
    make_tree(tmp_path, f"{RUN}_space-MNI_{BOLD}")
    motion = np.random.default_rng(0).normal(size=(30, 6)) * [0.2, 0.2, 0.2, 0.003, 0.003, 0.003]
    as_afni = np.column_stack([np.rad2deg(motion[:, [5, 3, 4]]), motion[:, [2, 0, 1]]])
    for desc in ("movementParameters", "movementParametersUnfiltered"):
        np.savetxt(path := tmp_path / f"{RUN}_desc-{desc}_motion.tsv", as_afni)
        (run,) = runs_in(tmp_path)
        assert run.confounds == single_run(run.bold).confounds == path
        confounds = read_confounds(path, 30)
        np.testing.assert_allclose(confounds.motion, motion)
        assert not confounds.warnings
