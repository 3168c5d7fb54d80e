"""What release 0.3 (a3f9eff) stored still works.

`v3` holds simulated data and what that release wrote from them in the folder `/study`, less the
pages. Never regenerate it. Participants 01 and 02 are reviewed, 01 with two edits in its metrics
table and 02 with none; 03 has the labels of the 0.2 rules; 04 is a GIFTI pair that the classifier
labelled.

    lca-fmri run data out --participant-label 01 02 04 --denoising-method adaptive
    lca-fmri run data out --participant-label 03 --denoising-method adaptive --label-rules 0.2
    lca-fmri denoise out --participant-label 01
    lca-fmri denoise out --participant-label 02 --labels out/sub-02/func/*_metrics.tsv
    lca-fmri train out classifier.json
    lca-fmri denoise out --participant-label 04 --classifier classifier.json
    lca-fmri run data out group --participant-label 01 02 03 --group-components 3 --dual-regression
    lca-fmri export out cleaned
    lca-fmri config > config.yaml

`raw` is the dual regression folder that `--group-series raw` gave. The pickle holds an `LCA` of
each density, and an `ImageLCA` of each format: the volume's has the 0.2 rules, the GIFTI's the
classifier, and the CIFTI's an edit. `estimators.npz` has what they gave, and the classifier's
probabilities for participant 02.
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
from tests.release.test_v2 import DUAL, EVERYONE, GROUP, INPUTS, OF_THE_FIT, denoise, series, values

PINNED = Path(__file__).with_name("v3")
DUAL_REGRESSION = (*GROUP, "--dual-regression", "--group-components", "3")


@pytest.fixture
def study(tmp_path):
    """A copy of the pinned study. Afterwards, its fits must be the ones that it came with."""
    shutil.copytree(PINNED, tmp_path, symlinks=True, dirs_exist_ok=True)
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


def export(study):
    invoke("export", study / "out", study / "cleaned", "--bids-dir", study / "data", "--nprocs", 1)


def exported(study):
    return sorted(study.glob("cleaned/sub-*/func/*_bold.*ii*"))


def assert_same_images(paths, released_paths):
    assert released_paths
    for now, released in zip(paths, released_paths, strict=True):
        np.testing.assert_allclose(values(nib.load(now)), values(nib.load(released)), rtol=1e-5)


def assert_labels_stand(study):
    for label in EVERYONE:
        assert labels(study, label) == labels(PINNED, label)
        for key in ("NoiseComponents", "EditedComponents"):
            assert record(study, label)[key] == record(PINNED, label)[key]


def call_first_component_noise(study):
    path = output(study, "01", "lca_metrics.tsv")
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    table.loc[0, "label"] = "noise"
    table.to_csv(path, sep="\t", index=False)


@pytest.mark.parametrize("config", [[], ["--config", PINNED / "config.yaml"]])
def test_repeating_the_command_keeps_labels_and_series_and_writes_the_reports(study, config):
    words = ("--denoising-method", "adaptive", "--nprocs", "1", *config)
    invoke("run", study / "data", study / "out", *words)
    assert_labels_stand(study)
    assert_same_images(series(study), series(PINNED))
    for label in EVERYONE:
        assert record(study, label)["FitId"] in (study / f"out/sub-{label}.html").read_text()


@pytest.mark.usefixtures("no_design")
def test_denoising_again_gives_the_stored_series_and_keeps_the_labels(study):
    for path in series(study):
        path.unlink()
    denoise(study)
    assert_labels_stand(study)
    assert_same_images(series(study), series(PINNED))


def test_an_edit_of_a_reviewed_run_changes_that_label_alone(study):
    call_first_component_noise(study)
    denoise(study, "--participant-label", "01")
    assert labels(study, "01") == ["noise", *labels(PINNED, "01")[1:]]
    assert record(study, "01")["EditedComponents"] == [1, 2, 4]


def test_the_classifier_gives_the_same_probabilities(study, then):
    denoise(study, "--participant-label", "02", "--classifier", study / "classifier.json")
    table = pd.read_csv(output(study, "02", "lca_metrics.tsv"), sep="\t")
    np.testing.assert_allclose(table["noise_probability"], then["probability"], atol=1e-3)


def test_training_finds_both_reviewed_runs(study):
    invoke("train", study / "out", study / "again.json")
    training = json.loads((study / "again.json").read_text())["Training"]
    assert [training[key] for key in ("Runs", "SignalComponents", "NoiseComponents")] == [2, 6, 6]


def test_repeating_dual_regression_gives_the_stored_maps_and_time_courses(study):
    invoke("run", study / "data", study / "out", *DUAL_REGRESSION)
    for pattern, read in (("*.txt", np.loadtxt), ("*.nii.gz", lambda x: values(nib.load(x)))):
        for path in (PINNED / DUAL).glob(f"dr_stage{pattern}"):
            np.testing.assert_allclose(read(study / DUAL / path.name), read(path), atol=1e-3)


def test_dual_regression_of_raw_series_is_not_lost(study):
    shutil.rmtree(study / DUAL)
    (study / "raw").rename(study / DUAL)
    invoke("run", study / "data", study / "out", *DUAL_REGRESSION)
    results = {digest for name, digest in contents(PINNED / "raw").items() if "dr_stage" in name}
    assert len(results) > 9 and results <= set(contents(study / "out").values())


@pytest.mark.usefixtures("no_design")
def test_repeating_the_export_keeps_its_series_confounds_and_a_users_file(study):
    (study / "cleaned/notes.txt").write_text("mine")
    export(study)
    assert_same_images(exported(study), exported(PINNED))
    assert (study / "cleaned/notes.txt").read_text() == "mine"
    for path in PINNED.glob("cleaned/sub-*/*/*"):
        now = study / path.relative_to(PINNED)
        if path.is_symlink():
            assert now.read_bytes() == path.read_bytes()
        elif path.suffix == ".tsv":
            released = pd.read_csv(path, sep="\t")
            np.testing.assert_allclose(pd.read_csv(now, sep="\t")[released.columns], released, 1e-5)
    tables = study.glob("cleaned/sub-*/func/*confounds_timeseries.tsv")
    assert [pd.read_csv(each, sep="\t")["lca_systemic"].any() for each in tables] == [True] * 4
    assert contents(study / "data") == contents(PINNED / "data")


@pytest.mark.usefixtures("no_design")
def test_the_export_follows_an_edit(study):
    call_first_component_noise(study)
    export(study)
    (sidecar,) = study.glob("cleaned/sub-01/func/*_bold.json")
    assert json.loads(sidecar.read_text())["NoiseComponents"] == [1, 4, 5, 6]
    now, released = (values(nib.load(exported(root)[0])) for root in (study, PINNED))
    assert np.abs(now - released).max() > 1
    assert_same_images(exported(study)[1:], exported(PINNED)[1:])


@pytest.mark.parametrize("label", EVERYONE)
def test_a_stored_run_opens_in_python(label, study):
    model = load_result(output(study, label, "lca_decomposition.json"))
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
    cleaned = values(model.denoise(bold)).ravel()[::13]
    np.testing.assert_allclose(cleaned, then[f"{kind}_denoised"], rtol=1e-5)
    model.relabel({"lca_002": "noise"})
    expected = then[f"{kind}_labels"].tolist()
    assert model.metrics_["label"].tolist() == [expected[0], "noise", *expected[2:]]
    assert "lca_002" in model.save_report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("density", ["spline", "logistic"])
def test_a_pickled_estimator_transforms_alike(density, models, then):
    sources = models[density].transform(then["X"])
    np.testing.assert_allclose(sources, then[f"{density}_sources"], atol=1e-12)
    np.testing.assert_allclose(models[density].log_density(sources), then[f"{density}_log_density"])


def test_denoise_measures_the_benefit_that_the_release_did_not_store(study):
    assert "Benefit" not in record(study, "01")
    denoise(study, "--participant-label", "01")
    assert record(study, "01")["Benefit"]["Others"]["motion6"]["DofRemoved"] == 6
