"""Format 1 is released: results on users' disks must stay readable. Add to it, never take away."""

import json
import re
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import Record
from lca_pipeline.settings.methods import METHODS
from tests.io.surfaces.files import save_pair
from tests.pipeline.harness import QUICK, Study, contents, invoke

STEM = "sub-01/func/sub-01_task-blocks_space-MNI152NLin2009cAsym_desc-"
FILES = """
lca_components.nii.gz lcaThresholded_components.nii.gz lca_mask.nii.gz lca_mask.json
lca_mean.nii.gz lca_mixing.tsv lca_design.tsv lca_metrics.tsv lca_metrics.json
lca_timeseries.tsv lca_timeseries.json lca_fit.npz lca_measures.npz lca_quality.npz
lca_decomposition.json
"""
KEYS = """
FormatVersion Method FitId NumberOfComponents Converged RepetitionTime StartTime NumberOfVolumes
DroppedVolumes NumberOfVoxels Rank Cifti Gifti Sources Warnings NoiseComponents EditedComponents
TaskProtectedComponents TaskUsedInLabels DegreesOfFreedomRemoved Summary Settings Versions Origin
FlaggedVolumes FitWarnings InputWarnings Dimension IcaConverged Files Search
"""
NESTED = {
    "Summary": "MeanFramewiseDisplacement MaxFramewiseDisplacement MedianDvars MedianDvarsDenoised "
    "VarianceRemoved BestTaskComponent BestTaskR UnstableComponents",
    "Origin": "Subject Entities Preprocessed Inputs",
    "Settings": "tr dummy_scans smoothing_fwhm high_pass motion_format n_components max_components "
    "density df search n_searches n_starts max_iter tol random_seed compare_ica threshold "
    "denoising_method denoise_all_spaces melodic labels",
}
ARRAYS = {
    "fit": "mixing log_likelihood negentropy variance_explained stability density_grid "
    "log_density basins",
    "measures": "columns descriptions conditions design motion column_0",
    "quality": "carpet covariance",
}
COLUMNS = """
component log_likelihood negentropy variance_explained skewness kurtosis stability task_r_faces
task_r drift_r motion_r label reason label_source auto_label fit_id
"""


def change_record(study, **changes):
    study.output("_decomposition.json").write_text(json.dumps(study.record | changes))


def test_everything_in_format_1_is_written(original):
    study = original[0]
    top = {"dataset_description.json", ".bidsignore", "sub-01.html"}
    assert top | {STEM + name for name in FILES.split()} <= contents(study.out).keys()
    assert study.record["FormatVersion"] == 2 and set(KEYS.split()) <= study.record.keys()
    for key, names in NESTED.items():
        assert set(names.split()) <= study.record[key].keys()
    assert {"Kind", "LogLikelihood", "Iterations", "Converged"} <= study.record["Search"][0].keys()
    assert {"Role", "Path", "Uri", "Fingerprint"} <= study.record["Origin"]["Inputs"][0].keys()
    for suffix, names in ARRAYS.items():
        with np.load(study.output(f"_{suffix}.npz")) as arrays:
            assert set(names.split()) <= set(arrays)
    assert set(COLUMNS.split()) <= set(study.metrics)
    assert nib.load(study.output("lca_components.nii.gz")).get_data_dtype() == np.float32
    assert nib.load(study.output("lca_mask.nii.gz")).get_data_dtype() == np.uint8


def test_nothing_beyond_format_1_is_needed_to_read_a_record():
    required = {field.alias for field in Record.model_fields.values() if field.is_required()}
    assert required <= set(KEYS.split())


def test_a_result_reads_back_as_it_was_written(original):
    study = original[0]
    run = read_run(study.output("_decomposition.json"))
    np.testing.assert_array_equal(run.decomposition.maps, study.maps)
    np.testing.assert_allclose(run.metrics["task_r"], study.metrics["task_r"], rtol=1e-7)
    assert run.design.names == ("faces", "tools") and run.motion.shape == (60, 6)
    assert (run.settings.n_components, run.timing.repetition_time) == (4, 2.0)


def test_additions_of_a_later_release_are_passed_over(study):
    change_record(study, Novelty=1, Settings=study.record["Settings"] | {"novelty": True})
    assert "1 skipped" in study.run().stdout


@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
def test_a_newer_format_is_refused_and_left_alone(study, flags):
    change_record(study, FormatVersion=3)
    before = contents(study.out / "sub-01"), study.output(".html").read_bytes()
    assert "Upgrade lca-fmri" in study.run(*flags, code=1).stderr
    assert (contents(study.out / "sub-01"), study.output(".html").read_bytes()) == before


