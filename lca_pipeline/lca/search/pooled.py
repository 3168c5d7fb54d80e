"""The pooled search: independent searches, combined and then maximized on all samples.

The likelihood is a sum over components, so what one search found and the best one missed need not
be thrown away. The searches also give each component's stability.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

import numpy as np

from lca_pipeline.lca.blocks import SERIAL
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.matching import matched_rows
from lca_pipeline.lca.options import Progress, SearchOptions
from lca_pipeline.lca.search.crossover import cross
from lca_pipeline.lca.search.explore import (
    PHASE_STEPS,
    ROUGH,
    WORTH_A_ROUND,
    explore,
    keep_best,
    search_samples,
    try_candidates,
)
from lca_pipeline.lca.search.fixed_point import ascend_together, project_out, refit, resume
from lca_pipeline.lca.search.solution import Search, Solution, most_likely
from lca_pipeline.lca.search.starts import is_larger

NOVEL = 0.3  # the share of a candidate's variance that must lie outside the answer
NEARLY_AS_GOOD = 0.8  # a candidate needs this share of the weakest component's negentropy
CHEAP_SEARCH = 5e7  # samples x directions x components
QUICK_SEARCH = 2.5e8  # the same, of a subsample: about a second
QUICK_COUNT = 32  # with more components, the density fits and pooling are slow at any size
AGREEMENT, MOST_DISPUTED = 0.9, 2
SMALL_SEARCH = 2**25  # the samples x directions of a search's own copy of the data


def first_search(
    likelihood: Likelihood, count: int, seed: int, progress: Progress
) -> tuple[Solution, bool]:
    """Run the first search, and report whether the others should try candidate starts."""
    progress("Searching", 0)
    solution, needs_candidates = explore(likelihood, count, np.random.default_rng([seed, 0]))
    is_cheap = likelihood.whitened.size * count < CHEAP_SEARCH
    return _evaluated(likelihood, solution), needs_candidates or is_cheap


def further_searches(
    likelihood: Likelihood,
    count: int,
    options: SearchOptions,
    with_candidates: bool,
    progress: Progress,
    start: int = 1,
) -> list[Solution]:
    """Run the searches after the first, numbered from `start`.

    Small searches that can have a thread each take one, as the density fits then run in parallel
    too. Large ones take turns and share the threads, so that memory does not grow with them.
    """

    def search(number: int, within: Likelihood) -> Solution:
        rng = np.random.default_rng([options.seed, number])
        return _evaluated(within, explore(within, count, rng, with_candidates)[0])

    alone = replace(likelihood, workers=SERIAL)
    numbers = range(start, start + options.n_searches - 1)
    rank = likelihood.whitened.shape[1]
    small = search_samples(rank) * rank <= SMALL_SEARCH
    side_by_side = len(numbers) - len(numbers) % likelihood.workers.count if small else 0
    found: list[Solution] = []
    for solution in chain(
        likelihood.workers.map(lambda number: search(number, alone), numbers[:side_by_side]),
        (search(number, likelihood) for number in numbers[side_by_side:]),
    ):
        found.append(solution)
        progress("Searching", (1 + len(found)) / options.n_searches)
    return found


def needs_more(likelihood: Likelihood, found: Sequence[Solution]) -> bool:
    """Whether the searches are quick, and disagree about several components."""
    n_samples, rank = likelihood.whitened.shape
    first = found[0].unmixing
    work = min(n_samples, search_samples(rank)) * first.size
    if work > QUICK_SEARCH or len(first) > QUICK_COUNT:
        return False
    matched = matched_rows(first, [other.unmixing for other in found[1:]])
    disputed = np.abs(np.vecdot(matched, matched[:, :1])).min(axis=1) < AGREEMENT
    return int(disputed.sum()) > MOST_DISPUTED


def _evaluated(likelihood: Likelihood, solution: Solution) -> Solution:
    """Evaluate a solution on all samples."""
    exact = resume(likelihood, solution, 0, 10 * ROUGH)
    return replace(exact, converged=solution.converged, trace=solution.trace)


def pool(
    likelihood: Likelihood, solutions: Sequence[Solution], seed: int, progress: Progress
) -> Solution:
    """Improve the best solution with the components that only the others found."""
    progress("Pooling", 0)
    ranked = sorted(solutions, key=lambda solution: -solution.total)
    is_sampled = is_larger(likelihood, search_samples(likelihood.whitened.shape[1]))
    current = resume(likelihood, ranked[0], 2, ROUGH) if is_sampled else ranked[0]
    offers = [_beyond_chance(solution, likelihood) for solution in ranked]
    spares = reduce(Solution.join, offers)
    for done, other in enumerate(offers[1:], start=1):
        better = cross(likelihood, _admit_novel(likelihood, current, other), other, spares)
        if better is not current:
            current = most_likely([current, resume(likelihood, better, 2, ROUGH)])
        progress("Pooling", done / len(offers))
    # Subsamples hide the weakest and most focal sources, so candidates are tried on all samples.
    return try_candidates(likelihood, current, np.random.default_rng([seed, 0, 2]))


def _beyond_chance(solution: Solution, likelihood: Likelihood) -> Solution:
    """Drop the components that fitted only the noise of a subsample."""
    return solution[solution.values > likelihood.gaussian_value() + 2 * WORTH_A_ROUND]


def _admit_novel(likelihood: Likelihood, current: Solution, other: Solution) -> Solution:
    """Fit the components that `current` lacks together with its own, and keep the best."""
    count, rank = current.unmixing.shape
    gaussian = likelihood.gaussian_value()
    outside = replace(other, unmixing=project_out(other.unmixing, current.unmixing))
    strong = other.values - gaussian > NEARLY_AS_GOOD * (current.values.min() - gaussian)
    candidates = outside[strong & (np.vecdot(outside.unmixing, outside.unmixing) > NOVEL)].best(
        rank - count
    )
    if not len(candidates):
        return current
    return keep_best(
        likelihood, current, refit(likelihood, current, candidates, PHASE_STEPS, ROUGH)
    )


def polish(
    likelihood: Likelihood, solution: Solution, options: SearchOptions, progress: Progress
) -> Solution:
    """Maximize on all the data until the stopping rule is met, or `max_iter` steps are spent."""
    return ascend_together(
        likelihood,
        [solution.unmixing],
        options.max_iter,
        options.tol,
        states=[solution.state],
        on_step=lambda done: progress("Polishing", done),
    )[0]


def result(answer: Solution, found: Sequence[Solution]) -> Search:
    records = (*(solution.record("search") for solution in found), answer.record("polish"))
    return Search(answer, tuple(solution.unmixing for solution in found), records, True)
