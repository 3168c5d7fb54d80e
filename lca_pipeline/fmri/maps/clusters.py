"""The largest clusters of thresholded maps, in a volume, on the cortex, or both."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from lca_pipeline.fmri.maps.fdr import Threshold
from lca_pipeline.fmri.smoothing import neighbours
from lca_pipeline.fmri.space import Grid, Mesh, Space

MOST_CLUSTERS = 5  # of one map


@dataclass(frozen=True)
class MapCluster:
    """Neighbouring columns of one sign that pass the threshold."""

    structure: str  # "volume", "left cortex" or "right cortex"
    size: int  # voxels or vertices
    extent: float  # mm^3 in a volume, mm^2 on the cortex
    column: int  # of the peak
    peak: float
    peak_z: float
    position: tuple[float, ...]  # of the peak, in mm


class ClusterFinder:
    """Finds clusters in maps of one space. A cortex without a mesh has none."""

    def __init__(self, space: Space) -> None:
        pairs = neighbours(space)
        self.links = csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (space.size,) * 2)
        self.positions = np.full((space.size, 3), np.nan)
        self.extents = np.zeros(space.size)
        self.structures = np.full(space.size, "volume", object)
        if isinstance(space, Grid):
            self._place_voxels(space, slice(None))
            return
        if space.subcortex:
            self._place_voxels(space.subcortex, space.subcortex_columns)
        for half in space.hemispheres:
            if half.mesh:
                # fMRIPrep's fsLR surfaces have a template's vertices at the participant's places.
                placed = half.template or half.mesh
                self.positions[half.columns] = placed.midthickness[half.vertices]
                self.extents[half.columns] = _vertex_areas(half.mesh)[half.vertices]
                self.structures[half.columns] = f"{half.side} cortex"

    def _place_voxels(self, grid: Grid, columns: NDArray[np.intp] | slice) -> None:
        axes, origin = grid.affine[:3, :3], grid.affine[:3, 3]
        self.positions[columns] = np.argwhere(grid.mask) @ axes.T + origin
        self.extents[columns] = abs(np.linalg.det(axes))

    def largest(self, values: NDArray, threshold: Threshold) -> list[MapCluster]:
        """The clusters with the most columns; among equals, the higher peak comes first."""
        columns = np.flatnonzero(threshold.passes(values))
        columns = columns[np.isfinite(self.positions[columns, 0])]
        if not len(columns):
            return []
        columns = columns[np.argsort(-np.abs(values[columns]), kind="stable")]
        graph, is_positive = self.links[columns][:, columns].tocoo(), values[columns] > 0
        graph.data = is_positive[graph.row] == is_positive[graph.col]
        graph.eliminate_zeros()
        member = csgraph.connected_components(graph, directed=False)[1]
        _, first, sizes = np.unique(member, return_index=True, return_counts=True)
        extents = np.bincount(member, self.extents[columns])
        chosen = np.lexsort((first, -sizes))[:MOST_CLUSTERS]
        return [
            MapCluster(
                structure=self.structures[column],
                size=int(sizes[index]),
                extent=float(extents[index]),
                column=column,
                peak=float(values[column]),
                peak_z=threshold.z(float(values[column])),
                position=tuple(self.positions[column].tolist()),
            )
            for index, column in zip(chosen, columns[first[chosen]].tolist(), strict=True)
        ]


def _vertex_areas(mesh: Mesh) -> NDArray:
    """A third of each triangle goes to each of its corners."""
    a, b, c = mesh.midthickness[mesh.faces.T].astype(np.float64)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    return np.bincount(mesh.faces.ravel(), np.repeat(areas / 3, 3), len(mesh.midthickness))
