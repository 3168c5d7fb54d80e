"""Mean time courses in cubes of a template, from which the group level makes connectomes.

The cubes depend only on the grid, so runs that are fitted apart have the same ones.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.fmri.space import Grid, Space

SIDE_MM = 20.0  # about 300 cubes in a brain
_FEWEST_ACROSS = 6  # so a small field of view, such as a rodent's, gets smaller cubes
_LEAST_SHARE = 0.25  # of the fullest cube's columns: less is mostly the brain's rim


@dataclass(frozen=True, eq=False)
class Parcels:
    """What gives a run's parcels before and after denoising, for any labels."""

    centres: NDArray[np.float64]  # parcels x 3, in mm
    series: NDArray[np.float32]  # input volumes x parcels
    amplitudes: NDArray[np.float32]  # components x parcels: those of adaptive denoising


def average_parcels(space: Space, data: NDArray, amplitudes: NDArray) -> Parcels | None:
    """Average a series (volumes x columns) and its amplitudes (columns x components) in cubes."""
    if not (found := cubes(space)):
        return None
    centres, means = found
    return Parcels(centres, np.array([means @ volume for volume in data]), (means @ amplitudes).T)


def cubes(space: Space) -> tuple[NDArray[np.float64], sparse.csr_array] | None:
    """Return the cubes' centres, and the cubes x columns that average a series within each.

    A surface that is no known template's has no coordinates, and gives None.
    """
    if not all(half.template for half in space.hemispheres):
        return None
    side = SIDE_MM
    if isinstance(space, Grid):
        side = min(side, round(max(space.voxel_sizes * space.mask.shape) / _FEWEST_ACROSS, 2))
    # Rounded, so that a voxel on a cube's face falls on the same side in every file.
    corners = np.floor(np.round(_positions(space) / side, 3)).astype(np.int64)
    least = corners.min(axis=0)
    keys = np.ravel_multi_index((corners - least).T, np.ptp(corners, axis=0) + 1)
    _, first, cube, sizes = np.unique_all(keys)
    means = sparse.csr_array((np.float32(1 / sizes[cube]), (cube, np.arange(space.size))))
    is_filled = sizes >= _LEAST_SHARE * sizes.max()
    return (corners[first[is_filled]] + 0.5) * side, means[is_filled]


def _positions(space: Space) -> NDArray[np.float64]:
    """Return columns x 3, in the template's mm."""
    if isinstance(space, Grid):
        return np.argwhere(space.mask) @ space.affine[:3, :3].T + space.affine[:3, 3]
    points = np.zeros((space.size, 3))
    for half in space.hemispheres:
        assert half.template
        points[half.columns] = half.template.midthickness[half.vertices]
    if space.subcortex:
        points[space.subcortex_columns] = _positions(space.subcortex)
    return points
