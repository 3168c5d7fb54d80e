"""The two ways to scale voxels before the fit, each with all that follows from it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, digamma

from lca_pipeline.fmri.fitting.rank import rounding_variance, true_rank
from lca_pipeline.lca.blocks import Workers, row_blocks
from lca_pipeline.lca.options import SearchOptions

SIGNAL_DIRECTIONS = 30  # principal directions that do not count as noise, as in MELODIC
NOISE_ROUNDS = 3  # of estimating those directions and the noise in turn
NOISE_COLUMNS = 20_000  # the directions come from about this many voxels
LEAST_NOISE = 1 / 30  # of a voxel's standard deviation, so that no voxel outweighs the run
EXTRA_MARGIN = 0.35  # set so that `benchmarks dimension` finds nothing in smooth, unequal noise


class Scaling:
    """Each voxel is divided by its standard deviation, as in the paper: `--standardize total`."""

    keeps_mild_start = False  # whether initial volumes that are only slightly bright are fitted
    flattens_maps = True  # if so, the balance of a strong map's signs says nothing
    adds_strong_sources = False  # whether `auto` also looks for sources by their variance

    def rescale(self, data: NDArray[np.float32], workers: Workers) -> None:
        """Scale standardized volumes x voxels in place."""

    def most_components(self, rank: int) -> int:
        """The most components that `auto` seeks by likelihood."""
        return rank

    def search_options(self, options: SearchOptions, variances: NDArray) -> SearchOptions:
        """Adapt `options` to scaled data that have these descending principal variances."""
        return options


class NoiseScaling(Scaling):
    """Each voxel is divided by the standard deviation of its noise: `--standardize noise`.

    Where motion or a vessel dominates a voxel, its total variance says nothing about its noise.
    Dividing by that flattens strong maps, and gives every direction heavy tails.
    """

    keeps_mild_start, flattens_maps, adds_strong_sources = True, False, True

    def rescale(self, data: NDArray[np.float32], workers: Workers) -> None:
        axes = _signal_directions(data[:, :: -(-data.shape[1] // NOISE_COLUMNS)], workers)
        blocks = row_blocks(data.shape[1])
        noise = np.concatenate(list(workers.map(lambda at: _noise(data[:, at], axes), blocks)))
        data *= np.median(noise) / noise

    def most_components(self, rank: int) -> int:
        # Chosen on real runs, which are weakly non-Gaussian in almost every direction. Further
        # components only split networks and cost degrees of freedom.
        share = max(rank / 4, min(rank / 3, 20))
        return max(1, round(min(share, 3.5 * np.sqrt(rank), 80)))

    def search_options(self, options: SearchOptions, variances: NDArray) -> SearchOptions:
        cap = min(options.max_components, self.most_components(len(variances)))
        bias = scaling_negentropy(variances)
        return replace(
            options, max_components=cap, start_at_cap=True, extra_margin=EXTRA_MARGIN, bias=bias
        )


NOISE, TOTAL = NoiseScaling(), Scaling()
SCALINGS = {"noise": NOISE, "total": TOTAL}  # by the value of `--standardize`


def scaling_negentropy(variances: NDArray[np.float64]) -> float:
    """The most negentropy that dividing by an estimate of the noise gives to Gaussian data.

    `variances` are the descending principal variances after it. A signal direction over the noise
    follows Student's t. A direction that is part of the noise follows a symmetric beta, like a
    coordinate on a sphere. Both matter in short runs with many voxels, where chance gives little.
    """
    noise = variances[_signal_rank(len(variances)) :]
    nu = max(noise.sum() ** 2 / (noise**2).sum(), 3)
    t = (nu + 1) / 2 * (digamma((nu + 1) / 2) - digamma(nu / 2)) + betaln(nu / 2, 0.5)
    t += 0.5 * np.log(nu - 2)
    a = max(noise.sum() / noise[0] - 1, 2) / 2
    beta = betaln(a, a) + 2 * (a - 1) * (digamma(2 * a) - digamma(a)) + 0.5 * np.log(8 * a + 4)
    return float(0.5 * np.log(2 * np.pi * np.e) - min(t, beta))  # entropies at variance 1


def _signal_rank(rank: int) -> int:
    return min(SIGNAL_DIRECTIONS, rank // 5)


def _signal_directions(sample: NDArray[np.float32], workers: Workers) -> NDArray[np.float32]:
    """The leading principal directions of volumes x voxels at equal noise: directions x volumes."""
    sample = np.ascontiguousarray(sample)

    def principal_axes(data: NDArray[np.float32]) -> tuple[NDArray, NDArray]:
        scatter = workers.sum(lambda at: data[:, at] @ data[:, at].T, data.shape[1])
        variances, axes = np.linalg.eigh(scatter / data.shape[1])
        return variances[::-1], axes.T[::-1].astype(np.float32)

    variances, axes = principal_axes(sample)
    # Float32 sums leave this much in an empty direction.
    count = _signal_rank(true_rank(variances, max(rounding_variance(sample), 1e-7 * variances[0])))
    for _ in range(NOISE_ROUNDS - 1):
        axes = principal_axes(sample / _noise(sample, axes[:count]))[1]
    return axes[:count]


def _noise(block: NDArray[np.float32], directions: NDArray[np.float32]) -> NDArray[np.float32]:
    """The residual standard deviation of standardized voxels, once `directions` are removed."""
    scores = directions @ block
    left = 1 - np.einsum("kv,kv->v", scores, scores) / len(block)
    return np.sqrt(np.maximum(left, LEAST_NOISE**2))
