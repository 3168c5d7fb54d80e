"""What a first export of fMRIPrep's full layout holds, and what other tools make of it."""

import json
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from bids.variables import load_variables
from nilearn.glm.first_level import FirstLevelModel, first_level_from_bids
from nilearn.interfaces.fmriprep import load_confounds_strategy

from lca_pipeline.export.destination import Target, describe_export, was_made_from
from lca_pipeline.io.bids.dataset import Dataset
from tests.export import layout
from tests.export.layout import (
    BRIGHT,
    DARK,
    FLAGGED,
    FULL,
    MNI,
    OTHER,
    PREPROC,
    SPACE,
    func,
    load,
    series_in,
    write_json,
)
from tests.pipeline.harness import QUICK, contents, invoke
from tests.pipeline.test_format import validation_errors

MANUAL = (Path(__file__).parents[2] / "docs/guide/handover.md").read_text()
DROPPED = [FLAGGED, BRIGHT, DARK]
pytestmark = pytest.mark.filterwarnings("ignore:.*[Mm]ask")  # nilearn remarks on any mask_img


def sidecar(path):
    return json.loads(path.with_name(f"{path.name.partition('.')[0]}.json").read_text())


def test_every_series_is_the_one_that_denoise_writes(project):
    everywhere = ("--denoising-method", "adaptive", "--denoise-all-spaces", "--session-label", 1)
    invoke("denoise", project.out, "--participant-label", "01", *everywhere)
    names = series_in(project.prep)
    assert len(names) == 10 and series_in(project.dest) == names
    compared = 0
    for name in names:
        assert not (project.dest / name).is_symlink()
        assert not np.allclose(load(project.dest / name), load(project.prep / name), atol=0.5)
        stem, ending = re.fullmatch(r"(.*?)(?:_desc-preproc)?_(bold\..*)", str(name)).groups()
        if (denoised := project.out / f"{stem}_desc-adaptiveDenoised_{ending}").exists():
            assert denoised.read_bytes() == (project.dest / name).read_bytes()
            for key in ("DegreesOfFreedomRemoved", "NoiseComponents", "FitId", "DroppedVolumes"):
                assert sidecar(denoised)[key] == sidecar(project.dest / name)[key]
            compared += 1
    assert compared == 5


def test_a_dropped_volume_is_filled_from_its_neighbours(exported):
    for name in (name for name in series_in(exported.dest) if FULL in name.name):
        series = load(exported.dest / name)
        np.testing.assert_array_equal(series[[FLAGGED, BRIGHT]], series[[2, 2]])
        np.testing.assert_allclose(series[DARK], series[[DARK - 1, DARK + 1]].mean(0), rtol=1e-5)


def test_every_other_file_is_a_copy_that_can_be_edited(project):
    before, written = contents(project.prep), re.compile(r"_bold\.|desc-confounds|^dataset_desc")
    wanted = {name: digest for name, digest in before.items() if not name.startswith((".", "sour"))}
    ours = contents(project.dest)
    assert all((ours[name] == wanted[name]) != bool(written.search(name)) for name in wanted)
    assert not any(path.is_symlink() for path in project.dest.rglob("*"))
    events = func(project.dest, FULL, "events.tsv")
    assert events.read_bytes() == func(project.raw, FULL, "events.tsv").read_bytes()
    assert "The pictures" in func(project.dest, FULL, "events.json").read_text()
    shutil.rmtree(project.dest)
    project.export("--participant-label", "02")
    edited = [func(project.dest, OTHER, e) for e in ("events.tsv", f"{MNI}_desc-brain_mask.nii.gz")]
    for path in edited:
        path.write_text("mine")
    assert (
        "events.tsv was changed, and is kept" in project.export("--participant-label", "02").output
    )
    assert [path.read_text() for path in edited] == ["mine"] * 2
    assert (
        contents(project.prep) == before
        and "onset" in func(project.raw, OTHER, "events.tsv").read_text()
    )


