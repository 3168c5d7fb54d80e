"""What release 0.2 (450f7ca) stored still works.

`v2` holds simulated data and what that release wrote from them in the folder `/study`, less the
pages. Never regenerate it. Participants 01 and 02 are reviewed, 01 with two edits and 02 with
none; 03 is not; 04 is a GIFTI pair that the classifier labelled.

    lca-fmri run data out participant --denoising-method adaptive
    lca-fmri denoise out --labels 01.tsv 02.tsv
    lca-fmri train out classifier.json
    lca-fmri denoise out --participant-label 04 --classifier classifier.json
    lca-fmri run data out group --participant-label 01 02 03 --group-components 3 --dual-regression
    lca-fmri config > config.yaml

The pickle holds an `LCA` of each density, and an `ImageLCA` of each format. `estimators.npz` has
what they gave, and the classifier's probabilities for participant 03.
"""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lca_pipeline import load_result
from tests.pipeline.harness import contents, invoke
from tests.release.pinned import labels, output, record

PINNED = Path(__file__).with_name("v2")
EVERYONE = ("01", "02", "03", "04")
OF_THE_FIT = ("lca_components.*", "lca_mask.*ii*", "lca_fit.npz", "lca_mixing.tsv")
GROUP = ("group", "--participant-label", "01", "02", "03", "--nprocs", "1")
DUAL = "out/group/space-MNI152NLin2009cAsym_dualRegression"
INPUTS = {
    "volume": "data/sub-03/func/*_bold.nii.gz",
    "gifti": "data/sub-04/func/*hemi-L*_bold.func.gii",
    "cifti": "rest.dtseries.nii",
}


@pytest.fixture
def study(tmp_path):
    """A copy of the pinned study. Afterwards, its fits must be the ones that it came with."""
    shutil.copytree(PINNED, tmp_path, dirs_exist_ok=True)
    fits = [path for name in OF_THE_FIT for path in tmp_path.glob(f"out/sub-*/func/*-{name}")]
    before = [path.read_bytes() for path in fits]
    assert len(fits) == 18
    yield tmp_path
    assert [path.read_bytes() for path in fits] == before


@pytest.fixture(scope="module")
def then():
    with np.load(PINNED / "estimators.npz") as stored:
        return dict(stored)


@pytest.fixture
def models():
    return pickle.loads(gzip.decompress((PINNED / "estimators.pickle.gz").read_bytes()))


def values(image):
    if hasattr(image, "mesh"):
        return np.vstack(list(image.data.parts.values()))
    return image.agg_data() if hasattr(image, "darrays") else image.get_fdata()


def series(study):
    return sorted(study.glob("out/sub-*/func/*Denoised_bold.*ii*"))


def denoise(study, *words):
    invoke("denoise", study / "out", "--bids-dir", study / "data", "--nprocs", "1", *words)


def probabilities(study, label):
    return pd.read_csv(output(study, label, "lca_metrics.tsv"), sep="\t")["noise_probability"]


def assert_labels_and_series_stand(study):
    for label in EVERYONE:
        assert labels(study, label) == labels(PINNED, label)
        for key in ("NoiseComponents", "EditedComponents", "ReviewedNoiseComponents"):
            assert record(study, label).get(key) == record(PINNED, label).get(key)
    for now, released in zip(series(study), series(PINNED), strict=True):
        np.testing.assert_allclose(values(nib.load(now)), values(nib.load(released)), rtol=1e-5)


@pytest.mark.parametrize("config", [[], ["--config", PINNED / "config.yaml"]])
def test_repeating_the_command_changes_no_result_and_writes_the_reports(study, config):
    before = [contents(study / f"out/sub-{label}") for label in EVERYONE[:3]]
    words = ("--denoising-method", "adaptive", "--nprocs", "1", *config)
    invoke("run", study / "data", study / "out", *words)
    assert [contents(study / f"out/sub-{label}") for label in EVERYONE[:3]] == before
    assert_labels_and_series_stand(study)
    for label in EVERYONE:
        assert record(study, label)["FitId"] in (study / f"out/sub-{label}.html").read_text()


