"""A participant's own meshes: read from their files, and kept with the run's outputs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.smoothing import inflate
from lca_pipeline.fmri.space import SIDES, Grayordinates, Hemisphere, Mesh, Space
from lca_pipeline.io.arrays import read_arrays, write_arrays
from lca_pipeline.io.surfaces.names import hemisphere_files
from lca_pipeline.io.surfaces.pairs import STRUCTURES, parsing

_ARRAYS = ("faces", "midthickness", "inflated")


def read_meshes(
    files: Mapping[str, Path], space: Space
) -> tuple[dict[str, Mesh], tuple[Notice, ...]]:
    """Each side's mesh, and warnings. `files` has the left file of each kind of surface.

    The fit can do without them, so a fault in one costs the run only these meshes.
    """
    try:
        return {half.side: _read_mesh(files, half) for half in space.hemispheres}, ()
    except InputError as error:
        name = Path(error.path or "").name
        text = f"The participant's mesh is not used. {name}: {error.cause}. {error.remedy}."
        return {}, (Notice("mesh_unused", text),)


def _read_mesh(files: Mapping[str, Path], half: Hemisphere) -> Mesh:
    side = SIDES.index(half.side)
    surfaces = {
        kind: _read_surface(hemisphere_files(path)[side], half) for kind, path in files.items()
    }
    inflated, _ = surfaces.pop("inflated", (None, None))
    # What is left is the midthickness, or the white and the pial surface that it lies between.
    points = np.mean([points for points, _ in surfaces.values()], axis=0)
    faces = next(iter(surfaces.values()))[1]
    if inflated is None:
        inflated = half.mesh.inflated if half.mesh else inflate(points, faces)
    return Mesh(faces, points, inflated)


def _read_surface(path: Path, half: Hemisphere) -> tuple[NDArray, NDArray]:
    with parsing(path):
        surface: Any = nib.load(path)
        points, faces = map(np.asarray, surface.agg_data(("pointset", "triangle")))
    if points.shape != (half.n_vertices, 3):
        cause = f"It has {len(points):,} vertices, but the series has {half.n_vertices:,}"
        raise InputError(cause, "Check that both come from the same preprocessing", path)
    is_whole = faces.shape[1:] == (3,) and faces.size and np.isfinite(points).all()
    if not is_whole or faces.min() < 0 or faces.max() >= len(points):
        raise InputError("Its triangles do not fit its vertices", "Write the file again", path)
    require_side(surface, half.side, path)
    return points.astype(np.float32), faces.astype(np.int32)


def require_side(gifti: Any, side: str, path: Path) -> None:
    """Refuse a GIFTI image whose header names the other hemisphere."""
    other = STRUCTURES[side == "left"]
    if any(other in each.meta.values() for each in (gifti, *gifti.darrays)):
        raise InputError(f"Its header says {other}", "Correct its name or its header", path)


def with_meshes(space: Space, meshes: Mapping[str, Mesh]) -> Space:
    """The space with these meshes in the place of the standard ones."""
    if not isinstance(space, Grayordinates):
        return space
    changed = (replace(half, mesh=meshes.get(half.side, half.mesh)) for half in space.hemispheres)
    return replace(space, hemispheres=tuple(changed))


def store_meshes(path: Path, space: Space) -> None:
    """Keeps the meshes that the install cannot bring, so that a report never needs the inputs."""
    arrays = {
        f"{half.side}_{name}": getattr(half.mesh, name)
        for half in space.hemispheres
        if half.mesh and not half.mesh.standard
        for name in _ARRAYS
    }
    if arrays:
        write_arrays(path, arrays)


def stored_meshes(path: Path) -> dict[str, Mesh]:
    arrays: dict[str, Any] = read_arrays(path)
    sides = (side for side in SIDES if f"{side}_faces" in arrays)
    return {side: Mesh(**{name: arrays[f"{side}_{name}"] for name in _ARRAYS}) for side in sides}
