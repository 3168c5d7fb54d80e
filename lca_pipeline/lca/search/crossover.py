"""Crossover: exchanging a group of correlated components between two solutions.

Two searches mostly agree. Where they do not, one may split a source that the other keeps whole, or
rotate a group of sources differently. Such a group can be swapped as a whole.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.search.explore import PHASE_STEPS, ROUGH
from lca_pipeline.lca.search.fixed_point import project_out, refit
from lca_pipeline.lca.search.solution import Solution, most_likely

RELATED = 0.25  # the |r| that puts two components in one group
SAME = 0.95
NOVEL = 0.5  # the share of a spare component's variance that must lie outside the others
MAX_TRIALS = 5
REFIT_GAIN = 0.012  # the likelihood that a trial may gain when it is refitted


def cross(likelihood: Likelihood, current: Solution, other: Solution, spares: Solution) -> Solution:
    """Try the groups of `other` in `current`, the most promising first, and keep each gain."""
    tried: list[NDArray] = []
    for _ in range(MAX_TRIALS):
        offers = [
            (group, _swap(current, kept, group, spares))
            for kept, group in _differences(current, other)
            if not any(np.array_equal(group.unmixing, unmixing) for unmixing in tried)
        ]
        offers = [offer for offer in offers if len(offer[1]) == len(current)]
        if not offers:
            break
        group, trial = max(offers, key=lambda offer: offer[1].total)
        if trial.total + REFIT_GAIN < current.total:
            break
        tried.append(group.unmixing)
        is_old = np.abs(trial.unmixing @ current.unmixing.T).max(axis=1) > 1 - 1e-9
        settled = refit(likelihood, trial[is_old], trial[~is_old], PHASE_STEPS, ROUGH)
        current = most_likely([current, settled])
    return current


def _differences(current: Solution, other: Solution) -> Iterator[tuple[Solution, Solution]]:
    """For each group that differs: what `current` has outside it, and what `other` has in it."""
    cosines = np.abs(current.unmixing @ other.unmixing.T)
    links = np.pad(cosines > RELATED, ((0, len(other)), (len(current), 0)))
    _, groups = connected_components(links, directed=False)
    ours, theirs = groups[: len(current)], groups[len(current) :]
    for group in np.unique(theirs[cosines.max(axis=0) < SAME]):
        yield current[ours != group], other[theirs == group]


def _swap(current: Solution, kept: Solution, group: Solution, spares: Solution) -> Solution:
    """As many components as before: the weakest make room, or the best spares fill up."""
    trial = kept.best(max(len(current) - len(group), 0)).join(group)
    for index in np.argsort(-spares.values, kind="stable"):
        if len(trial) >= len(current):
            break
        spare = spares[np.array([index])]
        outside = project_out(spare.unmixing, trial.unmixing)
        if (
            np.vdot(outside, outside) > NOVEL
            and np.abs(spare.unmixing @ current.unmixing.T).max() < SAME
        ):
            trial = trial.join(replace(spare, unmixing=outside / np.linalg.norm(outside)))
    return trial
