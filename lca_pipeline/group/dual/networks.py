"""The maps that dual regression takes: the group components, or those of --group-maps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.group.coverage import check_maps, lost_weights
from lca_pipeline.group.dual.regression import are_independent
from lca_pipeline.group.files import PAGE, GroupMaps
from lca_pipeline.group.grids import OnGrid, shared_space
from lca_pipeline.group.order import Order, matching_order, reordered
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.templates import same_template, stated_space
from lca_pipeline.system.atomic import atomic

_CUT_OFF = "Their time courses and maps are unreliable in every run"
_NAMED_MNI = re.compile(r"MNI(152\w|305|Colin)")  # one of the adult templates, not just any


@dataclass(frozen=True, eq=False)
class Networks:
    """The maps to regress on, in the voxels that all the runs have."""

    grid: OnGrid
    space: Space
    maps: NDArray[np.float32]
    names: list[str]
    source: Path
    warnings: tuple[Notice, ...]

    def write(self, path: Path, maps: NDArray, names: Sequence[str]) -> None:
        """Write maps x the columns of `space`, in the runs' format."""
        with atomic(path) as temporary:
            self.grid.like.write_maps(temporary, maps, self.space, names)


def group_networks(grids: list[OnGrid], found: list[GroupMaps]) -> list[Networks]:
    """Cut each space's group components to the voxels that all its runs have."""
    require_template(grids)
    networks = []
    for group in found:
        grid = next(grid for grid in grids if grid.paths == group.paths)
        space = shared_space(grid.like, grid.rows, [])  # runs without a signal map may narrow it
        maps = group.components.maps[:, space.mask[group.shared.mask]]
        names = component_names(len(maps))
        volumes = map(group.shared.unmask, group.components.maps)
        lost = [lost_weights(volume, group.shared.mask, space.mask) for volume in volumes]
        warnings = tuple(check_maps(sparse.vstack(lost, "csr"), names, grid.rows, _CUT_OFF))
        networks.append(Networks(grid, space, maps, names, group.paths.components, warnings))
    if not networks:
        remedy = f"Follow the warning that says why (it is in {PAGE} too), or give --group-maps"
        raise InputError("There are no group components to regress on", remedy)
    return networks


def given_networks(grids: list[OnGrid], info: ImageInfo) -> list[Networks]:
    """Read the user's maps, for the runs on their grid."""
    require_template(grids)
    conflicts = [_other_space(info.path, grid) for grid in grids]
    if all(conflicts):
        ours = ", ".join(grid.rows[0].space for grid in grids)
        raise InputError(
            f"The name says that the maps are in space-{conflicts[0]}, but the runs are in {ours}",
            "Give maps in the runs' template: resampling does not move them from one to another. "
            "If they are in it, correct the name",
            info.path,
        )
    grids = [grid for grid, conflict in zip(grids, conflicts, strict=True) if not conflict]
    orders = ((grid, matching_order(grid.like, info)) for grid in grids)
    fitting = [(grid, order) for grid, order in orders if order is not None]
    if not fitting:
        ours = "; ".join(f"{grid.paths.stem} has {_size(grid.like)}" for grid in grids)
        raise InputError(
            f"The maps ({_size(info)}) are not on the grid of any run ({ours})",
            "Take maps in the runs' template, and resample them to a run's mask, as with "
            "nilearn.image.resample_to_img",
            info.path,
        )
    return [_read_given(grid, info, order) for grid, order in fitting]


def require_template(grids: list[OnGrid]) -> None:
    if not grids:
        raise InputError(
            "Dual regression needs runs in a standard space, and no selected result is in one",
            "Run the participant level on series in a template's space, with --space if there "
            "are several",
        )


def _other_space(path: Path, grid: OnGrid) -> str:
    """Return the space that the maps' name states, if it is not that of the runs."""
    # Our own `group_maps` have their space in the name of their folder.
    folder = path.absolute().parent.name
    theirs = stated_space(path.name) or (folder.startswith("space-") and stated_space(folder))
    ours = stated_space(grid.rows[0].space)
    if not theirs or not ours:
        return ""
    if not isinstance(grid.like.space(), Grid):
        # A CIFTI space may be named after its surface or after its subcortex.
        if any(name.startswith(("MNI", "cifti")) for name in (ours, theirs)):
            return ""
    elif _NAMED_MNI.match(ours) and _NAMED_MNI.match(theirs) and ours.lower() != theirs.lower():
        return theirs
    return "" if same_template(ours, theirs) else theirs


def _read_given(grid: OnGrid, info: ImageInfo, order: Order) -> Networks:
    """Read the user's maps in the shared voxels, and refuse any that cannot be regressed on."""
    space = shared_space(grid.like, grid.rows, [])
    maps, lost = np.empty((info.n_volumes, space.size), np.float32), []
    for values, stored in zip(maps, info.volumes(), strict=True):
        volume = np.nan_to_num(reordered(stored, order), posinf=0, neginf=0)
        values[:] = volume[space.mask]
        lost.append(lost_weights(volume, (volume != 0) | space.mask, space.mask))
    if len(maps) == 1 and len(np.unique(maps)) > 2 and not np.any(maps % 1):
        remedy = "Give one map for each network; a label image goes to --atlas"
        raise InputError("This is a label image", remedy, info.path)
    names = [f"map_{number:03d}" for number in range(1, len(maps) + 1)]
    warnings = tuple(check_maps(sparse.vstack(lost, "csr"), names, grid.rows, _CUT_OFF))
    if flat := np.flatnonzero(np.ptp(maps, axis=1) == 0).tolist():
        cause = f"Map {flat[0] + 1} of {len(maps)} is flat in the voxels that the runs share"
        remedy = warnings[0] if lost[flat[0]].nnz and warnings else "Remove that map"
        raise InputError(cause, remedy, info.path)
    if not are_independent(maps):
        cause = "One map is a mixture of the others and a constant, in the voxels of the runs"
        raise InputError(cause, "Remove a repeated map, or one of a set that sums to 1", info.path)
    return Networks(grid, space, maps, names, info.path, warnings)


def _size(info: ImageInfo) -> str:
    if not isinstance(space := info.space(), Grid):
        return f"{info.shape[0]:,} grayordinates"
    corner = ", ".join(f"{value:g}" for value in space.affine[:3, 3])
    return f"{' x '.join(map(str, info.shape))} voxels from {corner} mm"
