"""Calls the command in this process, and looks at what it wrote."""

import hashlib
import json
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from click.testing import CliRunner

from lca_pipeline.cli.main import main
from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.io.bids.layout import single_run
from lca_pipeline.lca.options import no_progress
from lca_pipeline.pipeline.batch import attempt, image_request
from lca_pipeline.pipeline.reports import refresh_report
from lca_pipeline.settings.files import load_settings

QUICK = ("--config", "fast", "--n-components", "4")
COMMAND = (sys.executable, "-c", "from lca_pipeline.cli.main import main; main()")


@cache
def warm_up():
    """Workers are forked from this process. After one run here, none imports or compiles again."""
    with tempfile.TemporaryDirectory() as name:
        (truth,) = write_dataset(Path(name))
        run, settings = (
            single_run(truth.bold, truth.mask),
            load_settings("fast", {"n_components": 2}),
        )
        attempt(image_request(run, Path(name, "out"), settings, False), 1, no_progress)
        refresh_report(Path(name, "out"), None, run.stem)


def invoke(*words, code=0):
    warm_up()
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    assert "Traceback" not in result.output and "internal error" not in result.output
    return result


def contents(folder):
    """Every file, hidden ones too, with a digest of its bytes."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}


def rewrite_image(path, change):
    image = nib.load(path)
    changed = change(np.asarray(image.dataobj).copy())
    nib.Nifti1Image(changed, image.affine, image.header).to_filename(path)


@dataclass
class Study:
    """A dataset with one run, and its output folder."""

    data: Path
    out: Path
    options: tuple[str, ...] = QUICK  # () runs the defaults

    def run(self, *words, code=0):
        return invoke("run", self.data, self.out, *self.options, *words, code=code)

    def input(self, ending):
        (path,) = self.data.rglob(f"*{ending}")
        return path

    def output(self, ending):
        (path,) = self.out.rglob(f"*{ending}")
        return path

    @property
    def record(self):
        return json.loads(self.output("_decomposition.json").read_text())

    @property
    def metrics(self):
        return pd.read_csv(self.output("_metrics.tsv"), sep="\t")

    @property
    def maps(self):
        return self.read_maps("lca_components.nii.gz")

    def read_maps(self, ending):
        """Components x voxels of the mask."""
        mask = np.asarray(nib.load(self.output("lca_mask.nii.gz")).dataobj) > 0
        return np.asarray(nib.load(self.output(ending)).dataobj)[mask].T

    def flip_label(self, row):
        table = self.metrics
        table.loc[row, "label"] = {"noise": "signal", "signal": "noise"}[table["label"][row]]
        table.to_csv(self.output("_metrics.tsv"), sep="\t", index=False, na_rep="n/a")
        return table["label"][row]
