"""One independent search for a given number of components.

It starts with too many components in the leading principal directions, where the likelihood is
smooth and a step is cheap, and drops the weakest as they move out into the whole space. The
constants were tuned on real and simulated runs, for the likelihood reached in a given time.
"""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.likelihood import HyperbolicLikelihood, Likelihood
from lca_pipeline.lca.search.fixed_point import ascend
from lca_pipeline.lca.search.solution import Solution
from lca_pipeline.lca.search.starts import subsample

# Chance non-Gaussianity grows as the rank over the samples, so a subsample grows with the rank.
SEARCH_SAMPLES = 40_000
SAMPLES_PER_DIRECTION = 80
PRINCIPAL_SAMPLES = 16_000
MOST_SPARE = 30  # a search starts with twice the components that it ends with, or this many more

# The most steps of each phase, and the gains in likelihood at which a phase ends sooner.
HYPERBOLIC_STEPS = 12
NARROWING_STEPS = 6
PHASE_STEPS = 5
FINAL_STEPS = 8
ROUGH = 1e-4
FINE = 2e-5


def search_samples(rank: int) -> int:
    return max(SEARCH_SAMPLES, SAMPLES_PER_DIRECTION * rank)


def explore(likelihood: Likelihood, count: int, rng: np.random.Generator) -> Solution:
    """Find `count` components from a random start."""
    span = min(likelihood.whitened.shape[1], max(count + min(count, MOST_SPARE), 8))
    start, state = ica_in_principal_subspace(likelihood, span, rng)
    spare = (span - count) * np.linspace(1, 0, NARROWING_STEPS + 1)[1:] ** 1.5
    for size in count + np.round(spare).astype(int):
        current = ascend(likelihood, start, 0, 10 * ROUGH, state=state)
        kept = current[current.keep_mask(size)]
        start, state = kept.targets, kept.state  # one step of the paper's fixed point
    return ascend(likelihood, start, FINAL_STEPS, FINE, state=state)


def ica_in_principal_subspace(
    likelihood: Likelihood, span: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """A rough ICA of the first `span` principal directions: its unmixing matrix and densities."""
    sample = subsample(likelihood, max(PRINCIPAL_SAMPLES, 160 * span), rng, span)
    start = rng.standard_normal((span, span))
    rough = ascend(HyperbolicLikelihood(**vars(sample.likelihood)), start, HYPERBOLIC_STEPS, FINE)
    # The hyperbolic density finds only heavy tails, so the real one takes the last steps.
    found = sample.to_whole(ascend(sample.likelihood, rough.unmixing, PHASE_STEPS, ROUGH))
    return found.unmixing, found.state
