"""Adaptive denoising: each artifact is removed only where it is.

A regression takes a degree of freedom from every voxel for each noise component, though most
artifacts touch few voxels. Here a component's amplitude in a voxel has a Gaussian prior, whose
variance is the power that the component has around that voxel beyond what noise gives. What is
subtracted is the posterior mean. With time courses A (volumes x components), and a series y in
units of its noise:

    b     = (A'A)^-1 A'y                       least squares, with variance v = diag((A'A)^-1)
    tau   = max(local mean of b^2 - 2 v, 0)
    s     = (A'A + diag(1 / tau))^-1 A'y
    clean = y - A[:, noise] s[noise]

Neighbours lend only their power, never their values, so nothing is smoothed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising import regression
from lca_pipeline.fmri.denoising.regression import Regression, Volumes, project, subtract
from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.smoothing import adjacency, neighbour_sets
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.lca.blocks import SERIAL, Workers, row_blocks

AVERAGINGS = 6  # of nearest neighbours: a sigma of about 1.5 voxels. Wider cleaned no better.
# In noise alone, local power is v with an SD of v / 3. So 2 v is three SDs above chance.
CHANCE_POWER = 2.0
LEAST_NOISE = 1e-6  # of a voxel's sum of squares: less is round-off
COLUMNS_AT_ONCE = 8192
ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class AdaptiveModel:
    """What adaptive denoising needs of a fit. It does not depend on the labels."""

    everything: Regression  # of all the components
    drifts: NDArray[np.float64]  # orthonormal volumes x the trends removed before the fit
    noise_directions: int  # the rank of the run outside its components

    @cached_property
    def estimator(self) -> NDArray[np.float64]:
        return np.vstack([self.everything.estimator, self.drifts.T])

    @cached_property
    def gram(self) -> NDArray[np.float64]:
        return self.everything.regressors.T @ self.everything.regressors


def adaptive_model(fit: Decomposition, timing: Timing, high_pass: float | None) -> AdaptiveModel:
    everything = regression.least_squares(fit.mixing, fit.dropped)
    cosines = drift_basis(timing, np.flatnonzero(fit.fitted), high_pass)
    drifts = np.zeros((len(fit.mixing), cosines.shape[1]))
    drifts[fit.fitted] = cosines
    return AdaptiveModel(everything, drifts, max(fit.rank - fit.n_components, 1))


def posterior(
    model: AdaptiveModel, estimates: NDArray, energy: NDArray, space: Space
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Compute the amplitudes s in the input's units, and the degrees of freedom that each takes.

    `estimates` is `model.estimator` times the series of the columns of `space`, and `energy` is
    each column's sum of squares about its mean. Both results are components x columns.
    """
    count = len(model.gram)
    least_squares, trends = estimates[:count].T.astype(np.float64), estimates[count:]
    projections = least_squares @ model.gram
    left = energy - np.vecdot(least_squares, projections) - (trends**2).sum(axis=0)
    noise = np.maximum(left, LEAST_NOISE * energy + 1e-30) / model.noise_directions
    power = np.ascontiguousarray(least_squares**2 / noise[:, None], np.float32)
    averaging = _averaging(space)
    for _ in range(AVERAGINGS):
        power = averaging @ power
    chance = np.vecdot(model.everything.estimator, model.everything.estimator)
    amplitudes, shares = _solve(model.gram, power - CHANCE_POWER * chance, projections)
    return amplitudes.T, shares.T


def _averaging(space: Space) -> sparse.csr_array:
    """The matrix that averages neighbours within a slice, as many artifacts keep to one slice."""
    sets = neighbour_sets(space)[: 2 if isinstance(space, Grid) else None]
    pairs = np.concatenate([np.empty((0, 2), np.intp), *sets])
    links = adjacency(pairs, np.ones(len(pairs)), space.size) + sparse.eye_array(space.size)
    return (sparse.diags_array(1 / links.sum(axis=1)) @ links).tocsr().astype(np.float32)


def _solve(gram: NDArray, prior: NDArray, projections: NDArray) -> tuple[NDArray, NDArray]:
    """Solve for s in each column, among only the components whose prior variance is positive."""
    amplitudes, shares = np.zeros((2, *prior.shape), np.float32)
    present = prior > 0
    counts = present.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike, diagonal = np.flatnonzero(counts == count), np.arange(count)
        for block in row_blocks(len(alike), max(ENTRIES_AT_ONCE // count**2, 2)):
            which = np.nonzero(present[alike[block]])[1].reshape(-1, count)
            place = alike[block, None], which
            precision = gram.take(which[:, :, None] * len(gram) + which[:, None, :])
            precision[:, diagonal, diagonal] += 1 / prior[place]
            covariance = np.linalg.inv(precision)
            amplitudes[place] = np.vecdot(covariance, projections[place][:, None, :])
            shares[place] = 1 - covariance[:, diagonal, diagonal] / prior[place]
    return amplitudes, np.clip(shares, 0, 1)


def pieces(space: Space) -> Iterator[tuple[NDArray[np.intp], Space]]:
    """Split a space into groups of slices, each with its columns, so that memory stays small."""
    if not isinstance(space, Grid):
        yield from [(np.arange(space.size), space)] if space.size else []
        return
    numbers = space.unmask(np.arange(space.size))
    groups = np.cumsum(space.mask.sum(axis=(0, 1))) // COLUMNS_AT_ONCE
    for group in np.unique(groups):
        mask = space.mask[:, :, groups == group]
        if mask.any():
            yield numbers[:, :, groups == group][mask], replace(space, mask=mask)


def denoise_adaptively(
    read: Callable[[], Volumes],
    model: AdaptiveModel,
    noise: NDArray[np.bool_],
    spaces: Sequence[Space],
    workers: Workers = SERIAL,
) -> tuple[Volumes, NDArray[np.float32]]:
    """The denoised volumes, and an image of the degrees of freedom removed.

    It takes two passes over `read()`. `spaces` divide the image: a brain, say, and all the rest.
    """
    shape = spaces[0].mask.shape
    removed = np.zeros(int(np.prod(shape)), np.float32)
    if not noise.any():
        return subtract(read(), model.everything.regressors, None), removed.reshape(shape)
    estimates, energy = project(read(), model.estimator)
    stored = np.arange(len(removed)).reshape(shape, order="F")
    count = np.count_nonzero(noise)

    def shrink(piece: tuple[NDArray[np.intp], Space]) -> None:
        at = piece[0]
        amplitudes, shares = posterior(model, estimates[:, at], energy[at], piece[1])
        estimates[:count, at], removed[at] = amplitudes[noise], shares[noise].sum(axis=0)

    for space in spaces:
        usable = energy[stored[space.mask]] > 0
        positions = stored[space.mask][usable]
        parts = ((positions[columns], part) for columns, part in pieces(space.select(usable)))
        list(workers.map(shrink, parts))
    volumes = subtract(read(), model.everything.regressors[:, noise], estimates[:count])
    return volumes, removed.reshape(shape, order="F")
