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

Where conditions join the model (see `design`), they have a flat prior, and A and y are whitened
in the line for s. So an artifact's amplitude comes from its fast part, which no response shares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising import regression
from lca_pipeline.fmri.denoising.design import whitener, without
from lca_pipeline.fmri.denoising.regression import Regression, Volumes, project, subtract
from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.metrics.evidence import slow_trends
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.smoothing import adjacency, neighbour_sets
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.lca.blocks import SERIAL, Workers

AVERAGINGS = 6  # of nearest neighbours: a sigma of about 1.5 voxels. Wider cleaned no better.
# In noise alone, local power is v with an SD of v / 3. So 2 v is three SDs above chance.
CHANCE_POWER = 2.0
WHITENING = 0.6  # the AR(1) coefficient. At 0.35, more of a slow response was lost.
LEAST_NOISE = 1e-6  # of a voxel's sum of squares: less is round-off
COLUMNS_AT_ONCE = 8192
ENTRIES_AT_ONCE = 2**20  # of the matrices that are solved together
SINGLE_CONDITION = 1e4  # up to this condition number of A'A, float32 is accurate, and twice as fast
LEAST_PRIOR = 1e-12  # stands for 0, and keeps float32 clear of its slow, subnormal numbers


@dataclass(frozen=True, eq=False)
class AdaptiveModel:
    """What adaptive denoising needs of a fit. Only `design` depends on the labels."""

    everything: Regression  # of all the components
    drifts: NDArray[np.float64]  # orthonormal volumes x the trends removed before the fit
    noise_directions: int  # the rank of the run outside its components
    fitted: NDArray[np.bool_]  # the volumes that entered the fit
    trends: NDArray[np.float64]  # fitted volumes x those that a user's model usually has
    design: NDArray[np.float64]  # volumes x the regressors that join the model; usually none

    @cached_property
    def projector(self) -> NDArray[np.float64]:
        """A' (components x volumes) or, with a design, its whitened part beyond that design."""
        courses, fitted = self.everything.regressors, self.fitted
        if not self.design.size:
            return courses.T
        whiten = whitener(fitted, WHITENING) / np.hypot(1, WHITENING)  # noise keeps its variance
        known = np.column_stack([fitted, self.drifts, self.design])[fitted]
        projector = np.zeros_like(courses.T)
        projector[:, fitted] = without(whiten @ courses[fitted], whiten @ known).T @ whiten
        return projector

    @cached_property
    def estimator(self) -> NDArray[np.float64]:
        """The rows that give b, the drifts' amplitudes and, with a design, the projections."""
        joined = [self.projector] if self.design.size else []
        return np.vstack([self.everything.estimator, self.drifts.T, *joined])

    @cached_property
    def gram(self) -> NDArray[np.float64]:
        return self.everything.regressors.T @ self.everything.regressors


def adaptive_model(fit: Decomposition, timing: Timing, high_pass: float | None) -> AdaptiveModel:
    """Build the model of a fit, with no design."""
    everything = regression.least_squares(fit.mixing, fit.dropped)
    cosines = drift_basis(timing, np.flatnonzero(fit.fitted), high_pass)
    drifts = np.zeros((len(fit.mixing), cosines.shape[1]))
    drifts[fit.fitted] = cosines
    directions, trends = max(fit.rank - fit.n_components, 1), slow_trends(timing.times[fit.fitted])
    return AdaptiveModel(everything, drifts, directions, fit.fitted, trends, drifts[:, :0])


