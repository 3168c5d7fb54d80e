"""Exporting again: what is redone, what is taken out, and what is never touched."""

import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

from lca_pipeline.export.command import exported_participants, jobs_of, target_for
from lca_pipeline.export.run import export_run
from lca_pipeline.export.scope import find_scope
from lca_pipeline.io.bids.selection import Selection
from tests.export.layout import FULL, MNI, OTHER, PREPROC, func, load, save, series_in
from tests.export.test_dataset import sidecar
from tests.fmri.denoising.test_regression import least_squares
from tests.pipeline.harness import COMMAND, contents, invoke, rewrite_image

ONE = ("--participant-label", "02")
CIFTI = "space-fsLR_den-91k_bold.dtseries.nii"


def result(project, ending, run=OTHER):
    return func(project.out, run, f"{MNI}_desc-lca_{ending}")


def flip_label(project):
    """Returns the noise components as they are afterwards."""
    table = pd.read_csv(result(project, "metrics.tsv"), sep="\t")
    table.loc[0, "label"] = {"noise": "signal", "signal": "noise"}[table["label"][0]]
    table.to_csv(result(project, "metrics.tsv"), sep="\t", index=False, na_rep="n/a")
    return (np.flatnonzero(table["label"] == "noise") + 1).tolist()


def stamps(folder):
    return {p: p.lstat().st_mtime_ns for p in folder.rglob("*") if not p.is_dir()}


def seems_exported(project, method=None):
    return "02" in exported_participants(target_for(project.out, project.dest, method), Selection())


def test_a_second_export_writes_nothing(project):
    before = stamps(project.raw)
    assert "3 runs: 3 up to date" in project.export().output
    assert stamps(project.raw) == before
    assert seems_exported(project) and not seems_exported(project, "aggr")


def test_it_follows_edited_labels_whether_or_not_they_were_applied(project):
    noise, results = flip_label(project), contents(project.out)
    assert not seems_exported(project)
    said = project.export().output
    assert "because the labels changed" in said and "1 denoised by adaptive, 2 up to date" in said
    assert contents(project.out) == results
    series = func(project.dest, OTHER, PREPROC)
    assert (sidecar(series)["NoiseComponents"], sidecar(series)["EditedComponents"]) == (noise, [1])
    invoke("denoise", project.out, *ONE, "--denoising-method", "adaptive")
    assert series.read_bytes() == next(project.out.rglob("*Denoised_bold.nii.gz")).read_bytes()
    assert "1 up to date" in project.export(*ONE).output


@pytest.mark.system
def test_another_method_is_for_every_run_and_then_stays(project):
    before = contents(project.dest)
    said = project.export(*ONE, "--denoising-method", "aggr", code=2).output
    assert "2 other runs denoised by adaptive" in said and contents(project.dest) == before
    project.export("--denoising-method", "aggr")
    assert "3 up to date" in project.export().output and not (project.dest / ".set-aside").exists()
    series = func(project.dest, OTHER, PREPROC)
    mixing = pd.read_csv(result(project, "mixing.tsv"), sep="\t").to_numpy()
    noise = np.isin(range(1, 5), sidecar(series)["NoiseComponents"])
    expected = least_squares(mixing, load(func(project.prep, OTHER, PREPROC)), noise, "aggr")
    np.testing.assert_allclose(load(series), expected, atol=2e-3)


def test_runs_with_different_settings_are_refused_unless_selected_apart(project):
    invoke("run", project.raw, project.out, *ONE, "--tr", 2.5)
    before = stamps(project.raw)
    said = " ".join(project.export(code=1).output.split())
    assert "differ in tr" in said and OTHER in said and "--tr auto" in said
    assert stamps(project.raw) == before
    project.export(*ONE)
    assert sidecar(func(project.dest, OTHER, PREPROC))["RepetitionTime"] == 2.5


def test_a_refused_refit_of_a_reviewed_run_costs_the_export_nothing(project):
    invoke("denoise", project.out, *ONE, "--labels", result(project, "metrics.tsv"))
    project.run(*ONE, "--random-seed", 1, code=1)
    assert "3 up to date" in project.export().output


@pytest.mark.system
def test_a_series_that_cannot_be_cleaned_is_left_out_alone(project):
    short = func(project.prep, OTHER, "space-T1w_desc-preproc_bold.nii.gz")
    whole = short.read_bytes()
    rewrite_image(short, lambda values: values[..., 1:])
    for _ in range(2):
        said = project.export(*ONE, code=1).output
        assert f"{short.name} is left out. It has 59 volumes" in said
        assert [p.name for p in project.dest.glob("sub-02/*/*/*_bold.*") if "T1w" in p.name] == []
        assert func(project.dest, OTHER, PREPROC).exists()
    short.write_bytes(whole)
    project.export(*ONE)
    assert series_in(project.dest) == series_in(project.prep)


