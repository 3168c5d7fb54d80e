"""Whole processes side by side: the real runs of --data and --mni, and the paper's size."""

import json
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.data import given_folder, paper_size_dataset, paper_size_truth, real_runs, recovered
from benchmarks.measure import Measured, run_lca, run_process

PEERS = Path(__file__).with_name("peers.py")
REAL_COUNT = 50


def main(scratch: Path) -> None:
    _real(scratch, "data")
    _real(scratch, "mni")
    _paper_size(scratch)


def _real(scratch: Path, option: str) -> None:
    """Time the default `run` with `adaptive` on each run alone, against the script."""
    runs = [run for run in real_runs(option) if run.mask and run.bold.name.endswith("bold.nii.gz")]
    if not runs:
        return
    print(f"| Run of --{option} | Script (s) | lca-fmri (s) | Ratio | Peak memory (GB) |")
    print("|---|---|---|---|---|")
    rows, maps, out, only = [], scratch / "real.nii.gz", scratch / "real", scratch / "filter.json"
    for run in runs:
        peer = run_process([sys.executable, PEERS, "fastica", run.bold, run.mask, maps, REAL_COUNT])
        only.write_text(json.dumps({"bold": run.entities}))
        flags = ("--bids-filter-file", only, "--denoising-method", "adaptive")
        ours = run_lca("run", given_folder(option), out, *flags)
        shutil.rmtree(out)
        rows += [[peer.seconds, ours.seconds, ours.seconds / peer.seconds, ours.peak_bytes / 1e9]]
        print(f"| {run.stem} | {' | '.join(f'{value:.2f}' for value in rows[-1])} |", flush=True)
    print(f"| Median | {' | '.join(f'{value:.2f}' for value in np.median(rows, axis=0))} |\n")


def _paper_size(scratch: Path) -> None:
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
