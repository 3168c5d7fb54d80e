"""One independent search for a given number of components.

It starts with too many components in the leading principal directions, where the likelihood is
smooth and a step is cheap, and drops the weakest as they move out into the whole space. Then
candidates from the rest of the space may replace them, which finds sources of low variance.
The constants were tuned on real and simulated runs, for the likelihood reached in a given time.
"""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import HyperbolicLikelihood, Likelihood
from lca_pipeline.lca.search.fixed_point import ascend, orthonormalize, refit, resume
from lca_pipeline.lca.search.solution import Solution, most_likely
from lca_pipeline.lca.search.starts import outlier_starts, random_start, subsample

# Chance non-Gaussianity grows as the rank over the samples, so a subsample grows with the rank.
SEARCH_SAMPLES = 40_000
SAMPLES_PER_DIRECTION = 80
PRINCIPAL_SAMPLES = 16_000

# The most steps of each phase, and the gains in likelihood that are worth a step or a round.
HYPERBOLIC_STEPS = 12
NARROWING_STEPS = 8
PHASE_STEPS = 5
SUBSPACE_STEPS = 10
CANDIDATE_STEPS = 4
FINAL_STEPS = 8
MAX_ROUNDS = 8
ROUGH = 1e-4
FINE = 2e-5
WORTH_A_ROUND = 2e-3
FAR_ANGLE = 0.15  # radians: a component that will rotate further is not frozen


def search_samples(rank: int) -> int:
    return max(SEARCH_SAMPLES, SAMPLES_PER_DIRECTION * rank)


def explore(
    likelihood: Likelihood, count: int, rng: np.random.Generator, with_candidates: bool = True
) -> tuple[Solution, bool]:
    """Find `count` components in a subsample, and report whether candidate starts helped."""
    rank = likelihood.whitened.shape[1]
    sample = subsample(likelihood, search_samples(rank), rng)
    principal = ica_in_principal_subspace(sample.likelihood, min(rank, max(2 * count, 8)), rng)
    current = _narrow(sample.likelihood, principal, count)
    current = resume(sample.likelihood, current, FINAL_STEPS, FINE)
    before = current.total
    if (
        with_candidates
        and (better := try_candidates(sample.likelihood, current, rng)) is not current
    ):
        current = resume(sample.likelihood, better, FINAL_STEPS, FINE)
    return sample.to_whole(current), current.total > before + WORTH_A_ROUND


def ica_in_principal_subspace(
    likelihood: Likelihood, span: int, rng: np.random.Generator
) -> NDArray:
    """A rough ICA of the first `span` principal directions: an unmixing matrix of span x rank."""
    sample = subsample(likelihood, max(PRINCIPAL_SAMPLES, 160 * span), rng, span)
    start = random_start(span, span, span, rng)
    rough = ascend(HyperbolicLikelihood(**vars(sample.likelihood)), start, HYPERBOLIC_STEPS, FINE)
    # The hyperbolic density finds only heavy tails, so the real one takes the last steps.
    return sample.to_whole(ascend(sample.likelihood, rough.unmixing, PHASE_STEPS, ROUGH)).unmixing


def _narrow(likelihood: Likelihood, start: NDArray, count: int) -> Solution:
    """Reduce `start` to `count` components, removing some after each fixed-point step."""
    current = ascend(likelihood, start, 0, 10 * ROUGH)
    spare = (len(start) - count) * np.linspace(1, 0, NARROWING_STEPS + 1)[1:] ** 1.5
    for size in count + np.round(spare).astype(int):
        kept = current[current.keep_mask(size)]
        current = ascend(likelihood, kept.targets, 0, 10 * ROUGH, state=kept.state)
    return current


def try_candidates(likelihood: Likelihood, current: Solution, rng: np.random.Generator) -> Solution:
    """Replace weak components by new ones from their complement, while the likelihood rises."""
    for _ in range(MAX_ROUNDS):
        if len(current) == likelihood.whitened.shape[1]:
            break
        candidates = _new_candidates(likelihood, current, rng)
        before, current = current, keep_best(likelihood, current, current.join(candidates))
        if current.total < before.total + WORTH_A_ROUND:
            break
    return current


def keep_best(likelihood: Likelihood, current: Solution, joint: Solution) -> Solution:
    """Cut `joint`, which is `current` and then new components, to its size; return the better."""
    kept, is_new = joint.keep_mask(len(current)), np.arange(len(joint)) >= len(current)
    if not kept[is_new].any():
        return current
    angles = (
        joint.targets @ joint.unmixing[~kept].T / np.vecdot(joint.targets, joint.unmixing)[:, None]
    )
    free = is_new | (np.linalg.norm(angles, axis=1) > FAR_ANGLE)
    trial = refit(likelihood, joint[kept & ~free], joint[kept & free], PHASE_STEPS, ROUGH)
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
    """The `wanted` best new components in a principal subspace twice as wide as the first one.

    A weak, diffuse source has no outliers. In the whole space a random start is too far from it.
    """
    count, rank = current.unmixing.shape
    span = min(rank, count + max(3 * count, 4 * wanted))
    sample = subsample(likelihood, max(SEARCH_SAMPLES, 200 * span), rng, span)
    fixed = orthonormalize(current.unmixing[:, :span])
    starts = random_start(min(3 * wanted, span - count), span, span, rng)
    found = ascend(sample.likelihood, starts, SUBSPACE_STEPS, ROUGH, fixed=fixed)
    return sample.to_whole(found.best(wanted)).unmixing
