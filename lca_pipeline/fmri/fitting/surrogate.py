"""The null model of `auto`: Gaussian data with a run's smoothness and unequal noise.

Smooth noise has fewer independent voxels, and noise whose scale differs between voxels has heavy
tails. Both look non-Gaussian to the search, so the surrogate keeps both: each direction of the
residual keeps its spatial autocorrelation, and each voxel keeps its residual norms.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.fmri.fitting.unknown_mesh import with_inferred_edges
from lca_pipeline.fmri.smoothing import adjacency, diffusion_step, neighbour_sets
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.lca.blocks import Workers, row_blocks
from lca_pipeline.lca.search.dimension import complement
from lca_pipeline.lca.search.explore import SEARCH_SAMPLES

PAIRS = 40_000  # autocorrelations are measured on this many pairs of voxels
WALKS = (1, 3, 8)  # which lie these numbers of random steps apart
# A field is white noise plus, in some share, the same noise after a number of diffusion steps.
DIFFUSIONS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27)
SMOOTH_SHARES = np.linspace(0, 1, 26)
# Physiological and thermal noise are large in different voxels, so norms are kept within bands of
# directions, from the smoothest on.
BANDS = (0, 4, 12, 28, 60)
BATCH = 16
REPEATED = 0.6  # neighbours that correlate more add little, as after resampling to 2 mm
# Measured diffusion rates along a mesh's edges understate the patches in its noise. So their ratios
# to the median are raised to a power, set so that `benchmarks surfaces` finds nothing in noise.
EDGE_CONTRAST, EDGE_RATES = 1.5, (1 / 3, 8)


class SpatialSurrogate:
    """Draws Gaussian voxels x directions like the part of `whitened` outside some components."""

    def __init__(
        self, whitened: NDArray, variances: NDArray, space: Space, workers: Workers, seed: int
    ) -> None:
        self._whitened, self._space, self._workers = whitened, space, workers
        self._variances, self._rng = variances, np.random.default_rng([seed, 0, 3])
        self._seed, self._has_edges = seed, False

    @cached_property
    def _step(self) -> tuple[sparse.csr_array, int]:
        return _diffusion(self._whitened, self._space, self._rng)

    @cached_property
    def _pairs(self) -> NDArray[np.intp]:
        return _walks(self._step[0], self._rng)

    def thinned(self) -> "SpatialSurrogate":
        """Return the surrogate of every second voxel, along axes where neighbours are much alike.

        It is quicker to draw and to search. Fewer voxels can only raise the floor.
        """
        space, whitened, rng = self._space, self._whitened, np.random.default_rng(0)
        if not isinstance(space, Grid) or space.size < 2 * SEARCH_SAMPLES:
            return self
        alike = [_correlation(whitened, pairs, rng) for pairs in neighbour_sets(space)]
        numbers = space.unmask(np.arange(1, space.size + 1))
        for axis in np.argsort(alike)[::-1]:
            if alike[axis] > REPEATED and np.count_nonzero(numbers) >= 2 * SEARCH_SAMPLES:
                numbers = numbers.take(range(0, numbers.shape[axis], 2), axis)
        if numbers.shape == space.mask.shape:
            return self
        thin = replace(space, mask=numbers > 0)  # only neighbours matter, and not their distances
        kept = whitened.T.take(numbers[thin.mask] - 1, axis=1).T
        return SpatialSurrogate(kept, self._variances, thin, self._workers, self._seed)

    def __call__(
        self, unmixing: NDArray, rng: np.random.Generator, keep_norms: bool = True
    ) -> NDArray:
        if not self._has_edges:
            self._space = with_inferred_edges(
                self._space, self._whitened, self._variances, unmixing, self._workers
            )
            self._has_edges = True
        axes = self._smoothest_axes(unmixing).astype(self._whitened.dtype)
        edges = [edge for edge in BANDS if edge == 0 or 2 * edge <= len(axes)]
        bands = [slice(*ends) for ends in pairwise([*edges, len(axes)])]
        # It holds the residual along these axes, and then the fields that replace it.
        fields = np.empty((len(axes), len(self._whitened)), axes.dtype)

        def squares(block: slice) -> NDArray:
            parts = (fields[band, block] for band in bands)
            return np.array([np.einsum("ij,ij->j", part, part) for part in parts])

        def measure(block: slice) -> NDArray:
            fields[:, block] = axes @ self._whitened[block].T
            return squares(block)

        def rescale(block: slice) -> None:
            for band, factor in zip(bands, np.sqrt(real[:, block] / squares(block)), strict=True):
                fields[band, block] *= factor

        real = np.hstack(list(self._workers.map(measure, row_blocks(len(self._whitened)))))
        correlations = self._autocorrelations(fields, np.sqrt(real.sum(axis=0)))
        distance = ((correlations[:, None, None] - self._profiles[0]) ** 2).sum(axis=-1)
        best = distance.reshape(len(axes), -1).argmin(axis=1)
        kinds, shares = np.divmod(best, len(SMOOTH_SHARES))
        self._draw(fields, kinds, shares, rng)
        if keep_norms:
            self._workers.each(rescale, len(self._whitened))
        return fields.T

    def _smoothest_axes(self, unmixing: NDArray) -> NDArray[np.float64]:
        """The axes of the data outside `unmixing`, from the smoothest to the roughest."""
        pairs, outside = self._pairs, complement(unmixing)
        cast = unmixing.astype(self._whitened.dtype)

        def unit_residuals(voxels: NDArray[np.intp]) -> NDArray:
            residual = self._whitened.T.take(voxels, axis=1)
            residual -= cast.T @ (cast @ residual)
            residual /= np.maximum(np.sqrt(np.einsum("ij,ij->j", residual, residual)), 1e-30)
            return residual

        def products(block: slice) -> NDArray:
            return unit_residuals(pairs[0, block]) @ unit_residuals(pairs[1, block]).T

        lagged = outside @ self._workers.sum(products, pairs.shape[1]) @ outside.T
        return np.linalg.eigh(lagged + lagged.T)[1].T[::-1] @ outside

    def _autocorrelations(self, residual: NDArray, norms: NDArray) -> NDArray:
        """Directions x walks, of directions x voxels in which each voxel is scaled to norm 1."""
        pairs, scale = self._pairs, 1 / np.maximum(norms, 1e-30)

        def moments(batch: slice) -> NDArray:
            stops = (residual[batch] * scale).take(pairs, axis=1)
            return np.vecdot(stops[:, :1], stops)

        sums = np.vstack(list(self._workers.map(moments, row_blocks(len(residual), BATCH))))
        return sums[:, 1:] / np.maximum(sums[:, :1], 1e-30)

    @cached_property
    def _profiles(self) -> tuple[NDArray, NDArray]:
        """Autocorrelations (diffusions x shares x walks), and each diffusion's deviation."""
        # Uneven rates leave each vertex a deviation of its own, which takes more fields to measure.
        is_even = isinstance(self._space, Grid)
        shape = (len(self._whitened), 8 if is_even else 32)
        white = smooth = self._rng.standard_normal(shape, dtype=np.float32)
        parts = np.stack([white[self._pairs]] * 2)  # white and smooth x walks x pairs x fields
        flat = parts.reshape(2, len(self._pairs), -1)
        profiles, deviations = [], []
        for steps in np.diff(DIFFUSIONS, prepend=0).tolist():
            smooth = self._diffuse(smooth, steps)
            deviations.append(smooth.std() if is_even else np.sqrt((smooth**2).mean(1))[:, None])
            (smooth / deviations[-1]).take(self._pairs, axis=0, out=parts[1], mode="clip")
            moments = np.vecdot(flat[:, None, None, 0], flat).transpose(2, 0, 1)
            mix = np.sqrt([1 - SMOOTH_SHARES, SMOOTH_SHARES])
            covariances = np.einsum("as,wab,bs->sw", mix, moments, mix)
            profiles.append(covariances[:, 1:] / covariances[:, :1])
        return np.array(profiles), np.array(deviations)

    def _draw(
        self, fields: NDArray, kinds: NDArray, shares: NDArray, rng: np.random.Generator
    ) -> None:
        """Fill directions x voxels at variance 1, by indices into DIFFUSIONS and SMOOTH_SHARES."""
        size = fields.shape[1]
        deviations = self._profiles[1]
        shares = SMOOTH_SHARES[shares].astype(np.float32)
        kinds = np.where(shares > 0, kinds, 0)

        def fill(job: tuple[slice, np.random.Generator]) -> None:
            batch, stream = job
            white = stream.standard_normal((size, len(kinds[batch])), dtype=np.float32)
            # Products with diagonal matrices weigh the fields, and transpose them at no cost.
            mixed, smooth = np.diag(np.sqrt(1 - shares[batch])) @ white.T, white
            for kind, steps in enumerate(np.diff(DIFFUSIONS, prepend=0)[: kinds[batch].max() + 1]):
                smooth = self._diffuse(smooth, steps)
                if (chosen := kinds[batch] == kind).any():
                    weights = np.diag(np.sqrt(shares[batch]))[chosen]
                    mixed[chosen] += weights @ smooth.T / deviations[kind].T
            fields[batch] = mixed / np.sqrt(np.vecdot(mixed, mixed) / size)[:, None]

        batches = row_blocks(len(kinds), BATCH)
        list(self._workers.map(fill, zip(batches, rng.spawn(len(batches)), strict=True)))

    def _diffuse(self, fields: NDArray, steps: int) -> NDArray:
        part, parts = self._step
        for _ in range(steps * parts):
            fields = part @ fields
        return fields


