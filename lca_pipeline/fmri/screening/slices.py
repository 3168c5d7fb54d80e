"""Find volumes that lack slices, and tell them from volumes in which the head moved.

Movement darkens voxels too: at the brain's surface, at the ends of the field of view, and in
slices that it carries into the next excitation. That is an artifact for the fit to find. The
limits are round values that separate the damage and the motion of tests/fmri/test_screening.py.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.metrics.spatial import brain_scale
from lca_pipeline.fmri.space import Grid, Space

FAINT = 0.01  # of the usual magnitude, or standard deviation, of a voxel
_LOST, _BLANK = 0.5, 0.05  # of a voxel's usual value, while the head is still and while it moves
_BRIGHTER = 0.25  # of that value: more than interpolation overshoots beside a lost slice
_BRIGHTER_SHARE = 0.005  # of the voxels; noise takes far fewer past 4 interquartile ranges
_MOVING_MM = 1.0  # from one volume to the next
_REACH_MM = 15.0  # the largest movement of an adult head that is expected without a record of it
_DEEP_SHARE = 0.005  # one slice holds more of the deep voxels than this
_SURFACE_SHARES = 0.05, 0.2  # of the steady grayordinates, and of all, that a volume may lose
_FEWEST_IN_SLICE = 20
_SCALP_MM = 80.0  # an adult head's radius, which turns rotations into distances

Data = NDArray[np.float32]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class _Reference:
    """Each voxel's usual value, against which a volume is compared."""

    usual: NDArray[np.float32]  # -inf in a series without a baseline, where only NaN is lost
    known: Mask  # bright in half of the volumes
    steady: Mask  # bright in three quarters of them
    ceiling: NDArray[np.float32]  # a voxel above this is much brighter than usual

    @classmethod
    def of(cls, sample: Data) -> "_Reference":
        sample.sort(axis=0)
        low, usual, high = (sample[len(sample) * quarters // 4] for quarters in (1, 2, 3))
        varies, steady = high > low, usual > 6 * (high - low)
        bright = (steady | (usual > 24 * (high - usual))) & (usual > 0.2 * brain_median(usual))
        if (bright & steady).sum() <= 0.1 * varies.sum():
            return cls(np.full_like(usual, -np.inf), varies, varies, np.full_like(usual, np.inf))
        ceiling = usual + np.maximum(_BRIGHTER * np.abs(usual), 4 * (high - low))
        return cls(usual, bright & varies, bright & varies & steady, ceiling)

    def below(self, volume: Data, share: float) -> NDArray[np.intp]:
        return np.flatnonzero(self.known & ~(volume > share * self.usual))

    def shows_movement(self, volume: Data) -> bool:
        """Tell whether many voxels grew brighter, which no loss of slices can cause."""
        return bool(np.mean(volume > self.ceiling) > _BRIGHTER_SHARE)


def lacks_slices(
    data: Data, space: Space, volumes: NDArray[np.intp], motion: NDArray[np.float64] | None
) -> Mask:
    """Mark those of `volumes` that lost whole slices, or voxels deeper than motion can darken."""
    reference = _Reference.of(data[volumes[:: max(1, len(volumes) // 25)]])
    lost = [reference.below(data[volume], _LOST) for volume in volumes]
    suspects = [index for index, columns in enumerate(lost) if len(columns) >= _FEWEST_IN_SLICE]
    away, moving = _movement(motion, volumes)
    for index in suspects:
        moving[index] |= reference.shows_movement(data[volumes[index]])
        if moving[index]:
            lost[index] = reference.below(data[volumes[index]], _BLANK)
    if not isinstance(space, Grid):
        rare = np.array([reference.steady[columns].sum() for columns in lost])
        of_steady, of_all = _SURFACE_SHARES
        is_much = np.array([len(columns) for columns in lost]) > of_all * reference.known.sum()
        return is_much | (~moving & (rare > of_steady * reference.steady.sum()))
    lacking = np.zeros(len(volumes), bool)
    if not suspects:
        return lacking
    depth, voxels = _depth(space, reference.known), np.argwhere(space.mask)
    reach = _REACH_MM * brain_scale(voxels * space.voxel_sizes)
    deep = min(reach, 0.75 * depth.max())
    # Realignment fills what left the field of view with 0. The table may not say how much that is:
    # it gives a volume one position, and a head may stay elsewhere for much of the run.
    is_unsure = moving | (motion is None or len(suspects) > max(3, len(volumes) // 10))
    in_slices = [np.bincount(places) for places in voxels[reference.steady].T]
    for index in suspects:
        inner = depth > deep + away[index] + (reach if moving[index] else 0)
        out_of_view = np.ceil(away[index] / space.voxel_sizes - 0.25)
        out_of_view += np.maximum(reach // space.voxel_sizes, 2) if is_unsure[index] else 0
        rare = lost[index][reference.steady[lost[index]]]
        is_deep = inner[lost[index]].sum() > max(_DEEP_SHARE * inner.sum(), _FEWEST_IN_SLICE)
        lacking[index] = is_deep or (
            len(rare) >= _FEWEST_IN_SLICE
            and any(map(_are_whole_slices, voxels[rare].T, in_slices, out_of_view))
        )
    return lacking


def brain_median(values: NDArray) -> float:
    """Return the median over the brain, even if most of the mask was not scanned."""
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return 0.0
    return float(np.median(values[values >= FAINT * np.quantile(values, 0.9)]))


def _depth(grid: Grid, known: Mask) -> NDArray[np.float64]:
    """Return each voxel's distance in mm from air, dark regions and the field of view's end."""
    box = ndimage.find_objects(grid.mask.view(np.uint8))[0]  # most of the image is air
    solid = ndimage.binary_fill_holes(np.pad(grid.unmask(known)[box], 1))
    return ndimage.distance_transform_edt(solid, grid.voxel_sizes)[1:-1, 1:-1, 1:-1][grid.mask[box]]


def _movement(
    motion: NDArray[np.float64] | None, volumes: NDArray[np.intp]
) -> tuple[NDArray[np.float64], Mask]:
    """Return how far the scalp is from its median position, in mm, and where it is moving."""
    if motion is None:
        return np.zeros(len(volumes)), np.zeros(len(volumes), bool)

    def distance(by: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.linalg.norm(by[:, :3], axis=1) + _SCALP_MM * np.linalg.norm(by[:, 3:], axis=1)

    steps = np.pad(distance(np.diff(motion, axis=0)), 1) > _MOVING_MM
    away = motion[volumes] - np.median(motion[volumes], axis=0)
    return distance(away), (steps[:-1] | steps[1:])[volumes]


def _are_whole_slices(
    lost: NDArray[np.intp], in_slice: NDArray[np.intp], out_of_view: float
) -> bool:
    """Tell whether lost voxels, given by their slice numbers on one axis, fill inner slices."""
    counts = np.bincount(lost, minlength=len(in_slice))
    gone = (counts > 0.8 * in_slice)[in_slice > 0]
    if counts[in_slice > 0][gone].sum() < 0.8 * len(lost):  # a crescent, as motion gives
        return False
    return bool(gone[int(out_of_view) : max(len(gone) - int(out_of_view), 0)].any())
