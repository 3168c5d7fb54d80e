"""Strong sources that the search by likelihood left out.

Head motion holds much variance, but its maps are only mildly non-Gaussian, so a ranking by
likelihood reaches it late. The residual's strongest directions are therefore unmixed by ICA. High
variance alone proves nothing, as autocorrelated noise has it too. A source is kept only if its map
beats the noise floor, or its time course jumps as no Gaussian process does.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lca_pipeline.fmri.fitting.surrogate import SpatialSurrogate
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.trust import BLIND_FLOOR
from lca_pipeline.lca.components import Components, finish
from lca_pipeline.lca.densities import GAUSSIAN_LOG_LIKELIHOOD
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.search.dimension import (
    MARGIN,
    NullModel,
    complement,
    independent_chance,
    residual_axes,
)
from lca_pipeline.lca.search.explore import ica_in_principal_subspace
from lca_pipeline.lca.search.fixed_point import ascend
from lca_pipeline.lca.search.solution import Search
from lca_pipeline.lca.whiten import Whitening

STRONG = 4.0  # times the residual's median variance; chosen on real runs with head motion
STEPS, TOLERANCE = 20, 1e-4
CHANCE_OF_A_JUMP = 1e-3  # in any Gaussian time course of a run
MAD_EFFICIENCY = 0.37  # of the median absolute deviation, as an estimate of a Gaussian's scale


def strong_sources(
    likelihood: Likelihood,
    surrogate: SpatialSurrogate,
    whitening: Whitening,
    known: Components,
    options: SearchOptions,
    fitted: NDArray[np.bool_],
) -> Components | None:
    """Find up to `options.max_components` strong sources orthogonal to the `known` components."""
    whitened = likelihood.whitened
    directions = _strong_directions(whitening, known.unmixing)[: options.max_components]
    if not (len(directions) and known.dimension):
        return None
    within = replace(likelihood, whitened=(directions.astype(whitened.dtype) @ whitened.T).T)
    rng = np.random.default_rng([options.seed, 0, 4])
    start, state = ica_in_principal_subspace(within, len(directions), rng)
    found = ascend(within, start, STEPS, TOLERANCE, state=state)
    found = replace(found, unmixing=found.unmixing @ directions)
    floor = _floor_within(likelihood, surrogate, directions, known.dimension.floor, options)
    is_source = found.values - GAUSSIAN_LOG_LIKELIHOOD > floor
    is_source |= jumps(found.unmixing @ whitening.dewhitener, fitted)
    if not is_source.any():
        return None
    return finish(Search(found[is_source], (), ()), likelihood)


def _floor_within(
    likelihood: Likelihood,
    surrogate: SpatialSurrogate,
    directions: NDArray,
    floor: float,
    options: SearchOptions,
) -> float:
    """The floor for a search in `directions` alone, which is lower where voxels are few."""
    n_voxels, rank = likelihood.whitened.shape
    least = max(floor - MARGIN * independent_chance(rank - len(directions), n_voxels), BLIND_FLOOR)
    if floor <= least:
        return floor
    # In so few directions, the voxels' norms would carry the sources into the surrogate.
    rng = np.random.default_rng([options.seed, 0, 5])
    null = NullModel(likelihood, partial(surrogate, keep_norms=False), options, rng)
    smooth = null.floor(complement(directions)).value - GAUSSIAN_LOG_LIKELIHOOD
    return min(floor, max(least, smooth))


def _strong_directions(whitening: Whitening, unmixing: NDArray) -> NDArray[np.float64]:
    """The residual's strong principal directions, in whitened coordinates."""
    axes, variances = residual_axes(unmixing, whitening.variances)
    return axes[variances > STRONG * np.median(variances)] if len(axes) else axes


def jumps(timecourses: NDArray, fitted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which rows of sources x volumes have a step between volumes too large for a Gaussian.

    The changes of a Gaussian process are Gaussian, whatever its autocorrelation. `fitted` marks
    these volumes among the input's, so that no step across a gap counts.
    """
    changes = np.diff(timecourses, axis=1)[:, follows(fitted)[fitted][1:]]
    if not changes.size:
        return np.zeros(len(timecourses), bool)
    sizes = np.abs(changes - np.median(changes, axis=1, keepdims=True))
    spread = np.median(sizes, axis=1) / special.ndtri(0.75)
    # The spread is only an estimate, from changes that are themselves correlated.
    dof = MAD_EFFICIENCY * changes.shape[1] / 2
    limit = -special.stdtrit(dof, CHANCE_OF_A_JUMP / (2 * changes.size))
    return sizes.max(axis=1) > limit * spread