def test_it_holds_only_what_belongs_to_the_selected_participants(project, tmp_path):
    theirs = ["code/subjects.txt", "phenotype/iq.tsv", "sourcedata/freesurfer/bert/mri/T1.mgz"]
    theirs += ["sub-02/log/run/fmriprep.toml", "task-blocks_bold.json.bak"]
    endings = ("bold.npy", "bold.txt", f"{PREPROC}.bak", "desc-confounds_timeseries.tsv~")
    for name in (*theirs, *(func("", OTHER, ending) for ending in endings)):
        write_json(project.prep / name, "secret")
    (project.prep / "participants.tsv").write_text("participant_id\tage\nsub-01\t31\nsub-02\t47\n")
    dest = tmp_path / "shared"
    invoke("export", project.out, dest, "--copy", "--participant-label", "02", "--nprocs", 1)
    assert (dest / "participants.tsv").read_text() == "participant_id\tage\nsub-02\t47\n"
    assert [path.name for path in dest.glob("sourcedata/freesurfer/*")] == ["sub-02"]
    for name in contents(dest):
        content = name.encode() + (dest / name).read_bytes()
        assert not any(word.encode() in content for word in ("secret", "sub-01", str(tmp_path)))
    invoke("export", project.out, dest, "--no-copy", "--participant-label", "02", "--nprocs", 1)
    assert not (dest / "sourcedata").exists() and not (dest / ".set-aside").exists()


def test_an_export_in_another_tree_names_no_path_and_still_knows_its_results(tmp_path):
    results, dataset = (
        Path("/projects/lab/out"),
        Dataset({"preprocessed": Path("/projects/lab/in")}),
    )
    describe_export(Target(tmp_path, results, "adaptive", False), dataset)
    assert "projects" not in (tmp_path / "dataset_description.json").read_text()
    assert was_made_from(tmp_path, results) and not was_made_from(tmp_path, Path("/other/out"))


def test_a_runs_concerns_are_in_its_sidecar_and_the_summary(project):
    table = pd.read_csv(
        path := func(project.prep, OTHER, "desc-confounds_timeseries.tsv"), sep="\t"
    )
    table.assign(trans_x=np.arange(60) % 2 * 2.0).to_csv(path, sep="\t", index=False, na_rep="n/a")
    project.run("--participant-label", "02")
    assert (
        f"Too much head motion (1 run): {OTHER}"
        in project.export("--participant-label", "02").output
    )
    assert "mm" in sidecar(func(project.dest, OTHER, PREPROC))["Concerns"]["motion"]
    assert "motion" not in sidecar(func(project.dest, FULL, PREPROC))["Concerns"]


def test_the_description_and_the_sidecars_say_who_cleaned_what(exported):
    described = json.loads((exported.dest / "dataset_description.json").read_text())
    assert [maker["Name"] for maker in described["GeneratedBy"]] == ["lca-fmri-export", "fMRIPrep"]
    assert described["License"] == "CC0"
    for name in series_in(exported.dest):
        fields = sidecar(exported.dest / name)
        series, record = (
            Path(
                exported.dest, described["DatasetLinks"][uri.split(":")[1]], uri.split(":")[2]
            ).resolve()
            for uri in fields["Sources"]
        )
        assert series == exported.prep / name
        assert fields["NoiseComponents"] == json.loads(record.read_text())["NoiseComponents"] != []
        assert (fields["DenoisingMethod"], fields["RepetitionTime"]) == ("adaptive", 2)
        assert fields["CleanedBy"].startswith("lca-fmri") and fields["StartTime"] == layout.START
    assert sidecar(func(exported.dest, FULL, PREPROC))["Resolution"] == "9 mm"


@pytest.mark.parametrize("preset", ["simple", "scrubbing", "compcor", "ica_aroma"])
def test_nilearns_presets_work_and_censor_the_dropped_volumes(exported, preset):
    hemispheres = [f"hemi-{side}_space-fsnative_bold.func.gii" for side in "LR"]
    kinds = [[PREPROC], ["space-fsLR_den-91k_bold.dtseries.nii"], hemispheres]
    if preset == "ica_aroma":
        kinds = [["space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz"]]
    for endings in kinds:
        (before, _), (after, kept) = (
            load_confounds_strategy([str(func(root, FULL, each)) for each in endings], preset)
            for root in (exported.prep, exported.dest)
        )
        assert list(after) == list(before) and np.isfinite(after.to_numpy()).all()
        censored = set(range(60)) - set(kept)
        assert censored >= set(DROPPED) and (preset == "scrubbing" or len(censored) == 3)


