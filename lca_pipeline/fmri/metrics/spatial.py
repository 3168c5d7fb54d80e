"""Features of maps, from the mask's own geometry and with no template."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.space import Grid

PEAK_LEVEL = 2.5  # standard deviations of the map, which 1% of a Gaussian background passes
ADULT_MM = 176.0  # the length of the brain for which sizes in mm and ml are given
SLIMMEST = 2.0  # no brain is longer for its width; a spinal cord is, and its width gives its scale
EDGE_MM = 4.0  # about one voxel of a usual acquisition, the most that movement affects
MOST_EDGE = 0.5  # in a mask with more edge than this, such as a ribbon, the edge tells nothing
FEWEST_SLICES = 8  # along an axis with fewer, any map lies mostly in one
STRIPE_REACH_MM = 6.0  # the thickest slices whose alternation is looked for after resampling
THICKNESS_MM = 6.0  # a rim, slice or vessel has faded this far from its middle, and a gyrus has not
COARSE = 1.25  # times that, or the finest voxels: a slice that is any thicker can hold a gyrus
SHEET_RATIO = 6.0  # a sheet is this many times as wide as its slice is thick
# A network has faded more at the first distance along the surface than at the second across it.
ALONG_MM, ACROSS_MM = 22.0, 9.0
SAG_MM = 3.5  # how far the surface curves away over `ALONG_MM`
SURROUNDINGS_MM = 10.0  # a sigma that spans grey and white matter, and follows the coil's bias
DIM_SHARE = 1 / 3  # of the mask: about the share of white matter
DEEP_SHARE = 0.2  # of the mask: in an adult, what lies over about 22 mm below the surface

_CUBE = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
_DIRECTIONS = _CUBE / np.linalg.norm(_CUBE, axis=1, keepdims=True)
_RING = np.array([[np.cos(x), np.sin(x)] for x in np.arange(12) * np.pi / 6])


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

    def height_at(self, others: NDArray[np.intp], best: bool = False) -> float:
        """Return the share of the peaks' height that is left at `others` (as in `correlation`).

        Each peak takes the mean of its partners or, with `best`, the highest.
        """
        known, own = others >= 0, self.values[self.columns]
        heights = self.values[others] * np.sign(own)[:, None]
        if not (count := known.sum(axis=1)).any():
            return np.nan
        if best:
            left = heights.max(axis=1, where=known, initial=-np.inf)
        else:
            left = heights.sum(axis=1, where=known) / np.maximum(count, 1)
        weights = self.weights * (count > 0)
        return float(weights @ np.where(count > 0, left, 0) / (weights @ np.abs(own)))


def brain_scale(places: NDArray[np.floating], slimmest: float = np.inf) -> float:
    """A brain's length over an adult human's, from points x 3 in mm. It is 1 for any adult.

    The length is that of the ellipsoid with the same spread. Unlike the volume, it is much the
    same for a slab as for the whole brain, and stray voxels do not change it. It counts up to
    `slimmest` times the width.
    """
    width, length = 2 * np.sqrt(5 * np.linalg.eigvalsh(np.cov(places.T, bias=True))[1:].clip(0))
    return scale_of(length if length <= slimmest * max(width, 1e-6) else slimmest * width)


def scale_of(length: float) -> float:
    """A length in mm over an adult brain's, or 1 within the range of adults."""
    scale = length / ADULT_MM
    return 1.0 if 0.8 <= scale <= 1.25 or not scale else float(f"{scale:.2g}")


