"""Every other job once, as a whole process, by the command and in Python, on two simulated sizes.

The inputs are made first. With --scratch they are kept, so that a second call only measures.
"""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.classifier import true_labels
from benchmarks.measure import run_lca, run_process
from benchmarks.volume_beside import write_cifti
from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.demo.scan import SIZES, Size

COMMAND, PYTHON = (sys.executable, "-m", "lca_pipeline"), (sys.executable, "-c")
IMAGE_LCA = "import sys, lca_pipeline as lca; lca.ImageLCA(mask=sys.argv[2]).fit(sys.argv[1])"
DENOISE = "import sys, lca_pipeline as lca; lca.load_result(sys.argv[1]).denoise()"
TABLE = "import sys, pandas as pd, lca_pipeline as lca; lca.LCA().fit(pd.read_csv(sys.argv[1]))"


@dataclass(frozen=True)
class Inputs:
    volume: Size
    cifti_volumes: int
    n_participants: int  # with a run of the demo's size each
    table: tuple[int, int]


CASES = {
    "Small": Inputs(SIZES["demo"], 120, 4, (1000, 10)),
    "Large": Inputs(SIZES["paper"], 1200, 24, (200_000, 50)),
}


def main(scratch: Path) -> None:
    folders = [scratch / f"commands-{name}" for name in CASES]
    for folder, inputs in zip(folders, CASES.values(), strict=True):
        if not (folder / "table.csv").exists():
            prepare(folder, inputs)
    print(f"| Job | {' | '.join(CASES)} |\n|---|---|---|")
    for jobs in zip(*map(_jobs, folders), strict=True):
        measured = [run_process(argv) for _, argv in jobs]
        cells = [f"{each.seconds:.1f} s, {each.peak_bytes / 1e9:.2f} GB" for each in measured]
        print(f"| {jobs[0][0]} | {' | '.join(cells)} |", flush=True)


def prepare(folder: Path, inputs: Inputs) -> None:
    """Write a fitted run, a CIFTI series, a fitted and reviewed study, and last of all a table."""
    rng = np.random.default_rng(0)
    write_dataset(folder / "run", size=inputs.volume, seed=34)
    run_lca(folder / "run", folder / "fitted-run")

    size = replace(SIZES["demo"], n_volumes=inputs.cifti_volumes, n_sources=90)
    sampled = nib.load(write_cifti(write_dataset(folder / "cifti", size=size, seed=34)[0]))
    # Vertices that share a voxel would be copies of one another without noise of their own.
    values = sampled.get_fdata(dtype=np.float32) + 8 * rng.standard_normal(sampled.shape, "f4")
    nib.Cifti2Image(values, sampled.header).to_filename(folder / "bold.dtseries.nii")

    study, out, count = folder / "study", folder / "fitted-study", inputs.n_participants
    truths = write_dataset(study, size="demo", n_subjects=count, seed=34, shared_networks=5)
    run_lca(study, out)
    run_lca("denoise", out, "--labels", *(true_labels(out, truth, folder) for truth in truths))

    n_rows, n_columns = inputs.table
    latent = np.hstack([rng.laplace(size=(n_rows, 4)), rng.normal(size=(n_rows, n_columns - 4))])
    table = pd.DataFrame(latent @ rng.normal(size=(n_columns, n_columns))).add_prefix("x")
    table.to_csv(folder / "table.csv", index=False, float_format="%.6g")


def _jobs(folder: Path) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Yield each job's name and command line. They work on copies of the fitted results."""
    shutil.rmtree(work := folder / "work", ignore_errors=True)
    run, study = (
        shutil.copytree(folder / name, work / name) for name in ("fitted-run", "fitted-study")
    )
    bold, mask = (next(folder.glob(f"run/*/func/*_{end}.nii.gz")) for end in ("bold", "mask"))
    yield "`fit`, CIFTI", (*COMMAND, "fit", folder / "bold.dtseries.nii", work / "cifti")
    yield "`fit`, volume", (*COMMAND, "fit", bold, work / "volume", "--mask", mask)
    yield "`ImageLCA.fit`", (*PYTHON, IMAGE_LCA, bold, mask)
    yield "`denoise`", (*COMMAND, "denoise", run, "--denoising-method", "adaptive")
    yield "`load_result().denoise()`", (*PYTHON, DENOISE, next(run.rglob("*_decomposition.json")))
    yield (
        "`group`, dual regression",
        (*COMMAND, folder / "study", study, "group", "--dual-regression"),
    )
    yield "`train`", (*COMMAND, "train", study, work / "classifier.json")
    yield "`table`", (*COMMAND, "table", folder / "table.csv", work / "table")
    yield "`LCA.fit`", (*PYTHON, TABLE, folder / "table.csv")
