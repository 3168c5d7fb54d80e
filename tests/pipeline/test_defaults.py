"""The scaling by noise, adaptive denoising and the concerns, as the commands give them."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from tests.pipeline.harness import QUICK, Study, contents, invoke, rewrite_image


@pytest.fixture
def original(by_default):
    return by_default


def test_a_stored_fit_keeps_its_standardization_until_the_other_is_asked_for(study, tmp_path):
    study = Study(study.data, tmp_path / "total")
    study.run("--standardize", "total")
    before = contents(study.out)
    assert "skipped" in study.run().stdout and contents(study.out) == before
    assert study.metrics["negative_fraction"].isna().all()
    assert "standardize changed from total to noise" in study.run("--standardize", "noise").stderr
    assert study.record["Settings"]["standardize"] == "noise"


def test_the_record_tells_what_the_adaptive_series_holds_after_a_new_label(study):
    study.flip_label(0)
    invoke("denoise", study.out, "--denoising-method", "adaptive")
    mask = nib.load(study.output("lca_mask.nii.gz")).get_fdata() > 0
    series = nib.load(study.output("adaptiveDenoised_bold.nii.gz")).get_fdata()[mask]
    dof = nib.load(study.output("adaptiveDof_statmap.nii.gz")).get_fdata()[mask]
    record = study.record
    dvars = np.sqrt((np.diff(series) ** 2).mean(axis=0))[len(record["DroppedVolumes"]) :]
    assert record["Summary"]["DenoisingMethod"] == "adaptive"
    assert record["Summary"]["MedianDvarsDenoised"] == pytest.approx(np.median(dvars), rel=1e-3)
    removed = json.loads(study.output("adaptiveDenoised_bold.json").read_text())
    assert removed["DegreesOfFreedomRemoved"] == pytest.approx(dof.mean(), abs=0.01)
    assert 0 < dof.mean() < record["DegreesOfFreedomRemoved"]["nonaggr"]


def test_a_damaged_file_of_adaptive_products_is_made_again_without_a_fit(study):
    before = study.output("_adaptive.npz").read_bytes()
    study.output("_adaptive.npz").write_bytes(b"cut")
    assert "updated without a new fit" in study.run().stdout
    assert study.output("_adaptive.npz").read_bytes() == before


def test_breathing_is_named_and_gets_no_run_excluded(study):
    path = study.input("confounds_timeseries.tsv")
    table = pd.read_csv(path, sep="\t")
    table["trans_y"] += 0.5 * np.sin(2 * np.pi * 0.31 * 2 * np.arange(len(table)))
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    assert "as breathing makes" in study.run().stderr
    assert study.record["Concerns"] == {}


def test_smoothing_is_warned_of_only_once_denoising_is_asked_for(study):
    rewrite_image(study.input("_bold.nii.gz"), lambda x: gaussian_filter(x, 0.8, axes=(0, 1, 2)))
    assert "looks smoothed" not in study.run(*QUICK).stderr
    assert "looks smoothed" in invoke("denoise", study.out, "--denoising-method", "aggr").stderr
    assert any("looks smoothed" in text for text in study.record["Warnings"])


def test_too_much_motion_is_in_the_log_the_record_and_the_closing_summary(study):
    assert study.record["Concerns"] == {}
    path = study.input("confounds_timeseries.tsv")
    table = pd.read_csv(path, sep="\t")
    table.loc[30:, "trans_z"] += 8
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    result = study.run()
    warning = study.record["Concerns"]["motion"]
    assert warning in study.record["Warnings"] and "The head moved too much" in result.stderr
    assert "Too much head motion (1 run)" in result.stdout
    assert "Too much head motion (1 run)" in study.run().stdout
