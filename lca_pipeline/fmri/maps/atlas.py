"""Names maps after the regions of an atlas."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.maps.fdr import DEFAULT_RATE, fdr_threshold

LEAST_OVERLAP = 0.25  # of the correlation. It decides only a name, never a label.

NETWORK_DESCRIPTIONS = {
    "network": "The region of the atlas that the map overlaps most; n/a where network_overlap is "
    f"below {LEAST_OVERLAP:g}.",
    "network_overlap": "The largest correlation, within the mask, between the lcaFdr map and a "
    "region of the atlas.",
}


@dataclass(frozen=True, eq=False)
class Atlas:
    """Named regions on the columns of a space."""

    regions: NDArray[np.int32]  # for each column, an index into `names`
    names: tuple[str, ...]  # the first is "", for the columns in no region
    warnings: tuple[Notice, ...] = ()  # their codes begin with "atlas_"


def name_maps(
    maps: NDArray[np.float32], atlas: Atlas, rate: float = DEFAULT_RATE
) -> tuple[list[str], NDArray[np.float64]]:
    """For each map, the name of its region ("" if the overlap is weak), and the overlap.

    The overlap is a correlation and not a count of voxels, so that a map's faint rim counts for
    little, and stripes across a region cancel. `maps` are not yet thresholded.
    """
    sizes = np.bincount(atlas.regions, minlength=len(atlas.names))
    norms = np.sqrt(sizes * (1 - sizes / len(atlas.regions)))
    names, overlaps = [], np.zeros(len(maps))
    for index, values in enumerate(maps):
        shown = np.where(fdr_threshold(values, rate).passes(values), values, 0).astype(np.float64)
        shown -= shown.mean()
        scale = norms * np.sqrt(np.sum(shown**2))
        r = np.bincount(atlas.regions, shown, len(sizes)) / np.where(scale > 0, scale, np.inf)
        r[0] = 0
        overlaps[index] = r.max()
        names.append(atlas.names[r.argmax()] if r.max() >= LEAST_OVERLAP else "")
    return names, overlaps
