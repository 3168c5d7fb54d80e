"""The scaling by noise, adaptive denoising and the concerns, as the commands give them."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.pipeline.harness import Study, contents, invoke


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
