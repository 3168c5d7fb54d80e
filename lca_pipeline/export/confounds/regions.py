"""Makes fMRIPrep's masks for confounds again on a series' grid, as it does not write them."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.bids.files import TISSUES
from lca_pipeline.io.images.tissue import check_tissue, read_probabilities, sample_probabilities
from lca_pipeline.system.console import log

Mask = NDArray[np.bool_]

# The values are those of fMRIPrep 25.
PURE_TISSUE = 0.99
GREY_TRACE = 0.05  # a voxel with more grey matter is kept out of the white matter's mask,
GREY_MARGIN_MM = 3.0  # and so is its surround
CROWN_VOXELS = 2
# Thick voxels or blurred maps can leave fMRIPrep's rule next to nothing. Then this one serves.
MOSTLY_TISSUE = 0.9
FEWEST_VOXELS = 10  # the mean of a smaller region is mostly thermal noise

_REGIONS = ("CSF", "WM", "combined")


def confound_regions(
    brain: Grid, tissue: Mapping[str, Path], wanted: Collection[str]
) -> dict[str, Mask]:
    """Return "brain", and those of "Edge", "CSF", "WM" and "combined" that can be made."""
    regions = {"brain": brain.mask}
    if "Edge" in wanted:
        regions["Edge"] = _dilated(brain.mask, CROWN_VOXELS, np.ones(3)) & ~brain.mask
    if any(name in wanted for name in _REGIONS):
        usable, warnings = check_tissue(tissue)
        for warning in warnings:
            log.warning("For the confounds, as for the labels: %s", warning)
        regions |= _tissue_masks(brain, usable) if len(usable) == len(TISSUES) else {}
    return regions


def _tissue_masks(brain: Grid, paths: Mapping[str, Path]) -> dict[str, Mask]:
    """Make the tissue masks. Grey matter is cut out on the anatomy's finer grid first."""
    maps = [read_probabilities(paths[name]) for name in TISSUES]
    (grey, affine), (white, _), (fluid, _) = maps
    if any(values.shape != grey.shape or not np.allclose(own, affine) for values, own in maps):
        return {}
    voxels = np.argwhere(brain.mask)

    def above(values: NDArray, limit: float) -> Mask:
        return brain.unmask(sample_probabilities((values, affine), voxels, brain.affine) > limit)

    apart = ~_dilated(grey > GREY_TRACE, GREY_MARGIN_MM, np.linalg.norm(affine[:3, :3], axis=0))
    masks = {}
    for name, values in zip(_REGIONS, (fluid, white, fluid + white), strict=True):
        masks[name] = above(values if name == "CSF" else values * apart, PURE_TISSUE)
        if np.count_nonzero(masks[name]) < FEWEST_VOXELS:
            masks[name] = above(values, MOSTLY_TISSUE)
    return masks


def _dilated(mask: Mask, radius: float, steps: NDArray[np.float64]) -> Mask:
    """Dilate by a ball. Shifting the mask is ten times quicker than SciPy's dilation."""
    reach = (radius / steps + 1e-3).astype(int)
    padded, grown = np.pad(mask, np.c_[reach, reach]), np.zeros_like(mask)
    for start in np.ndindex(*(2 * reach + 1)):
        if np.linalg.norm((start - reach) * steps) <= radius + 1e-3:
            grown |= padded[tuple(slice(a, a + n) for a, n in zip(start, mask.shape, strict=True))]
    return grown
