import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from benchmarks.classifier import called_noise, slow_vessels, true_labels
from lca_pipeline.demo.scan import SIZES
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import read_record
from lca_pipeline.report.participant.methods import describe_methods
from tests.pipeline.harness import QUICK, Study, contents, invoke
from tests.release.test_v1 import PINNED

FIT = ("--config", "fast", "--n-components", 6, "--nprocs", 1)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Five runs, and a model that was trained on the true labels of four."""
    folder = tmp_path_factory.mktemp("lab")
    truths = slow_vessels(folder / "data", 5, replace(SIZES["small"], n_sources=6))
    invoke(folder / "data", folder / "out", *FIT)
    files = [true_labels(folder / "out", truth, folder) for truth in truths[:4]]
    invoke("denoise", folder / "out", "--nprocs", 1, "--labels", *files)
    return folder, truths, invoke("train", folder / "out", folder / "lab.json").output


@pytest.fixture
def model(lab, tmp_path):
    return shutil.copy(lab[0] / "lab.json", tmp_path / "lab.json")


def copy_of(lab, tmp_path, label):
    out = shutil.copytree(lab[0] / "out", tmp_path / "out", ignore=lambda _, names: [
        name for name in names if name.startswith("sub-") and not name.startswith(f"sub-{label}")
    ])  # fmt: skip
    return Study(lab[0] / "data", out)


def change(model, edit):
    content = json.loads(model.read_text())
    edit(content)
    model.write_text(json.dumps(content))


def test_training_prints_its_figures_and_the_model_names_nobody(lab):
    folder, _, said = lab
    assert "4 of 5 runs" in said and "The rules" in said and "above 0.9" in said
    assert "one participant at a time" in said and "no better" not in said
    text = (folder / "lab.json").read_text()
    assert json.loads(text)["FormatVersion"] == 1
    assert not any(word in text for word in ("sub-", "blocks", "/"))


def test_a_new_run_loses_its_vessel_and_keeps_networks_edits_and_its_fit(lab, model, tmp_path):
    study, truths = copy_of(lab, tmp_path, "05"), lab[1][4:]
    kinds, by_rules = called_noise(study.out, truths)
    assert kinds["pulsation"] == 1 and not by_rules["pulsation"]
    fit = study.output("_fit.npz").read_bytes()
    assert "Warning" not in invoke("denoise", study.out, "--classifier", model).output
    assert called_noise(study.out, truths)[1] == {x: n for x, n in kinds.items() if x != "network"}
    table, record = study.metrics, study.record
    assert ((table["noise_probability"] > 0.5) == (table["label"] == "noise")).all()
    (of_vessel,) = table.query("label == 'noise' and not reason.str.contains('rules')")["reason"]
    assert "of the map lies" in of_vessel and "usually" in of_vessel
    assert record["Classifier"]["Name"] == "lab.json" and record["ReviewedNoiseComponents"] is None
    path = study.output("_decomposition.json")
    methods = describe_methods(read_run(path), read_record(path)).text
    assert "classifier lab.json" in methods and "labelled by fixed rules" not in methods

    model.unlink()  # the run has its own copy
    flipped = study.flip_label(0)
    invoke("denoise", study.out)
    assert study.metrics["noise_probability"].equals(table["noise_probability"])
    invoke("denoise", study.out, "--classifier", "none")
    assert "noise_probability" not in study.metrics and study.record["Classifier"] is None
    assert study.metrics["label"][0] == flipped and study.output("_fit.npz").read_bytes() == fit


def test_run_agrees_with_denoise_and_both_notice_a_new_model(lab, model, tmp_path):
    study = copy_of(lab, tmp_path, "05")
    run = (study.data, study.out, *FIT, "--participant-label", "05", "--classifier", model)
    assert "redoing what follows the fit" in invoke(*run).output
    before = contents(study.out)
    assert "up to date" in invoke("denoise", study.out, "--classifier", model).output
    invoke(*run)
    assert contents(study.out) == before
    change(model, lambda content: content["Weights"].update(Intercept=-99))
    assert "the classifier changed" in invoke(*run).output
    assert not study.record["NoiseComponents"]
    shutil.copy(lab[0] / "lab.json", model)
    invoke("denoise", study.out, "--classifier", model)
    assert contents(study.out) == before


def test_a_model_never_becomes_its_own_teacher(lab, model, tmp_path):
    out = shutil.copytree(lab[0] / "out", tmp_path / "out")
    change(model, lambda content: content["Weights"].update(Intercept=-99))
    flags = ("--classifier", model, "--participant-label", "01", "05")
    reviewed = next(out.glob("sub-01/func/*_decomposition.json"))
    noise = json.loads(reviewed.read_text())["NoiseComponents"]
    assert "had accepted" not in invoke("denoise", out, *flags).output
    assert json.loads(reviewed.read_text())["NoiseComponents"] == noise != []
    said = invoke("denoise", out, *flags, "--override-review").output
    assert json.loads(reviewed.read_text())["NoiseComponents"] != noise
    assert said.count("which a person had accepted") == 1
    invoke("train", out, model)
    assert model.read_text() == (lab[0] / "lab.json").read_text()


def test_only_applied_labels_count_even_if_nothing_was_changed(study):
    invoke("denoise", study.out, "--threshold", 3)
    assert study.record["ReviewedNoiseComponents"] is None
    invoke("denoise", study.out, "--labels", study.output("_metrics.tsv"))
    noise = study.record["NoiseComponents"]
    assert study.record["ReviewedNoiseComponents"] == noise and not study.record["EditedComponents"]
    study.run("--dummy-scans", 1)
    assert study.record["ReviewedNoiseComponents"] == noise
    assert "has reviewed labels" in study.run("--dummy-scans", 2, code=1).stderr
    study.run("--dummy-scans", 2, "--overwrite")
    assert study.record["ReviewedNoiseComponents"] is None


def test_released_runs_count_if_edited_and_take_a_model(model, tmp_path):
    out = shutil.copytree(PINNED / "out", tmp_path / "out")
    assert "Only one run has" in invoke("train", out, tmp_path / "new.json", code=1).output
    invoke("denoise", out, "--labels", next(out.glob("sub-02/func/*_metrics.tsv")))
    said = invoke("train", out, tmp_path / "new.json", code=1).output
    assert "Too few labels" in said and not (tmp_path / "new.json").exists()
    invoke("denoise", out, "--classifier", model, "--bids-dir", PINNED / "data")
    table = pd.read_csv(next(out.glob("sub-01/func/*_metrics.tsv")), sep="\t")
    assert table["noise_probability"].between(0, 1).all() and table["label_source"][1] == "edited"


def test_fit_warns_of_each_difference_from_the_training(fitted, model, tmp_path):
    other = {"RepetitionTime": [0.7, 0.8], "VoxelSize": [2, 2], "Standardize": ["other"]}
    change(model, lambda content: content["Training"]["Acquisition"].update(other))
    study = Study(tmp_path, tmp_path / "out")
    invoke("fit", fitted[1].bold, study.out, *QUICK, "--classifier", model)
    warnings = " ".join(study.record["Warnings"])
    assert all(x in warnings for x in ("0.7 to 0.8 s", "size of 2 mm", "--standardize other"))


@pytest.mark.parametrize(
    "edit, expected",
    [
        (None, "Invalid JSON"),
        (lambda x: x.pop("Format"), "not a classifier"),
        (lambda x: x.update(FormatVersion=2), "Upgrade"),
        (lambda x: x.update(Threshold=50), "damaged (Threshold"),
        (lambda x: x["Weights"]["Starting"].pop("rules"), "damaged (Weights"),
        (lambda x: x["Weights"]["Features"]["width"].update(Scale=float("nan")), "width.Scale"),
        (lambda x: (y := x["Weights"]["Features"]).update(time_course_x=y["width"]), "no feature"),
    ],
)
def test_a_damaged_model_gets_one_error_before_any_work(lab, model, tmp_path, edit, expected):
    change(model, edit) if edit else model.write_text(model.read_text()[:500])
    said = invoke(lab[0] / "data", tmp_path / "out", "--classifier", model, code=1).output
    assert said.count("Error") == 1 and expected in said and "lab.json" in said
    assert not (tmp_path / "out").exists()


def test_train_replaces_no_other_file(lab, tmp_path):
    (path := tmp_path / "notes.json").write_text("{}")
    assert "no classifier" in invoke("train", lab[0] / "out", path, code=2).output
    assert path.read_text() == "{}"
