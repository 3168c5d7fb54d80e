"""Finding components in whitened data, and giving them their signs, order and stability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca import matching
from lca_pipeline.lca.blocks import Workers
from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD, LOGISTIC, Density, Objective
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Dimension, Progress, SearchOptions, StartRecord, no_progress
from lca_pipeline.lca.search.dimension import Surrogate
from lca_pipeline.lca.search.solution import Search
from lca_pipeline.lca.search.strategy import search
from lca_pipeline.lca.spline import SplineDensity
from lca_pipeline.lca.whiten import Whitening

ROUNDING_MATTERS = 0.03  # up to this samples x tolerance, rounding to cells can stall convergence


@dataclass(frozen=True, eq=False)
class Components:
    """Components in descending order of likelihood (equation 10), with positive skew."""

    unmixing: NDArray[np.float64]  # components x rank, orthonormal
    log_likelihood: NDArray[np.float64]  # components: the mean log density of each
    state: NDArray[np.float64]  # components x parameters of the fitted density
    stability: NDArray[np.float64]
    basins: NDArray[np.float64]
    converged: bool
    n_iter: int
    records: tuple[StartRecord, ...]
    dimension: Dimension | None  # only when their number was chosen from the data

    @property
    def negentropy(self) -> NDArray[np.float64]:
        return self.log_likelihood - GAUSSIAN_LOG_LIKELIHOOD

    def join(self, other: "Components") -> tuple["Components", tuple[int, ...]]:
        """Merge in components of a single search, and also return the positions that they take."""
        other = replace(other, basins=np.zeros((len(other.unmixing), *self.basins.shape[1:])))
        names = ("unmixing", "log_likelihood", "state", "stability", "basins")
        both = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        order = np.argsort(-both["log_likelihood"], kind="stable")
        places = np.flatnonzero(order >= len(self.unmixing)).tolist()
        ordered: dict[str, Any] = {name: both[name][order] for name in names}
        return replace(self, **ordered), tuple(places)


def named_density(options: SearchOptions) -> Density:
    return SplineDensity(options.df) if options.density == "spline" else LOGISTIC


def working_dtype(n_samples: int, tol: float = SearchOptions.tol) -> type[np.floating]:
    """Float32, which rounds sources to cells, if enough samples average that away; else float64."""
    return np.float64 if n_samples * tol <= ROUNDING_MATTERS else np.float32


def find_components(
    likelihood: Likelihood,
    options: SearchOptions,
    progress: Progress = no_progress,
    *,
    density: Density | None = None,
    starts: Sequence[NDArray] | None = None,
    surrogate: Surrogate | None = None,
    tabular: bool = False,
) -> Components:
    """Search whitened data as `options` say, or from the given `starts`, and finish the answer.

    `density` is fitted to the final sources. By default it is the one that `options` name.
    """
    found = search(likelihood, options, progress, starts, surrogate, tabular)
    density = density or named_density(options)
    return finish(found, likelihood.whitened, density, likelihood.workers)


def whitened_likelihood(
    data: NDArray,
    whitening: Whitening,
    objective: Objective,
    tol: float,
    workers: Workers,
    overwrite: bool = False,
) -> Likelihood:
    """Whiten samples x features in the precision that `tol` needs, and return their likelihood."""
    whitened = whitening.apply(data, working_dtype(len(data), tol), workers, overwrite)
    return Likelihood(whitened, objective, workers)


def finish(found: Search, whitened: NDArray, density: Density, workers: Workers) -> Components:
    """Give each source positive skew, fit its density, and order the sources by likelihood."""
    unmixing = found.answer.unmixing
    signs = np.where(_third_moments(unmixing, whitened, workers) < 0, -1.0, 1.0)
    unmixing = unmixing * (signs[:, None] if density.symmetric else 1)
    fitted = Likelihood(whitened, density, workers).evaluate(unmixing)
    order = np.argsort(-fitted.value, kind="stable")
    matched = matching.matched_rows(unmixing[order], found.repeats)
    return Components(
        unmixing=unmixing[order],
        log_likelihood=fitted.value[order],
        state=fitted.state[order],
        stability=matching.stability(matched, found.is_pooled),
        basins=matching.basins(matched),
        converged=found.answer.converged,
        n_iter=found.answer.steps,
        records=found.records,
        dimension=found.dimension,
    )


def _third_moments(unmixing: NDArray, whitened: NDArray, workers: Workers) -> NDArray[np.float64]:
    cast = unmixing.astype(whitened.dtype)

    def moments(block: slice) -> NDArray:
        sources = cast @ whitened[block].T
        return np.vecdot(sources * sources, sources)

    return workers.sum(moments, len(whitened))
