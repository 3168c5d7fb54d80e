"""Tissue probability maps, checked against a brain's anatomy and brought onto a run's voxels.

Some fMRIPrep releases wrote the three maps under one another's names. Believed, they would put
the cortex in the fluid, and have its networks removed.
"""

from collections.abc import Mapping
from itertools import permutations
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.io.bids.files import TISSUES
from lca_pipeline.io.images.header import read_volume_header
from lca_pipeline.io.images.masks import done_without

# A brain is about 45% grey matter, 35% white matter and 20% fluid. The limits allow for atrophy.
_LEAST_GREY = 0.6  # of the largest tissue
_MOST_IN_VENTRICLES = 0.15  # of the brain: with more fluid, much of it lies around the cortex
_SURFACE_MM = 6.0  # the standard deviation of the kernel that measures nearness to the outside
_SAMPLING_MM = 2.5  # finer voxels are skipped, down to the cortex's thickness
_CHECK_THEM = "Look at the maps over the run's mean image, and correct or remove them"

_Map = tuple[NDArray[np.float32], NDArray[np.float64]]  # probabilities, and their affine in mm


def check_tissue(paths: Mapping[str, Path]) -> tuple[dict[str, Path], tuple[Notice, ...]]:
    """Return the file that really holds each tissue, of those that can be used, and warnings."""
    maps, unread = {}, []
    for name, path in paths.items():
        try:
            maps[name] = read_probabilities(path)
        except InputError as error:
            unread.append(done_without(path, error))
    if len(maps) < len(TISSUES):
        return {name: paths[name] for name in maps}, tuple(unread)
    orders = _possible_orders([maps[name] for name in TISSUES])
    if (0, 1, 2) in orders:
        return dict(paths), ()
    if len(orders) != 1:
        return {}, (_unused(paths, "they do not lie as grey matter, white matter and CSF do"),)
    found = {name: TISSUES[index] for name, index in zip(TISSUES, orders[0], strict=True)}
    swaps = ", ".join(
        f"{paths[held].name} as {name}" for name, held in found.items() if held != name
    )
    text = (
        "By their anatomy, the tissue maps have one another's names, as some fMRIPrep releases "
        f"wrote them. The labels use {swaps}. Check the files, and rename them."
    )
    return {name: paths[held] for name, held in found.items()}, (Notice("tissue_renamed", text),)


def load_tissue(
    paths: Mapping[str, Path], space: Space
) -> tuple[dict[str, NDArray[np.float32]], tuple[Notice, ...]]:
    """Interpolate each tissue's probability at every voxel, unless the maps miss the run."""
    if not paths or not isinstance(space, Grid):
        return {}, ()
    voxels = np.argwhere(space.mask)
    tissue = {
        name: sample_probabilities(read_probabilities(path), voxels, space.affine)
        for name, path in paths.items()
    }
    if (fluid := np.mean(tissue.get("CSF", 0))) > 0.5:
        return {}, (_unused(paths, f"by them, {fluid:.0%} of the run's mask would be CSF"),)
    if len(tissue) == len(TISSUES) and (covered := np.mean(sum(tissue.values()))) < 0.5:
        return {}, (_unused(paths, f"they cover only {covered:.0%} of the run's mask"),)
    return tissue, ()


def _unused(paths: Mapping[str, Path], why: str) -> Notice:
    names = ", ".join(path.name for path in paths.values())
    text = f"The labels do without the tissue maps, because {why}. {_CHECK_THEM}: {names}."
    return Notice("tissue_unused", text)


def read_probabilities(path: Path) -> _Map:
    """Read probabilities, which templates may store in percent or from 0 to 255."""
    image = read_volume_header(path)
    values = image.single_volume()
    return values / (largest if (largest := values.max()) > 2 else 1), image.affine_mm


def sample_probabilities(tissue: _Map, voxels: NDArray, affine: NDArray) -> NDArray[np.float32]:
    """Interpolate a map at the voxels (count x 3) of a grid with this affine."""
    from scipy.ndimage import map_coordinates

    if np.array_equal(tissue[1], affine) and (voxels.max(axis=0) < tissue[0].shape).all():
        return tissue[0][tuple(voxels.T)].clip(0, 1)  # on its own grid
    points = apply_affine(np.linalg.solve(tissue[1], affine), voxels)
    return map_coordinates(tissue[0], points.T, order=1, mode="grid-constant").clip(0, 1)


def _possible_orders(maps: list[_Map]) -> list[tuple[int, ...]]:
    """Return each order of the three maps in which they can be grey matter, white matter and CSF.

    Grey matter is not much smaller than either other tissue. White matter lies deeper than it
    does, and deeper than any large amount of fluid, and borders it more than it borders fluid.
    """
    size, exposure, contact = _anatomy(maps)

    def is_possible(grey: int, white: int, fluid: int) -> bool:
        if not size[grey] > _LEAST_GREY * size.max():
            return False
        outside_it = [grey, fluid] if size[fluid] > _MOST_IN_VENTRICLES * size.sum() else [grey]
        is_deepest = exposure[white] < exposure[outside_it].min()
        return not size[white] or (is_deepest and contact[white, grey] > contact[white, fluid])

    return [order for order in permutations(range(3)) if is_possible(*order)]


def _anatomy(maps: list[_Map]) -> tuple[NDArray, NDArray, NDArray]:
    """Return each map's size, its mean nearness to the outside, and the contact of each pair."""
    from scipy import ndimage

    values, affine = maps[0]
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    steps = np.maximum(_SAMPLING_MM // sizes, 1)
    shape, coarse = np.ceil(values.shape / steps).astype(int), affine @ np.diag([*steps, 1])
    if all(each.shape == values.shape and np.array_equal(own, affine) for each, own in maps):
        every = tuple(slice(None, None, int(step)) for step in steps)
        tissue = np.stack([each[every].clip(0, 1) for each, _ in maps])
    else:
        voxels = np.indices(shape).reshape(3, -1).T
        tissue = np.stack([sample_probabilities(x, voxels, coarse).reshape(shape) for x in maps])
    # A map that is made as 1 less the others also holds all that lies around the brain.
    is_rest = tissue[:, :: shape[0] - 1 or 1, :: shape[1] - 1 or 1, 0].min(axis=(1, 2)) > 0.5
    brain = ndimage.binary_fill_holes(tissue[~is_rest].sum(axis=0) > 0.5)
    outside = ndimage.gaussian_filter(1.0 - brain, _SURFACE_MM / (sizes * steps), mode="nearest")
    around = ndimage.uniform_filter(tissue, (1, 3, 3, 3))[:, brain]
    tissue = tissue[:, brain]
    size = tissue.sum(axis=1)
    return size, tissue @ outside[brain] / np.maximum(size, 1e-9), tissue @ around.T
