"""The result of a fit: all that later stages need, so that they can be redone without a new fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.lca.options import Dimension, StartRecord


@dataclass(frozen=True, eq=False)
class IcaComparison:
    """PCA+ProDenICA of the same data with the same number of components."""

    maps: NDArray[np.float32]  # ICA components x columns; mean 0, variance 1
    correlation: NDArray[np.float64]  # LCA components x ICA components, signed
    converged: bool


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Components ordered by likelihood, with positive skew. There may be none."""

    maps: NDArray[np.float32]  # components x columns; mean 0, variance 1
    mixing: NDArray[np.float64]  # input volumes x components; 0 in the dropped volumes
    dropped: tuple[int, ...]  # volumes left out of the fit, from 0
    rank: int
    converged: bool
    # One value for each component.
    log_likelihood: NDArray[np.float64]
    negentropy: NDArray[np.float64]
    variance_explained: NDArray[np.float64]  # a share of the standardized data, from 0 to 1
    stability: NDArray[np.float64]  # from 0 to 1; NaN after a single search
    # Each fitted density, at points that span its map: components x points.
    density_grid: NDArray[np.float64]
    log_density: NDArray[np.float64]
    # Components x solutions x 2: the matched solutions after multidimensional scaling.
    # Solution 0 is the answer. Distances are sqrt(2 - 2|r|), from 0 to 1.41.
    basins: NDArray[np.float64]
    search: tuple[StartRecord, ...]
    dimension: Dimension | None = None  # only when the number was chosen from the data
    ica: IcaComparison | None = None
    by_variance: tuple[int, ...] = ()  # from 0: the components that the likelihood did not find
    warnings: tuple[Notice, ...] = ()

    @property
    def n_components(self) -> int:
        return len(self.maps)

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """Which input volumes entered the fit."""
        return np.isin(np.arange(len(self.mixing)), self.dropped, invert=True)
