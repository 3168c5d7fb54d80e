"""The components of a search in progress, and its result."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.options import Dimension, StartRecord

# Dependent sources gain about this many times what the diagonal Hessian predicts (empirical).
DEPENDENCE = 2.0


@dataclass(frozen=True, eq=False)
class Solution:
    """An unmixing matrix in whitened coordinates, and how it was reached."""

    unmixing: NDArray[np.float64]  # components x rank
    values: NDArray[np.float64]  # the objective of each component
    state: NDArray[np.float64]  # each component's fitted density
    targets: NDArray[np.float64]  # like `unmixing`: the fixed-point update, not yet orthonormal
    converged: bool = False
    trace: tuple[float, ...] = ()  # the summed objective at the start and after each step

    def __len__(self) -> int:
        return len(self.unmixing)

    def __getitem__(self, keep: NDArray) -> "Solution":
        unmixing, values, state, targets = (each[keep] for each in self._arrays)
        return Solution(unmixing, values, state, targets, self.converged, self.trace)

    @property
    def _arrays(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self.unmixing, self.values, self.state, self.targets

    @property
    def total(self) -> float:
        return float(self.values.sum())

    @property
    def steps(self) -> int:
        return max(len(self.trace) - 1, 0)

    def best(self, count: int) -> "Solution":
        """The `count` most likely components, in descending order."""
        return self[np.argsort(-self.values, kind="stable")[:count]]

    def keep_mask(self, count: int) -> NDArray[np.bool_]:
        """Choose `count` components by backward elimination, and return a mask of them.

        Removing one costs its likelihood, less what the others gain by rotating into its direction.
        So half of a source that was split in two is removed before a weaker source.
        """
        slopes = self.targets @ self.unmixing.T
        curvature = np.maximum(np.abs(np.diagonal(slopes)), 1e-12)[:, None]
        # What the component of each row gains when that of each column goes.
        gains = DEPENDENCE * (np.hypot(slopes, curvature) - curvature)
        np.fill_diagonal(gains, 0)
        values, kept = self.values.copy(), np.ones(len(self), bool)
        for _ in range(len(self) - count):
            least = np.where(kept, values - kept @ gains, np.inf).argmin()
            values += gains[:, least]
            kept[least] = False
        return kept

    def join(self, other: "Solution") -> "Solution":
        pairs = zip(self._arrays, other._arrays, strict=True)
        unmixing, values, state, targets = map(np.concatenate, pairs)
        return Solution(unmixing, values, state, targets)

    def record(self, kind: str) -> StartRecord:
        return StartRecord(kind, self.total, self.steps, self.converged, self.trace)


def most_likely(solutions: Iterable[Solution], tol: float = 0) -> Solution:
    """The best solution. Between two that differ by less than `tol`, one that converged wins."""
    return max(solutions, key=lambda solution: solution.total + tol * solution.converged)


@dataclass(frozen=True, eq=False)
class Search:
    """The best solution, and the independent ones from which its stability is computed."""

    answer: Solution
    repeats: tuple[NDArray[np.float64], ...]
    records: tuple[StartRecord, ...]
    is_pooled: bool = False  # then each component of the answer came from one of the repeats
    dimension: Dimension | None = None