def least_squares_fit(
    model: AdaptiveModel, estimates: NDArray, energy: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Compute b and A'y (columns x components), and the variance of each column's noise.

    `estimates` and `energy` are what `project` gives for `model.estimator`.
    """
    count = len(model.gram)
    amplitudes = estimates[:, :count].astype(np.float64)
    trends = estimates[:, count : count + model.drifts.shape[1]]
    projections = amplitudes @ model.gram
    left = energy - np.vecdot(amplitudes, projections) - (trends**2).sum(axis=1)
    noise = np.maximum(left, LEAST_NOISE * energy + 1e-30) / model.noise_directions
    return amplitudes, projections, noise


def prior_variances(
    model: AdaptiveModel, amplitudes: NDArray, noise: NDArray, space: Space
) -> NDArray[np.float64]:
    """Compute tau (columns of `space` x components) from `least_squares_fit`, before its floor."""
    power = np.ascontiguousarray(amplitudes**2 / noise[:, None], np.float32)
    averaging = _averaging(space)
    for _ in range(AVERAGINGS):
        power = averaging @ power
    chance = np.vecdot(model.everything.estimator, model.everything.estimator)
    return power - CHANCE_POWER * chance


def removed_part(
    model: AdaptiveModel, noise: NDArray[np.bool_], prior: NDArray, series: NDArray
) -> NDArray[np.float64]:
    """Return what denoising subtracts from volumes x columns whose `prior_variances` are known."""
    courses = model.everything.regressors
    projections = series.T @ model.projector.T
    amplitudes = _solve(model.projector @ courses, prior, projections)[0]
    return courses[:, noise] @ amplitudes[:, noise].T


def _averaging(space: Space) -> sparse.csr_array:
    """The matrix that averages neighbours within a slice, as many artifacts keep to one slice."""
    sets = neighbour_sets(space)[: 2 if isinstance(space, Grid) else None]
    pairs = np.concatenate([np.empty((0, 2), np.intp), *sets])
    links = adjacency(pairs, np.ones(len(pairs)), space.size) + sparse.eye_array(space.size)
    return (sparse.diags_array(1 / links.sum(axis=1)) @ links).tocsr().astype(np.float32)


def _solve(gram: NDArray, prior: NDArray, projections: NDArray) -> tuple[NDArray, NDArray]:
    """Solve for s in each column, among only the components whose prior variance is positive."""
    amplitudes, shares = np.zeros((2, *prior.shape), np.float32)
    variances = np.linalg.eigvalsh(gram)
    dtype = np.float32 if np.all(variances < SINGLE_CONDITION * variances[:1]) else np.float64
    present, gram = prior > 0, gram.astype(dtype)
    counts = present.sum(axis=1)
    waiting = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while len(waiting):
        count = counts[waiting[0]]  # columns with fewer are filled up with absent components
        columns, waiting = np.split(waiting, [max(ENTRIES_AT_ONCE // count**2, 64)])
        which = np.argsort(~present[columns], axis=1, kind="stable")[:, :count].T.copy()
        at = which + columns * len(gram)  # in the flattened columns x components
        tau, used = np.maximum(prior.take(at), LEAST_PRIOR).astype(dtype), present.take(at)
        factor = _inverse_cholesky(gram, which, 1 / tau)
        whitened = np.einsum("ikv,kv->iv", factor, (projections.take(at) * used).astype(dtype))
        amplitudes.put(at, used * np.einsum("iv,ikv->kv", whitened, factor))
        shares.put(at, used * np.clip(1 - np.einsum("ikv,ikv->kv", factor, factor) / tau, 0, 1))
    return amplitudes, shares


def _inverse_cholesky(gram: NDArray, which: NDArray[np.intp], ridge: NDArray) -> NDArray:
    """Compute L^-1 (n x n x columns), where LL' = gram[which, which] + diag(ridge) in each column.

    `which` and `ridge` are n x columns. Each step works on all columns at once, as LAPACK's calls
    cost more than their arithmetic at this size. Until step j, column j of the result holds L'.
    """
    factor, offsets = np.zeros((len(which), *which.shape), gram.dtype), which * len(gram)
    for j in range(len(which)):
        row = gram.take(offsets[j:] + which[j])
        row[0] += ridge[j]
        row -= np.einsum("kiv,kv->iv", factor[:j, j:], factor[:j, j])
        scale = 1 / np.sqrt(np.maximum(row[0], ridge[j]))  # less could only be round-off
        np.multiply(row, scale, out=factor[j, j:])
        np.einsum("iv,ikv->kv", factor[:j, j] * -scale, factor[:j, :j], out=factor[j, :j])
        factor[:j, j], factor[j, j] = 0, scale
    return factor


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


@dataclass(frozen=True, eq=False)
class SolvedImage:
    """The posterior of every voxel of an image, for one set of labels."""

    amplitudes: NDArray[np.float32]  # voxels in NIfTI's order x components
    regressors: NDArray[np.float64]  # volumes x components; 0 for those that are signal
    removed: NDArray[np.float32]  # an image of the degrees of freedom that the noise takes
    mean_shares: NDArray[np.float64]  # those that each component takes, over the first space
    prior: NDArray[np.float32]  # the columns of the first space x components

    def clean(self, series: Volumes) -> Volumes:
        return subtract(series, self.regressors, self.amplitudes)


def solve_image(
    series: Volumes,
    model: AdaptiveModel,
    noise: NDArray[np.bool_],
    spaces: Sequence[Space],
    workers: Workers = SERIAL,
) -> SolvedImage:
    """Solve every voxel of `spaces`, such as a brain and the rest, in one pass over a series."""
    masks = [space.mask for space in spaces]
    estimates, energy = project(series, model.estimator, masks, workers)
    shape, count = spaces[0].mask.shape, len(model.gram)
    removed = np.zeros(len(energy), np.float32)
    stored = np.arange(len(energy)).reshape(shape, order="F")
    gram = model.projector @ model.everything.regressors
    prior = np.zeros((spaces[0].size, count), np.float32)

    def solve(piece: tuple[NDArray[np.intp], Space]) -> tuple[NDArray, NDArray[np.float64]]:
        """Replace b by s in these voxels. Return their tau, and each component's total share."""
        at, space = piece
        plain, projections, variances = least_squares_fit(model, estimates[at], energy[at])
        tau = prior_variances(model, plain, variances, space)
        if model.design.size:
            projections = estimates[at, -count:].astype(np.float64)
        estimates[at, :count], shares = _solve(gram, tau, projections)
        removed[at] = shares[:, noise].sum(axis=1)
        return tau, shares.sum(axis=0, dtype=np.float64)

    total = np.zeros(count)
    for space in spaces:
        usable = energy[stored[space.mask]] > 0
        positions, numbers = stored[space.mask][usable], np.flatnonzero(usable)
        parts = list(pieces(space.select(usable)))
        solved = workers.map(solve, ((positions[columns], part) for columns, part in parts))
        for (columns, _), (tau, shares) in zip(parts, solved, strict=True):
            if space is spaces[0]:
                prior[numbers[columns]] = tau
                total += shares
    image, regressors = removed.reshape(shape, order="F"), model.everything.regressors * noise
    return SolvedImage(estimates[:, :count], regressors, image, total / spaces[0].size, prior)