def _diffusion(
    whitened: NDArray, space: Space, rng: np.random.Generator
) -> tuple[sparse.csr_array, int]:
    """A smoothing matrix, strongest where the data are smoothest, and its repeats in one step."""
    size = len(whitened)
    even = rates = sparse.csr_array((size, size))
    on_mesh = np.zeros(size, bool)
    for half in () if isinstance(space, Grid) else space.hemispheres:
        on_mesh[half.columns] = True
    for pairs in (pairs for pairs in neighbour_sets(space) if len(pairs)):
        correlation = _correlation(whitened, pairs, rng)
        alike = np.full(len(pairs), _variance(np.clip(correlation, 0.05, 0.99)))
        own = _edge_rates(whitened, pairs) if on_mesh[pairs[0, 0]] else alike
        even, rates = even + adjacency(pairs, alike, size), rates + adjacency(pairs, own, size)
    if not rates.nnz:
        return diffusion_step(rates), 1
    fastest = rates.sum(axis=1).max()
    return diffusion_step(rates * (0.8 / fastest)), int(np.ceil(fastest / even.sum(axis=1).max()))


def _correlation(whitened: NDArray, pairs: NDArray[np.intp], rng: np.random.Generator) -> float:
    """The correlation between the two voxels of a pair, from a sample of the pairs."""
    if not len(pairs):
        return 0.0
    first, second = whitened[pairs[np.sort(rng.integers(len(pairs), size=4000))].T]
    return np.vdot(first, second) / np.sqrt(np.vdot(first, first) * np.vdot(second, second))


