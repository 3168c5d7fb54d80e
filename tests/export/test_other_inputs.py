"""Exports of earlier releases' results, of early fMRIPrep's names, and of what `fit` wrote."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from lca_pipeline.system.checksums import fingerprint
from tests.export.layout import (
    FULL,
    MNI,
    OTHER,
    PREPROC,
    SPACE,
    START,
    func,
    load,
    series_in,
    write_json,
)
from tests.export.test_dataset import sidecar
from tests.pipeline.harness import QUICK, contents, invoke

RELEASES = Path(__file__).parents[1] / "release"


@pytest.mark.system
@pytest.mark.parametrize("release", ["v1", "v2"])
def test_the_results_of_an_earlier_release_are_exported_and_stay_as_they_are(release, tmp_path):
    study = shutil.copytree(RELEASES / release, tmp_path / "study")
    before, dest = contents(study), tmp_path / "cleaned"
    invoke("export", study / "out", dest, "--bids-dir", study / "data", "--nprocs", 1)
    assert contents(study) == before and series_in(dest) == series_in(study / "data")
    flags = ("--bids-dir", study / "data", "--participant-label", "01")
    invoke("denoise", study / "out", "--denoising-method", "adaptive", *flags)
    (denoised,) = study.glob("out/sub-01/func/*adaptiveDenoised_bold.nii.gz")
    (exported,) = dest.glob("sub-01/func/*_bold.nii.gz")
    np.testing.assert_allclose(load(exported), load(denoised), atol=1e-3)


def test_an_export_of_0_3_gets_real_files_and_loses_what_was_not_asked_for(tmp_path):
    study = shutil.copytree(RELEASES / "v3", tmp_path / "study", symlinks=True)
    dest, ledger = study / "cleaned", study / "cleaned/.lca-fmri/all-participants"
    for root in (study / "data", dest):
        write_json(root / "phenotype/iq.tsv", "everyone's")
    marks = {"phenotype/iq.tsv": fingerprint(dest / "phenotype/iq.tsv")}
    write_json(ledger / "all-participants.links", {"files": marks})
    (dropped,) = study.glob("data/sub-02/func/*_bold.nii.gz")
    dropped.unlink()
    before = contents(dest / "sub-02")
    said = invoke("export", study / "out", dest, "--bids-dir", study / "data", "--nprocs", 1).output
    assert "3 denoised by adaptive, 1 kept" in said and contents(dest / "sub-02") == before
    assert not any(path.is_symlink() for path in dest.rglob("*"))
    assert not (dest / "phenotype").exists() and not (dest / ".set-aside").exists()
    links = json.loads((dest / "dataset_description.json").read_text())["DatasetLinks"]
    assert links == {"preprocessed": "../data", "lca": "../out"}


def test_a_raw_dataset_is_refused(exported, tmp_path):
    raw, out, dest = (tmp_path / name for name in ("raw", "out", "cleaned"))
    write_json(raw / "dataset_description.json", {"Name": "Raw"})
    func(raw, OTHER, "").parent.mkdir(parents=True)
    series = shutil.copy(func(exported.prep, OTHER, PREPROC), func(raw, OTHER, "bold.nii.gz"))
    assert "never realigned" in invoke("run", raw, out, "--export", dest, code=2).output
    assert not out.exists()
    for results, words in ((out, ("run", raw)), (tmp_path / "fitted", ("fit", series))):
        invoke(*words, results, *QUICK)
        assert "never realigned" in invoke("export", results, dest, code=2).output
    assert not dest.exists()


@pytest.mark.system
def test_the_names_of_fmriprep_1_0_are_kept(exported, tmp_path):
    names = {
        f"{MNI}_desc-preproc_bold.nii.gz": f"bold_space-{SPACE}_preproc.nii.gz",
        f"{MNI}_desc-brain_mask.nii.gz": f"bold_space-{SPACE}_brainmask.nii.gz",
        "desc-confounds_timeseries.tsv": "bold_confounds.tsv",
        **{
            f"hemi-{s}_space-fsnative_bold.func.gii": f"bold_space-fsnative.{s}.func.gii"
            for s in "LR"
        },
    }
    data, out, dest = (tmp_path / name for name in ("fmriprep", "out", "cleaned"))
    func(data, FULL, "").parent.mkdir(parents=True)
    for today, then in names.items():
        shutil.copy(func(exported.prep, FULL, today), func(data, FULL, then))
    shutil.copy(func(exported.raw, FULL, "events.tsv"), func(data, FULL, "events.tsv"))
    write_json(data / "task-blocks_bold.json", {"RepetitionTime": 2, "StartTime": START})
    invoke("run", data, out, *QUICK)
    invoke("export", out, dest)
    for today, then in names.items():
        assert func(dest, FULL, then).is_file()
        if re.search(r"preproc|func\.gii", then):
            ours, expected = load(func(dest, FULL, then)), load(func(exported.dest, FULL, today))
            assert np.abs(ours - load(func(data, FULL, then))).max() > 1
            np.testing.assert_allclose(ours, expected, atol=1e-2)


@pytest.mark.system
def test_what_fit_wrote_is_exported_if_its_series_lies_in_a_dataset(exported, tmp_path):
    series, dest = func(exported.prep, OTHER, PREPROC), tmp_path / "cleaned"
    invoke("fit", shutil.copy(series, tmp_path / "rest.nii.gz"), tmp_path / "out", *QUICK)
    assert "lca-fmri denoise" in invoke("export", tmp_path / "out", dest, code=2).output
    invoke("fit", series, tmp_path / "out", *QUICK, "--tr", 2.5)
    assert (
        "1 denoised by adaptive, 2 left out"
        in invoke("export", tmp_path / "out", dest, code=1).output
    )
    assert [sidecar(dest / name)["RepetitionTime"] for name in series_in(dest)] == [2.5, 2.5]
