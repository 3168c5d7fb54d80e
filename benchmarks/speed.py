"""Whole processes, to a cleaned series, against a FastICA script that writes only 50 maps.

It takes the first run of each participant in --data (their own space), in --mni (2 mm, 0 around
the brain) and in --full (as fMRIPrep writes them, and taken to an export). The two processes take
turns, and a run's ratio is the median of three.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

from benchmarks.data import first_real_runs, given_folder
from benchmarks.measure import run_lca, run_process
from lca_pipeline.io.bids.layout import RunInputs

PEERS = Path(__file__).with_name("peers.py")
COMPONENTS, REPEATS = 50, 3


def main(scratch: Path) -> None:
    for option in ("data", "mni", "full"):
        runs = [run for run in first_real_runs(option) if run.bold.name.endswith("bold.nii.gz")]
        if not (runs := [run for run in runs if run.mask]):
            continue
        print(f"| Run of --{option} | Script (s) | Ours (s) | Ratio | Cores busy | Peak (GB) |")
        print("|---|---|---|---|---|---|")
        rows = []
        for run in runs:
            pairs = [_time_both(run, option, scratch / "speed") for _ in range(REPEATS)]
            rows.append(np.median(pairs, axis=0))
            _print_row(run.stem, rows[-1])
        _print_row("Median", np.median(rows, axis=0))
        print()


def _time_both(run: RunInputs, option: str, folder: Path) -> list[float]:
    """Return the values of one row of the table."""
    folder.mkdir()
    maps, only = folder / "maps.nii.gz", folder / "filter.json"
    only.write_text(json.dumps({"bold": run.entities}))
    peer = run_process([sys.executable, PEERS, "fastica", run.bold, run.mask, maps, COMPONENTS])
    goal = f"--export={folder / 'clean'}" if option == "full" else "--denoising-method=adaptive"
    ours = run_lca("run", given_folder(option), folder / "out", "--bids-filter-file", only, goal)
    shutil.rmtree(folder)
    ratio, cores = ours.seconds / peer.seconds, ours.cpu_seconds / ours.seconds
    return [peer.seconds, ours.seconds, ratio, cores, ours.peak_bytes / 1e9]


def _print_row(name: str, values: np.ndarray) -> None:
    print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |", flush=True)
