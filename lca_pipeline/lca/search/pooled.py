"""The pooled search: independent searches, combined and then maximized on all samples.

The likelihood is a sum over components, so what one search found and the best one missed need not
be thrown away. The searches also give each component's stability.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from lca_pipeline.lca.blocks import SERIAL
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Progress, SearchOptions
from lca_pipeline.lca.search.candidates import WORTH_A_ROUND, keep_best, try_candidates
from lca_pipeline.lca.search.explore import (
    FINAL_STEPS,
    FINE,
    PHASE_STEPS,
    ROUGH,
    explore,
    search_samples,
)
from lca_pipeline.lca.search.fixed_point import ascend, project_out, resume
from lca_pipeline.lca.search.solution import Search, Solution, most_likely
from lca_pipeline.lca.search.starts import subsample

NOVEL = 0.3  # the share of a component's variance that must lie outside the best solution
NEARLY_AS_GOOD = 0.8  # and it needs this share of the negentropy of that solution's weakest
CLEAR_GAIN = 2.0  # candidates help if they add this many times the weakest component's negentropy
CHEAP_SEARCH = 5e7  # below these samples x directions x components, candidates are always tried
SMALL_SEARCH = 2**24  # the samples x directions of a search's own copy of the data


def one_search(
    likelihood: Likelihood, count: int, rng: np.random.Generator, with_candidates: bool = True
) -> tuple[Solution, bool]:
    """Find `count` components in a subsample, and report whether costly candidates helped."""
    is_cheap = likelihood.whitened.size * count < CHEAP_SEARCH
    sample = subsample(likelihood, search_samples(likelihood.whitened.shape[1]), rng)
    found = plain = explore(sample.likelihood, count, rng)
    better = try_candidates(sample.likelihood, plain, rng) if with_candidates or is_cheap else plain
    if better is not plain:
        found = resume(sample.likelihood, better, FINAL_STEPS, FINE)
    weakest = plain.values.min() - likelihood.gaussian_value()
    helped = found.total > plain.total + max(WORTH_A_ROUND, CLEAR_GAIN * weakest)
    if sample.likelihood is not likelihood:
        on_all = resume(likelihood, sample.to_whole(found), 0, 10 * ROUGH)
        found = replace(on_all, converged=found.converged, trace=found.trace)
    return found, helped and not is_cheap


def further_searches(
    likelihood: Likelihood, count: int, options: SearchOptions, with_candidates: bool = False
) -> Iterator[Solution]:
    """Start all searches but the first, on the threads that are free."""

    def search(number: int) -> Solution:
        rng = np.random.default_rng([options.seed, number])
        return one_search(likelihood, count, rng, with_candidates)[0]

    # Large searches take turns, so that memory does not grow with the threads.
    rank = likelihood.whitened.shape[1]
    workers = likelihood.workers if search_samples(rank) * rank <= SMALL_SEARCH else SERIAL
    return workers.map(search, range(1, options.n_searches))


def pooled_search(
    likelihood: Likelihood,
    count: int,
    options: SearchOptions,
    progress: Progress,
    first: tuple[Solution, bool] | None = None,
    further: Iterator[Solution] | None = None,
) -> tuple[Solution, list[Solution]]:
    """Return the best combination of `n_searches` searches, and the searches themselves.

    The `first` and the `further` ones are run here unless they are given. On most real runs
    candidates do not help the first, so the others start beside it without them. If they do help,
    the others are run again.
    """
    progress("Searching", 0)
    further = further or further_searches(likelihood, count, options)
    rng = np.random.default_rng([options.seed, 0])
    solution, helped = first or one_search(likelihood, count, rng)
    found = [solution.best(count)]
    for solution in further_searches(likelihood, count, options, True) if helped else further:
        found.append(solution)
        progress("Searching", len(found) / options.n_searches)
    progress("Pooling", 0)
    return pool(likelihood, found), found


def pool(likelihood: Likelihood, solutions: Sequence[Solution]) -> Solution:
    """Fit the best solution together with the components that it lacks, and keep the best ones."""
    joint = best = most_likely(solutions)
    gaussian = likelihood.gaussian_value()
    least = gaussian + NEARLY_AS_GOOD * (best.values.min() - gaussian)
    others = reduce(Solution.join, solutions)
    for index in np.argsort(-others.values, kind="stable"):
        outside = project_out(others.unmixing[[index]], joint.unmixing)
        if others.values[index] > least and (size := np.linalg.norm(outside)) ** 2 > NOVEL:
            joint = joint.join(replace(others[np.array([index])], unmixing=outside / size))
    if joint is best:
        return best
    return keep_best(likelihood, best, resume(likelihood, joint, PHASE_STEPS, ROUGH))


def polish(
    likelihood: Likelihood, solution: Solution, options: SearchOptions, progress: Progress
) -> Solution:
    """Maximize on all the data until the stopping rule is met, or `max_iter` steps are spent."""
    steps, on_step = options.max_iter, partial(progress, "Polishing")
    start, state = solution.unmixing, solution.state
    return ascend(likelihood, start, steps, options.tol, state=state, on_step=on_step)


def result(answer: Solution, found: Sequence[Solution]) -> Search:
    records = (*(solution.record("search") for solution in found), answer.record("polish"))
    return Search(answer, tuple(solution.unmixing for solution in found), records, True)