def add_other_spaces(study):
    """The run again with a `res` entity, and as a CIFTI series of its voxels."""
    for path in list(study.data.rglob("*_space-*")):
        path.rename(path.with_name(path.name.replace("cAsym", "cAsym_res-2")))
    bold = nib.load(study.input("_bold.nii.gz"))
    mask = np.asarray(nib.load(study.input("_mask.nii.gz")).dataobj) > 0
    rows = np.asarray(bold.dataobj)[mask].T
    axes = nib.cifti2.cifti2_axes
    models = axes.BrainModelAxis.from_surface(np.arange(1000), 1000, "cortex_left")
    mask[tuple(np.argwhere(mask)[:1000].T)] = False
    models += axes.BrainModelAxis.from_mask(mask, "thalamus_left", bold.affine)
    image = nib.Cifti2Image(rows, (axes.SeriesAxis(0, 2.0, 60), models))
    image.nifti_header.set_intent("ConnDenseSeries")
    name = "sub-01_task-blocks_space-fsLR_den-91k_bold.dtseries.nii"
    image.to_filename(study.data / "sub-01" / "func" / name)


def validation_errors(validator, folder):
    printed = subprocess.run([validator, "--json", folder], capture_output=True, text=True).stdout
    report = json.loads(printed)
    assert report["summary"]["totalFiles"] > 0
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


EVERYTHING = ("--denoising-method", *METHODS, "--melodic", "--compare-ica")


def test_a_cifti_series_gives_dscalar_maps_of_the_same_components(study):
    maps = study.maps
    add_other_spaces(study)
    surface = Study(study.data, study.out.with_name("surface"))
    surface.run("--space", "fsLR")
    found = nib.load(surface.output("lca_components.dscalar.nii"))
    assert list(found.header.get_axis(0).name) == ["lca_001", "lca_002", "lca_003", "lca_004"]
    np.testing.assert_allclose(found.get_fdata(), maps, atol=1e-3)
    assert "1 updated" in surface.run("--space", "fsLR", "--threshold", 3).stdout


def test_a_space_with_a_fit_of_its_own_keeps_its_own_denoised_series(study):
    add_other_spaces(study)
    study = Study(study.data, study.out.with_name("both"))
    study.run("--denoising-method", "aggr", "--denoise-all-spaces")
    study.run("--denoising-method", "aggr", "--space", "fsLR", "--n-components", 2)
    own = study.output("Denoised_bold.dtseries.nii").read_bytes()
    study.run("--threshold", 3)
    assert study.output("Denoised_bold.dtseries.nii").read_bytes() == own


def add_own_spaces(study):
    """The run again in the participant's anatomy, in the scanner's space and on the cortex."""
    for path in list(study.data.glob("*/func/*cAsym*")):
        for space in ("_space-T1w", ""):
            shutil.copy(path, path.with_name(re.sub("_space-.*res-2", space, path.name)))
    series = nib.load(study.input(".dtseries.nii")).get_fdata()[:, :1000]
    save_pair(
        study.data / "sub-01/func/sub-01_task-blocks_hemi-{}_space-fsnative_bold.func.gii", series
    )


@pytest.mark.system
@pytest.mark.parametrize("space", ["MNI152NLin2009cAsym", "T1w", "native", "fsLR", "fsnative"])
def test_the_bids_validator_finds_no_error(study, program, space):
    add_other_spaces(study)
    add_own_spaces(study)
    fresh, flags = Study(study.data, study.out.with_name("fresh")), ("--space", space)
    fresh.run(*EVERYTHING, *flags, "--denoise-all-spaces", "--tr", 2)
    for method in METHODS:
        assert len(list(fresh.out.rglob(f"*-{method}Denoised_bold.*i*"))) == 6
    invoke(fresh.data, fresh.out, "group", *flags)
    fresh.run(*flags, "--n-components", 99, code=1)  # leaves a failure record
    assert validation_errors(program("bids-validator-deno"), fresh.out) == []


@pytest.mark.system
def test_the_real_run_is_valid_and_its_task_comes_first(shared, program, tmp_path):
    study = Study(shared / "data" / "studyforrest", tmp_path)
    invoke("run", study.data, study.out, *QUICK, "--n-components", 30, "--denoising-method", "aggr")
    assert study.metrics["task_r"][:3].abs().max() >= 0.7
    assert validation_errors(program("bids-validator-deno"), study.out) == []
