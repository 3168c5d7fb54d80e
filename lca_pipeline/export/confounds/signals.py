"""Computes the confounds that fMRIPrep takes from the images, from a series in memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.lca.blocks import SERIAL, Workers

Mask = NDArray[np.bool_]
Block = NDArray[np.float32]  # volumes x voxels

# The definitions are those of fMRIPrep 25 and of the nipype functions that it calls.
MOST_VARIABLE_PERCENT = 2
MEDIAN_INTENSITY = 1000.0  # DVARS is given for a series with this median
IQR_OF_NORMAL = 1.349

_COLUMNS_AT_ONCE = 512  # a block then stays in the processor's cache
_MEDIAN_SAMPLE = 2_000_000


class RegionSignals:
    """Keeps the voxels of some regions while a series is written, and then summarizes them.

    `regions` has "brain", and may have "CSF", "WM", "combined" and "Edge". The region "temporal"
    is found from the series. Components are computed from the `kept` volumes only.
    """

    def __init__(self, regions: Mapping[str, Mask], kept: Mask, workers: Workers = SERIAL) -> None:
        flat = {name: mask.ravel(order="F") for name, mask in regions.items()}
        brain = flat.pop("brain")
        outside = flat.get("Edge", brain) & ~brain
        self._positions = np.concatenate([np.flatnonzero(brain), np.flatnonzero(outside)])
        self._regions = {name: np.flatnonzero(mask[self._positions]) for name, mask in flat.items()}
        self._regions["brain"] = np.arange(np.count_nonzero(brain))
        self.kept, self._workers = kept, workers
        self._means: dict[str, NDArray[np.float64]] = {}
        self._data = np.empty((len(kept), len(self._positions)), np.float32)

    def watch(self, volumes: Iterable[NDArray[np.float32]]) -> Iterator[NDArray[np.float32]]:
        """Pass the volumes on, keeping the regions' voxels."""
        for row, volume in zip(self._data, volumes, strict=True):
            volume.ravel(order="F").take(self._positions, out=row, mode="clip")
            yield volume

    def size(self, region: str) -> int:
        """Count a region's voxels. One that was not given has none."""
        return len(self._columns(region))

    def mean(self, region: str) -> NDArray[np.float64]:
        """Return the region's mean in each volume."""
        if region not in self._means:
            sums = list(self._map(lambda block: block.sum(axis=1), region))
            self._means[region] = np.array(sums, np.float64).sum(axis=0) / self.size(region)
        return self._means[region]

    def components(self, region: str, drifts: NDArray) -> tuple[NDArray, NDArray]:
        """Return CompCor's components (volumes x components) and singular values.

        Each voxel loses its mean and the `drifts` (volumes x terms), and is scaled to variance 1.
        A component has length 1, and is 0 in the volumes that are not kept.
        """
        count = np.count_nonzero(self.kept)
        basis = _basis(drifts[self.kept])

        def scatter(block: Block) -> Block:
            residual = _without(block[self.kept], basis)
            spread = np.sqrt(_squares(residual) / count)
            residual /= np.where(spread > 0, spread, 1)
            return residual @ residual.T

        gram = np.zeros((count, count))
        for part in self._map(scatter, region):
            gram += part
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
        rank = np.count_nonzero(values > 1e-6 * max(values[0], 1))
        peaks = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
        components = np.zeros((len(self.kept), rank))
        components[self.kept] = (vectors * np.sign(peaks))[:, :rank]
        return components, np.sqrt(values[:rank])

    @cached_property
    def dvars(self) -> dict[str, NDArray[np.float64]]:
        """DVARS as "plain", "standardized" and "voxelwise" standardized (Nichols 2013).

        The first volume has NaN. The result is empty for a series that does not vary.
        """
        squares, scaled, expected_sum, count = (
            np.sum(parts, axis=0, dtype=np.float64)
            for parts in zip(*self._map(_dvars_sums, "brain"), strict=True)
        )
        if not count:
            return {}
        change = np.sqrt(squares / count)
        kinds = {
            "plain": change * MEDIAN_INTENSITY / (abs(self._median()) or MEDIAN_INTENSITY),
            "standardized": change / (expected_sum / count),
            "voxelwise": np.sqrt(scaled / count),
        }
        return {kind: np.append(np.nan, values) for kind, values in kinds.items()}

    def _median(self) -> float:
        """Estimate the brain's median from a sample of every voxel. It only sets DVARS's unit."""
        n_brain = self.size("brain")
        step = 1 + n_brain * len(self._data) // _MEDIAN_SAMPLE
        sample = [row[index % step : n_brain : step] for index, row in enumerate(self._data)]
        return float(np.median(np.concatenate(sample)))

    @cached_property
    def _most_variable(self) -> NDArray[np.intp]:
        times = np.linspace(-1, 1, len(self.kept))[self.kept]
        basis = _basis(np.column_stack([times, times**2]))
        parts = self._map(lambda block: _squares(_without(block[self.kept], basis)), "brain")
        spread = np.concatenate(list(parts))
        return np.flatnonzero(spread >= np.percentile(spread, 100 - MOST_VARIABLE_PERCENT))

    def _columns(self, region: str) -> NDArray[np.intp]:
        if region == "temporal":
            return self._most_variable
        return self._regions.get(region, np.empty(0, np.intp))

    def _map(self, function: Callable[[Block], Any], region: str) -> Iterator[Any]:
        """Apply a function to the region, a few voxels at a time."""
        columns = self._columns(region)
        return self._workers.map(
            lambda start: function(self._data.take(columns[start : start + _COLUMNS_AT_ONCE], 1)),
            range(0, len(columns), _COLUMNS_AT_ONCE),
        )


def _dvars_sums(block: Block) -> tuple[Block, Block, float, int]:
    """Sum over the voxels that vary: each volume's squared change, that in units of the expected
    change, the expected change itself, and 1.
    """
    ordered = np.array(block.T, order="C")
    ordered.sort(axis=1)
    low, high = (len(block) - 1) // 4, 3 * (len(block) - 1) // 4
    spread = (ordered[:, high] - ordered[:, low]) / IQR_OF_NORMAL
    varies = spread > 0
    centred = block - block.mean(axis=0)
    lagged = np.einsum("tv,tv->v", centred[1:], centred[:-1])
    expected = spread * np.sqrt(2 * (1 - lagged / np.where(varies, _squares(centred), np.inf)))
    changes = centred[1:] - centred[:-1]
    changes *= changes
    weights = 1 / np.where(varies, expected, np.inf) ** 2
    return changes @ np.float32(varies), changes @ weights, expected.sum(), varies.sum()


def _basis(trends: NDArray) -> NDArray[np.float32]:
    """Return orthonormal columns that span a constant and the trends."""
    left, singular, _ = np.linalg.svd(np.c_[np.ones(len(trends)), trends], full_matrices=False)
    return left[:, singular > 1e-8 * singular[0]].astype(np.float32)


def _without(block: Block, basis: NDArray[np.float32]) -> NDArray[np.float32]:
    """Remove the basis in place. The baseline goes first, so a constant voxel ends at exactly 0."""
    block -= block[0].copy()
    block -= basis @ (basis.T @ block)
    return block


def _squares(block: Block) -> NDArray[np.float32]:
    return np.einsum("tv,tv->v", block, block)
