"""Which runs can be pooled: those on one grid of a standard space, in the voxels they share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.errors import InputError, LcaError, Notice
from lca_pipeline.fmri.maps.atlas import name_maps
from lca_pipeline.fmri.space import Space
from lca_pipeline.group import files
from lca_pipeline.group.files import Named, RunRow
from lca_pipeline.group.order import Order, matching_order, read_within, reordered
from lca_pipeline.io.formats import ImageFormat
from lca_pipeline.io.images.atlas import read_atlas
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.templates import stated_space
from lca_pipeline.settings import Settings
from lca_pipeline.system.text import counted, listed

# Spaces that follow one participant's own anatomy. Any other is taken for a template.
_INDIVIDUAL = {"t1w", "t2w", "anat", "acpc", "fsnative", "individual", "subject", "session"}
_INDIVIDUAL |= {"native", "orig", "scanner", "func", "bold", "boldref", "sbref", "run"}
_MIN_SHARED = 200  # columns: fewer cannot support a density


class TooLittleError(LcaError):
    """The runs of a space have too little in common. The rest of the group level goes on."""


@dataclass(frozen=True)
class OnGrid:
    """The runs that share one grid of a standard space."""

    paths: RunPaths  # of the group's files
    like: ImageInfo
    rows: list[RunRow]


def is_standard(entities: Mapping[str, str]) -> bool:
    """Whether a run with these entities is in a template's space."""
    return entities.get("space", "native").lower() not in _INDIVIDUAL


def standard_grids(rows: list[RunRow], output_dir: Path, notes: list[Notice]) -> list[OnGrid]:
    """Sort the finished runs by standard space, and add notes on those that are left out."""
    spaces: dict[tuple[str, ImageFormat], list[RunRow]] = defaultdict(list)
    individual = []
    for row in rows:
        if row.paths and is_standard(row.entities):
            spaces[row.space, row.paths.format].append(row)
        elif row.paths:
            individual.append(row)
    if individual:
        text = f"Not in a standard space, so not pooled: {named(individual)}."
        notes.append(Notice("individual_space", text))
    if len(spaces) > 1:
        counts = ", ".join(f"{key[0]}: {len(runs):,}" for key, runs in sorted(spaces.items()))
        text = f"The runs' spaces differ ({counts}). Each space is pooled on its own."
        notes.append(Notice("spaces_differ", text))
    grids = []
    for (name, kind), runs in sorted(spaces.items()):
        has_namesake = sum(key[0] == name for key in spaces) > 1
        paths = RunPaths(output_dir / files.FOLDER, kind.tag(name) if has_namesake else name, kind)
        grids.append(_commonest_grid(runs, paths, notes))
    return grids


def _commonest_grid(rows: list[RunRow], paths: RunPaths, notes: list[Notice]) -> OnGrid:
    """Return the grid that most participants have, with its runs, and note the other runs."""
    grids: list[OnGrid] = []
    seen: list[tuple[ImageInfo, OnGrid, Order | None]] = []  # each way of storing a grid
    for row in rows:
        info = read_header(row.stored.mask)
        known = next((each for each in seen if each[0].same_grid(info)), None)
        if known is None:
            orders = ((info, grid, matching_order(grid.like, info)) for grid in grids)
            known = next((each for each in orders if each[2] is not None), None)
            if known is None:
                grids.append(OnGrid(paths, info, []))
            seen.append(known := known or (info, grids[-1], None))
        known[1].rows.append(replace(row, order=known[2]))
    chosen = max(grids, key=lambda grid: count_participants(grid.rows))
    if others := [row for grid in grids if grid is not chosen for row in grid.rows]:
        text = f"The grids in {rows[0].space} differ. Only the commonest is pooled"
        notes.append(Notice("grids_differ", f"{text}, which leaves out {named(others)}."))
    return chosen


def read_run_mask(row: RunRow) -> Mask:
    """Read a run's mask, in the group's order."""
    return reordered(read_header(row.stored.mask).single_volume() > 0, row.order)


def read_signal_maps(row: RunRow) -> tuple[Mask, NDArray[np.float32]]:
    """Read a run's mask and its signal maps within that, in the group's order."""
    mask = read_run_mask(row)
    return mask, read_within(read_header(row.stored.components), row.order, mask)[list(row.signal)]


def shared_space(like: ImageInfo, rows: list[RunRow], notes: list[Notice]) -> Space:
    """Intersect the runs' masks."""
    shared = like.space(reduce(np.logical_and, map(read_run_mask, rows)))
    usual = int(np.median([row.values["n_voxels"] for row in rows]))
    smallest = min(rows, key=lambda row: row.values["n_voxels"])
    cause = f"the runs share only {shared.size:,} voxels, where one run has about {usual:,}"
    remedy = f"Check their masks and registration, first those of the smallest, {smallest.name}. "
    remedy += leave_out([smallest])
    if shared.size < _MIN_SHARED:
        raise TooLittleError(cause, remedy)
    if shared.size < 0.7 * usual:
        notes.append(Notice("few_shared_voxels", f"In {rows[0].space}, {cause}. {remedy}"))
    return shared


def name_networks(
    maps: NDArray[np.float32], space: Space, grid: OnGrid, settings: Settings, notes: list[Notice]
) -> Named | None:
    """Name each map by --atlas. An atlas that does not suit this space gives only a note."""
    if not settings.atlas:
        return None
    try:
        atlas = read_atlas(Path(settings.atlas), space, stated_space(grid.rows[0].space))
    except InputError as error:
        text = f"The networks in {grid.paths.stem} are not named. {error}"
        notes += {Notice("networks_not_named", text)} - set(notes)
        return None
    notes += [warning for warning in atlas.warnings if warning not in notes]
    return name_maps(maps, atlas, settings.fdr)


def count_participants(rows: Iterable[RunRow]) -> int:
    return len({row.subject for row in rows})


def leave_out(rows: list[RunRow]) -> str:
    """Say how to leave these runs out of the group level."""
    names = " ".join([row.name for row in rows[:10]] + ["..."] * (len(rows) > 10))
    return f"To leave {'it' if len(rows) == 1 else 'them'} out, add: --group-exclude {names}"


def named(rows: list[RunRow]) -> str:
    subjects = listed(dict.fromkeys(f"sub-{row.subject}" for row in rows))
    return f"{counted(len(rows), 'run')} of {subjects}"
