"""Group components: pool many runs' maps in fixed memory, unmix them, and match each run."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.lca.components import find_components, named_density
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.whiten import fit_whitening

PRESENT_R = 0.25  # the |r| from which a run's map counts as the group's network
_MOSTLY = 0.75  # of a group map's variance. Two participants who share a map have half each
_SPARE = 80  # directions kept beyond those asked for, so that a weak network can build up
_SAME_POOL = 1e-4  # of a map's standard deviation: a hundred times float32's error
_BLOCK = 8192  # columns at a time
_ROUND_OFF = 1e-8  # of the largest eigenvalue: what float32 maps leave in a null direction


@dataclass(frozen=True, eq=False)
class GroupComponents:
    """The unmixed group maps, ordered by likelihood and with positive skew."""

    maps: NDArray[np.float32]  # components x shared columns; mean 0, variance 1
    # A pooled map m added about (duals @ m) times itself to each of the maps.
    duals: NDArray[np.float32]
    negentropy: NDArray[np.float64]
    converged: bool


@dataclass(frozen=True, eq=False)
class Matches:
    """For each group component, the one map of a run that is most like it."""

    index: NDArray[np.intp]
    r: NDArray[np.float64]
    present: NDArray[np.bool_]


def shared_columns(
    maps: NDArray[np.float32], mask: NDArray[np.bool_], shared: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Cut maps within a run's mask to the shared mask, and standardize them there."""
    return standardized(maps[:, shared[mask]])


def standardized(maps: NDArray[np.float32]) -> NDArray[np.float32]:
    """Bring each map to mean 0 and variance 1. A flat map becomes 0."""
    centred = maps - maps.mean(axis=1, keepdims=True, dtype=np.float64).astype(np.float32)
    spread = centred.std(axis=1, keepdims=True)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 1e-6)


class MapPool:
    """The leading principal directions of a stream of maps, by an incremental SVD.

    Maps collect in a buffer. A full buffer is replaced by its leading directions, each scaled by
    its singular value, which keeps the second moments of all maps so far but for the weakest part.
    """

    def __init__(self, n_columns: int, n_components: int) -> None:
        self._n_components = n_components
        self._kept = n_components + _SPARE
        self._rows = np.empty((2 * self._kept, n_columns), np.float32)
        self._filled = 0

    def add(self, maps: NDArray[np.float32]) -> None:
        for row in maps:
            if self._filled == len(self._rows):
                self._reduce(self._kept)
            self._rows[self._filled] = row
            self._filled += 1

    def leading(self) -> NDArray[np.float32]:
        """Return directions x columns: as many as were asked for, or the rank if lower."""
        if self._filled:
            self._reduce(self._n_components)
        return self._rows[: self._filled].copy()

    def _reduce(self, size: int) -> None:
        rows = self._rows[: self._filled]
        blocks = [rows[:, start : start + _BLOCK] for start in range(0, rows.shape[1], _BLOCK)]
        gram = np.zeros((len(rows), len(rows)))
        for block in blocks:
            precise = block.astype(np.float64)
            gram += precise @ precise.T
        values, vectors = np.linalg.eigh(gram)
        self._filled = min(size, int(np.count_nonzero(values > _ROUND_OFF * values[-1])))
        rotation = vectors[:, ::-1][:, : self._filled].T.astype(np.float32)
        for block in blocks:
            block[: self._filled] = rotation @ block


def unmix(directions: NDArray[np.float32], options: SearchOptions) -> GroupComponents:
    """Run LCA on the pooled directions, with as many components as directions.

    Reducing first is deliberate, unlike in a run. Here variance is the evidence that a map is
    shared: in a wider space, the likelihood would prefer one participant's sharpest artifact.
    """
    density = named_density(options)
    units = directions / directions.std(axis=1, keepdims=True)  # or whitening drops the weakest
    with start_workers(options.threads) as workers:
        data = np.ascontiguousarray(units.T)
        whitened = fit_whitening(data, workers).apply(data, options.tol, workers)
        likelihood = Likelihood(whitened, density, workers)
        components = find_components(likelihood, replace(options, n_components=whitened.shape[1]))
    maps = (components.unmixing.astype(whitened.dtype) @ whitened.T).astype(np.float32)
    return GroupComponents(
        maps, duals_of(maps, directions), components.negentropy, components.converged
    )


def duals_of(maps: NDArray[np.float32], directions: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return the `duals` of group maps that are mixtures of these directions."""
    n_columns, spread = directions.shape[1], directions.std(axis=1, keepdims=True)
    units = directions / spread
    # The directions are eigenvectors of the sum of m m', with eigenvalues n * spread ** 2.
    return (maps @ units.T / n_columns / (n_columns * spread.T**2)) @ units


def are_mixtures(maps: NDArray[np.float32], directions: NDArray[np.float32]) -> bool:
    """Whether each map has variance 1 and is a mixture of the directions, but for round-off."""
    units = standardized(directions)
    cross, gram = (each.astype(np.float64) @ units.T for each in (maps, units))
    left = maps - np.linalg.solve(gram, cross.T).T.astype(np.float32) @ units
    return bool((left.std(axis=1) + np.abs(maps.std(axis=1) - 1)).max() < _SAME_POOL)


def without_participant(
    components: GroupComponents, pooled: Iterable[NDArray[np.float32]]
) -> NDArray[np.float32]:
    """Subtract from the group maps what one participant's `pooled` maps added to them.

    A map that is mostly this participant's own stays whole: they do have it, if nobody else does.
    """
    own = np.zeros_like(components.maps)
    for maps in pooled:
        own += (components.duals @ maps.T) @ maps
    own[np.vecdot(own, components.maps) > _MOSTLY * own.shape[1]] = 0
    others = components.maps - own
    return others / others.std(axis=1, keepdims=True)


def match_run(
    group_maps: NDArray[np.float32], others: NDArray[np.float32], maps: NDArray[np.float32]
) -> Matches:
    """Find the run's best map for each group map. `others` comes from `without_participant`.

    A run helped to make the group maps, so its noise alone resembles some of them. A match is
    present only if it is mutual, and if the other participants' part of the map confirms it.
    """
    r = (group_maps @ maps.T).astype(np.float64) / maps.shape[1]
    components = np.arange(len(group_maps))
    best = np.abs(r).argmax(axis=1)
    best_r = np.clip(r[components, best], -1, 1)
    mutual = np.abs(r).argmax(axis=0)[best] == components
    with_others = np.sign(best_r) * np.vecdot(others, maps[best]) / maps.shape[1]
    return Matches(best, best_r, mutual & (np.minimum(np.abs(best_r), with_others) >= PRESENT_R))
