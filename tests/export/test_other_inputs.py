"""Exports of earlier releases' results, of early fMRIPrep's names, and of what `fit` wrote."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.export.layout import FULL, MNI, OTHER, PREPROC, SPACE, func, load, series_in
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
    invoke("run", data, out, *QUICK)
    invoke("export", out, dest)
    for today, then in names.items():
        assert func(dest, FULL, then).is_symlink() == ("mask" in then)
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
