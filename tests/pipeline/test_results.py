"""What a run writes by default, against the simulated truth and independent calculations."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock
from urllib.parse import unquote, urlparse

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.demo.scan import SIZES
from lca_pipeline.lca.blocks import row_blocks
from tests.pipeline.harness import QUICK, Study, contents, invoke, rewrite_image

ADAPTIVE = ("--denoising-method", "adaptive")


@pytest.fixture
def original(by_default):
    return by_default


def agreement(maps, others):
    return np.abs(np.corrcoef(maps, others)[: len(maps), len(maps) :]).max(axis=1)


def fit(study, folder, *words, code=0):
    bold, mask = study.input("_bold.nii.gz"), study.input("brain_mask.nii.gz")
    result = invoke("fit", bold, folder, "--mask", mask, *words, code=code)
    return Study(study.data, folder), result


def test_the_true_sources_come_out_uncorrelated_and_in_order(original):
    study, truth, _ = original
    assert agreement(truth.maps, study.maps).min() > 0.65
    np.testing.assert_allclose(
        study.maps @ study.maps.T / study.maps.shape[1], np.eye(4), atol=1e-3
    )
    assert study.metrics["log_likelihood"].is_monotonic_decreasing
    assert study.metrics["task_r_faces"].max() > 0.8


def test_the_summary_says_what_was_done_and_where_the_report_is(original):
    study, _, result = original
    assert "1 run: 1 fitted" in result.stdout
    assert f"Report: {study.out / 'sub-01.html'}" in result.stdout
    assert "loading" in result.stderr and "\x1b" not in result.stderr


def test_nilearn_opens_the_maps_in_register_with_the_input(original, tmp_path):
    from nilearn.masking import apply_mask

    study, truth = Study(original[0].data, tmp_path), original[1]
    study.run("--standardize", "total")
    source = nib.load(truth.bold)
    for path in study.out.rglob("*.nii.gz"):
        image = nib.load(path)
        assert image.shape[:3] == source.shape[:3]
        assert image.header["sform_code"] == source.header["sform_code"]
        np.testing.assert_array_equal(image.affine, source.affine)
    maps = apply_mask(study.output("lca_components.nii.gz"), truth.mask)
    data = stats.zscore(apply_mask(truth.bold, truth.mask).astype(float))
    least_squares = np.linalg.lstsq(maps.T, (data - data.mean(1, keepdims=True)).T)[0].T
    mixing = pd.read_csv(study.output("_mixing.tsv"), sep="\t")
    np.testing.assert_allclose(mixing, least_squares, atol=1e-4)


def test_metrics_agree_with_scipy_over_the_fitted_volumes(study):
    study.run("--n-components", 4, "--dummy-scans", 3, "--threshold", 1.5, "--compare-ica")
    mixing = pd.read_csv(study.output("_mixing.tsv"), sep="\t")
    design = pd.read_csv(study.output("_design.tsv"), sep="\t")
    assert len(mixing) == len(design) == 60 and not mixing[:3].any(axis=None)
    assert study.record["DroppedVolumes"] == [0, 1, 2]
    r = np.array([[mixing[c][3:].corr(design[d][3:]) for d in design] for c in mixing])
    ica = np.asarray(nib.load(study.output("ica_components.nii.gz")).dataobj)
    expected = {
        "task_r_faces": r[:, 0],
        "task_r_tools": r[:, 1],
        "task_r": [max(row, key=abs) for row in r],
        "drift_r": [stats.pearsonr(mixing[c][3:], np.arange(57))[0] for c in mixing],
        "skewness": stats.skew(study.maps, axis=1),
        "kurtosis": stats.kurtosis(study.maps, axis=1),
        "ica_r": agreement(study.maps, ica[ica.any(axis=3)].T),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(study.metrics[name], values, atol=2e-3, err_msg=name)
    whole, cut = (
        nib.load(study.output(f"{desc}_components.nii.gz")).get_fdata()
        for desc in ("lca", "lcaThresholded")
    )
    np.testing.assert_array_equal(cut, whole * (np.abs(whole) > 1.5))
    assert list(json.loads(study.output("_metrics.json").read_text())) == list(study.metrics)


def test_sources_are_uris_that_lead_to_the_inputs(original, tmp_path):
    study = original[0]
    for each in (study, fit(study, tmp_path, *QUICK, "--events", study.input("_events.tsv"))[0]):
        links = json.loads((each.out / "dataset_description.json").read_text())["DatasetLinks"]
        parts = (uri.split(":") for uri in each.record["Sources"])
        files = {Path(unquote(urlparse(links[name]).path), path) for _, name, path in parts}
        assert {study.input("_bold.nii.gz"), study.input("_events.tsv")} <= files


def test_the_same_seed_gives_the_same_files_with_any_number_of_threads(tmp_path):
    size = replace(SIZES["demo"], n_volumes=50, n_sources=5, n_fields=4)
    assert len(row_blocks(size.n_voxels)) == 4
    write_dataset(tmp_path / "data", size=size)
    request = ("run", tmp_path / "data")
    for threads in (1, 2, 3):
        cpus = ("--nprocs", threads, "--omp-nthreads", threads)
        with mock.patch("lca_pipeline.pipeline.batch.available_cpus", return_value=threads):
            result = invoke(*request, tmp_path / str(threads), *cpus, "-v", *ADAPTIVE)
        assert f"threads for each: {threads}" in result.output
    record = Study(tmp_path / "data", tmp_path / "3").record
    assert record["Dimension"] and record["NoiseComponents"] and len(record["Search"]) == 4
    assert contents(tmp_path / "1") == contents(tmp_path / "2") == contents(tmp_path / "3")


def test_scaling_each_voxel_leaves_the_components(study, tmp_path):
    rng = np.random.default_rng(0)
    # Below a hundredth of the usual magnitude, a voxel counts as empty.
    scale = lambda data: data * 10 ** rng.uniform(-1, 1, (*data.shape[:3], 1))  # noqa: E731
    rewrite_image(study.input("_bold.nii.gz"), scale)
    assert agreement(study.maps, fit(study, tmp_path / "scaled")[0].maps).min() > 0.99


def test_reordering_the_voxels_reorders_the_maps(study, tmp_path):
    mask = np.asarray(nib.load(study.input("brain_mask.nii.gz")).dataobj) > 0
    order = np.random.default_rng(0).permutation(mask.sum())

    def shuffle(data):
        data[mask] = data[mask][order]
        return data

    rewrite_image(study.input("_bold.nii.gz"), shuffle)
    assert agreement(study.maps[:, order], fit(study, tmp_path / "mixed")[0].maps).min() > 0.99


def test_the_values_of_bright_first_volumes_cannot_affect_the_fit(study):
    fits = []
    for _ in range(2):
        rewrite_image(study.input("_bold.nii.gz"), lambda d: d * np.r_[1.2, 1.1, np.ones(58)])
        assert "steady state" in study.run("--n-components", 4).stderr
        fits.append(study.record["FitId"])
    assert study.record["DroppedVolumes"] == [0, 1] and fits[0] == fits[1]


def test_conditions_stay_text_and_a_warning_reaches_log_json_and_report(study):
    names = ["<script>", "=1+1", "a/b", "日本語", "all_events"]
    rows = [f"{10 + 15 * i}\t5\t{name}\n" for i, name in enumerate(names)] + ["9000\t5\ta/b\n"]
    study.input("_events.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows), "utf-8")
    log = study.run().stderr
    assert {f"task_r_{name}" for name in names} <= set(study.metrics)
    header = study.output("_design.tsv").read_text("utf-8").split("\n")[0].split("\t")
    assert len(set(header)) == 6 and "'=1+1" in header
    for text in (log, str(study.record["Warnings"]), (study.out / "sub-01.html").read_text()):
        assert "milliseconds" in text


def test_noise_has_no_component_and_that_is_a_result(study):
    noise = np.random.default_rng(0).normal
    rewrite_image(study.input("_bold.nii.gz"), lambda data: noise(1000, 8, data.shape))
    assert "no component" in invoke("run", study.data, study.out).stdout
    assert study.record["NumberOfComponents"] == 0 and study.metrics.empty
    assert not list(study.out.rglob("*_components.nii.gz"))  # the earlier fit's maps are gone
    assert "1 skipped" in invoke("run", study.data, study.out).stdout


def test_auto_records_each_margin_over_the_floor(study):
    called = invoke(study.data, study.out, "participant", "--participant_label", "sub-01")
    assert "1 skipped" in called.stdout
    margin = study.metrics["negentropy"] - study.record["Dimension"]["Floor"]
    np.testing.assert_allclose(study.metrics["negentropy_margin"], margin, atol=1e-6)
    assert len(margin) >= 3 and (margin > 0).all()


def test_no_convergence_is_said_in_json_report_and_summary(study, tmp_path):
    short = tmp_path / "short.yaml"
    short.write_text("max_iter: 1\ntol: 1e-14\nsearch: restarts\nn_starts: 1")
    assert "Not converged: sub-01" in study.run(*QUICK, "--config", short).stdout
    assert study.record["Converged"] is False
    assert "without converging" in (study.out / "sub-01.html").read_text()


def test_dry_run_shows_what_was_matched_and_writes_nothing(original, tmp_path):
    study, truth, _ = original
    listing = Study(study.data, tmp_path / "out").run("--dry-run").stdout
    assert all(str(path) in listing for path in (truth.mask, truth.events, truth.confounds))
    assert "MB" in listing and not (tmp_path / "out").exists()
    assert "fit, because random_seed changed" in study.run("--dry-run", "--random-seed", 1).stdout


def test_fit_names_a_plain_image_by_its_stem_and_keeps_another_images_result(study, tmp_path):
    for subject in "ab":
        (tmp_path / subject).mkdir()
        shutil.copy(study.input("_bold.nii.gz"), tmp_path / subject / "bold.nii.gz")
    rewrite_image(tmp_path / "b" / "bold.nii.gz", lambda data: data[..., ::-1])
    out = tmp_path / "fit"
    invoke("fit", tmp_path / "a" / "bold.nii.gz", out, *QUICK)
    assert (out / "bold_desc-lca_components.nii.gz").exists() and (out / "bold.html").exists()
    refusal = invoke("fit", tmp_path / "b" / "bold.nii.gz", out, *QUICK, code=1)
    assert "another image with the same name" in refusal.stderr


@pytest.mark.parametrize("inside", [".", "sub-01/lca"])
def test_the_input_is_refused_as_the_output(study, inside):
    before = contents(study.data)
    assert "of its own" in Study(study.data, study.data / inside).run(code=2).stderr
    assert contents(study.data) == before


def test_another_tools_dataset_is_refused_as_the_output(original, study):
    assert "did not write" in Study(original[0].data, study.data).run(code=2).stderr


def test_a_label_that_does_not_exist_lists_those_that_do(original):
    assert "01" in original[0].run("--participant-label", "7", code=1).stderr


@pytest.mark.parametrize("onsets", [(0, 40_000, 80_000), (5310, 5350)], ids=["ms", "other clock"])
def test_onsets_that_miss_the_run_are_refused(study, onsets):
    rows = "".join(f"{onset}\t20\n" for onset in onsets)
    study.input("_events.tsv").write_text(f"onset\tduration\n{rows}")
    assert "_events.tsv: Its onsets are" in study.run(code=1).stderr
