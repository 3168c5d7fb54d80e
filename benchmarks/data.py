"""The benchmarks' runs, simulated and real, and how many true sources a result holds."""

from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.demo.dataset import Truth, write_dataset
from lca_pipeline.io.bids.layout import RunInputs, Selection, find_runs, open_dataset
from lca_pipeline.lca.matching import match
from lca_pipeline.lca.whiten import fit_whitening

FOLDERS: dict[str, Path | None] = {}  # as given by --data and the other options


def given_folder(option: str) -> Path | None:
    return FOLDERS.get(option)


def real_runs(option: str = "data") -> list[RunInputs]:
    if root := given_folder(option):
        return list(find_runs(open_dataset(root), Selection()))
    print(f"No real runs were measured. Give them with --{option} BIDS_DIR.\n")
    return []


def first_real_runs(option: str = "data") -> list[RunInputs]:
    """One for each participant."""
    return list({run.subject: run for run in reversed(real_runs(option))}.values())[::-1]


def file_flags(run: RunInputs, events: bool = True) -> list[str]:
    """What `fit` needs beside the series."""
    files = [("--mask", run.mask), ("--confounds", run.confounds)]
    files += [("--events", path) for path in run.events if events]
    return [f"{name}={path}" for name, path in files if path]


@cache
def paper_size_truth(scratch: Path) -> Truth:
    return write_dataset(scratch / "paper-size", size="paper")[0]


def paper_size_dataset(scratch: Path) -> Path:
    """The root of a dataset with one run of 230,459 voxels, 272 volumes and 30 sources."""
    return paper_size_truth(scratch).bold.parents[2]


def read_masked(path: Path, truth: Truth) -> NDArray[np.float32]:
    """Voxels x volumes, read without the project's own readers."""
    return nib.load(path).get_fdata(dtype=np.float32)[nib.load(truth.mask).get_fdata() > 0]


@cache
def _reachable(truth: Truth) -> NDArray[np.float64]:
    """Each source's best correlation with any combination of the standardized volumes."""
    data = read_masked(truth.bold, truth)
    data = (data - data.mean(axis=1, keepdims=True)) / data.std(axis=1, keepdims=True)
    whitened = fit_whitening(data).apply(data).astype(np.float32)
    return np.linalg.norm(truth.maps @ whitened / len(data), axis=1)


def recovered(maps_path: Path, truth: Truth) -> int:
    """The sources whose matched map reaches 0.8 of the best possible correlation."""
    count = len(truth.maps)
    correlation = np.corrcoef(truth.maps, read_masked(maps_path, truth).T)[:count, count:]
    sources, maps = match(correlation)
    return int((np.abs(correlation[sources, maps]) >= 0.8 * _reachable(truth)[sources]).sum())
