"""Loads a series, or stored maps, as an array of volumes x columns."""

from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.mask import BRAIN_FILL, Moments, compute_mask, guess_mask
from lca_pipeline.fmri.series import Series, Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.images.cifti import CiftiImage
from lca_pipeline.io.images.header import join_volumes, read_header
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.images.masks import read_mask
from lca_pipeline.io.images.memory import estimate_memory, require_memory
from lca_pipeline.io.images.nifti import VolumeImage, stored_positions
from lca_pipeline.io.images.numbered import numbered_like, require_consecutive
from lca_pipeline.io.surfaces.pairs import SurfacePair
from lca_pipeline.system.limits import available_memory
from lca_pipeline.system.text import counted

# A mask is computed from the last volumes alone, so that dummy volumes cannot affect it.
MASK_VOLUMES = 32


def open_image(path: Path) -> ImageInfo:
    """Open the header of an image that must be a time series."""
    info = read_header(path)
    if isinstance(info, CiftiImage) and not isinstance(info.row_axis, nib.cifti2.SeriesAxis):
        cause = f"The CIFTI file holds {counted(info.n_volumes, 'map')}, not a time series"
        raise InputError(cause, "Give a .dtseries.nii", path)
    if isinstance(info, SurfacePair) and info.n_volumes < 2:
        raise InputError("The file holds one map, not a time series", "Give the series", path)
    if info.n_volumes < 2 and (files := numbered_like(path)):
        require_consecutive(files)
        return join_volumes(files)
    if info.n_volumes < 2:
        shape = " x ".join(map(str, info.shape))
        cause = f"This is a 3D image ({shape}) with 1 volume, not a time series"
        remedy = "Give the 4D series; join single volumes first, as `fslmerge -t` does"
        raise InputError(cause, remedy, path)
    return info


def count_columns(info: ImageInfo, mask_path: Path | None) -> int | None:
    """The size of the mask, for `estimate_memory`; None where it has yet to be computed."""
    return int(read_mask(mask_path, info)[0].sum()) if mask_path else None


def load_series(
    info: ImageInfo, mask_path: Path | None, timing: Timing, dummy_scans: int = 0, threads: int = 1
) -> Series:
    """Load every volume within the mask. With none, one is computed without the `dummy_scans`."""
    require_memory(info, 0)
    mask, warnings = read_mask(mask_path, info) if mask_path else (None, ())
    if not isinstance(info, VolumeImage):
        return _load_grayordinates(info, mask, timing, warnings)
    if mask is None:
        data, mean, mask = _load_without_mask(info, dummy_scans, threads)
        text = f"There is no brain mask, so one of {data.shape[1]:,} voxels was computed."
        if mask.mean() > BRAIN_FILL:  # as in a z-scored image, where air looks like brain
            text += f" It fills {mask.mean():.0%} of the image. If that includes air, give --mask."
        warnings += (Notice("mask_computed", text),)
    else:
        data, mean, _ = _gather(info, mask, threads)
    if not info.is_oriented:
        text = f"{info.path.name} stores no orientation, so left and right may be swapped."
        warnings += (Notice("no_orientation", text),)
    return Series(data, info.space(mask), timing, mean, warnings)


def _load_grayordinates(
    info: ImageInfo, mask: Mask | None, timing: Timing, warnings: tuple[Notice, ...]
) -> Series:
    """CIFTI lists no medial wall. A pair does, and fMRIPrep fills it with what lies beneath."""
    space = info.space(info.cortex() if mask is None and isinstance(info, SurfacePair) else mask)
    require_memory(info, space.size)
    data = info.read(space.mask)
    if mask is None and isinstance(info, SurfacePair):
        filled = np.fmax.reduce(data) > np.fmin.reduce(data)
        if filled.any() and not filled.all():
            data, space = data.compress(filled, axis=1), space.select(filled)
        if space.mask.all():
            text = "The medial wall is in the fit, as no cortex mask tells where it is."
            warnings += (Notice("medial_wall", text),)
    with np.errstate(all="ignore"):
        mean = _finite(data.mean(axis=0, dtype=np.float64))
    return Series(data, space, timing, space.unmask(mean), warnings)


def _gather(
    info: VolumeImage, mask: Mask, threads: int, n_last: int = 0
) -> tuple[NDArray[np.float32], NDArray[np.float32], Moments]:
    """One pass over the file: the masked series, the mean, and the last volumes' moments."""
    positions = stored_positions(mask)
    require_memory(info, len(positions))
    data = np.empty((info.n_volumes, len(positions)), np.float32)
    total, last = np.zeros(mask.size, np.float32), Moments()
    scaled, n_summed = info.values.scaled, 0
    with np.errstate(all="ignore"):
        for index, block in enumerate(info.blocks(threads)):
            data[index] = scaled(block.take(positions))
            if np.isfinite(block[0]) or np.isfinite(block).any():  # a dummy may be all NaN
                total += block
                n_summed += 1
            is_whole = n_last and last.watch(float(np.abs(scaled(block[::31])).mean()))
            if is_whole and index >= info.n_volumes - n_last:
                last.add(scaled(block).reshape(info.shape, order="F"))
    mean = _finite(scaled(total / max(n_summed, 1))).reshape(info.shape, order="F")
    return data, np.ascontiguousarray(mean), last


def _load_without_mask(
    info: VolumeImage, dummy_scans: int, threads: int
) -> tuple[NDArray[np.float32], NDArray[np.float32], Mask]:
    """Keeps a generous guess on the first pass, and reads again only if the mask exceeds it."""
    guess = guess_mask(next(info.volumes()))
    if estimate_memory(info, int(guess.sum())) > available_memory():
        guess[:] = False
    n_last = max(2, min(MASK_VOLUMES, info.n_volumes // 2, info.n_volumes - dummy_scans))
    data, mean, last = _gather(info, guess, threads, n_last)
    if last.count < 2 and info.n_volumes - dummy_scans > n_last:  # the run ends in the dark
        del data
        n_last = info.n_volumes - dummy_scans
        data, mean, last = _gather(info, guess, threads, n_last)
    mask = compute_mask(last) if last.count > 1 else np.zeros(info.shape, bool)
    if not mask.any():
        cause = (
            f"No mask can be computed: 0 of {mask.size:,} voxels vary in the last {n_last} volumes"
        )
        raise InputError(cause, "Check the image, and cut off any blank volumes", info.path)
    if (mask & ~guess).any():
        del data
        return _gather(info, mask, threads)[0], mean, mask
    return (data if (mask == guess).all() else data.compress(mask[guess], axis=1)), mean, mask


def _finite(values: NDArray) -> NDArray[np.float32]:
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


def read_space(mask_path: Path) -> Space:
    """Read the space of a mask that we wrote."""
    info = read_header(mask_path)
    return info.space(info.single_volume() > 0)


def read_mean(path: Path) -> NDArray[np.float32]:
    """Read a mean image that we wrote."""
    return read_header(path).single_volume()


def read_maps(path: Path, space: Space) -> NDArray[np.float32]:
    """Read components x columns, from maps on the grid of `space`."""
    info = read_header(path)
    if info.shape != space.mask.shape:
        cause = f"The maps have shape {info.shape}, but their mask has {space.mask.shape}"
        raise InputError(cause, "Fit the run again with --overwrite", path)
    return info.read(space.mask)