def _variance(correlation: NDArray) -> NDArray:
    """The variance of the kernel that gives neighbours on a lattice about this correlation."""
    return 0.5 * correlation * (2 - correlation**2) / (1 - correlation**2)


def _edge_rates(whitened: NDArray, pairs: NDArray[np.intp]) -> NDArray[np.float64]:
    """A diffusion rate for each edge of a mesh, from the correlation of its two vertices.

    Noise is smoother where vertices lie close, and the search takes such a patch for a component.
    """
    first, second = np.ascontiguousarray(pairs.T)
    products = np.zeros(len(pairs))
    for direction in whitened.T:
        products += direction[first] * direction[second]
    squares = np.einsum("ij,ij->i", whitened, whitened)
    correlations = products / np.sqrt(np.maximum(squares[first] * squares[second], 1e-30))
    rates = _variance(np.clip(correlations, 0.05, 0.999))
    median = np.median(rates)
    return median * np.clip((rates / median) ** EDGE_CONTRAST, *EDGE_RATES)


def _walks(step: sparse.csr_array, rng: np.random.Generator) -> NDArray[np.intp]:
    """Random walks between neighbours: their starts, then a row of positions for each of WALKS."""
    moves = (step - sparse.diags_array(step.diagonal() - 1e-9)).tocsr()
    cumulative = np.append(0, np.cumsum(moves.data, dtype=np.float64))
    position = np.sort(rng.integers(step.shape[0], size=min(PAIRS, 3 * step.shape[0])))
    stops = [position]
    for count in np.diff(WALKS, prepend=0):
        for _ in range(count):
            first, last = moves.indptr[position], moves.indptr[position + 1]
            chosen = np.searchsorted(cumulative, rng.uniform(cumulative[first], cumulative[last]))
            position = moves.indices[np.clip(chosen - 1, first, last - 1)]
        stops.append(position)
    return np.array(stops, dtype=np.intp)
