"""The guide runs as it is written, from the demo's data to a z map and a connectome."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lca_pipeline.demo.dataset import write_dataset
from tests.manual.pages import blocks, shell


def download_labels():
    """What the report's button saves, when the reviewer agrees with every label."""
    (metrics,) = Path("out").rglob("*_metrics.tsv")
    table = pd.read_csv(metrics, sep="\t")[["component", "label", "fit_id"]]
    table.to_csv("out/review_labels.tsv", sep="\t", index=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("size", ["tiny", pytest.param("demo", marks=pytest.mark.system)])
def test_the_guide_finds_the_task_network(size, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (truth,) = write_dataset(Path("lca-fmri-demo/data"), size=size)
    names = {}
    for block in blocks("guide.md"):
        if block.language == "python":
            exec(block.code, names)
            continue
        for line in block.lines:
            if "--labels" in line:
                download_labels()
            if size == "demo" or line != "lca-fmri demo":
                shell(line)

    (record,) = (json.loads(path.read_text()) for path in Path("out").rglob("*_decomposition.json"))
    assert record["TaskUsedInLabels"]
    assert "lca_systemic" in names["model"].design_matrices_[0]
    assert record["ReviewedNoiseComponents"] == record["NoiseComponents"] != []
    mask = nib.load(truth.mask).get_fdata() > 0
    z_map = nib.load("sub-01_faces_z.nii.gz").get_fdata()[mask]
    assert np.corrcoef(z_map, truth.maps[0])[0, 1] > 0.5
    assert names["connectome"].shape == (4, 4) and np.isfinite(names["connectome"]).all()
