"""Masks, brought onto the grid of a series."""

from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.io.formats import GIFTI
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.nifti import VolumeImage

_GRID_TOLERANCE = 0.05  # voxels, at the corners: headers round their affines
_ROUND_OFF = 1e-4  # of the largest value: what resampling or integer scaling leaves of a 0


def read_mask(path: Path, like: ImageInfo) -> tuple[NDArray[np.bool_], tuple[Notice, ...]]:
    """Read the voxels above 0, in the axis order of `like`. A mask is never resampled."""
    info = read_header(path)
    if info.format != like.format:
        given, wanted = info.format.description, like.format.description
        cause = f"The mask is {given}, but the series is {wanted}"
        raise InputError(cause, "Give a mask of the same kind, or none", path)
    if isinstance(info, VolumeImage) and isinstance(like, VolumeImage):
        values, warnings = _onto_grid(info, like)
    elif info.same_grid(like):
        values, warnings = info.single_volume(), ()
    else:
        cause = (
            f"The mask's {info.shape[0]:,} grayordinates are not the same "
            f"as the series' {like.shape[0]:,}"
        )
        command = "metric-resample" if info.format == GIFTI else "cifti-create-dense-from-template"
        raise InputError(cause, f"Match them with wb_command -{command}", path)
    mask = np.ascontiguousarray(values > _ROUND_OFF * values.max(initial=0))
    if not mask.any():
        cause = f"The mask is empty: 0 of its {mask.size:,} voxels are above 0"
        raise InputError(cause, "Give another mask, or none to have one computed", path)
    # The cortex's thickness is 0 on the medial wall, and serves as its mask.
    if values[mask].min() < 0.99 * values.max() and "thickness" not in path.name:
        text = f"{path.name} is not binary. All {mask.sum():,} voxels above 0 are used."
        warnings += (Notice("mask_not_binary", text),)
    return mask, warnings


def _onto_grid(
    mask: VolumeImage, like: VolumeImage
) -> tuple[NDArray[np.float32], tuple[Notice, ...]]:
    """Flips and permutes the mask's axes, if that puts its voxels on the series' voxels."""
    orientation = nib.io_orientation(np.linalg.solve(like.affine, mask.affine))
    if not np.isnan(orientation).any():
        shape = tuple(mask.shape[axis] for axis in np.argsort(orientation[:, 0]))
        affine = mask.affine @ nib.orientations.inv_ornt_aff(orientation, mask.shape)
        both_or_neither = mask.is_oriented == like.is_oriented
        if both_or_neither and shape == like.shape and _coincide(affine, like):
            return nib.apply_orientation(mask.single_volume(), orientation), ()
    unplaced = [image.path.name for image in (mask, like) if not image.is_oriented]
    same_sizes = np.allclose(voxel_sizes(mask.affine), voxel_sizes(like.affine), rtol=1e-3)
    if unplaced and mask.shape == like.shape and same_sizes:
        warning = f"{unplaced[0]} stores no orientation, so the mask was matched voxel by voxel."
        return mask.single_volume(), (Notice("no_orientation", warning),)
    cause = f"The mask is on another grid. Mask: {_describe(mask)}. Series: {_describe(like)}"
    remedy = "Give the mask of this space and resolution, or resample it to the series' grid"
    raise InputError(cause, remedy, mask.path)


def _coincide(affine: NDArray[np.float64], like: VolumeImage) -> bool:
    corners = np.array(list(product(*((0, size) for size in like.shape))))
    moved = nib.affines.apply_affine(np.linalg.solve(like.affine, affine), corners)
    return bool(np.abs(moved - corners).max() <= _GRID_TOLERANCE)


def _describe(info: VolumeImage) -> str:
    sizes = " x ".join(f"{size:.4g}" for size in voxel_sizes(info.affine))
    rows = "; ".join(
        " ".join(f"{value + 0:.5g}" for value in row) for row in info.affine[:3].round(4)
    )
    return f"{' x '.join(map(str, info.shape))} voxels of {sizes} mm, affine [{rows}]"


def done_without(path: Path, error: InputError) -> Notice:
    """The warning for a file that only helps the labels, and cannot be read."""
    text = f"The labels do without {path.name}. {error.cause}. {error.remedy}."
    return Notice("side_file_unused", text)
