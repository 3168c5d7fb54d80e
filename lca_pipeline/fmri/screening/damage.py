"""Find dark volumes, volumes that lack slices, and voxels with almost no signal.

Head motion also darkens voxels, near the brain's surface and the ends of the field of view. That
is an artifact for the fit to find, and does not count here. The limits are round values that
separate the simulated damage of tests/fmri/test_screening.py from simulated motion.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.metrics.spatial import brain_scale
from lca_pipeline.fmri.space import Grid, Space

DARK = 0.75  # of the usual brightness of a volume
FAINT = 0.01  # of the usual magnitude, or standard deviation, of a voxel
_UNEXCITED = 0.25  # of the brightest volumes: no dummy volume is four times as bright as the rest
_LOST = 0.5  # of a voxel's own usual value
_DEEP_MM = 15.0  # voxels this far inside an adult brain do not move into the air
_DEEP_SHARE = 0.005  # one slice holds more of the deep voxels than this
_SURFACE_SHARES = 0.05, 0.2  # of the steady grayordinates, and of all, that a volume may lose
_FEWEST_IN_SLICE = 20
_END_SLICES = 2  # realignment fills this many with 0 when they leave the field of view
_SCALP_MM = 80.0  # an adult head's radius, which turns rotations into distances

Data = NDArray[np.float32]
Mask = NDArray[np.bool_]


def damaged_volumes(
    data: Data, space: Space, volumes: NDArray[np.intp], motion: NDArray[np.float64] | None
) -> dict[str, list[int]]:
    """Return those of `volumes` that cannot be used, by a description of their fault."""
    with np.errstate(all="ignore"):
        dark = _is_dark(data, volumes)
        rest = volumes[~dark]
        if not rest.size:  # the whole series is blank, which the check of its voxels reports
            return {}
        partial = rest[_lacks_slices(data, space, rest, motion)]
    found = {"Dark or blank": volumes[dark].tolist(), "Lacking slices": partial.tolist()}
    return {fault: numbers for fault, numbers in found.items() if numbers}


def faint_columns(data: Data, kept: NDArray[np.intp]) -> Mask:
    """Mark the voxels with almost no signal, which standardizing would amplify."""
    origin = data[kept[0]].astype(np.float64)
    total, squares = np.zeros((2, data.shape[1]))
    with np.errstate(all="ignore"):
        for volume in kept:
            change = data[volume] - origin
            total += change
            squares += np.square(change, out=change)
        spread = np.sqrt(np.maximum(squares / len(kept) - (total / len(kept)) ** 2, 0))
        size = np.hypot(origin + total / len(kept), spread)
    return (size < FAINT * _usual(size)) | (spread < FAINT * _usual(spread))


def _usual(values: NDArray) -> float:
    """Return the median over the brain, even if most of the mask was not scanned."""
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return 0.0
    return float(np.median(values[values >= FAINT * np.quantile(values, 0.9)]))


def _is_dark(data: Data, volumes: NDArray[np.intp]) -> Mask:
    """Mark the volumes that are blank or, if the series has a baseline, far below it."""
    rows = ((data[volume, ::97], data[volume]) for volume in volumes)  # a sample usually tells
    blank = np.array([not any(np.any(np.isfinite(x) & (x != 0)) for x in row) for row in rows])
    if blank.all():
        return blank
    sample = np.nan_to_num(data[volumes, :: 1 + data.shape[1] // 5000], posinf=0, neginf=0)
    # Missing slices hardly lower a volume's upper quartile, so they are not reported as darkness.
    level = np.quantile(sample[:, sample.any(axis=0)], 0.75, axis=1) if sample.any() else 0 * blank
    usual = np.quantile(level[~blank], 0.75, method="lower")
    bright = np.sort(level)[-min(10, len(level))]  # a fit needs ten volumes
    if usual < _UNEXCITED * bright and np.mean(sample < 0) < 0.1:  # mostly dark, and not demeaned
        usual = bright
    whole = sample[level >= DARK * usual]
    has_baseline = whole.size and np.median(whole.mean(axis=1)) > 2 * np.median(whole.std(axis=0))
    return blank | (level < DARK * usual) if has_baseline and usual > 0 else blank


def _lacks_slices(
    data: Data, space: Space, volumes: NDArray[np.intp], motion: NDArray[np.float64] | None
) -> Mask:
    """Mark the volumes that lost whole slices, or voxels deeper than head motion can darken."""
    floor, steady = _loss_thresholds(data[volumes[:: max(1, len(volumes) // 25)]])
    known = ~np.isnan(floor)
    lost = [np.flatnonzero(known & ~(data[volume] > floor)) for volume in volumes]
    counts = np.array([len(columns) for columns in lost])
    if not isinstance(space, Grid):
        rare = np.array([steady[columns].sum() for columns in lost])
        of_steady, of_all = _SURFACE_SHARES
        return (rare > of_steady * steady.sum()) | (counts > of_all * known.sum())
    suspects = np.flatnonzero(counts >= _FEWEST_IN_SLICE)
    lacking = np.zeros(len(volumes), bool)
    if not suspects.size:
        return lacking
    depth, voxels = _depth(space, known), np.argwhere(space.mask)
    deep = min(_DEEP_MM * brain_scale(voxels * space.voxel_sizes), 0.75 * depth.max())
    moved = np.zeros(len(volumes)) if motion is None else _displacement(motion[volumes])
    filled = _END_SLICES if motion is None or len(suspects) > max(3, len(volumes) // 10) else 0
    in_slices = [np.bincount(places) for places in voxels[steady].T]
    for index in suspects:
        inner = depth > deep + moved[index]
        out_of_view = filled + np.ceil(moved[index] / space.voxel_sizes - 0.25)
        # A head that stays elsewhere for much of the run takes any number of end slices with it.
        rare = lost[index][steady[lost[index]]]
        is_deep = inner[lost[index]].sum() > max(_DEEP_SHARE * inner.sum(), _FEWEST_IN_SLICE)
        lacking[index] = is_deep or (
            len(rare) >= _FEWEST_IN_SLICE
            and any(map(_are_whole_slices, voxels[rare].T, in_slices, out_of_view))
        )
    return lacking


def _loss_thresholds(reference: Data) -> tuple[NDArray[np.float32], Mask]:
    """Return the value at or below which each voxel counts as lost, and the steady voxels.

    It is NaN for a voxel that is dark in over half of the `reference` volumes, and -inf in a
    series without a baseline. A steady voxel is bright in three quarters of them.
    """
    reference.sort(axis=0)
    low, usual, high = (reference[len(reference) * quarters // 4] for quarters in (1, 2, 3))
    is_steady = usual > 6 * (high - low)
    is_bright = (is_steady | (usual > 24 * (high - usual))) & (usual > 0.2 * _usual(usual))
    has_baseline = (is_bright & is_steady).sum() > 0.1 * np.count_nonzero(high > low)
    floor = np.where(is_bright, _LOST * usual, np.nan) if has_baseline else -np.inf
    floor = np.where(high > low, floor, np.nan).astype(np.float32)
    return floor, ~np.isnan(floor) & (is_steady | ~has_baseline)


def _depth(grid: Grid, known: Mask) -> NDArray[np.float64]:
    """Return each voxel's distance in mm from air, dark regions and the field of view's end."""
    solid = ndimage.binary_fill_holes(np.pad(grid.unmask(known), 1))
    return ndimage.distance_transform_edt(solid, grid.voxel_sizes)[1:-1, 1:-1, 1:-1][grid.mask]


def _displacement(motion: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the largest distance in mm of any part of the head from its median position."""
    away = motion - np.median(motion, axis=0)
    return np.linalg.norm(away[:, :3], axis=1) + _SCALP_MM * np.linalg.norm(away[:, 3:], axis=1)


def _are_whole_slices(
    lost: NDArray[np.intp], in_slice: NDArray[np.intp], out_of_view: float
) -> bool:
    """Tell whether lost voxels, given by their slice numbers on one axis, fill inner slices."""
    counts = np.bincount(lost, minlength=len(in_slice))
    gone = (counts > 0.8 * in_slice)[in_slice > 0]
    if counts[in_slice > 0][gone].sum() < 0.8 * len(lost):  # a crescent, as motion gives
        return False
    return bool(gone[int(out_of_view) : len(gone) - int(out_of_view)].any())
