"""Time and memory of `export` at the paper's size, against `denoise` for the same series."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data import paper_size_truth
from benchmarks.measure import print_table, run_lca

REPEATS = 3
_MEANS = ("global_signal", "csf", "white_matter")
_COMPONENTS = {
    "t_comp_cor": 6,
    "c_comp_cor": 20,
    "w_comp_cor": 80,
    "a_comp_cor": 80,
    "edge_comp": 24,
}


def main(scratch: Path) -> None:
    truth, folder = paper_size_truth(scratch), scratch / "export"
    data = shutil.copytree(truth.bold.parents[2], folder / "data")
    _add_image_confounds(next(data.rglob(truth.confounds.name)))
    run_lca("run", data, folder / "fitted", "--config", "fast", "--n-components", 30)
    compare(folder)


def compare(folder: Path) -> None:
    """Take the best of a few tries of each, in turn, with one CPU."""
    out, dest, rows = folder / "out", folder / "cleaned", []
    cases = {
        "denoise --denoising-method adaptive": ("denoise", out, "--denoising-method", "adaptive"),
        "export, with every confound": ("export", folder / "fitted", dest),
        "export again, with nothing to do": ("export", folder / "fitted", dest),
    }
    for _ in range(REPEATS):
        for each in (out, dest):
            shutil.rmtree(each, ignore_errors=True)
        shutil.copytree(folder / "fitted", out)
        for name, words in cases.items():
            took = run_lca(*words, "--nprocs", 1)
            rows.append((name, took.seconds, took.cpu_seconds, took.peak_bytes / 1e6))
    account = json.loads(next(dest.rglob("*_timeseries.json")).read_text())["Export"]
    # The simulated run is 0 outside the brain, so its edge has voxels but no component.
    if spared := [name for name in account["NotRecomputed"] if not name.startswith("edge")]:
        raise RuntimeError(f"The export was spared the work of {spared}")
    columns = ["Command", "Seconds", "CPU seconds", "Peak memory (MB)"]
    table = pd.DataFrame(rows, columns=columns).groupby("Command", sort=False).min()
    print_table(table.assign(**{"CPU, times the first": lambda t: t.iloc[:, 1] / t.iloc[0, 1]}))


def _add_image_confounds(path: Path) -> None:
    """Give the table the columns of a recent fMRIPrep. Only their names matter to the time."""
    endings = ("", "_derivative1", "_power2", "_derivative1_power2")
    names = [mean + ending for mean in _MEANS for ending in endings]
    names += ["csf_wm", "tcompcor", "dvars", "std_dvars", "framewise_displacement"]
    names += [f"{kind}_{n:02d}" for kind, count in _COMPONENTS.items() for n in range(count)]
    motion = pd.read_csv(path, sep="\t")
    values = np.random.default_rng(0).uniform(0, 0.4, (len(motion), len(names)))
    motion.join(pd.DataFrame(values, columns=names)).to_csv(path, sep="\t", index=False)