def test_nothing_that_may_be_uncleaned_is_copied(project):
    image = np.random.default_rng(0).normal(100, size=(4, 4, 4, 60))
    endings = ["part-phase_desc-preproc_bold.nii.gz", "bold.nii.gz", "bold_smoothed.nii.gz"]
    hidden = [func(project.prep, OTHER, ending) for ending in endings]
    hidden += [project.prep / top / f"{OTHER}_bold.nii.gz" for top in ("work", "sourcedata/raw")]
    hidden += [project.prep / "derivatives/xcpd" / PREPROC, project.prep / "sub-02/tmp/f.nii"]
    hidden += [project.prep / "sourcedata/freesurfer/sub-02/bold/001/f.nii.gz"]
    for path in hidden:
        save(path, image)
    for ending in ("atlas-AAL_timeseries.tsv", "acq-lost_desc-confounds_timeseries.tsv"):
        hidden.append(func(project.prep, OTHER, ending))
        hidden[-1].write_text("a\tb\n")
    (project.prep / "sub-02" / "again").symlink_to(project.prep / "sub-02")
    save(mean := func(project.prep, OTHER, "desc-mean_bold.nii.gz"), image[..., 0])
    save(func(project.prep, OTHER, "echo-2_desc-preproc_bold.nii.gz"), image)
    said = project.export(*ONE, "--copy").output
    for path in hidden:
        assert not (project.dest / path.relative_to(project.prep)).exists()
        assert path.name in said or "sub-02" not in path.parts
    assert (project.dest / mean.relative_to(project.prep)).read_bytes() == mean.read_bytes()
    assert "FitId" in sidecar(func(project.dest, OTHER, "echo-2_desc-preproc_bold.nii.gz"))


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_the_input_under_a_series_name_is_replaced_and_not_written_through(project, link):
    before, exported = contents(project.prep), contents(project.dest)
    for ending in (PREPROC, "desc-confounds_timeseries.tsv"):
        func(project.dest, OTHER, ending).unlink()
        link(func(project.prep, OTHER, ending), func(project.dest, OTHER, ending))
    assert "has changed" in project.export(*ONE).output
    assert (contents(project.prep), contents(project.dest)) == (before, exported)


def test_a_linked_folder_is_refused_and_the_input_stays_whole(project):
    before = contents(project.prep)
    shutil.rmtree(project.dest / "sub-02")
    (project.dest / "sub-02").symlink_to(project.prep / "sub-02")
    assert "is a link to a folder" in project.export(code=1).output
    assert contents(project.prep) == before


def test_changed_events_are_copied_and_refused_until_the_run_is_labelled_again(project):
    func(project.raw, OTHER, "events.tsv").write_text("onset\tduration\n1\t2\n")
    assert "The events changed after the labels" in project.export(code=1).output
    project.run()
    assert "1 denoised" in project.export().output
    assert func(project.dest, OTHER, "events.tsv").read_text() == "onset\tduration\n1\t2\n"


def test_what_a_user_added_to_the_description_is_kept(project):
    described = project.dest / "dataset_description.json"
    described.write_text(json.dumps(json.loads(described.read_text()) | {"Authors": ["Me"]}))
    project.export(*ONE, "--copy")
    assert json.loads(described.read_text())["Authors"] == ["Me"]


def test_labels_that_were_saved_in_fsleyes_but_not_applied_are_refused(project):
    invoke("denoise", project.out, *ONE, "--melodic")
    (labels,) = project.out.rglob("labels.txt")
    labels.write_text(labels.read_text().replace("Signal, False", "Movement, True", 1))
    assert "saved in FSLeyes, but not applied" in project.export(*ONE, code=1).output


def test_run_with_export_gives_the_files_of_run_and_then_export(project, exported):
    expected = contents(project.dest)
    for folder in (project.out, project.dest):
        shutil.rmtree(folder)
    said = project.run("--export", project.dest).output
    assert f"Export: {project.dest}" in said.splitlines()[-2] and "Next:" in said.splitlines()[-1]
    assert said.index(f"{FULL}: denoising") < said.index(f"{OTHER}_{MNI}: loading")
    assert contents(project.dest) == expected
    assert contents(project.out).keys() == contents(exported.out).keys()
    before = stamps(project.raw)
    project.run("--export", project.dest)
    assert "3 up to date" in project.export().output and stamps(project.raw) == before


@pytest.mark.system
def test_run_with_export_exports_nothing_of_a_mixed_study(project):
    invoke("run", project.raw, project.out, *ONE, "--tr", 2.5)
    shutil.rmtree(project.out / "sub-01" / "ses-2")
    shutil.rmtree(project.dest)
    assert "differ in tr" in project.run("--export", project.dest, code=1).output
    assert not series_in(project.dest)


