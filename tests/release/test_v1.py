"""What release b25abf0 (format version 1) stored and offered still works.

`v1` holds simulated data and what that release wrote from them in the folder `/study`, less the
participants' pages. Never regenerate it.

    lca-fmri run data out participant --participant-label 01 --denoising-method nonaggr
    lca-fmri run data out participant --participant-label 02
    lca-fmri denoise out --participant-label 01    # after component 2 was relabelled as noise
    lca-fmri run data out group --group-components 3
    lca-fmri config > config.yaml
"""

import pickle
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.pipeline.harness import contents, invoke
from tests.release.pinned import labels, output, record

PINNED = Path(__file__).with_name("v1")
OF_THE_FIT = ("lca_components.nii.gz", "lca_mask.nii.gz", "lca_fit.npz", "lca_mixing.tsv")


@pytest.fixture
def study(tmp_path):
    """A copy of the pinned study. Afterwards, its fits must be the ones that it came with."""
    shutil.copytree(PINNED, tmp_path, dirs_exist_ok=True)

    def fits():
        paths = [output(tmp_path, label, name) for label in ("01", "02") for name in OF_THE_FIT]
        return [path.read_bytes() for path in paths]

    before = fits()
    yield tmp_path
    assert fits() == before


def denoised(study):
    return nib.load(output(study, "01", "nonaggrDenoised_bold.nii.gz")).get_fdata()


@pytest.mark.parametrize("config", [[], ["--config", PINNED / "config.yaml"]])
def test_repeating_the_command_changes_no_result_and_writes_the_reports(study, config):
    before = contents(study / "out/sub-01")
    invoke("run", study / "data", study / "out", "--denoising-method", "nonaggr", *config)
    assert contents(study / "out/sub-01") == before
    assert labels(study, "02") == labels(PINNED, "02")
    for label in ("01", "02"):
        assert record(study, label)["FitId"] in (study / f"out/sub-{label}.html").read_text()


def test_denoising_again_gives_the_stored_series_and_keeps_the_edit(study):
    output(study, "01", "nonaggrDenoised_bold.nii.gz").unlink()
    invoke("denoise", study / "out", "--bids-dir", study / "data", "--participant-label", "01")
    np.testing.assert_allclose(denoised(study), denoised(PINNED), rtol=1e-6)
    assert record(study, "01")["EditedComponents"] == [2]


def test_a_stored_run_can_be_relabelled(study):
    path = output(study, "01", "lca_metrics.tsv")
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    table.loc[3, "label"] = "signal"
    table.to_csv(path, sep="\t", index=False)
    invoke("denoise", study / "out", "--bids-dir", study / "data")
    assert labels(study, "01") == ["signal", "noise", "noise", "signal"]
    assert record(study, "01")["EditedComponents"] == [2, 4]
    assert np.abs(denoised(study) - denoised(PINNED)).max() > 1


def test_the_group_level_reads_the_stored_runs(study):
    invoke("run", study / "data", study / "out", "group", "--group-components", "3")
    name = "out/group/space-MNI152NLin2009cAsym_desc-lca_components.nii.gz"
    now, then = (nib.load(root / name).get_fdata().reshape(-1, 3) for root in (study, PINNED))
    assert np.abs(np.corrcoef(now.T, then.T)[:3, 3:]).max(axis=0).min() > 0.98
    assert pd.read_csv(study / "out/group/runs.tsv", sep="\t")["status"].tolist() == ["done"] * 2


@pytest.mark.parametrize("density", ["spline", "logistic"])
def test_a_pickled_estimator_transforms_alike(density):
    model = pickle.loads((PINNED / "estimators.pickle").read_bytes())[density]
    with np.load(PINNED / "estimators.npz") as stored:
        sources = model.transform(stored["X"])
        np.testing.assert_allclose(sources, stored[f"{density}_sources"], atol=1e-12)
        np.testing.assert_allclose(model.log_density(sources), stored[f"{density}_log_density"])
    assert model.get_params()["density"] == density
