"""Neighbours and Gaussian smoothing, within a mask or along a cortical mesh."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.space import Grayordinates, Grid, Hemisphere, Space

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
VERTICES_PER_INFLATION_STEP = 200  # finer meshes take more steps to lose the same folds


def neighbour_sets(space: Space) -> list[NDArray[np.intp]]:
    """List neighbouring columns as arrays of pairs x 2: one for each voxel axis and mesh."""
    if isinstance(space, Grid):
        return [axis_pairs(space, np.arange(space.size), axis) for axis in range(3)]
    sets = [_mesh_edges(half)[0] for half in space.hemispheres if half.mesh is not None]
    sets += [half.inferred_edges for half in space.hemispheres if half.inferred_edges is not None]
    if space.subcortex is not None:
        sets += [axis_pairs(space.subcortex, space.subcortex_columns, axis) for axis in range(3)]
    return sets


def neighbours(space: Space) -> NDArray[np.intp]:
    """Return all pairs x 2 columns that share a voxel's face or a mesh's edge."""
    return np.concatenate([np.empty((0, 2), np.intp), *neighbour_sets(space)])


def axis_pairs(grid: Grid, columns: NDArray, axis: int, lag: int = 1) -> NDArray[np.intp]:
    """Return the pairs x 2 of the grid's `columns` that lie `lag` voxels apart along an axis."""
    along = np.moveaxis(grid.unmask(columns + 1) - 1, axis, 0)
    both = (along[:-lag] >= 0) & (along[lag:] >= 0)
    return np.column_stack([along[:-lag][both], along[lag:][both]])


def _mesh_edges(half: Hemisphere) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the edges between columns of one hemisphere, and their lengths in mm."""
    assert half.mesh is not None
    points = half.mesh.midthickness
    sides = np.sort(half.mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.intp), axis=1)
    edges = np.column_stack(np.divmod(np.unique(sides @ [len(points), 1]), len(points)))
    column_of = np.full(len(points), -1, np.intp)
    column_of[half.vertices] = half.columns
    edges = edges[(column_of[edges] >= 0).all(axis=1)]
    return column_of[edges], np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)


def smooth(data: NDArray[np.float32], space: Space, fwhm_mm: float) -> None:
    """Smooth volumes x columns in place. Nothing from outside the mask leaks in."""
    if isinstance(space, Grayordinates) and not space.has_mesh:
        raise InputError(
            "Smoothing needs the cortical mesh, and there is none for this series",
            "Keep the participant's midthickness surfaces where fMRIPrep or the HCP put them, "
            "or leave out --smoothing-fwhm",
        )
    sigma = fwhm_mm / FWHM_PER_SIGMA
    if isinstance(space, Grid):
        _smooth_voxels(data, space, slice(None), sigma)
        return
    if space.subcortex is not None and space.subcortex.size:
        _smooth_voxels(data, space.subcortex, space.subcortex_columns, sigma)
    edges = [_mesh_edges(half) for half in space.hemispheres]
    if any(len(pairs) for pairs, _ in edges):
        _smooth_cortex(data, *map(np.concatenate, zip(*edges, strict=True)), sigma=sigma)


def _smooth_voxels(data: NDArray, grid: Grid, columns: slice | NDArray, sigma: float) -> None:
    mask = grid.mask[ndimage.find_objects(grid.mask.astype(np.uint8))[0]]
    widths = sigma / grid.voxel_sizes
    volume = mask.astype(np.float32)
    coverage = ndimage.gaussian_filter(volume, widths, mode="constant")[mask]
    for row in data:
        volume[mask] = row[columns]
        row[columns] = ndimage.gaussian_filter(volume, widths, mode="constant")[mask] / coverage


def _smooth_cortex(data: NDArray, pairs: NDArray, lengths: NDArray, *, sigma: float) -> None:
    """Smooth by diffusion along the edges, until a point has spread by `sigma` mm each way."""
    size = data.shape[1]
    squares = np.maximum(lengths, 0.5 * np.median(lengths)) ** 2
    rates = adjacency(pairs, 1 / squares, size)
    # With these rates each edge adds about 1 mm^2 of spread in unit time, however long it is.
    mean_degree = pairs.size / len(np.unique(pairs))
    duration = 2 * sigma**2 / np.mean(np.repeat(lengths**2 / squares, 2)) / mean_degree
    steps = int(np.ceil(1.5 * duration * rates.sum(axis=1).max()))
    step = diffusion_step(rates * (duration / steps))
    for start in range(0, len(data), 32):
        block = np.ascontiguousarray(data[start : start + 32].T)
        for _ in range(steps):
            block = step @ block
        data[start : start + 32] = block.T


def inflate(points: NDArray, faces: NDArray) -> NDArray[np.float32]:
    """Smooth a surface's folds away, for drawing."""
    edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    links = adjacency(edges, np.ones(len(edges)), len(points))
    step = diffusion_step(sparse.diags_array(0.9 / np.maximum(links.sum(axis=1), 1)) @ links)
    points = points.astype(np.float32)
    for _ in range(len(points) // VERTICES_PER_INFLATION_STEP):
        points = step @ points
    return points


def adjacency(pairs: NDArray, weights: NDArray, size: int) -> sparse.csr_array:
    """Build the symmetric size x size matrix with these weights at the pairs."""
    half = sparse.coo_array((weights, (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    return (half + half.T).tocsr()


def diffusion_step(shares: sparse.csr_array) -> sparse.csr_array:
    """Build the matrix that replaces these shares of each value by its neighbours' values."""
    return (shares + sparse.diags_array(1 - shares.sum(axis=1))).tocsr().astype(np.float32)