def test_a_folder_that_holds_something_else_or_overlaps_an_input_is_refused(project, tmp_path):
    (tmp_path / "used").mkdir()
    (tmp_path / "used" / "thesis.txt").write_text("")
    (tmp_path / "alias").symlink_to(project.prep)
    before = stamps(tmp_path)
    inside = [project.prep / "new", project.out / "new", project.raw / "sub-01" / "new"]
    given = [project.prep, project.out, project.raw, tmp_path, tmp_path / "alias" / "new"]
    for dest in (tmp_path / "used", *inside, *given):
        assert "Choose a new folder" in invoke("export", project.out, dest, code=2).output
    assert stamps(tmp_path) == before


@pytest.mark.system
def test_the_export_of_other_fits_is_refused_but_the_output_folder_may_move(project, tmp_path):
    invoke("export", project.out.rename(tmp_path / "moved"), project.dest)
    project.run(*ONE, "--n-components", 3)
    assert "the export of another output folder" in project.export(*ONE, code=2).output


@pytest.mark.system
def test_a_moved_input_empties_nothing_and_is_found_with_bids_dir(project, tmp_path):
    moved = project.prep.rename(tmp_path / "moved")
    assert "--bids-dir" in project.export(code=1).output
    shutil.rmtree(project.out / "sub-02")
    assert "--bids-dir" in project.export(*ONE, code=1).output
    assert "--bids-dir" in project.export("--bids-dir", project.raw, code=1).output
    assert "2 up to date" in project.export("--bids-dir", moved, code=1).output
    assert "2 up to date" in project.export("--participant-label", "01").output
    assert all(path.exists() for path in project.dest.rglob("*"))
    assert func(project.dest, FULL, "events.tsv").exists()


@pytest.mark.parametrize("flag", ["--participant-label", "--task-id", "--space"])
def test_a_misspelt_label_changes_nothing(project, flag):
    before = stamps(project.dest)
    assert "Choose from" in project.export(flag, "nothing", code=1).output
    assert stamps(project.dest) == before


@pytest.mark.system
def test_a_series_with_a_fit_of_its_own_is_cleaned_by_it_unless_a_space_is_chosen(project):
    project.run(*ONE, "--space", "T1w", "--n-components", 3)
    names = [func(project.dest, OTHER, e) for e in (PREPROC, "space-T1w_desc-preproc_bold.nii.gz")]
    for flags, counts in (((), [4, 3]), (("--space", "T1w"), [3, 3])):
        assert "because the fit changed" in project.export(*ONE, *flags).output
        assert [sidecar(name)["NumberOfComponents"] for name in names] == counts


@pytest.mark.system
def test_jobs_at_once_give_the_export_of_one_job(project, exported):
    shutil.rmtree(project.dest)
    words = [*COMMAND, "export", project.out, project.dest, "--participant-label"]
    jobs = [subprocess.Popen([*words, label]) for label in ("01", "02", "01", "02")]
    assert [job.wait() for job in jobs] == [0] * 4
    visible = [
        {name: digest for name, digest in contents(root).items() if name.startswith(("s", "l"))}
        for root in (project.dest, exported.dest)
    ]
    assert visible[0] == visible[1]


@pytest.mark.system
@pytest.mark.parametrize("attempt", range(3))
def test_two_exports_at_once_do_not_mix_methods(project, attempt):
    shutil.rmtree(project.dest)
    words = [*COMMAND, "export", project.out, project.dest, "--participant-label"]
    asked = {"01": "aggr", "02": "nonaggr"}
    jobs = [subprocess.Popen([*words, who, "--denoising-method", asked[who]]) for who in asked]
    assert sorted(job.wait() == 0 for job in jobs) == [False, True]
    (method,) = {
        sidecar(project.dest / name)["DenoisingMethod"] for name in series_in(project.dest)
    }
    assert sidecar(project.dest / "dataset_description.json")["Export"]["DenoisingMethod"] == method


def test_a_job_whose_method_was_changed_meanwhile_writes_nothing(project):
    target = target_for(project.out, project.dest)
    (job,) = jobs_of(find_scope(target, Selection(["02"])), target)
    shutil.rmtree(project.dest)
    project.export(*ONE, "--denoising-method", "aggr")
    before = contents(project.dest)
    assert export_run(job, 1).is_failure and contents(project.dest) == before


@pytest.mark.system
@pytest.mark.parametrize("sign", [".*partial*.nii.gz", ".*partial*.gii", "sub-*confounds*"])
def test_a_kill_leaves_only_whole_cleaned_series_and_the_next_call_finishes(project, sign):
    whole = contents(project.dest)
    shutil.rmtree(project.dest)
    words = [*COMMAND, "export", project.out, project.dest, "--nprocs", "1"]
    job = subprocess.Popen(words, start_new_session=True)
    while not any(func(project.dest, FULL, "").parent.glob(sign)):
        assert job.poll() is None
        time.sleep(0.001)
    os.killpg(job.pid, signal.SIGKILL)
    job.wait()
    left = contents(project.dest)
    for name in series_in(project.dest):
        assert left[str(name)] == whole[str(name)]
        assert any((project.dest / name).parent.glob("*_desc-confounds_timeseries.tsv"))
    project.export()
    assert contents(project.dest) == whole
