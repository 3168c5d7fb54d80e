"""The regressors that XCP-D's YAML selects, on a run with three kinds of bad volume."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from bids import BIDSLayout

from lca_pipeline.demo.dataset import write_dataset
from tests.fmri.denoising.test_regression import least_squares
from tests.pipeline.harness import Study, rewrite_image

FLAGGED, BRIGHT, DARK = 0, 1, 37
KEPT = np.delete(np.arange(60), [FLAGGED, BRIGHT, DARK])


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handover")
    (truth,) = write_dataset(folder / "data", noise=0.6)
    study, scale = Study(folder / "data", folder / "out"), np.ones(60, np.float32)
    scale[[FLAGGED, BRIGHT, DARK]] = 1.5, 1.2, 0.02
    rewrite_image(truth.bold, lambda values: values * scale)
    confounds = pd.read_csv(truth.confounds, sep="\t")
    confounds["non_steady_state_outlier00"] = (confounds.index == FLAGGED).astype(int)
    confounds.to_csv(truth.confounds, sep="\t", index=False)
    study.run()
    assert study.record["DroppedVolumes"] == [FLAGGED, BRIGHT, DARK]
    return study, truth


def test_the_xcpd_recipe_leaves_no_trace_of_dropped_volumes(awkward):
    study, truth = awkward
    text = study.output("_xcpdAggr.yaml").read_text()
    for option in ("--mode linc", "--file-format nifti", "--dummy-scans auto", "--datasets lca="):
        assert option in text
    config, tables = yaml.safe_load(text), []
    layout = BIDSLayout(study.out, validate=False, config=["bids", "derivatives"])
    for wanted in config["confounds"].values():
        assert wanted["query"].pop("cohort") is None  # an entity that XCP-D adds to those of pybids
        (found,) = layout.get(subject="01", task="blocks", **wanted["query"])
        tables.append(pd.read_csv(found.path, sep="\t").filter(regex=wanted["columns"][0]))

    given = nib.load(truth.bold).get_fdata()[nib.load(truth.mask).get_fdata() > 0].T
    design = np.column_stack([*tables, np.ones(60)])[1:]  # `auto` cuts the flagged volume
    residual = given[1:] - design @ np.linalg.lstsq(design, given[1:], rcond=None)[0]
    mixing = pd.read_csv(study.output("_mixing.tsv"), sep="\t").values
    noise = (study.metrics["label"] == "noise").values
    expected = np.zeros_like(given)
    expected[KEPT] = least_squares(mixing[KEPT], given[KEPT], noise, "aggr") - given[KEPT].mean(0)
    assert noise.any()
    np.testing.assert_allclose(residual, expected[1:], atol=2e-3)


def test_the_xcpd_command_has_the_runs_own_dummy_scans(fitted):
    assert "--dummy-scans 1 " in fitted[0].output("_xcpdAggr.yaml").read_text()
