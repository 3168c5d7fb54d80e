"""The command on an HCP folder, on other packages' files, and on surface data."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, SeriesAxis

from tests.io.images.runs import STORED_AS, image
from tests.io.test_confounds import in_package_form
from tests.pipeline.harness import QUICK, invoke
from tests.pipeline.inputs.changed_runs import Result, recovery, simulated_run

FEAT_SERIES = "filtered_func_data.nii.gz"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    """The run, its truth, and the result of fitting it from BIDS files."""
    folder = tmp_path_factory.mktemp("outside")
    run, truth = simulated_run(folder / "base")
    bold = run.write(folder, "a")
    files = ("--mask", truth.mask, "--events", truth.events, "--confounds", truth.confounds)
    invoke("fit", bold, folder / "out", *QUICK, *files)
    return run, truth, Result(folder / "out/sub-01_task-a_acq-a")


def assert_same(result, clean):
    np.testing.assert_array_equal(result.image("components"), clean.image("components"))
    pd.testing.assert_frame_equal(result.metrics, clean.metrics, rtol=1e-5)


def with_scalp(run):
    scalp = np.random.default_rng(0).normal(900, 9, run.data.shape).astype("f4")
    return image(np.where(run.mask[..., None], run.data, scalp), run.affine)


def write_evs(folder, events):
    folder.mkdir(parents=True)
    for name, rows in events.groupby("trial_type"):
        np.savetxt(folder / f"{name}.txt", rows[["onset", "duration"]].assign(weight=1))


def test_an_hcp_folder_needs_no_option(base, tmp_path):
    run, _, clean = base
    folder = tmp_path / "tfMRI_X_LR"
    write_evs(folder / "EVs", run.events)
    (folder / "EVs/Sync.txt").write_text("21.789")
    name, columns = in_package_form(run.confounds.to_numpy())["hcp"]
    np.savetxt(folder / name, columns)
    image(run.data, run.affine).to_filename(folder / "tfMRI_X_LR.nii.gz")
    invoke("fit", folder / "tfMRI_X_LR.nii.gz", tmp_path / "out", *QUICK)
    assert_same(Result(tmp_path / "out/tfMRI_X_LR"), clean)


@pytest.mark.parametrize(("given", "stem"), [("", "run 1+"), (FEAT_SERIES, "filtered_func_data")])
def test_a_feat_folder_needs_no_option(base, tmp_path, given, stem):
    run, _, clean = base
    folder = tmp_path / "run 1+.feat"
    write_evs(folder / "custom_timing_files", run.events)
    (folder / "mc").mkdir()
    motion = in_package_form(run.confounds.to_numpy())["fsl"][1]
    np.savetxt(folder / "mc/prefiltered_func_data_mcf.par", motion)
    with_scalp(run).to_filename(folder / FEAT_SERIES)
    image(run.mask, run.affine).to_filename(folder / "mask.nii.gz")
    invoke("fit", folder / given, tmp_path / "out", *QUICK)
    assert_same(Result(tmp_path / "out" / stem), clean)


def test_a_series_of_cpac_gets_its_mask_unless_it_was_fitted_without(base, tmp_path):
    (run, truth, clean), start = base, "sub-7_task-x_run-2"
    bold = tmp_path / f"{start}_space-MNI_reg-36P_desc-preproc_bold.nii.gz"
    with_scalp(run).to_filename(bold)
    motion = in_package_form(run.confounds.to_numpy())["afni"][1]
    np.savetxt(tmp_path / f"{start}_desc-movementParameters_motion.1D", motion)
    command = ("fit", bold, tmp_path / "out", *QUICK, "--events", truth.events)
    invoke(*command)
    image(run.mask, run.affine).to_filename(tmp_path / f"{start}_space-MNI_desc-bold_mask.nii.gz")
    assert "already finished" in invoke(*command).stdout
    invoke(*command, "--overwrite")
    assert_same(Result(tmp_path / f"out/{start}_space-MNI_reg-36P"), clean)


def test_spms_3d_files_are_one_series_and_each_is_checked(base, tmp_path):
    (run, truth, clean), out = base, tmp_path / "out"
    (folder := tmp_path / "spm").mkdir()
    series = np.where(run.mask[..., None], run.data, np.nan)  # as SPM fills what it never saw
    for index in range(series.shape[3]):
        image(series[..., index], run.affine).to_filename(folder / f"swaf_{index + 7}.nii")
    np.savetxt(folder / "rp_af_7.txt", run.confounds)
    invoke("fit", folder, out, *QUICK, "--tr", 2, "--events", truth.events)
    assert_same(Result(out / "swaf_7"), clean)

    invoke("denoise", out, "--denoising-method", "aggr")
    assert nib.load(out / "swaf_7_desc-aggrDenoised_bold.nii.gz").shape == series.shape
    image(series[..., 0], run.affine).to_filename(folder / "swaf_40.nii")
    assert "swaf_40.nii" in invoke("denoise", out, "--denoising-method", "nonaggr", code=1).stderr


def test_an_analyze_pair_with_evs_and_motion_of_unknown_format(base, tmp_path):
    run, truth, clean = base
    write_evs(tmp_path / "EVs 1", run.events)
    np.savetxt(tmp_path / "motion.txt", in_package_form(run.confounds.to_numpy())["afni"][1])
    bold = STORED_AS["analyze pair"](tmp_path, image(run.data, run.affine))
    command = ["fit", bold, tmp_path / "out", *QUICK, "--mask", truth.mask]
    command += ["--confounds", tmp_path / "motion.txt", "--events", *(tmp_path / "EVs 1").iterdir()]
    assert "--motion-format" in invoke(*command, code=1).stderr
    invoke(*command, "--motion-format", "afni")
    assert_same(Result(tmp_path / "out/bold"), clean)


@pytest.fixture
def surface(base, tmp_path):
    """A dataset that also has the run as grayordinates, on a surface with no known mesh."""
    run, truth, _ = base
    shutil.copytree(truth.bold.parents[2], tmp_path / "data")
    voxels = np.argwhere(run.mask)
    models = (
        BrainModelAxis.from_surface(np.arange(800), 900, "cortex_left")
        + BrainModelAxis.from_surface(np.arange(800), 900, "cortex_right")
        + BrainModelAxis("thalamus_left", voxels[1600:], None, run.affine, run.mask.shape)
    )
    path = tmp_path / "data/sub-01/func/sub-01_task-blocks_space-fsLR_den-2k_bold.dtseries.nii"
    nib.Cifti2Image(run.data[run.mask > 0].T, (SeriesAxis(0, 2, 60), models)).to_filename(path)
    return path, models


def test_surface_data_go_through_the_same_stages(base, surface, tmp_path):
    (run, _, clean), (_, models), out = base, surface, tmp_path / "out"
    invoke("run", tmp_path / "data", out, *QUICK, "--space", "fsLR", "--denoising-method", "aggr")
    result = Result(out / "sub-01/func/sub-01_task-blocks_space-fsLR_den-2k")
    maps = nib.load(result.path("components.dscalar.nii"))
    assert maps.header.get_axis(1) == models
    assert recovery(maps.get_fdata(), clean.image("components")[run.mask > 0].T).min() > 0.99
    np.testing.assert_allclose(result.metrics.task_r, clean.metrics.task_r, atol=0.01)
    assert nib.load(next(out.rglob("*fsLR*Denoised_bold.dtseries.nii"))).shape == (60, 2400)


def test_smoothing_is_refused_without_a_mesh(surface, tmp_path):
    invoke("fit", surface[0], tmp_path / "out", *QUICK, "--smoothing-fwhm", 4, code=1)
    (failure,) = (tmp_path / "out").glob("*failure.json")
    assert "mesh" in json.loads(failure.read_text())["Message"]


def test_fit_writes_the_adaptive_series_unless_another_method_or_none_is_chosen(base, tmp_path):
    def written(folder, *words):
        said = invoke("fit", base[1].bold, tmp_path / folder, *words).stdout.splitlines()
        return sorted((tmp_path / folder).glob("*Denoised_bold.nii.gz")), said

    series, said = written("a", *QUICK, "--denoising-method", "none")
    assert not series and "--denoising-method adaptive" in said[-1]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "printed.yaml").write_text("denoising_method: []")
    (series,), said = written("a", "--config", tmp_path / "printed.yaml")
    assert "adaptive" in series.name and said[-2] == f"Denoised series: {series}"
    written("b", "--denoising-method", "aggr")
    (series,), _ = written("b")
    assert "aggr" in series.name
