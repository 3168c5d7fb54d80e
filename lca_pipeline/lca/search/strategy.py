"""The pooled search or restarts, for a given or an unknown number of components."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Progress, SearchOptions, no_progress
from lca_pipeline.lca.search import pooled
from lca_pipeline.lca.search.dimension import Surrogate, independent_surrogate, search_to_floor
from lca_pipeline.lca.search.restarts import best_of_promising, best_of_starts
from lca_pipeline.lca.search.solution import Search, most_likely
from lca_pipeline.lca.search.starts import paper_starts

CHEAP_RESTARTS = 50_000  # samples x components


def search(
    likelihood: Likelihood,
    options: SearchOptions,
    progress: Progress = no_progress,
    starts: Sequence[NDArray] | None = None,
    surrogate: Surrogate | None = None,
    tabular: bool = False,
) -> Search:
    """Find the most likely components, and choose their number if `options` do not give it.

    Without a `surrogate` the samples count as independent. On a small table the paper's restarts
    are cheap, and they are run beside the pooled search.
    """
    if starts is not None:
        return best_of_starts(likelihood, [("given", each) for each in starts], options, progress)
    if options.n_components != "auto":
        return _search_for(likelihood, options.n_components, options, progress, tabular)
    surrogate = surrogate or independent_surrogate(likelihood.whitened)
    found, dimension = search_to_floor(likelihood, surrogate, options, progress)
    count = len(found.answer)
    if count and options.search == "restarts":
        found = _search_for(likelihood, count, options, progress, tabular)
    return replace(found, dimension=dimension)


def _search_for(
    likelihood: Likelihood, count: int, options: SearchOptions, progress: Progress, tabular: bool
) -> Search:
    if options.search == "restarts":
        starts = paper_starts(likelihood, count, options)
        return best_of_starts(likelihood, starts, options, progress)
    best, found = pooled.pooled_search(likelihood, count, options, progress)
    answer = pooled.polish(likelihood, best, options, progress)
    if tabular and len(likelihood.whitened) * count <= CHEAP_RESTARTS:
        given = [unmixing for _, unmixing in paper_starts(likelihood, count, options)]
        answer = most_likely([answer, best_of_promising(likelihood, given, options)], options.tol)
    return pooled.result(answer, found)
