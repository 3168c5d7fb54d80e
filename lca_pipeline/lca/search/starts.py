"""Starting values in whitened coordinates, whose axes are the principal components."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.blocks import Workers, row_blocks
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.search.fixed_point import orthonormalize
from lca_pipeline.lca.search.solution import Solution

OUTLIERS = 1000  # the samples from which `outlier_starts` takes its directions
MIN_VARIANCE = 1e-3  # bounds the whitening of a direction that hardly varies in a subsample


def fobi_start(likelihood: Likelihood, count: int) -> NDArray[np.float64]:
    """The eigenvectors of the fourth moments (FOBI) that are furthest from Gaussian, either way."""
    whitened, workers = likelihood.whitened, likelihood.workers
    n_samples, rank = whitened.shape

    def moments(block: slice) -> NDArray:
        scaled = whitened[block] * np.linalg.norm(whitened[block], axis=1, keepdims=True)
        return scaled.T @ scaled

    values, axes = np.linalg.eigh(workers.sum(moments, n_samples) / n_samples)
    return axes.T[np.argsort(-np.abs(values - (rank + 2)))[:count]]


def widen(unmixing: NDArray, rank: int) -> NDArray[np.float64]:
    """Pad directions within the leading principal axes with zeros, to components x rank."""
    return np.pad(unmixing, ((0, 0), (0, rank - unmixing.shape[1])))


def paper_starts(
    likelihood: Likelihood, count: int, options: SearchOptions
) -> list[tuple[str, NDArray]]:
    """The paper's starts: FOBI, then random ones, of which half lie in the principal subspace."""
    rank, rng = likelihood.whitened.shape[1], np.random.default_rng(options.seed)
    principal = rng.standard_normal(((options.n_starts - 1) // 2, count, count))
    anywhere = rng.standard_normal((options.n_starts // 2, count, rank))
    starts = [("fobi", fobi_start(likelihood, count))]
    starts += [("principal", widen(start, rank)) for start in principal]
    return starts + [("random", start) for start in anywhere]


def outlier_starts(
    whitened: NDArray, fixed: NDArray, count: int, rng: np.random.Generator, workers: Workers
) -> NDArray[np.float64]:
    """Starts (count x rank) along directions shared by the samples that `fixed` explains least.

    A sparse source of low variance shows in no principal direction, but its peak does stand out.
    """
    cast = fixed.astype(whitened.dtype)

    def residual_norms(block: slice) -> NDArray:
        sources = cast @ whitened[block].T
        return np.einsum("ij,ij->i", whitened[block], whitened[block]) - (sources**2).sum(axis=0)

    norms = np.concatenate(list(workers.map(residual_norms, row_blocks(len(whitened)))))
    outliers = whitened[np.argsort(-norms, kind="stable")[: min(OUTLIERS, 2 + len(norms) // 10)]]
    outliers = outliers - (outliers @ cast.T) @ cast
    # One kurtosis step without the sample itself, which would otherwise dominate the start.
    overlap = _normalized(outliers) @ outliers.T
    np.fill_diagonal(overlap, 0)
    cubes = overlap * overlap * overlap
    directions = _normalized((cubes @ outliers).astype(np.float64))
    merit = np.vecdot(cubes, overlap) * rng.uniform(0.5, 1, len(outliers))
    starts = 1e-3 * rng.standard_normal((count, whitened.shape[1]))  # in case the picks repeat
    for start in starts:
        pick = directions[merit.argmax()]
        start += pick
        merit *= np.maximum(1 - (directions @ pick) ** 2, 0) ** 4
    return starts


def _normalized(vectors: NDArray) -> NDArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


@dataclass(frozen=True, eq=False)
class Subsample:
    likelihood: Likelihood
    whitener: NDArray[np.float64]  # span x span
    rank: int  # of the whole data

    def to_whole(self, solution: Solution) -> Solution:
        """Express a solution for the subsample in the coordinates of the whole data."""
        unmixing = orthonormalize(solution.unmixing @ self.whitener)
        return replace(
            solution,
            unmixing=widen(unmixing, self.rank),
            targets=widen(solution.targets, self.rank),
        )


def subsample(
    likelihood: Likelihood, size: int, rng: np.random.Generator, span: int | None = None
) -> Subsample:
    """About `size` random samples in the first `span` directions.

    They are whitened anew, or a direction would gain likelihood just by varying less among them.
    """
    n_samples, rank = likelihood.whitened.shape
    data = likelihood.whitened[:, :span]
    if n_samples <= 1.25 * size:  # too little would be saved
        whole = replace(likelihood, whitened=np.asfortranarray(data)) if span else likelihood
        return Subsample(whole, np.eye(data.shape[1]), rank)
    # One from each run of consecutive samples, as neighbouring voxels repeat one another.
    edges = np.arange(size + 1) * n_samples // size
    data = data.T.take(rng.integers(edges[:-1], edges[1:]), axis=1).T
    whitener = whiten_in_place(data, likelihood.workers)
    return Subsample(replace(likelihood, whitened=data), whitener, rank)


def whiten_in_place(data: NDArray, workers: Workers) -> NDArray[np.float64]:
    """Whiten nearly white data with the least rotation of their axes, and return the whitener."""
    size = len(data)
    data -= (workers.sum(lambda block: data[block].sum(axis=0), size) / size).astype(data.dtype)
    covariance = workers.sum(lambda block: data[block].T @ data[block], size) / size
    variances, axes = np.linalg.eigh(covariance)
    whitener = axes / np.sqrt(np.maximum(variances, MIN_VARIANCE)) @ axes.T
    cast = whitener.astype(data.dtype)
    workers.each(lambda block: np.copyto(data[block], (cast @ data[block].T).T), size)
    return whitener
