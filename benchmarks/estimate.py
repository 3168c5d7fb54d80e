"""`submit`'s time and memory against measured ones, and the constants that fit them best.

--data adds the first run of each participant there, as real runs converge more slowly than
simulated ones. The share of further CPUs needs two idle cores.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from benchmarks.data import file_flags, first_real_runs
from benchmarks.measure import run_lca
from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.demo.scan import SIZES
from lca_pipeline.io.bids.layout import RunInputs, Selection, find_runs, open_dataset
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.loading import count_columns
from lca_pipeline.settings import Settings
from lca_pipeline.slurm import estimates
from lca_pipeline.slurm.estimates import Estimator

# With more sources than `auto` seeks, as in a real run.
SIMULATED = (replace(SIZES["small"], n_sources=30), replace(SIZES["paper"], n_sources=64))


def main(scratch: Path) -> None:
    print(
        "| Run | Voxels | Volumes | Step | CPU seconds | Over the formula | Memory over request |"
    )
    print("|---|---|---|---|---|---|---|")
    terms, times, runs = [], [], list(_runs(scratch))
    for index, run in enumerate(runs):
        info, out = read_header(run.bold), scratch / f"estimate-out-{index}"
        n_grid = math.prod(info.shape)
        size = estimates.RunSize(count_columns(info, run.mask) or n_grid, info.n_volumes, n_grid)
        for method in ("", "adaptive"):
            settings = Settings(denoising_method=(method,) if method else ())
            measured = run_lca(*_fit(run, out, 1), "--denoising-method", method or "none")
            need = Estimator().run(run, settings, not method)
            print(
                f"| {run.subject} | {size.n_columns:,} | {size.n_volumes} | {method or 'fit'} "
                f"| {measured.cpu_seconds:.1f} | {measured.cpu_seconds / need.seconds:.2f} "
                f"| {measured.peak_bytes / 2**20 / int(need.slurm_memory[:-1]):.2f} |",
                flush=True,
            )
            terms.append(list(estimates.work(size, settings, not method).values()))
            times.append(measured.cpu_seconds)
    fitted = zip(estimates.SECONDS, _constants(np.array(terms), np.array(times)), strict=True)
    print("\nSECONDS =", {name: float(f"{value:.2g}") for name, value in fitted}, flush=True)
    seconds = run_lca(
        *_fit(runs[1], scratch / "estimate-two", 2), "--denoising-method=none"
    ).seconds
    print(f"PARALLEL_SHARE = {2 * (1 - seconds / times[2]):.2f}")


def _runs(scratch: Path) -> Iterator[RunInputs]:
    roots = [scratch / f"estimate-{size.n_voxels}" for size in SIMULATED]
    for root, size in zip(roots, SIMULATED, strict=True):
        write_dataset(root, size=size)
        yield from find_runs(open_dataset(root), Selection())
    yield from first_real_runs()


def _fit(run: RunInputs, out: Path, cpus: int) -> list[object]:
    return ["fit", run.bold, out, *file_flags(run), "--nprocs", cpus]


def _constants(terms: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Those with the least relative error, raised until no step took longer than they say."""
    relative = terms / times[:, None]
    scale = relative.max(axis=0)
    constants = nnls(relative / scale, np.ones(len(times)))[0] / scale
    return constants / (relative @ constants).min()
