"""What a person set or reviewed outlives later commands."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.pipeline.harness import QUICK, Study, contents, invoke, rewrite_image

ALL_NOISE = "labels: {drift_r: 0, protect_task: false}"


def write(path, text):
    path.write_text(text)
    return path


def accept(study):
    invoke("denoise", study.out, "--labels", study.output("_metrics.tsv"))


def as_another_release_fitted_it(study):
    """Only the seed's record is wrong, so that today's search ends elsewhere."""
    record = study.record
    record["Versions"]["lca-fmri"] = "0.2.0"
    record["Settings"]["random_seed"] += 1
    study.output("_decomposition.json").write_text(json.dumps(record))


def test_repeating_run_keeps_what_denoise_set(study, tmp_path):
    rules = write(tmp_path / "rules.yaml", ALL_NOISE)
    invoke("denoise", study.out, "--config", rules, "--fdr", 0.01)
    accept(study)
    before = contents(study.out / "sub-01")
    assert "1 skipped" in study.run().stdout and contents(study.out / "sub-01") == before
    assert study.record["NoiseComponents"] == [1, 2, 3, 4]


def test_a_setting_of_the_fit_stays_until_another_value_is_given(study):
    assert "1 skipped" in invoke("run", study.data, study.out).stdout
    invoke("run", study.data, study.out, "--n-components", 3)
    assert (study.record["NumberOfComponents"], study.record["Settings"]["n_searches"]) == (3, 1)


def test_one_rule_changes_and_the_others_stay(study, tmp_path):
    invoke("denoise", study.out, "--config", write(tmp_path / "a.yaml", "labels: {task_r: 0.2}"))
    invoke("denoise", study.out, "--config", write(tmp_path / "b.yaml", "labels: {drift_r: 0.8}"))
    assert study.record["Settings"]["labels"].items() >= {"task_r": 0.2, "drift_r": 0.8}.items()


@pytest.mark.parametrize("command", ["run", "denoise"])
def test_accepted_labels_stand_under_other_rules_until_that_is_asked(study, tmp_path, command):
    accept(study)
    noise, rules = study.record["NoiseComponents"], write(tmp_path / "rules.yaml", ALL_NOISE)
    folders = (study.data, study.out) if command == "run" else (study.out,)
    said = invoke(command, *folders, "--config", rules).stderr
    assert "drift_r changed" in said and "protect_task changed" in said
    assert set(study.metrics["auto_label"]) == {"noise"}
    assert study.record["NoiseComponents"] == study.record["ReviewedNoiseComponents"] == noise
    assert "had accepted" in invoke("denoise", study.out, "--override-review").stderr
    assert study.record["NoiseComponents"] == [1, 2, 3, 4] != noise


def test_a_lost_map_never_costs_a_review_its_fit(study):
    label = study.flip_label(1)
    study.run()
    as_another_release_fitted_it(study)
    study.output("lca_components.nii.gz").unlink()
    fit = study.record["FitId"]
    assert "--overwrite" in study.run(code=1).stderr
    assert (study.record["FitId"], study.metrics["label"][1]) == (fit, label)


def test_ica_is_compared_with_the_fit_that_another_release_stored(study):
    study.flip_label(1)
    study.run()
    as_another_release_fitted_it(study)
    before = study.record, study.output("lca_components.nii.gz").read_bytes()
    study.run("--compare-ica")
    assert study.output("lca_components.nii.gz").read_bytes() == before[1]
    for key in ("FitId", "NoiseComponents", "EditedComponents"):
        assert study.record[key] == before[0][key]
    ica = study.read_maps("ica_components.nii.gz")
    expected = np.abs(np.corrcoef(study.maps, ica)[:4, 4:]).max(axis=1)
    np.testing.assert_allclose(study.metrics["ica_r"].abs(), expected, atol=1e-3)


@pytest.fixture
def moved_out_of_view(study, tmp_path):
    """A volume without its top slices, which the motion parameters show to be a movement."""
    bold = shutil.copy(study.input("_bold.nii.gz"), tmp_path / "bold.nii.gz")
    mask = study.input("brain_mask.nii.gz")

    def cut(values):
        top = np.flatnonzero(nib.load(mask).get_fdata().any(axis=(0, 1)))[-1]
        values[:, :, top - 3 :, 30] = 0
        return values

    rewrite_image(bold, cut)
    motion = np.zeros((60, 6))
    motion[30, 5] = 45
    np.savetxt(tmp_path / "mc.par", motion)

    def fit(folder, *flags):
        result = Study(tmp_path, tmp_path / folder)
        return result, invoke("fit", bold, result.out, *QUICK, "--mask", mask, *flags).stderr

    return fit, ("--confounds", tmp_path / "mc.par")


def test_added_motion_parameters_give_the_fit_of_a_fresh_run(moved_out_of_view):
    fit, confounds = moved_out_of_view
    assert fit("resumed")[0].record["DroppedVolumes"] == [30]
    resumed, said = fit("resumed", *confounds)
    assert "which volumes are left out" in said and resumed.record["DroppedVolumes"] == []
    assert resumed.record["FitId"] == fit("fresh", *confounds)[0].record["FitId"]


def test_a_reviewed_fit_stands_with_added_motion_parameters_and_says_why(moved_out_of_view):
    fit, confounds = moved_out_of_view
    accept(study := fit("reviewed")[0])
    assert "The stored fit stands" in fit("reviewed", *confounds)[1]
    assert study.record["DroppedVolumes"] == [30]
    assert {"Code": "fit_stands", "Stage": "fit"} in study.record["WarningKinds"]
    confounds[1].unlink()
    assert "fit stands" not in fit("reviewed")[1] + str(study.record["Warnings"])


@pytest.mark.parametrize(("count", "refits"), [("auto", True), (4, False)])
def test_the_number_of_searches_counts_where_restarts_use_it(study, tmp_path, count, refits):
    record = study.record
    record["Settings"] |= {"search": "restarts", "n_components": count}
    study.output("_decomposition.json").write_text(json.dumps(record))
    config = write(tmp_path / "more.yaml", "n_searches: 2")
    planned = invoke("run", study.data, study.out, "--config", config, "--dry-run").stdout
    assert ("fit, because n_searches changed" in planned.replace("the fit,", "")) == refits


def test_a_run_without_components_is_up_to_date(study):
    noise = np.random.default_rng(0).normal
    rewrite_image(study.input("_bold.nii.gz"), lambda values: noise(1000, 10, values.shape))
    study.run("--n-components", "auto")
    assert study.record["NumberOfComponents"] == 0
    assert "up to date" in invoke("denoise", study.out).stderr


def test_overwriting_keeps_a_copy_of_accepted_labels(study):
    accept(study)
    record = study.record
    study.run("--n-components", 3, "--overwrite")
    kept = pd.read_csv(study.output(f"{record['FitId']}_labels.tsv"), sep="\t")
    assert list(kept["decision"]) == ["confirmed"] * 4
    assert [n + 1 for n in kept.query("label == 'noise'").index] == record["NoiseComponents"]
