"""What can be drawn of a space: slices, views of the cortex, or both."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Grayordinates, Grid, Space
from lca_pipeline.report.brain.cortex import CortexView, view_hemisphere
from lca_pipeline.report.brain.slices import Slices, make_slices


@dataclass(frozen=True, eq=False)
class Surface:
    view: CortexView
    places: NDArray[np.intp]  # each pixel's place among the values on display, or -1
    first_place: int  # where its hemisphere's values start


@dataclass(frozen=True, eq=False)
class Display:
    """The values on display are those of the slices' voxels, then those of the vertices."""

    slices: Slices | None
    surfaces: tuple[Surface, ...]
    vertices: NDArray[np.intp]  # the vertex of each value after the voxels
    places: NDArray[np.intp]  # each column's place among the values on display, or -1

    def peak(self, shown: NDArray) -> int:
        """The place of the largest value that some picture holds: a fold may hide a vertex."""
        voxels = np.arange(self.slices.grid.size if self.slices else 0)
        places = np.concatenate(
            [voxels, *(each.places[each.places >= 0] for each in self.surfaces)]
        )
        return int(places[shown[places].argmax()])

    def show(self, values: NDArray) -> NDArray:
        """Return the values on display, from one for each column. Merged voxels are averaged."""
        if self.slices and self.slices.coarsened:
            return np.bincount(self.places + 1, values)[1:] / np.bincount(self.places + 1)[1:]
        shown = np.empty(self.places.max() + 2, values.dtype)
        shown[self.places] = values
        return shown[:-1]


def make_display(space: Space, mean: NDArray | None) -> Display:
    """Lay out a space over its `mean` image, which is shaped like its mask."""
    surfaces, vertices, places = [], np.empty(0, np.intp), np.full(space.size, -1)
    if slices := make_slices(space, mean) if isinstance(space, Grid) else _subcortex(space, mean):
        places[... if isinstance(space, Grid) else space.subcortex_columns] = slices.voxel_of_column
    for half in sorted(space.hemispheres, key=lambda half: half.side):
        if half.mesh is None:
            continue
        first = int(places.max()) + 1
        places[half.columns] = first + np.arange(len(half.columns))
        of_vertex = np.full(len(half.mesh.inflated) + 1, -1)  # the last is for pixels beside it
        of_vertex[half.vertices] = places[half.columns]
        views = view_hemisphere(half.side, half.mesh)
        surfaces += [Surface(view, of_vertex[view.vertices], first) for view in views]
        vertices = np.append(vertices, half.vertices)
    return Display(slices, tuple(surfaces), vertices, places)


def _subcortex(space: Grayordinates, mean: NDArray | None) -> Slices | None:
    if space.subcortex is None or not space.subcortex.size:
        return None
    if mean is not None:
        mean = space.subcortex.unmask(mean[space.mask][space.subcortex_columns])
    return make_slices(space.subcortex, mean)
