"""The log-likelihood of an unmixing matrix (the paper's equation 4), and its gradient."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca import cells
from lca_pipeline.lca.blocks import SERIAL, Workers, row_blocks
from lca_pipeline.lca.densities import Objective, Scores

CACHE_ROWS = 2048  # a block's sources are binned in pieces that stay in the CPU's cache
KERNEL_ROWS = 4  # BLAS works on this many rows at a time, and takes longer over a ragged rest
SOFTNESS = 2.0  # makes `HyperbolicLikelihood` close to the logistic
_SPAN = cells.CENTRES[2:] - cells.CENTRES[:-2]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The terms of the paper's Algorithm 2 for each component, with r as the score function."""

    value: NDArray[np.float64]  # components: mean log f(s)
    gradient: NDArray[np.float64]  # components x rank: mean r(s) z
    curvature: NDArray[np.float64]  # components: mean s r(s) - mean r'(s)
    state: NDArray[np.float64]  # components x parameters of the density

    def __getitem__(self, rows: slice | NDArray) -> "Evaluation":
        return Evaluation(*(each[rows] for each in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """An objective on whitened samples x rank data.

    Float32 data round each source to its nearest cell, which is fast, and accurate when there are
    many samples. Float64 data interpolate between the cells.
    """

    whitened: NDArray
    objective: Objective
    workers: Workers = SERIAL

    def evaluate(
        self, unmixing: NDArray, state: NDArray | None = None, tolerance: float = 1e-9
    ) -> Evaluation:
        """Refit the densities from `state`, and evaluate components x rank `unmixing`."""
        if state is None:
            state = self.objective.initial_state(len(unmixing))
        if not len(unmixing):
            return Evaluation(np.empty(0), unmixing, np.empty(0), state)
        if self.whitened.dtype == np.float32:
            return self._rounded(unmixing, state, tolerance)
        return self._interpolated(unmixing, state, tolerance)

    def sources(self, unmixing: NDArray) -> NDArray:
        """Return components x samples, in the precision of the data."""
        data, cast = self.whitened, unmixing.astype(self.whitened.dtype)
        sources = np.empty((len(cast), len(data)), data.dtype)
        self.workers.each(lambda at: np.copyto(sources[:, at], cast @ data[at].T), len(data))
        return sources

    def gaussian_value(self) -> float:
        """The objective of a Gaussian source, which is the zero of negentropy."""
        weights = np.exp(-0.5 * cells.CENTRES**2) * np.gradient(cells.CENTRES)
        state = self.objective.initial_state(1)
        return float(self.objective.fit(weights[None] / weights.sum(), state, 1e-9).value[0])

    def _rounded(self, unmixing: NDArray, state: NDArray, tolerance: float) -> Evaluation:
        n_samples, n_sources = len(self.whitened), len(unmixing)
        single = np.pad(unmixing.astype(np.float32), ((0, -n_sources % KERNEL_ROWS), (0, 0)))
        binned: dict[int, NDArray[np.uint16]] = {}

        def count(block: slice) -> NDArray:
            found = binned[block.start] = _bin_sources(single, self.whitened[block])[:n_sources]
            return np.array([np.bincount(row, minlength=cells.COUNT) for row in found])

        weights = self.workers.sum(count, n_samples) / n_samples
        scores = self.objective.fit(weights, state, tolerance)
        table = scores.slope.astype(np.float32)

        def weighted_sum(block: slice) -> NDArray:
            return (_look_up(table, binned[block.start]) @ self.whitened[block])[:n_sources]

        gradient = self.workers.sum(weighted_sum, n_samples) / n_samples
        # The gradient holds mean(s score) unrounded, which undoes the rounding to first order.
        rounding = np.vecdot(unmixing, gradient) - (weights * table) @ cells.CENTRES
        return _evaluation(unmixing, scores.value + rounding, gradient, weights, scores)

    def _interpolated(self, unmixing: NDArray, state: NDArray, tolerance: float) -> Evaluation:
        n_samples = len(self.whitened)
        below, share = cells.bracketing_cells(unmixing @ self.whitened.T)
        weights = cells.linear_counts(below, share) / n_samples
        scores = self.objective.fit(weights, state, tolerance)
        table = scores.slope.ravel()
        slopes = table.take(below)
        slopes += share * (table[1:].take(below) - slopes)
        gradient = slopes @ self.whitened / n_samples
        return _evaluation(unmixing, scores.value, gradient, weights, scores)


@dataclass(frozen=True, eq=False)
class HyperbolicLikelihood(Likelihood):
    """The likelihood under log f(s) = -sqrt(SOFTNESS + s^2), for the first steps of a search.

    It needs no histogram, so a step costs little more than its two matrix products.
    """

    def evaluate(
        self, unmixing: NDArray, state: NDArray | None = None, tolerance: float = 0
    ) -> Evaluation:
        count, size = len(unmixing), len(self.whitened)
        cast = np.pad(unmixing.astype(self.whitened.dtype), ((0, -count % KERNEL_ROWS), (0, 0)))

        def sums(block: slice) -> NDArray:
            total, data = np.zeros((len(cast), cast.shape[1] + 2)), self.whitened[block]
            for piece in row_blocks(len(data), CACHE_ROWS // 2):
                sources = cast @ data[piece].T
                root = sources * sources
                root += SOFTNESS
                total[:, -1] += np.sqrt(root, out=root).sum(axis=1)
                inverse = np.reciprocal(root, out=root)
                sources *= inverse
                total[:, -2] += np.vecdot(inverse * inverse, inverse)
                total[:, :-2] += sources @ data[piece]
            return total

        means = -self.workers.sum(sums, size)[:count] / size
        gradient, score_slope = means[:, :-2], SOFTNESS * means[:, -2]
        curvature = np.vecdot(unmixing, gradient) - score_slope
        return Evaluation(means[:, -1], gradient, curvature, np.empty((count, 0)))


def _bin_sources(unmixing: NDArray[np.float32], whitened: NDArray) -> NDArray[np.uint16]:
    binned = np.empty((len(unmixing), len(whitened)), np.uint16)
    for piece in row_blocks(len(whitened), CACHE_ROWS):
        cells.nearest_cells(unmixing @ whitened[piece].T, binned[:, piece])
    return binned


def _look_up(table: NDArray[np.float32], binned: NDArray[np.uint16]) -> NDArray[np.float32]:
    scores = np.empty((len(binned) + -len(binned) % KERNEL_ROWS, binned.shape[1]), np.float32)
    scores[len(binned) :] = 0
    for values, row, out in zip(table, binned, scores, strict=False):
        values.take(row, out=out, mode="wrap")
    return scores


def _evaluation(
    unmixing: NDArray, value: NDArray, gradient: NDArray, weights: NDArray, scores: Scores
) -> Evaluation:
    score_slope = np.vecdot(weights[:, 1:-1] / _SPAN, scores.slope[:, 2:] - scores.slope[:, :-2])
    return Evaluation(value, gradient, np.vecdot(unmixing, gradient) - score_slope, scores.state)
