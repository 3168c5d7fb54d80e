"""The group page's section on dual regression: the networks, and their mean connectivity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.hierarchy import leaves_list, linkage

from lca_pipeline.group.components import background
from lca_pipeline.group.dual.folder import FULL, MATRICES, RECORD, Folder
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.files import read_state
from lca_pipeline.group.reduction import standardized
from lca_pipeline.report.brain.thumbnails import Thumbnails

MAX_SHOWN = 100  # networks: the tables have them all
_POSITIVE, _NEGATIVE = np.array([184, 74, 0]), np.array([0, 114, 178])


@dataclass(frozen=True)
class Section:
    folder: Folder
    record: dict[str, Any]
    labels: list[str]  # in the order drawn, like the next two
    pictures: list[bytes]  # none for the group components, which the page has already
    matrices: dict[str, NDArray[np.float64]]
    limit: float  # the |r| of the deepest colour

    def colour(self, r: float) -> str:
        share = min(abs(r) / self.limit, 1)
        mixed = 255 + share * ((_POSITIVE if r > 0 else _NEGATIVE) - 255)
        return "#" + bytes(mixed.round().astype(np.uint8)).hex()


def read_section(folder: Folder, networks: Networks, threshold: float) -> Section:
    table = pd.read_csv(folder.path / "networks.tsv", sep="\t", dtype=str).fillna("")
    names = table.filter(["component", "network"]).agg(" ".join, axis=1).str.strip()
    means = {
        kind: pd.read_csv(folder.path / f"mean_{kind}.tsv", sep="\t", index_col=0).to_numpy()
        for kind in MATRICES
    }
    full = means[FULL][:MAX_SHOWN, :MAX_SHOWN]
    order = np.arange(len(full))
    if len(full) > 2:  # related networks side by side
        distances = 1 - full[np.triu_indices(len(full), 1)]
        order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    matrices = {kind: mean[np.ix_(order, order)] for kind, mean in means.items()}
    largest = max(np.abs(np.triu(matrix, 1)).max() for matrix in matrices.values())
    pictures = []
    if networks.source != networks.grid.paths.components:
        thumbnails = Thumbnails(networks.space, background(networks.grid.rows, networks.space))
        pictures = [thumbnails.png(each, threshold) for each in standardized(networks.maps[order])]
    record, limit = read_state(folder.path / RECORD), max(0.3, np.ceil(10 * largest) / 10)
    return Section(folder, record, names[order].tolist(), pictures, matrices, limit)
