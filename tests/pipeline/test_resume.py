"""The same command again, after each kind of change."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.pipeline.harness import QUICK, contents, rewrite_image


def fit_file(study):
    """A rewritten file is another inode, whatever it holds."""
    return study.output("lca_components.nii.gz").stat().st_ino


def damage(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)


def change_table(path, change):
    change(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False)


def set_tr(study, seconds):
    study.input("_bold.json").write_text(json.dumps({"RepetitionTime": seconds}))


def flag_first_volume(study):
    flag = lambda table: table.assign(non_steady_state_outlier00=1 * (table.index == 0))  # noqa: E731
    change_table(study.input("_timeseries.tsv"), flag)


def test_a_finished_run_is_skipped_without_any_numerical_import(original):
    study = original[0]
    before = contents(study.out), fit_file(study)
    script = (
        "import sys; from lca_pipeline.cli.main import main\n"
        "main(standalone_mode=False); print(*sys.modules)"
    )
    line = [sys.executable, "-c", script, study.data, study.out, *QUICK]
    printed = subprocess.check_output(line, text=True)
    assert "1 skipped" in printed and not {"numpy", "pandas", "nibabel"} & set(printed.split())
    assert (contents(study.out), fit_file(study)) == before


def test_a_moved_study_and_settings_without_effect_cause_no_work(study):
    assert "1 skipped" in study.run("--nprocs", 1, "--participant-label", "01").stdout


@pytest.mark.parametrize(
    ("change", "flags", "reason"),
    [
        (None, ["--random-seed", 1], "random_seed changed from 0 to 1"),
        (None, ["--smoothing-fwhm", 10], "smoothing_fwhm changed from none to 10"),
        (None, ["--overwrite"], "--overwrite"),
        (lambda s: rewrite_image(s.input("_bold.nii.gz"), lambda d: d + 1), [], "series changed"),
        (lambda s: s.input("brain_mask.nii.gz").unlink(), [], "mask changed"),
        (flag_first_volume, [], "flag other dummy volumes"),
        (lambda s: damage(s.output("lca_components.nii.gz")), [], "components.nii.gz is damaged"),
        (lambda s: s.output("_fit.npz").unlink(), [], "fit.npz is missing"),
        (lambda s: s.output("_decomposition.json").write_text("{"), [], "json is damaged"),
    ],
)
def test_a_new_fit_is_made_and_explained(study, change, flags, reason):
    if change:
        change(study)
    result = study.run(*flags)
    assert "fitting again" in result.stderr and reason in result.stderr
    assert "1 fitted" in result.stdout
    assert "1 skipped" in study.run(*(flag for flag in flags if flag != "--overwrite")).stdout


@pytest.mark.parametrize(
    ("change", "flags", "changed"),
    [
        (None, ["--threshold", 3], "Thresholded_components.nii.gz"),
        (None, ["--denoising-method", "aggr"], "aggrDenoised_bold.nii.gz"),
        (None, ["--melodic"], "melodic_mix"),
        (lambda s: change_table(s.input("_events.tsv"), lambda t: t[1:]), [], "_metrics.tsv"),
        (lambda s: change_table(s.input("_timeseries.tsv"), lambda t: t[::-1]), [], "_metrics.tsv"),
        (lambda s: set_tr(s, 1.9), [], "_design.tsv"),
        (lambda s: s.flip_label(0), [], "lca_timeseries.tsv"),
    ],
)
def test_only_what_follows_the_fit_is_redone(study, change, flags, changed):
    before, inode = contents(study.out), fit_file(study)
    if change:
        change(study)
    assert "1 updated without a new fit" in study.run(*flags).stdout
    differing = [name for name, digest in contents(study.out).items() if before.get(name) != digest]
    assert any(name.endswith(changed) for name in differing) and "sub-01.html" in differing
    assert fit_file(study) == inode
    assert "1 skipped" in study.run(*flags).stdout


def test_an_update_gives_the_files_of_a_fresh_run(study):
    flags = ("--threshold", 3, "--denoising-method", "nonaggr", "orthaggr", "--melodic")
    study.run(*flags)
    updated = contents(study.out)
    study.run(*flags, "--overwrite")
    assert contents(study.out) == updated


def test_deleted_tables_and_reports_come_back_as_they_were(study):
    study.run("--overwrite")
    before = contents(study.out)
    for ending in ("_mixing.tsv", "_metrics.tsv", "_measures.npz", ".html"):
        study.output(ending).unlink()
        assert "fitted" not in study.run().stdout
        assert contents(study.out) == before


def test_a_new_tr_calls_for_a_new_fit_when_it_entered_the_filter(study):
    study.run("--high-pass", 0.01)
    set_tr(study, 1.0)
    assert "repetition time changed" in study.run("--high-pass", 0.01).stderr


def test_denoised_series_never_go_stale(study):
    study.run("--denoising-method", "aggr")
    first = study.output("Denoised_bold.nii.gz").read_bytes()
    assert "1 skipped" in study.run().stdout
    study.flip_label(0)
    study.run()
    assert study.output("Denoised_bold.nii.gz").read_bytes() != first
    study.run("--overwrite")
    assert not list(study.out.rglob("*Denoised*"))


def test_a_new_fit_removes_stale_series_without_the_record_and_spares_a_persons_files(study):
    study.run("--denoising-method", "aggr", "--melodic")
    (study.output(".ica") / "mine.txt").write_text("[1]")
    study.output("_decomposition.json").unlink()
    study.run("--n-components", 3)
    assert not list(study.out.rglob("*Denoised*")) and study.output("mine.txt")
    assert len(study.output("melodic_mix").read_text().split("\n")[0].split()) == 3


def test_a_new_fit_never_discards_edited_labels(study):
    label, fit_id = study.flip_label(1), study.record["FitId"]
    assert "edited label" in study.run("--random-seed", 1, code=1).stderr
    assert study.metrics["label"][1] == label and study.record["FitId"] == fit_id

    assert "are kept in" in study.run("--n-components", 3, "--overwrite").stderr
    kept = pd.read_csv(study.output(f"{fit_id}_labels.tsv"), sep="\t")
    edited = kept.query("decision == 'edited'")
    assert edited[["component", "label"]].to_numpy().tolist() == [["lca_002", label]]
    assert study.record["EditedComponents"] == []


@pytest.mark.parametrize("lost", ["lca_components.nii.gz", "_decomposition.json", "_metrics.tsv"])
def test_edited_labels_outlive_a_repair(study, lost):
    label = study.flip_label(1)
    study.run()
    study.output(lost).unlink()
    study.run()
    assert study.metrics["label"][1] == label != study.metrics["auto_label"][1]


def test_comparing_with_ica_later_keeps_the_edits_and_the_comparison_stays(study):
    label = study.flip_label(1)
    study.run("--compare-ica")
    assert "1 skipped" in study.run().stdout
    assert study.metrics["label"][1] == label and "ica_r" in study.metrics


def test_a_mistyped_label_fails_and_is_left_for_its_author(study):
    change_table(study.output("_metrics.tsv"), lambda table: table.assign(label="nosie"))
    assert "nosie" in study.run(code=1).stderr
    assert set(study.metrics["label"]) == {"nosie"}
