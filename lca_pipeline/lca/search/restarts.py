"""The paper's search: maximize from many starts, and keep the most likely."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.matching import match
from lca_pipeline.lca.options import Progress, SearchOptions, no_progress
from lca_pipeline.lca.search.fixed_point import ascend_together
from lca_pipeline.lca.search.solution import Search, Solution, most_likely

TRIAL_STEPS = 40
TRIAL_TOLERANCE = 5e-5
WITHIN_REACH = 3e-3  # the likelihood that a component may still gain after those steps


def best_of_starts(
    likelihood: Likelihood,
    starts: Sequence[tuple[str, NDArray]],
    options: SearchOptions,
    progress: Progress = no_progress,
) -> Search:
    """Maximize from each named start, and keep the best. The others give its stability."""
    matrices, on_step = [unmixing for _, unmixing in starts], partial(progress, "Searching")
    ends = ascend_together(likelihood, matrices, options.max_iter, options.tol, on_step=on_step)
    answer = most_likely(ends, options.tol)
    return Search(
        answer,
        tuple(end.unmixing for end in ends if end is not answer),
        tuple(end.record(kind) for (kind, _), end in zip(starts, ends, strict=True)),
    )


def best_of_promising(
    likelihood: Likelihood, starts: Sequence[NDArray], options: SearchOptions
) -> Solution:
    """Take a few steps from each start, finish those that may still be best, and keep the best."""
    steps = min(TRIAL_STEPS, options.max_iter)
    trials = ascend_together(likelihood, starts, steps, TRIAL_TOLERANCE)
    trials.sort(key=lambda solution: -solution.total)
    promising: list[NDArray] = []
    for solution in trials:
        close = solution.total > trials[0].total - WITHIN_REACH * len(solution)
        if close and not any(_alike(solution.unmixing, unmixing) for unmixing in promising):
            promising.append(solution.unmixing)
    final = ascend_together(likelihood, promising, options.max_iter, options.tol)
    return most_likely(final, options.tol)


def _alike(first: NDArray, second: NDArray) -> bool:
    cosines = first @ second.T
    return bool(np.abs(cosines[match(cosines)]).min() > 0.995)