class GridGeometry:
    """Where each voxel of a mask lies: how deep, in which slices, and beside which others."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.sizes = grid, grid.voxel_sizes
        self.voxels = np.argwhere(grid.mask)
        self.scale = brain_scale(self.voxels * self.sizes, SLIMMEST)
        self.depth, self.edge = _depth_and_edge(grid, EDGE_MM * self.scale)
        self.edge_share = float(self.edge.mean())
        self.is_deep = np.ptp(self.voxels, axis=0) + 1 >= FEWEST_SLICES
        slack = 0 if self.scale == 1 else 0.2  # any other scale is only an estimate
        reach = np.floor(STRIPE_REACH_MM * self.scale / self.sizes + slack)
        self.reach = np.maximum(reach, 1).astype(int)
        # With this margin of -1, no step of `around` or `along` leaves the array.
        margin = np.ceil((ALONG_MM + SAG_MM) * self.scale / self.sizes).astype(int)
        index = np.full(2 * margin + grid.mask.shape, -1, np.int32)
        self._index, self._strides = index.ravel(), np.array(index.strides) // index.itemsize
        self._flat = (self.voxels + margin) @ self._strides
        self._index[self._flat] = np.arange(grid.size)

    @cached_property
    def inward(self) -> NDArray[np.float64]:
        """Columns x 3: the direction away from the nearest part of the mask's surface."""
        (solid, box), sigma = _solid(self.grid.mask), SURROUNDINGS_MM * self.scale / self.sizes
        blurred = ndimage.gaussian_filter(solid.astype(np.float32), sigma, mode="nearest")
        slopes = [ndimage.sobel(blurred, axis)[self.grid.mask[box]] for axis in range(3)]
        return _unit(np.column_stack(slopes) / self.sizes)

    def around(self, columns: NDArray[np.intp], offsets: NDArray) -> NDArray[np.intp]:
        """Return the other columns that lie at `offsets` (partners x 3) in adult mm, or -1."""
        shifts = (np.rint(offsets * (self.scale / self.sizes)) @ self._strides).astype(int)
        return np.where(shifts, self._index[self._flat[columns, None] + shifts], -1)

    def along(self, columns: NDArray[np.intp], axis: int, steps: int) -> NDArray[np.intp]:
        """Return the columns `steps` voxels before and after each of `columns`, or -1."""
        return self._index[self._flat[columns, None] + self._strides[axis] * np.r_[-steps, steps]]

    def at_distance(self, columns: NDArray[np.intp], distance: float) -> list[NDArray[np.intp]]:
        """For each axis, the columns about `distance` adult mm before and after `columns`."""
        steps = np.maximum(np.round(distance * self.scale / self.sizes), 1).astype(int)
        return [self.along(columns, *each) for each in enumerate(steps)]

    def neighbours(self, columns: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.hstack([self.along(columns, axis, 1) for axis in range(3)])


def _unit(vectors: NDArray) -> NDArray[np.float64]:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _depth_and_edge(grid: Grid, shell: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each voxel's depth in mm, and its share in an outer shell that is at least a voxel thick.

    Holes in the mask are no edge, and neither is a cut by the field of view.
    """
    solid, box = _solid(grid.mask)
    mask = grid.mask[box]
    if solid.all():
        return np.full(grid.size, np.nan), np.full(grid.size, np.nan)
    sizes = grid.voxel_sizes
    distance = ndimage.distance_transform_edt(solid, sizes)[mask]
    outermost = ~ndimage.binary_erosion(solid, border_value=1)[mask]
    return distance, np.maximum(np.clip(1 + (shell - distance) / sizes.min(), 0, 1), outermost)


def _solid(mask: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], tuple[slice, ...]]:
    """Return the mask without holes, cut to a box one voxel beyond it, and that box.

    Holes are filled slice by slice, which also closes ventricles that a slab cuts open.
    """
    (box,) = ndimage.find_objects(mask.astype(np.int8))
    box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
    axis = int(np.argmin([np.count_nonzero(mask.any(axis=o)) for o in ((1, 2), (0, 2), (0, 1))]))
    in_plane = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
    return ndimage.binary_fill_holes(mask[box], in_plane), box


def grid_features(peaks: Peaks, geometry: GridGeometry) -> dict[str, float]:
    """Measure edge, stripes and slices in a volume. Any axis may be the one that was sliced."""
    correlations = [
        peaks.correlation(geometry.along(peaks.columns, axis, steps))
        for axis in range(3)
        for steps in range(1, geometry.reach[axis] + 1)
    ]
    edge, expected = peaks.share(geometry.edge), geometry.edge_share
    has_edge = expected < MOST_EDGE
    return _sheet(peaks, geometry) | {
        "edge_fraction": edge,
        "edge_excess": (edge - expected) / (1 - expected) if has_edge else np.nan,
        "crescent": _crescent(peaks, geometry) if has_edge else np.nan,
        "thickness": _thickness(peaks, geometry),
        "bulk": peaks.height_at(geometry.around(peaks.columns, THICKNESS_MM * _DIRECTIONS)),
        "size": 1 / float(peaks.weights @ peaks.weights),
        "slice_alternation": -float(np.fmin.reduce(correlations)),
    }


def _sheet(peaks: Peaks, geometry: GridGeometry) -> dict[str, float]:
    """Measure how far the map lies in one slice, and is much wider in mm than that is thick."""
    places = geometry.voxels[peaks.columns]
    shares = {x: np.bincount(places[:, x], peaks.weights) for x in np.flatnonzero(geometry.is_deep)}
    if len(shares) < 2:
        return {"slice_fraction": np.nan, "slice_excess": np.nan}
    axis, other, *_ = sorted(shares, key=lambda each: -shares[each].max())
    fullest, inside = shares[axis].max(), peaks.weights[places[:, axis] == shares[axis].argmax()]
    area = fullest**2 / (inside @ inside) * np.delete(geometry.sizes, axis).prod()
    flatness = min(np.sqrt(area) / geometry.sizes[axis] / SHEET_RATIO, 1)
    return {"slice_fraction": fullest, "slice_excess": flatness * (fullest - shares[other].max())}


def _thickness(peaks: Peaks, geometry: GridGeometry) -> float:
    """Return the peaks' height that is left at `THICKNESS_MM`, along the axis where least is.

    Each peak looks to its better side, so the border of a blob counts as thick. A slice or a rim
    has no such side across it.
    """
    partners = geometry.at_distance(peaks.columns, THICKNESS_MM)
    left = [peaks.height_at(each, best=True) for each in partners]
    is_fine = geometry.sizes <= COARSE * max(THICKNESS_MM * geometry.scale, geometry.sizes.min())
    return float(np.fmin.reduce(left, where=is_fine, initial=np.nan))


def _crescent(peaks: Peaks, geometry: GridGeometry) -> float:
    """Return the peaks' height that is left along the brain's surface, less that left across it."""
    inward = geometry.inward[peaks.columns]
    first = _unit(np.cross(inward, np.eye(3)[np.abs(inward).argmin(axis=1)]))
    ring = _RING @ np.stack([first, np.cross(inward, first)], axis=1)
    along = geometry.around(peaks.columns, ALONG_MM * ring + SAG_MM * inward[:, None])
    across = geometry.around(peaks.columns, ACROSS_MM * np.stack([inward, -inward], axis=1))
    return peaks.height_at(along) - peaks.height_at(across, best=True)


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
