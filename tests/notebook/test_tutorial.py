"""The tutorial runs as it is written, and finds what was simulated."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pytest

from lca_pipeline.demo.dataset import write_dataset
from tests.pipeline.harness import invoke

PAGE = (Path(__file__).parents[2] / "docs/guide/tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("size", ["tiny", pytest.param("demo", marks=pytest.mark.system)])
def test_the_tutorial_finds_the_task_network(size, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (truth,) = write_dataset(Path("lca-fmri-demo/data"), size=size)
    if size == "demo":
        invoke(*shlex.split(blocks("sh"))[1:])
    plt.switch_backend("agg")
    exec(blocks("python"), names := {})
    assert len(plt.get_fignums()) == 2
    plt.close("all")
    mask = nib.load(truth.mask).get_fdata() > 0
    for name in ("network", "z_map"):
        assert np.corrcoef(names[name].get_fdata()[mask], truth.maps[0])[0, 1] > 0.5
    edited = names["model"].metrics_.query("label_source == 'edited'")
    assert list(edited["component"]) == [names["suspect"]]
