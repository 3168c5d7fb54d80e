"""Finding components in whitened data, and giving them their signs, order and stability."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca import matching
from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD, LOGISTIC, Density
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Dimension, Progress, SearchOptions, StartRecord, no_progress
from lca_pipeline.lca.search import pooled
from lca_pipeline.lca.search.dimension import Surrogate, search_to_floor
from lca_pipeline.lca.search.restarts import best_of_promising, best_of_starts
from lca_pipeline.lca.search.solution import Search, most_likely
from lca_pipeline.lca.search.starts import fobi_start, paper_starts, widen
from lca_pipeline.lca.spline import SplineDensity

CHEAP_RESTARTS = 50_000  # samples x components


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


def find_components(
    likelihood: Likelihood,
    options: SearchOptions,
    progress: Progress = no_progress,
    surrogate: Surrogate | None = None,
) -> Components:
    """Search whitened data as `options` say, and finish the answer."""
    return finish(search(likelihood, options, progress, surrogate), likelihood)


def search(
    likelihood: Likelihood,
    options: SearchOptions,
    progress: Progress = no_progress,
    surrogate: Surrogate | None = None,
    tabular: bool = False,
) -> Search:
    """Find the most likely components, and choose their number if `options` do not give it.

    Without a `surrogate` the samples count as independent. On a small table the paper's restarts
    are cheap, and they are run beside the pooled search.
    """
    count, dimension = options.n_components, None
    if count == "auto":
        found = search_to_floor(likelihood, surrogate, options, progress)
        count, dimension = len(found.answer), found.dimension
        if not count or options.search == "pooled":
            return found
    if options.search == "restarts":
        starts = paper_starts(likelihood, count, options)
        return replace(best_of_starts(likelihood, starts, options, progress), dimension=dimension)
    best, searches = pooled.pooled_search(likelihood, count, options, progress)
    answer = pooled.polish(likelihood, best, options, progress)
    if tabular and len(likelihood.whitened) * count <= CHEAP_RESTARTS:
        given = [unmixing for _, unmixing in paper_starts(likelihood, count, options)]
        answer = most_likely([answer, best_of_promising(likelihood, given, options)], options.tol)
    return pooled.result(answer, searches)


def pca_ica(
    likelihood: Likelihood, count: int, options: SearchOptions, progress: Progress = no_progress
) -> Components:
    """Fit PCA+ICA: the best of `n_starts` rotations of the first `count` principal components.

    With the spline density this is PCA+ProDenICA.
    """
    leading = replace(likelihood, whitened=np.asfortranarray(likelihood.whitened[:, :count]))
    rng = np.random.default_rng(options.seed)
    starts = [("fobi", fobi_start(leading, count))]
    starts += [("random", rng.standard_normal((count, count))) for _ in range(options.n_starts - 1)]
    found = finish(best_of_starts(leading, starts, options, progress), leading)
    return replace(found, unmixing=widen(found.unmixing, likelihood.whitened.shape[1]))


def finish(found: Search, likelihood: Likelihood) -> Components:
    """Give each source positive skew, fit its density, and order the sources by likelihood."""
    unmixing = found.answer.unmixing
    if likelihood.objective.symmetric:
        sources = likelihood.sources(unmixing)
        is_left_skewed = np.einsum("ij,ij,ij->i", sources, sources, sources, dtype=float) < 0
        unmixing = np.where(is_left_skewed[:, None], -unmixing, unmixing)
    fitted = likelihood.evaluate(unmixing)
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
