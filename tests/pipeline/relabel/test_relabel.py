import os
import shutil

import pytest

from lca_pipeline.io.bids.selection import Selection
from lca_pipeline.pipeline.relabel.stored_runs import select_runs
from tests.pipeline.harness import contents, invoke, rewrite_image

NONAGGR = ("--denoising-method", "nonaggr")


def download(path, fit_id, label="noise"):
    path.write_text(f"component\tlabel\tfit_id\nlca_001\t{label}\t{fit_id}\n")
    return path


def test_an_edit_reaches_every_output_but_the_fit_and_can_be_undone(study):
    # The record notes for good that a person applied the labels, so start from that state.
    invoke("denoise", study.out, *NONAGGR, "--labels", study.output("_metrics.tsv"))
    before, automatic = contents(study.out), study.metrics["label"][0]
    assert "up to date" in invoke("denoise", study.out).output

    label = study.flip_label(0)
    invoke("denoise", study.out)
    changed = {name for name, digest in contents(study.out).items() if digest != before[name]}
    for ending in ("Denoised_bold.nii.gz", "lca_timeseries.tsv", "sub-01.html"):
        assert any(name.endswith(ending) for name in changed)
    assert not any("_components" in name or "_mixing" in name for name in changed)
    row = study.metrics.iloc[0]
    assert (row["label"], row["auto_label"], row["label_source"]) == (label, automatic, "edited")

    study.flip_label(0)
    invoke("denoise", study.out)
    assert contents(study.out) == before


def test_new_rules_change_automatic_labels_and_leave_edits(study, tmp_path):
    row = int((study.metrics["label"] == "noise").argmax())
    study.flip_label(row)
    (config := tmp_path / "rules.yaml").write_text("labels: {drift_r: 0, protect_task: false}")
    invoke("denoise", study.out, "--config", config)
    assert set(study.metrics["auto_label"]) == {"noise"}
    assert list(study.metrics.query("label == 'signal'").index) == [row]
    assert study.record["Settings"]["n_components"] == 4


@pytest.mark.parametrize("in_place", [False, True])
def test_labels_of_another_fit_are_refused(study, tmp_path, in_place):
    flags = () if in_place else ("--labels", download(tmp_path / "old.tsv", "f0123"))
    if in_place:
        study.flip_label(0)
        table = study.output("_metrics.tsv")
        table.write_text(table.read_text().replace(study.record["FitId"], "f0123"))
    before = contents(study.out)
    assert "are of fit f0123" in invoke("denoise", study.out, *flags, code=1).output
    assert contents(study.out) == before


def test_a_label_file_finds_its_run_or_asks_which(study, tmp_path):
    func = study.output("_metrics.tsv").parent
    stem = study.output("_metrics.tsv").name.split("_desc")[0]
    for path in list(func.iterdir()):
        shutil.copy(path, path.with_name(path.name.replace("task-blocks", "task-other")))
    (labels := tmp_path / "mine.txt").write_text("[1]")
    assert "which of 2 runs" in invoke("denoise", study.out, "--labels", labels, code=2).output
    assert "Choose from: blocks, other" in invoke("denoise", study.out, "-t", "x", code=1).output

    def other_run():
        return {name: digest for name, digest in contents(func).items() if "task-other" in name}

    before = other_run()
    assert any(name.endswith("_metrics.tsv") for name in before)
    result = invoke("denoise", study.out, "--labels", labels, "-t", "blocks")
    assert f"{stem}: 1 of 4 components are noise" in result.output
    labels.write_text(f"C:\\out\\{stem}_desc-lca.ica\n[1, 2, 3]")
    assert f"{stem}: 3 of 4" in invoke("denoise", study.out, "--labels", labels).output
    assert other_run() == before

    labels.write_text("sub-09_task-blocks_desc-lca.ica\n[1]")
    result = invoke("denoise", study.out, "--labels", labels, "-t", "blocks", code=1)
    assert "are of sub-09_task-blocks" in result.output


def test_a_space_is_named_as_for_run(study):
    func = study.output("_metrics.tsv").parent
    for path in list(func.iterdir()):
        shutil.copy(path, path.with_name(path.name.replace("_desc-", "_res-2_desc-")))
    space = "MNI152NLin2009cAsym"
    (chosen,) = select_runs(study.out, Selection(space=f"{space}:res-02"))
    assert "_res-2_" in chosen.name
    assert len(select_runs(study.out, Selection(space=space))) == 2
    assert "_res-2: " in invoke("denoise", study.out, "--space", f"{space}:res-2").output
    refusal = invoke("denoise", study.out, "--space", f"{space}:res-1", code=1).output
    assert f"Choose from: {space}, {space}:res-2" in " ".join(refusal.split())


def test_a_moved_input_is_asked_for_and_checked(study, tmp_path):
    first = shutil.copytree(study.data, tmp_path / "first")
    invoke("denoise", study.out, "--bids-dir", first, *NONAGGR)
    denoised = study.output("Denoised_bold.nii.gz").read_bytes()
    study.data = tmp_path / "raw" / "derivatives" / "fmriprep"
    study.data.parent.mkdir(parents=True)
    first.rename(study.data)
    study.flip_label(0)
    before = contents(study.out)
    assert "--bids-dir" in invoke("denoise", study.out, code=1).output
    assert contents(study.out) == before

    invoke("denoise", study.out, "--bids-dir", tmp_path / "raw")
    assert study.output("Denoised_bold.nii.gz").read_bytes() != denoised
    study.flip_label(0)
    bold = shutil.copy(study.input("_bold.nii.gz"), tmp_path / "renamed.nii.gz")
    invoke("denoise", study.out, "--bold", bold)
    assert study.output("Denoised_bold.nii.gz").read_bytes() == denoised

    study.flip_label(0)
    rewrite_image(bold, lambda values: values[..., ::-1])
    assert "not the file that was fitted" in invoke("denoise", study.out, code=1).output


def test_relabelling_alone_needs_no_input(study, tmp_path):
    labels = download(tmp_path / "labels.tsv", study.record["FitId"], "NOISE")
    (empty := tmp_path / "empty").mkdir()
    invoke("denoise", study.out, "--labels", labels, "--bids-dir", empty, "--melodic")
    assert 1 in study.record["NoiseComponents"]
    assert "no finished run" in invoke("denoise", empty, code=1).output


def test_a_list_of_numbers_older_than_the_fit_is_refused_until_it_is_saved_again(study, tmp_path):
    (labels := tmp_path / "noise.txt").write_text("[1]")
    os.utime(labels, (0, 0))
    before = contents(study.out)
    assert "older than the fit" in invoke("denoise", study.out, "--labels", labels, code=1).stderr
    assert contents(study.out) == before
    labels.touch()
    invoke("denoise", study.out, "--labels", labels)
    assert study.record["NoiseComponents"] == [1]
