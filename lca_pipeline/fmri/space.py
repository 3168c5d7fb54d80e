"""Where the columns of a series lie: voxels of a grid, or grayordinates."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

SIDES = ("left", "right")


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of a mask. Columns follow the C order of `volume[mask]`."""

    unit: ClassVar[str] = "voxel"
    hemispheres: ClassVar[tuple["Hemisphere", ...]] = ()
    mask: NDArray[np.bool_]
    affine: NDArray[np.float64]  # voxel indices to mm, RAS+

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def voxel_sizes(self) -> NDArray[np.float64]:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def unmask(self, values: NDArray) -> NDArray:
        """One value for each column as a 3D volume, with 0 outside the mask."""
        volume = np.zeros(self.mask.shape, values.dtype)
        volume[self.mask] = values
        return volume

    def select(self, keep: NDArray[np.bool_]) -> "Grid":
        """The same grid with only the columns in `keep`."""
        return replace(self, mask=self.unmask(keep))

    def same_grid(self, other: "Space") -> bool:
        """Whether the other's mask is an array of the same voxels, whichever are in use."""
        if not isinstance(other, Grid) or self.mask.shape != other.mask.shape:
            return False
        return np.allclose(self.affine, other.affine, atol=1e-3)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A hemisphere's triangles, with vertex coordinates in mm for measuring and for drawing."""

    faces: NDArray[np.integer]  # triangles x 3
    midthickness: NDArray[np.floating]  # vertices x 3
    inflated: NDArray[np.floating]
    standard: str = ""  # such as "fsaverage5"; empty for a participant's own


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """The columns that lie on one cortical surface."""

    side: str  # "left" or "right"
    columns: NDArray[np.intp]
    vertices: NDArray[np.intp]  # the vertex of each of those columns
    mesh: Mesh | None
    n_vertices: int = 0  # of the whole surface, as the file states it
    inferred_edges: NDArray[np.intp] | None = None  # pairs x 2 columns, in the place of a mesh's
    template: Mesh | None = None  # the standard mesh with these vertices, whichever `mesh` is


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """The rows in use of a CIFTI file, in its order, or of a left and then a right surface file."""

    unit: ClassVar[str] = "grayordinate"
    mask: NDArray[np.bool_]  # one entry for each grayordinate of the file
    hemispheres: tuple[Hemisphere, ...]
    subcortex: Grid | None
    subcortex_columns: NDArray[np.intp]  # the column of each voxel of `subcortex`, in its order

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def has_mesh(self) -> bool:
        return all(hemisphere.mesh is not None for hemisphere in self.hemispheres)

    def unmask(self, values: NDArray) -> NDArray:
        """One value for each grayordinate of the file, with 0 where it is not in use."""
        row = np.zeros(self.mask.shape, values.dtype)
        row[self.mask] = values
        return row

    def select(self, keep: NDArray[np.bool_]) -> "Grayordinates":
        """The same grayordinates with only the columns in `keep`."""
        renumbered = np.cumsum(keep) - 1
        hemispheres = tuple(
            replace(
                half,
                columns=renumbered[half.columns[keep[half.columns]]],
                vertices=half.vertices[keep[half.columns]],
            )
            for half in self.hemispheres
        )
        kept_voxels = keep[self.subcortex_columns]
        subcortex = self.subcortex.select(kept_voxels) if self.subcortex else None
        columns = renumbered[self.subcortex_columns[kept_voxels]]
        return Grayordinates(self.unmask(keep), hemispheres, subcortex, columns)

    def same_grid(self, other: "Space") -> bool:
        """Whether the two masks have one length, and the rows that both use lie at one place."""
        if not isinstance(other, Grayordinates) or self.mask.shape != other.mask.shape:
            return False
        if self.subcortex and other.subcortex and not self.subcortex.same_grid(other.subcortex):
            return False
        both = self.mask & other.mask
        return np.array_equal(self._places()[both[self.mask]], other._places()[both[other.mask]])

    def _places(self) -> NDArray[np.intp]:
        """Return each column's side, surface size and index of vertex or voxel."""
        places = np.zeros((self.size, 3), np.intp)
        for half in self.hemispheres:
            places[half.columns, :2] = SIDES.index(half.side), half.n_vertices
            places[half.columns, 2] = half.vertices
        if self.subcortex:
            places[self.subcortex_columns, 2] = np.flatnonzero(self.subcortex.mask)
        return places


Space = Grid | Grayordinates
