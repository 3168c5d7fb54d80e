"""How many components `auto` finds in Gaussian noise, and in the paper's first design."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from lca_pipeline import LCA
from lca_pipeline.fmri.fitting.decompose import decompose
from lca_pipeline.fmri.fitting.prepare import prepare
from lca_pipeline.fmri.fitting.scaling import NOISE
from lca_pipeline.fmri.series import Series, Timing
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.paper.designs import distribution_design

SHAPE, VOLUMES = (36, 44, 36), 120
# The kernel's sigma in voxels, the lag-1 autocorrelation in time, and the spread of log scales.
NOISES = ((0.0, 0.0, 0.0), (0.0, 0.5, 0.5), (0.85, 0.5, 0.5), (1.5, 0.0, 0.0), (1.5, 0.5, 0.5))
TRIALS, REPLICATES = 20, 50


def count_in_noise(seed: int, sigma: float, autocorrelation: float, spread: float) -> int:
    """Unequal white noise is added after the smoothing too, as a uniform scale would cancel."""
    rng = np.random.default_rng([seed, round(100 * (sigma + autocorrelation))])
    offsets = (np.moveaxis(np.indices(SHAPE), 0, -1) + 0.5) / SHAPE - 0.5
    grid = Grid(np.linalg.norm(offsets, axis=-1) < 0.4, np.eye(4))
    white = rng.standard_normal((VOLUMES, *SHAPE), np.float32)
    white *= np.exp(spread * rng.standard_normal(SHAPE))
    data = ndimage.gaussian_filter(white, (0, sigma, sigma, sigma))[:, grid.mask]
    data = signal.lfilter([1], [1, -autocorrelation], data, axis=0)
    data += spread * data.std() * rng.random(grid.size) * rng.standard_normal(data.shape)
    series = Series(data.astype(np.float32, order="C"), grid, Timing(VOLUMES, 2.0), np.zeros(1))
    scaled, options = prepare(series, (), None, None, NOISE), SearchOptions("auto", seed=seed)
    return decompose(scaled.data, grid, VOLUMES, (), options, NOISE).n_components


def count_in_table(seed: int, source: str) -> int:
    data = distribution_design(np.random.default_rng(seed), "lngca", 0.2, source).data
    return LCA("auto", random_state=seed).fit(data).n_components_


def print_row(name: str, truth: int, counts: Iterable[int]) -> None:
    tally = ", ".join(f"{found} in {times}" for found, times in sorted(Counter(counts).items()))
    print(f"| {name} | {truth} | {tally} |", flush=True)


def main(scratch: Path) -> None:
    print("| Data | Sources | Components found, in how many trials |\n|---|---|---|")
    for sigma, autocorrelation, spread in NOISES:
        name = (
            f"Noise, sigma {sigma:g}, AR {autocorrelation:g}, {'un' * bool(spread)}equal variance"
        )
        counts = (count_in_noise(seed, sigma, autocorrelation, spread) for seed in range(TRIALS))
        print_row(name, 0, counts)
    for source in ("t3", "supergauss"):
        print_row(
            f"Table, {source}", 2, (count_in_table(seed, source) for seed in range(REPLICATES))
        )
