"""Whitening to the numerical rank, with no other reduction."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.blocks import SERIAL, Workers

# Variances below this share of the largest are round-off, also in text with seven digits.
RANK_TOLERANCE = 1e-10
ROUNDING_MATTERS = 0.03  # up to this samples x tolerance, rounding to cells can stall convergence


@dataclass(frozen=True, eq=False)
class Whitening:
    """`(X - mean) @ whitener` has the principal components as columns, each of variance 1.

    Variances divide by n, as in the paper.
    """

    mean: NDArray[np.float64]  # features
    whitener: NDArray[np.float64]  # features x rank
    dewhitener: NDArray[np.float64]  # rank x features: covariance of the whitened with the data
    total_variance: float

    @property
    def rank(self) -> int:
        return len(self.dewhitener)

    @property
    def variances(self) -> NDArray[np.float64]:
        """The variance along each principal axis, descending."""
        return (self.dewhitener**2).sum(axis=1)

    def truncate(self, rank: int) -> "Whitening":
        return replace(self, whitener=self.whitener[:, :rank], dewhitener=self.dewhitener[:rank])

    def apply(
        self, data: NDArray, tol: float = 0, workers: Workers = SERIAL, overwrite: bool = False
    ) -> NDArray:
        """The whitened data, samples x rank. With `overwrite`, in the memory of `data` if it suits.

        They are float32 if that lets a search reach `tol`. Each direction is contiguous, which
        speeds up the search's matrix products.
        """
        dtype = working_dtype(len(data), tol)
        suits = overwrite and data.dtype == dtype and data.flags.f_contiguous
        whitened = data[:, : self.rank] if suits else np.empty((len(data), self.rank), dtype, "F")
        # Float32 input carries no more precision than a float32 product keeps.
        working = np.result_type(data.dtype, dtype)
        mean, whitener = self.mean.astype(working), self.whitener.astype(working)

        def fill(block: slice) -> None:
            whitened[block] = (whitener.T @ (data[block] - mean).T).T

        workers.each(fill, len(data))
        return whitened


def working_dtype(n_samples: int, tol: float) -> type[np.floating]:
    """Float32, which rounds sources to cells, if enough samples average that away; else float64."""
    return np.float64 if n_samples * tol <= ROUNDING_MATTERS else np.float32


def fit_whitening(data: NDArray, workers: Workers = SERIAL) -> Whitening:
    """The whitening of samples x features, with the covariance accumulated in float64."""
    n_samples = len(data)
    mean = workers.sum(lambda at: data[at].sum(axis=0, dtype=np.float64), n_samples) / n_samples

    def scatter(block: slice) -> NDArray:
        centred = data[block] - mean
        return centred.T @ centred

    covariance = workers.sum(scatter, n_samples) / n_samples
    precision = np.finfo(data.dtype if data.dtype.kind == "f" else np.float64).eps
    whitener = _whiten_to_rank(covariance, mean, float(precision))
    rotation, _, _ = np.linalg.svd(whitener.T @ covariance, full_matrices=False)
    whitener = whitener @ rotation
    dewhitener = whitener.T @ covariance
    # LAPACK leaves the signs open; fixing them keeps seeded starts the same on every machine.
    largest = np.abs(dewhitener).argmax(axis=1)
    signs = np.sign(dewhitener[np.arange(len(dewhitener)), largest])
    return Whitening(mean, whitener * signs, dewhitener * signs[:, None], np.trace(covariance))


def _whiten_to_rank(covariance: NDArray, mean: NDArray, precision: float) -> NDArray:
    """A features x rank whitener, from the correlations so that no unit decides the rank."""
    deviation = np.sqrt(np.diag(covariance))
    rounding = precision * np.hypot(mean, deviation)
    varies = deviation > np.maximum(8 * rounding, 1e-13 * np.abs(mean))
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=varies)
    variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    rounding_variance = (rounding * scale) ** 2 @ axes**2
    tolerance = max(RANK_TOLERANCE, precision) * variances[-1]
    keep = variances > np.maximum(tolerance, rounding_variance)
    keep &= varies.any()
    return scale[:, None] * axes[:, keep] / np.sqrt(variances[keep])


def whiten(data: NDArray) -> tuple[NDArray[np.float64], Whitening]:
    """The whitened samples x rank, and the whitening that gives them."""
    whitening = fit_whitening(data)
    return whitening.apply(data), whitening
