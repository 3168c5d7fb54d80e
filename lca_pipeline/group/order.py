"""Images that hold the same voxels in another order, as LAS and RAS files do, or CIFTI files."""

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Grayordinates, Grid, Space
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.images.memory import require_memory

# Shaped like the group's images: the index of each place in a flattened volume of another image.
Order = NDArray[np.intp]


def matching_order(like: ImageInfo, other: ImageInfo) -> Order | None:
    """Find each of `like`'s places in `other`, or return None if they have other places."""
    ours, theirs = like.space(), other.space()
    if ours.same_grid(theirs):
        return np.arange(ours.size).reshape(like.shape)
    order = _columns(ours, theirs)
    return order.reshape(like.shape) if ours.size == theirs.size and order.min() >= 0 else None


def reordered(volume: NDArray, order: Order | None) -> NDArray:
    return volume if order is None else volume.ravel()[order]


def read_within(info: ImageInfo, order: Order | None, mask: Mask) -> NDArray[np.float32]:
    """Read volumes x the columns of `mask`, which is in the group's order."""
    wanted = np.flatnonzero(mask) if order is None else order[mask]
    own = np.zeros(info.shape, bool)
    own.flat[wanted] = True
    require_memory(info, len(wanted))
    data = info.read(own)
    if (np.diff(wanted) < 0).any():
        columns = np.searchsorted(np.flatnonzero(own), wanted)
        for volume in data:  # in place, as a series is large
            volume[:] = volume[columns]
    return data


def _columns(ours: Space, theirs: Space) -> NDArray[np.intp]:
    """Return their column at the place of each of ours, or -1."""
    found = np.full(ours.size, -1)
    if isinstance(ours, Grid) and isinstance(theirs, Grid):
        to_theirs = np.linalg.solve(theirs.affine, ours.affine).round()
        if np.allclose(theirs.affine @ to_theirs, ours.affine, atol=1e-3):
            voxels = nib.affines.apply_affine(to_theirs, np.argwhere(ours.mask)).astype(int)
            if ((voxels >= 0) & (voxels < theirs.mask.shape)).all():
                found = theirs.unmask(np.arange(1, theirs.size + 1))[tuple(voxels.T)] - 1
    elif isinstance(ours, Grayordinates) and isinstance(theirs, Grayordinates):
        for half, other in zip(ours.hemispheres, theirs.hemispheres, strict=False):
            if (half.side, half.n_vertices) == (other.side, other.n_vertices):
                at_vertex = np.full(half.n_vertices, -1)
                at_vertex[other.vertices] = other.columns
                found[half.columns] = at_vertex[half.vertices]
        if ours.subcortex and theirs.subcortex:
            deep = _columns(ours.subcortex, theirs.subcortex)
            found[ours.subcortex_columns] = np.where(deep < 0, -1, theirs.subcortex_columns[deep])
    return found
