"""A simulated run of the paper's size: whole processes, and the sources that each recovers."""

import sys
from pathlib import Path

import nibabel as nib

from benchmarks.data import paper_size_dataset, paper_size_truth, recovered
from benchmarks.measure import Measured, run_lca, run_process
from benchmarks.speed import PEERS


def main(scratch: Path) -> None:
    adaptive = "--denoising-method adaptive"
    cases = {
        "`NiftiMasker` and one `FastICA` start": lambda: _peer(scratch, "fastica"),
        "`lca-fmri run --n-components 30`": lambda: _ours(scratch, "--n-components 30"),
        f"`lca-fmri run {adaptive}`": lambda: _ours(scratch, adaptive),
        "`CanICA`": lambda: _peer(scratch, "canica"),
    }
    baseline = 0.0
    print("| Process | Seconds | Times FastICA | Peak memory (GB) | Maps | Sources recovered |")
    print("|---|---|---|---|---|---|")
    for name, case in cases.items():
        measured, maps = case()
        baseline = baseline or measured.seconds
        print(
            f"| {name} | {measured.seconds:.1f} | {measured.seconds / baseline:.2f} "
            f"| {measured.peak_bytes / 1e9:.2f} | {nib.load(maps).shape[3]} "
            f"| {recovered(maps, paper_size_truth(scratch))} |",
            flush=True,
        )


def _peer(scratch: Path, method: str) -> tuple[Measured, Path]:
    truth, maps = paper_size_truth(scratch), scratch / f"{method}.nii.gz"
    return run_process([sys.executable, PEERS, method, truth.bold, truth.mask, maps, 30]), maps


def _ours(scratch: Path, options: str) -> tuple[Measured, Path]:
    output = scratch / f"speed-{options.split()[-1]}"
    measured = run_lca("run", paper_size_dataset(scratch), output, *options.split())
    return measured, next(output.rglob("*_desc-lca_components.nii.gz"))
