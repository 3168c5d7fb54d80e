"""Features of maps, from the mask's own geometry and with no template."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.space import Grid

PEAK_LEVEL = 2.5  # standard deviations of the map, which 1% of a Gaussian background passes
ADULT_MM = 176.0  # the length of the brain for which sizes in mm and ml are given
EDGE_MM = 4.0  # about one voxel of a usual acquisition, the most that movement affects
MOST_EDGE = 0.5  # in a mask with more edge than this, such as a ribbon, the edge tells nothing
FEWEST_SLICES = 8  # along an axis with fewer, any map lies mostly in one
STRIPE_REACH_MM = 6.0  # the thickest slices whose alternation is looked for after resampling
THICKNESS_MM = 6.0  # a rim, slice or vessel has faded this far from its middle, and a gyrus has not
SURROUNDINGS_MM = 10.0  # a sigma that spans grey and white matter, and follows the coil's bias
DIM_SHARE = 1 / 3  # of the mask: about the share of white matter
DEEP_SHARE = 0.2  # of the mask: in an adult, what lies over about 22 mm below the surface


@dataclass(frozen=True, eq=False)
class Peaks:
    """The columns where a map stands out. Every share of a map is a share of their weights.

    A weight is the squared value's excess over the level's square, so the Gaussian background
    of a weak component, which barely passes the level, counts for little.
    """

    values: NDArray[np.float32]  # the whole map
    columns: NDArray[np.intp]
    weights: NDArray[np.float64]  # sum to 1

    @classmethod
    def of(cls, values: NDArray[np.float32]) -> "Peaks":
        size = np.abs(values)
        level = PEAK_LEVEL
        if np.count_nonzero(size > level) < len(size) / 1000:  # a map with light tails
            level = 0.99 * float(np.quantile(size, 0.99))
        columns = np.flatnonzero(size > level)
        excess = size[columns].astype(np.float64) ** 2 - level**2
        return cls(values, columns, excess / excess.sum())

    def share(self, membership: NDArray) -> float:
        """The share that lies in a region, given as a value from 0 to 1 for each column."""
        return float(np.clip(self.weights @ membership[self.columns], 0, 1))

    def correlation(self, others: NDArray[np.intp]) -> float:
        """The weighted correlation of each peak with `others` (peaks x partners; -1 for none)."""
        weights = self.weights[:, None] * (others >= 0)
        own = np.abs(self.values[self.columns])[:, None]
        partners = self.values[others] * np.sign(self.values[self.columns])[:, None]
        scale = np.sum(weights * np.maximum(own, np.abs(partners)))
        return float(np.sum(weights * partners) / scale) if scale > 0 else np.nan


def brain_scale(places: NDArray[np.floating]) -> float:
    """A brain's length over an adult human's, from points x 3 in mm. It is 1 for any adult.

    The length is that of the ellipsoid with the same spread. Unlike the volume, it is much the
    same for a slab as for the whole brain, and stray voxels do not change it.
    """
    spread = np.linalg.eigvalsh(np.cov(places.T, bias=True))[-1]
    return scale_of(2 * np.sqrt(5 * spread))


def scale_of(length: float) -> float:
    """A length in mm over an adult brain's, or 1 within the range of adults."""
    scale = length / ADULT_MM
    return 1.0 if 0.8 <= scale <= 1.25 or not scale else float(f"{scale:.2g}")


class GridGeometry:
    """Where each voxel of a mask lies: how deep, in which slices, and beside which others."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.sizes = grid, grid.voxel_sizes
        self.voxels = np.argwhere(grid.mask)
        self.scale = brain_scale(self.voxels * self.sizes)
        self.depth, self.edge = _depth_and_edge(grid, EDGE_MM * self.scale)
        self.edge_share = float(self.edge.mean())
        self.is_deep = np.ptp(self.voxels, axis=0) + 1 >= FEWEST_SLICES
        slack = 0 if self.scale == 1 else 0.2  # any other scale is only an estimate
        reach = np.floor(STRIPE_REACH_MM * self.scale / self.sizes + slack)
        self.reach = np.maximum(reach, 1).astype(int)
        self._index = np.where(grid.mask, grid.unmask(np.arange(grid.size)), -1)
        self._flat = np.flatnonzero(grid.mask)

    def along(self, columns: NDArray[np.intp], axis: int, steps: int) -> NDArray[np.intp]:
        """The columns `steps` voxels before and after each of `columns`; -1 outside the mask."""
        shape, own, flat = self._index.shape, self.voxels[columns, axis], self._flat[columns]
        shift = steps * int(np.prod(shape[axis + 1 :]))
        before = np.where(own >= steps, self._index.take(flat - shift, mode="clip"), -1)
        after = np.where(own + steps < shape[axis], self._index.take(flat + shift, mode="clip"), -1)
        return np.column_stack([before, after])

    def at_distance(self, columns: NDArray[np.intp], distance: float) -> list[NDArray[np.intp]]:
        """For each axis, the columns about `distance` adult mm before and after `columns`."""
        steps = np.maximum(np.round(distance * self.scale / self.sizes), 1).astype(int)
        return [self.along(columns, *each) for each in enumerate(steps)]

    def neighbours(self, columns: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.hstack([self.along(columns, axis, 1) for axis in range(3)])


def _depth_and_edge(grid: Grid, shell: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each voxel's depth in mm, and its share in an outer shell that is at least a voxel thick.

    Holes in the mask are no edge, and neither is a cut by the field of view.
    """
    (box,) = ndimage.find_objects(grid.mask.astype(np.int8))
    box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
    mask = grid.mask[box]
    solid = _fill_holes(mask)
    if solid.all():
        return np.full(grid.size, np.nan), np.full(grid.size, np.nan)
    sizes = grid.voxel_sizes
    distance = ndimage.distance_transform_edt(solid, sizes)[mask]
    outermost = ~ndimage.binary_erosion(solid, border_value=1)[mask]
    return distance, np.maximum(np.clip(1 + (shell - distance) / sizes.min(), 0, 1), outermost)


