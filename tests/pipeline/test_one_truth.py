"""A run is one fit and one review, and a request that is refused changes neither."""

import json
import shutil

import pytest

from lca_pipeline import load_result
from lca_pipeline.derivatives.record import find_stored, read_record
from lca_pipeline.pipeline.alike import mixed_settings
from lca_pipeline.pipeline.current import current_record
from tests.pipeline.harness import contents, invoke


def apply(study, folder, rows):
    text = "".join(f"{number}\t{label}\n" for number, label in rows.items())
    (file := folder / "labels.tsv").write_text(f"component\tlabel\n{text}")
    invoke("denoise", study.out, "--labels", file)


@pytest.mark.parametrize("flags", [("--random-seed", 1), ("--n-components", 70, "--overwrite")])
def test_a_refused_request_changes_nothing(study, flags):
    study.flip_label(1)
    study.run()
    before = contents(study.out)
    study.run(*flags, code=1)
    assert contents(study.out) == before


def test_an_edit_in_the_table_counts_before_it_is_applied_and_outdates_the_series(study):
    study.run("--denoising-method", "nonaggr")
    study.flip_label(0)
    path, before = study.output("_decomposition.json"), contents(study.out)
    record, labels = current_record(path), list(study.metrics["label"])
    assert record.noise_components == tuple(n + 1 for n in range(4) if labels[n] == "noise")
    assert record.reviewed and not [name for name in record.files if "Denoised" in name]
    assert list(load_result(path).metrics_["label"]) == labels and contents(study.out) == before


def test_saving_the_table_unchanged_is_no_review(study):
    study.metrics.to_csv(study.output("_metrics.tsv"), sep=";", index=False, na_rep="n/a")
    study.run()
    assert study.record["ReviewedNoiseComponents"] is None


def test_a_confirmation_is_stored_and_needs_no_input(study, tmp_path):
    study.run("--denoising-method", "adaptive")
    series = study.output("Denoised_bold.nii.gz").read_bytes()
    shutil.rmtree(study.data)
    apply(study, tmp_path, {2: study.metrics["label"][1]})
    assert list(study.metrics["label_source"]) == ["auto", "confirmed", "auto", "auto"]
    assert study.record["ConfirmedComponents"] == [2]
    assert study.output("Denoised_bold.nii.gz").read_bytes() == series


@pytest.mark.parametrize(
    "lost", [["review.json"], ["metrics.tsv", "measures.npz", "decomposition.json"]]
)
def test_decisions_survive_the_loss_of_other_files(study, tmp_path, lost):
    other = {"noise": "signal", "signal": "noise"}[study.metrics["label"][0]]
    apply(study, tmp_path, {1: other, 3: study.metrics["label"][2]})
    before = json.loads(study.output("_review.json").read_text())
    for ending in lost:
        study.output(f"lca_{ending}").unlink()
    study.run()
    assert json.loads(study.output("_review.json").read_text()) == before
    assert study.metrics["label"][0] == other


def test_tr_auto_undoes_tr(study):
    study.run("--tr", 3)
    study.run()
    assert study.record["RepetitionTime"] == 3
    study.run("--tr", "auto")
    assert (study.record["RepetitionTime"], study.record["Settings"]["tr"]) == (2, None)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"settings": {"tr": 3}, "repetition_time": 3}, "--task-id blocks --tr auto`"),
        ({"settings": {"tr": 2}}, None),  # the others' sidecars say the same
        (
            {"settings": {"random_seed": 1}},
            "label 01 --task-id blocks --random-seed 0",
        ),
        ({"settings": {"labels": {"task_r": 0.1}}}, "FILE holds `labels: {task_r: 0.3}`"),
        ({"settings": {"labels": {"task_r": 0.1}}, "reviewed_noise_components": ()}, None),
        ({"settings": {"fdr": 0.01}}, None),
    ],
)
def test_only_settings_that_change_the_result_count_as_mixed(original, changes, remedy):
    (path,) = find_stored(original[0].out)
    usual = read_record(path)
    odd = usual.model_copy(update=changes | {"settings": usual.settings | changes["settings"]})
    found = mixed_settings({path: odd, path.with_name("other"): usual})
    assert [remedy in str(each) for each in found] == ([True] if remedy else [])
