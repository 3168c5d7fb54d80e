"""Replacing the weakest components of a solution by better ones from the rest of the space.

This finds the sources of low variance, which a search from the principal directions misses.
"""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.search.explore import PHASE_STEPS, ROUGH, SEARCH_SAMPLES
from lca_pipeline.lca.search.fixed_point import ascend, orthonormalize
from lca_pipeline.lca.search.solution import Solution, most_likely
from lca_pipeline.lca.search.starts import outlier_starts, subsample

SUBSPACE_STEPS = 10
CANDIDATE_STEPS = 4
MAX_ROUNDS = 8
# Another round needs this gain in likelihood, and this share of the weakest component's negentropy.
WORTH_A_ROUND, WORTH_A_SHARE = 2e-3, 0.25


def try_candidates(likelihood: Likelihood, current: Solution, rng: np.random.Generator) -> Solution:
    """Replace weak components by new ones from their complement, while the likelihood rises."""
    for _ in range(MAX_ROUNDS):
        if len(current) == likelihood.whitened.shape[1]:
            break
        candidates = _new_candidates(likelihood, current, rng)
        before, current = current, keep_best(likelihood, current, current.join(candidates))
        weakest = before.values.min() - likelihood.gaussian_value()
        if current.total < before.total + max(WORTH_A_ROUND, WORTH_A_SHARE * weakest):
            break
    return current


def keep_best(likelihood: Likelihood, current: Solution, joint: Solution) -> Solution:
    """Cut `joint`, which is `current` and then new components, to its size; return the better."""
    kept = joint.keep_mask(len(current))
    if not kept[len(current) :].any():
        return current
    trial = ascend(likelihood, joint.targets[kept], PHASE_STEPS, ROUGH, state=joint.state[kept])
    return most_likely([current, trial])


def _new_candidates(
    likelihood: Likelihood, current: Solution, rng: np.random.Generator
) -> Solution:
    """New components, started from outlying samples and from the next principal directions."""
    count, rank = current.unmixing.shape
    room = min(rank - count, 8 * max(2, count // 16))
    starts = outlier_starts(likelihood.whitened, current.unmixing, room, rng, likelihood.workers)
    if rank > 2 * room + count:
        starts[room // 2 :] = _next_directions(likelihood, current, (room + 1) // 2, rng)
    return ascend(likelihood, starts, CANDIDATE_STEPS, ROUGH, fixed=current.unmixing)


def _next_directions(
    likelihood: Likelihood, current: Solution, wanted: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """The `wanted` best new components in about four times as many principal directions.

    A weak, diffuse source has no outliers. In the whole space a random start is too far from it.
    """
    count, rank = current.unmixing.shape
    span = min(rank, count + max(3 * count, 4 * wanted))
    sample = subsample(likelihood, max(SEARCH_SAMPLES, 200 * span), rng, span)
    fixed = orthonormalize(current.unmixing[:, :span])
    starts = rng.standard_normal((min(3 * wanted, span - count), span))
    found = ascend(sample.likelihood, starts, SUBSPACE_STEPS, ROUGH, fixed=fixed)
    return sample.to_whole(found.best(wanted)).unmixing