def test_xcpd_would_cut_only_the_leading_volumes(exported):
    """Its `--dummy-scans auto` cuts up to the last volume that such a column flags."""
    table = pd.read_csv(func(exported.dest, FULL, "desc-confounds_timeseries.tsv"), sep="\t")
    flagged = table.filter(regex="^non_steady_state_outlier").any(axis=1)
    assert np.flatnonzero(flagged).tolist() == [FLAGGED, BRIGHT]


def test_first_level_from_bids_works_as_it_does_on_fmripreps_output(exported):
    for folder in ("fmriprep", "cleaned"):
        models, series, events, confounds = first_level_from_bids(
            exported.raw,
            "blocks",
            SPACE,
            derivatives_folder=f"derivatives/{folder}",
            confounds_strategy=("wm_csf", "global_signal"),
        )
        assert [len(runs) for runs in series] == [2, 1] and folder in series[1][0]
        assert (models[0].t_r, models[0].slice_time_ref) == (2, 0.5)
    model = models[1].fit(series[1], events[1], confounds[1])
    assert model.compute_contrast("faces").get_fdata().max() > 5


def test_the_manuals_recipe_works_on_a_moved_export_whose_inputs_are_gone(project, monkeypatch):
    invoke("denoise", project.out, "--participant-label", "01", "--denoising-method", "adaptive")
    mask = func(project.prep, FULL, f"{MNI}_desc-brain_mask.nii.gz")
    events = [pd.read_csv(p, sep="\t") for p in sorted(project.raw.glob("sub-01/*/*/*.tsv"))]
    model = FirstLevelModel(t_r=2, slice_time_ref=0.5, mask_img=mask)
    adaptive = sorted(project.out.rglob("*adaptiveDenoised_bold.nii.gz"))
    paths = (str(path).replace("adaptiveDenoised_bold.nii.gz", "lcaSystemic") for path in adaptive)
    systemic = [pd.read_csv(f"{path}_timeseries.tsv", sep="\t") for path in paths]
    kept = [np.delete(range(60), DROPPED), np.arange(60)]
    model.fit(adaptive, events, systemic, sample_masks=kept)
    expected = model.compute_contrast(["faces"] * 2).get_fdata()

    project.dest.rename(project.raw.parent / "cleaned")
    monkeypatch.chdir(project.raw.parent)
    shutil.rmtree(project.raw)
    (recipe,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    exec(recipe, names := {"task": "blocks", "space": SPACE})
    ours = names["models"][0].compute_contrast(["faces"] * 2).get_fdata()
    np.testing.assert_allclose(ours, expected, atol=1e-3)
    assert ours.max() > 5


@pytest.mark.system
def test_pybids_gives_fitlins_the_cleaned_confounds_and_each_event_once(exported):
    found = BIDSLayout(exported.raw, derivatives=exported.dest, validate=False)
    (series,) = found.get(subject="02", space=SPACE, suffix="bold", extension=".nii.gz")
    assert Path(series.path) == func(exported.dest, OTHER, PREPROC)
    index = load_variables(found, ["events", "regressors"], subject="02", space=SPACE, scope="all")
    (run,) = index.get_collections("run")
    events = pd.read_csv(func(exported.raw, OTHER, "events.tsv"), sep="\t")
    assert len(run["trial_type"].values) == len(events)
    cleaned = nib.load(series.path).get_fdata()[layout.MASK].mean(axis=0)
    np.testing.assert_allclose(run["global_signal"].values.to_numpy().ravel(), cleaned, rtol=1e-6)


@pytest.mark.system
@pytest.mark.parametrize("has_sidecars", [True, False])
def test_the_validator_finds_no_error_that_the_input_did_not_have(project, program, has_sidecars):
    for path in () if has_sidecars else func(project.prep, FULL, "").parent.glob("*.json"):
        path.unlink()
    project.export()
    before, after = (
        {(each["code"], each.get("subCode"), each.get("location")) for each in errors}
        for root in (project.prep, project.dest)
        for errors in [validation_errors(program("bids-validator-deno"), root)]
    )
    assert after - before == set()


def test_fitting_an_export_is_refused(exported, tmp_path):
    flags = (*QUICK, "--participant-label", "02")
    assert (
        "already denoised"
        in invoke("run", exported.dest, tmp_path / "again", *flags, code=1).output
    )
    assert not list(tmp_path.rglob("*_decomposition.json"))
    assert "holds an export" in invoke("run", exported.raw, exported.dest, code=2).output
