"""The pooled search: independent searches, combined and then maximized on all samples.

The likelihood is a sum over components, so what one search found and the best one missed need not
be thrown away. The searches also give each component's stability.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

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
SMALL_SEARCH = 2**25  # the samples x directions of a search's own copy of the data


def one_search(
    likelihood: Likelihood, count: int, rng: np.random.Generator, with_candidates: bool = True
) -> tuple[Solution, bool]:
    """Find `count` components in a subsample, and report whether candidates are worth trying."""
    sample = subsample(likelihood, search_samples(likelihood.whitened.shape[1]), rng)
    found = plain = explore(sample.likelihood, count, rng)
    if with_candidates and (better := try_candidates(sample.likelihood, plain, rng)) is not plain:
        found = resume(sample.likelihood, better, FINAL_STEPS, FINE)
    weakest = plain.values.min() - likelihood.gaussian_value()
    helped = found.total > plain.total + max(WORTH_A_ROUND, CLEAR_GAIN * weakest)
    if sample.likelihood is not likelihood:
        on_all = resume(likelihood, sample.to_whole(found), 0, 10 * ROUGH)
        found = replace(on_all, converged=found.converged, trace=found.trace)
    return found, helped or likelihood.whitened.size * count < CHEAP_SEARCH


def pooled_search(
    likelihood: Likelihood,
    count: int,
    options: SearchOptions,
    progress: Progress,
    first: tuple[Solution, bool] | None = None,
) -> tuple[Solution, list[Solution]]:
    """Return the best combination of `n_searches` searches, and the searches themselves.

    The `first` is run here unless it is given. On most real runs candidates do not help it, and
    then the others do without them.
    """

    def search(within: Likelihood, number: int, with_candidates: bool) -> tuple[Solution, bool]:
        rng = np.random.default_rng([options.seed, number])
        return one_search(within, count, rng, with_candidates)

    progress("Searching", 0)
    solution, helped = first or search(likelihood, 0, True)
    found, numbers = [solution.best(count)], range(1, options.n_searches)
    # Small searches that can have a thread each take one, as the density fits then run in parallel
    # too. Large ones take turns and share the threads, so that memory does not grow with them.
    rank, alone = likelihood.whitened.shape[1], replace(likelihood, workers=SERIAL)
    is_small = search_samples(rank) * rank <= SMALL_SEARCH
    side_by_side = len(numbers) - len(numbers) % likelihood.workers.count if is_small else 0
    for solution, _ in chain(
        likelihood.workers.map(lambda at: search(alone, at, helped), numbers[:side_by_side]),
        (search(likelihood, number, helped) for number in numbers[side_by_side:]),
    ):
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
