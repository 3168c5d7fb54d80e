"""Detecting a series whose thermal noise was removed patch by patch, as NORDIC and MP-PCA do.

In an ordinary run the weakest principal directions hold Gaussian noise of nearly equal variance.
After a local PCA they hold what single patches kept. Whitening blows that up, and its maps are so
sparse that they are more likely than the networks.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.fitting.surrogate import SpatialSurrogate
from lca_pipeline.fmri.space import Space
from lca_pipeline.lca.blocks import Workers
from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.search.dimension import complement
from lca_pipeline.lca.search.explore import ica_in_principal_subspace
from lca_pipeline.lca.search.starts import whiten_in_place
from lca_pipeline.lca.spline import SplineDensity

DIRECTIONS = (8, 32)  # the fewest and the most that are tested, from the median variance down
# The limits lie between real runs and simulations in which networks were lost.
STEEP = 2.5  # the median principal variance, over the one at nine tenths of the rank
NEGENTROPY = 0.01  # the median after an ICA of those directions, beyond the surrogate's
MARGIN = 1.3  # on the surrogate's, which smoothness and unequal noise explain


def patch_warnings(
    whitened: NDArray, variances: NDArray, space: Space, workers: Workers
) -> tuple[Notice, ...]:
    """Warn if the weak directions of voxels x rank, with these variances, are far from Gaussian."""
    rank = len(variances)
    if rank // 2 < DIRECTIONS[0] or variances[rank // 2] < STEEP * variances[9 * rank // 10]:
        return ()
    weak, rng = slice(rank // 2, rank // 2 + DIRECTIONS[1]), np.random.default_rng(0)
    likelihood = Likelihood(whitened[:, weak], SplineDensity(), workers)
    if (found := _median_negentropy(likelihood, rng)) < NEGENTROPY:
        return ()
    surrogate = SpatialSurrogate(whitened, variances, space, workers, seed=0)
    drawn = surrogate(complement(np.eye(rank)[weak]), rng)
    whiten_in_place(drawn, workers)
    chance = _median_negentropy(replace(likelihood, whitened=drawn), rng)
    if found < NEGENTROPY + MARGIN * chance:
        return ()
    text = (
        "The series seems to have been denoised in patches, as by NORDIC or MP-PCA: where thermal "
        "noise should be, it is far from Gaussian. The fit then takes what single patches kept for "
        "components, and can lose networks. Give the series as preprocessed without that step."
    )
    return (Notice("denoised_in_patches", text),)


def _median_negentropy(likelihood: Likelihood, rng: np.random.Generator) -> float:
    unmixing, state = ica_in_principal_subspace(likelihood, likelihood.whitened.shape[1], rng)
    return float(np.median(likelihood.evaluate(unmixing, state).value)) - GAUSSIAN_LOG_LIKELIHOOD