@pytest.mark.usefixtures("no_design")
def test_denoising_again_gives_the_stored_series_and_keeps_the_labels(study):
    for path in series(study):
        path.unlink()
    denoise(study)
    assert_labels_and_series_stand(study)
    np.testing.assert_allclose(probabilities(study, "04"), probabilities(PINNED, "04"), atol=1e-3)


def test_an_edit_of_a_reviewed_run_changes_that_label_alone(study):
    path = output(study, "01", "lca_metrics.tsv")
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    table.loc[0, "label"] = "noise"
    table.to_csv(path, sep="\t", index=False)
    denoise(study, "--participant-label", "01")
    assert labels(study, "01") == ["noise", *labels(PINNED, "01")[1:]]
    assert record(study, "01")["EditedComponents"] == [1, 2, 4]
    now, released = (values(nib.load(series(root)[0])) for root in (study, PINNED))
    assert np.abs(now - released).max() > 1


def test_the_classifier_gives_the_same_probabilities(study, then):
    denoise(study, "--participant-label", "03", "--classifier", study / "classifier.json")
    np.testing.assert_allclose(probabilities(study, "03"), then["probability"], atol=1e-3)


def test_training_finds_both_reviewed_runs(study):
    invoke("train", study / "out", study / "again.json")
    training = json.loads((study / "again.json").read_text())["Training"]
    assert [training[key] for key in ("Runs", "SignalComponents", "NoiseComponents")] == [2, 6, 6]


def test_the_group_level_reads_the_stored_runs(study):
    invoke("run", study / "data", study / "out", *GROUP, "--group-components", "3")
    name = "out/group/space-MNI152NLin2009cAsym_desc-lca_components.nii.gz"
    now, released = (nib.load(root / name).get_fdata().reshape(-1, 3) for root in (study, PINNED))
    assert np.abs(np.corrcoef(now.T, released.T)[:3, 3:]).max(axis=0).min() > 0.98


@pytest.mark.parametrize("label", EVERYONE)
def test_a_stored_run_opens_in_python(label):
    model = load_result(output(PINNED, label, "lca_decomposition.json"))
    assert model.metrics_["label"].tolist() == labels(PINNED, label)
    mixing = pd.read_csv(output(PINNED, label, "lca_mixing.tsv"), sep="\t")
    np.testing.assert_allclose(model.mixing_, mixing, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.usefixtures("no_design")
def test_a_pickled_image_estimator_is_whole(kind, models, then, tmp_path):
    model, (bold,) = models[kind], PINNED.glob(INPUTS[kind])
    np.testing.assert_allclose(values(model.components_img_), then[f"{kind}_maps"], atol=1e-6)
    np.testing.assert_array_equal(model.mixing_, then[f"{kind}_mixing"])
    assert model.metrics_["label"].tolist() == then[f"{kind}_labels"].tolist()
    assert values(model.mask_img_).any()
    cleaned = values(model.denoise(bold)).ravel()[::13]
    np.testing.assert_allclose(cleaned, then[f"{kind}_denoised"], rtol=1e-5)
    model.relabel({"lca_002": "noise"})
    assert model.metrics_["label"].tolist() == ["noise"] * 2 + then[f"{kind}_labels"][2:].tolist()
    assert "lca_002" in model.save_report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("density", ["spline", "logistic"])
def test_a_pickled_estimator_transforms_alike(density, models, then):
    sources = models[density].transform(then["X"])
    np.testing.assert_allclose(sources, then[f"{density}_sources"], atol=1e-12)
    np.testing.assert_allclose(models[density].log_density(sources), then[f"{density}_log_density"])
    assert models[density].get_params()["density"] == density


def test_dual_regression_of_raw_series_is_set_aside_whole(study):
    (study / DUAL / "design.mat").write_text("mine")
    before, words = contents(study / DUAL), ("--dual-regression", "--group-components", "3")
    said = invoke("run", study / "data", study / "out", *GROUP, *words).output
    kept = (study / DUAL).with_name(f"kept1_{Path(DUAL).name}")
    assert kept.name in said and contents(kept) == before
    assert (study / DUAL / "participants/dr_stage2_ic0000.nii.gz").exists()
    assert "kept" not in invoke("run", study / "data", study / "out", *GROUP, *words).output
