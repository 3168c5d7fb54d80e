"""Which components only LCA found, and which only PCA+ICA."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.decomposition import IcaComparison
from lca_pipeline.fmri.metrics.describe import ONLY_LCA_BELOW
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.participant.maps import map_data, opening


def compare(
    maps: NDArray[np.float32], ica: IcaComparison, thumbnails: Thumbnails, rate: float
) -> dict[str, Any]:
    """The unmatched components of each method, each with the nearest of the other."""

    def pair(ours: int, theirs: int, values: NDArray, like: NDArray | None) -> dict[str, Any]:
        picture = thumbnails.png(values, opening(values, thumbnails, rate).bounds, like)
        return {"lca": ours + 1, "ica": theirs + 1, "r": strength[ours, theirs], "picture": picture}

    strength = np.abs(ica.correlation)
    only_lca, only_ica = [], []
    for ours, theirs in enumerate(strength.argmax(axis=1).tolist()):
        if strength[ours, theirs] < ONLY_LCA_BELOW:
            aligned = ica.maps[theirs] * (-1 if ica.correlation[ours, theirs] < 0 else 1)
            only_lca.append(pair(ours, theirs, aligned, maps[ours]))
    for theirs, ours in enumerate(strength.argmax(axis=0).tolist()):
        if strength[ours, theirs] < ONLY_LCA_BELOW:
            only_ica.append(pair(ours, theirs, ica.maps[theirs], None))
    return {"only_lca": only_lca, "only_ica": only_ica, "converged": ica.converged}


def nearest_maps(
    ica: IcaComparison, thumbnails: Thumbnails, levels: NDArray[np.float64], rate: float
) -> dict[int, dict[str, Any]]:
    """The ICA maps that are nearest to some component, by their numbers."""
    nearest = {i + 1: ica.maps[i] for i in np.abs(ica.correlation).argmax(axis=1).tolist()}
    return {
        number: map_data(values, thumbnails.display, levels, opening(values, thumbnails, rate))
        for number, values in nearest.items()
    }
