"""A grid as the page shows it: turned to RAS, cropped, and never interpolated.

The slices stay those of the image, even an oblique one, because resampling hides slice stripes.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Grid

MAX_VOXELS = 260_000  # a 2 mm brain is shown in full; finer ones are averaged in blocks
MARGIN_MM = 8.0  # of the mean image around the mask
GREYS = 63  # more shades would cost bytes and show nothing more


@dataclass(frozen=True, eq=False)
class Slices:
    """The voxels on display. Their axes run to the right, the front and the top of the head."""

    grid: Grid
    background: NDArray[np.uint8]
    voxel_of_column: NDArray[np.intp]  # several columns share a voxel after coarsening

    @property
    def coarsened(self) -> bool:
        return len(self.voxel_of_column) > self.grid.size

    @property
    def tilt(self) -> float:
        """The largest angle between a voxel axis and its anatomical axis, in degrees."""
        cosines = np.diag(self.grid.affine)[:3] / self.grid.voxel_sizes
        return float(np.degrees(np.arccos(np.clip(cosines.min(), -1, 1))))


def make_slices(grid: Grid, mean: NDArray | None) -> Slices:
    """Lays out `grid` over its mean image, or over its mask where there is none."""
    orientation = io_orientation(grid.affine)
    affine = grid.affine @ inv_ornt_aff(orientation, grid.mask.shape)
    numbered = apply_orientation(grid.unmask(np.arange(1, grid.size + 1)), orientation)
    anatomy = np.zeros(numbered.shape) if mean is None else apply_orientation(mean, orientation)
    voxels = np.argwhere(numbered)
    voxels = voxels[np.argsort(numbered[tuple(voxels.T)])]

    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    margin = np.ceil(MARGIN_MM / sizes).astype(int)
    first = np.maximum(voxels.min(axis=0) - margin, 0)
    last = np.minimum(voxels.max(axis=0) + margin + 1, numbered.shape)
    block = _block(grid.size, sizes)
    anatomy = _average(anatomy[tuple(map(slice, first, last))], block)
    flat = np.ravel_multi_index(tuple(((voxels - first) // block).T), anatomy.shape)
    mask = np.zeros(anatomy.shape, bool)
    mask.flat[flat] = True

    to_input = np.diag([*block, 1.0])
    to_input[:3, 3] = first + (block - 1) / 2
    return Slices(Grid(mask, affine @ to_input), _greys(anatomy, mask), np.cumsum(mask)[flat] - 1)


def _block(n_voxels: int, sizes: NDArray[np.float64]) -> NDArray[np.int_]:
    """How many voxels along each axis make one on display. Slices are merged last."""
    block = np.ones(3, int)
    while n_voxels / block.prod() > MAX_VOXELS:
        block[np.argmin(np.round(block * sizes, 3))] += 1
    return block


def _average(volume: NDArray, block: NDArray[np.int_]) -> NDArray[np.float64]:
    volume = np.nan_to_num(volume.astype(np.float64), posinf=0, neginf=0)
    padded = np.pad(volume, [(0, n) for n in -np.array(volume.shape) % block], mode="edge")
    shape = np.column_stack([padded.shape // block, block]).ravel()
    return padded.reshape(shape).mean(axis=(1, 3, 5))


def _greys(anatomy: NDArray[np.float64], mask: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Shades that leave the brightest colours to the map, and always show the mask."""
    low, usual, high = np.percentile(anatomy[mask], [25, 50, 99])
    demeaned = low <= 0
    shade = 0.55 * mask if demeaned else np.clip(anatomy / max(high, 1.4 * usual), 0.1 * mask, 1)
    return (np.round(shade * GREYS) * 3).astype(np.uint8)