def _fill_holes(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Fill holes slice by slice, which also closes ventricles that a slab cuts open."""
    axis = int(np.argmin([np.count_nonzero(mask.any(axis=o)) for o in ((1, 2), (0, 2), (0, 1))]))
    in_plane = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
    return ndimage.binary_fill_holes(mask, in_plane)


def grid_features(peaks: Peaks, geometry: GridGeometry) -> dict[str, float]:
    """Measure edge, stripes and slices in a volume. Any axis may be the one that was sliced."""
    correlations = [
        peaks.correlation(geometry.along(peaks.columns, axis, steps))
        for axis in range(3)
        for steps in range(1, geometry.reach[axis] + 1)
    ]
    places = geometry.voxels[peaks.columns]
    fullest = np.array([np.bincount(places[:, axis], peaks.weights).max() for axis in range(3)])
    fullest = np.sort(fullest[geometry.is_deep])[::-1]
    edge, expected = peaks.share(geometry.edge), geometry.edge_share
    return {
        "edge_fraction": edge,
        "edge_excess": (edge - expected) / (1 - expected) if expected < MOST_EDGE else np.nan,
        "thickness": _thickness(peaks, geometry),
        "slice_alternation": -float(np.fmin.reduce(correlations)),
        "slice_fraction": fullest[0] if len(fullest) else np.nan,
        "slice_excess": fullest[0] - fullest[1] if len(fullest) > 1 else np.nan,
    }


def _thickness(peaks: Peaks, geometry: GridGeometry) -> float:
    """How much of the peaks' height is left at `THICKNESS_MM`, along the axis where least is.

    Each peak looks to its better side, so the border of a blob counts as thick. A slice or a rim
    has no such side across it.
    """
    own, left = peaks.values[peaks.columns], []
    for others in geometry.at_distance(peaks.columns, THICKNESS_MM):
        heights = np.where(others >= 0, peaks.values[others] * np.sign(own)[:, None], -np.inf)
        if (known := (others >= 0).any(axis=1)).any():
            weights = peaks.weights[known]
            left.append(weights @ heights[known].max(axis=1) / (weights @ np.abs(own[known])))
    return float(min(left, default=np.nan))


def cluster_features(
    peaks: Peaks, neighbours: NDArray[np.intp], least_size: float
) -> dict[str, float]:
    """Smoothness, and the share in clusters of one sign with at least `least_size` columns."""
    from scipy.sparse import coo_array, csgraph

    count = len(peaks.columns)
    rank = np.full(len(peaks.values) + 1, -1)  # the last entry answers for "no neighbour"
    rank[peaks.columns] = np.arange(count)
    same_sign = peaks.values[neighbours] * peaks.values[peaks.columns, None] > 0
    first, slot = np.nonzero((rank[neighbours] >= 0) & same_sign)
    links = (np.ones(len(first), bool), (first, rank[neighbours[first, slot]]))
    clusters = csgraph.connected_components(coo_array(links, (count, count)), directed=False)[1]
    large = float(peaks.weights[np.bincount(clusters)[clusters] >= least_size].sum())
    return {"smoothness": peaks.correlation(neighbours), "cluster_fraction": large}


def regions_of(geometry: GridGeometry, mean: NDArray[np.float32] | None) -> dict[str, NDArray]:
    """Mark the deep and the dim voxels, which stand in for tissue maps. `mean` is a volume."""
    regions = {}
    if geometry.edge_share < MOST_EDGE:
        depth = np.round(geometry.depth / geometry.sizes.min(), 6)  # so that ties stay ties
        regions["deep_fraction"] = depth > np.quantile(depth, 1 - DEEP_SHARE)
    mask = geometry.grid.mask
    if mean is not None and shows_anatomy(mean[mask]):
        (box,) = ndimage.find_objects(mask.astype(np.int8))
        inside, sigma = mask[box], SURROUNDINGS_MM * geometry.scale / geometry.sizes
        total, count = (
            ndimage.gaussian_filter(np.where(inside, each, np.float32(0)), sigma, truncate=3)
            for each in (mean[box], np.float32(1))
        )
        contrast = mean[mask] * count[inside] / total[inside]
        regions["dim_fraction"] = contrast < np.quantile(contrast, DIM_SHARE)
    return regions


def shows_anatomy(mean: NDArray[np.float32]) -> bool:
    """Whether these voxels' means were neither removed nor scaled to one value."""
    return bool(np.quantile(mean, 0.01) > 0 and np.std(mean) >= 0.02 * np.mean(mean))
