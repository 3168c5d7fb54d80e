"""The group page's section on dual regression. It is read from the folder, whoever wrote that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.hierarchy import leaves_list, linkage

from lca_pipeline.derivatives.freshness import cleaning_of, digest
from lca_pipeline.errors import LcaError, Notice
from lca_pipeline.group.components import background
from lca_pipeline.group.dual.folder import ENDING, FULL, MATRICES, RECORD, Folder
from lca_pipeline.group.files import GroupMaps, RunRow, read_state
from lca_pipeline.group.grids import OnGrid
from lca_pipeline.group.reduction import standardized
from lca_pipeline.io.formats import FORMATS
from lca_pipeline.io.images.loading import read_maps, read_space
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.system.text import listed

MAX_SHOWN = 100  # networks: the tables have them all
_POSITIVE, _NEGATIVE = np.array([184, 74, 0]), np.array([0, 114, 178])


@dataclass(frozen=True)
class Section:
    folder: Folder
    record: dict[str, Any]
    outdated: str  # why it does not belong to the present results, or ""
    labels: list[str]  # of the networks, like `pictures`
    pictures: list[bytes]
    order: list[int]  # in which the matrices are drawn: related networks side by side
    matrices: dict[str, NDArray[np.float64]]
    limit: float  # the |r| of the deepest colour

    def colour(self, r: float) -> str:
        share = min(abs(r) / self.limit, 1)
        mixed = 255 + share * ((_POSITIVE if r > 0 else _NEGATIVE) - 255)
        return "#" + bytes(mixed.round().astype(np.uint8)).hex()


def read_sections(
    group_folder: Path,
    grids: Sequence[OnGrid],
    maps: Sequence[GroupMaps],
    threshold: float,
    notes: list[Notice],
) -> Iterator[Section]:
    """Yield a section for each folder of dual regression, or add a note on why it has none."""
    for path in sorted(group_folder.glob(f"space-*{ENDING}")):
        try:
            yield (section := _read(path, grids, maps, threshold))
            if section.outdated:
                text = f"{path.name} is out of date: {section.outdated}. Repeat --dual-regression."
                notes.append(Notice("dual_outdated", text))
        except (LcaError, OSError, LookupError, ValueError):
            text = f"{path.name} is unfinished, damaged, or from raw series, and is not shown. "
            notes.append(Notice("dual_not_shown", f"{text}--dual-regression makes it again."))


def _read(
    path: Path, grids: Sequence[OnGrid], groups: Sequence[GroupMaps], threshold: float
) -> Section:
    record = read_state(path / RECORD)
    if "HighPass" not in record:
        raise LookupError
    (folder,) = (each for kind in FORMATS if (each := Folder(path, kind)).image("mask").exists())
    space = read_space(folder.image("mask"))
    grid = next((each for each in grids if f"{each.paths.stem}{ENDING}" == path.name), None)
    rows, on_grid = (grid.rows, grid.like.space().same_grid(space)) if grid else ([], False)
    thumbnails = Thumbnails(space, background(rows, space) if on_grid else None)
    maps = (used := read_maps(folder.image("group_maps"), space))[:MAX_SHOWN]
    table = pd.read_csv(path / "networks.tsv", sep="\t", dtype=str)[:MAX_SHOWN].fillna("")
    labels = table.filter(["component", "network"]).agg(" ".join, axis=1).str.strip().tolist()
    means = {
        kind: pd.read_csv(path / f"mean_{kind}.tsv", sep="\t", index_col=0).to_numpy()
        for kind in MATRICES
    }
    order = np.arange(len(maps))
    if len(maps) > 2:
        distances = 1 - means[FULL][np.triu_indices(len(maps), 1)]
        order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    matrices = {kind: mean[np.ix_(order, order)] for kind, mean in means.items()}
    largest = max(np.abs(np.triu(matrix, 1)).max() for matrix in matrices.values())
    pictures = [thumbnails.png(each, threshold) for each in standardized(maps)]
    limit = max(0.3, np.ceil(10 * largest) / 10)
    outdated = ""
    if stems := _cleaned_differently(folder, rows):
        outdated = f"it has an earlier cleaning of {listed(stems)}"
    for group in (each for each in groups if each.paths.components.name == record["Maps"]):
        columns = space.mask[group.shared.mask] if on_grid else slice(0)
        if not np.array_equal(group.components.maps[:, columns], used):
            outdated = "its networks are not the present group components"
    return Section(folder, record, outdated, labels, pictures, order.tolist(), matrices, limit)


def _cleaned_differently(folder: Folder, rows: Sequence[RunRow]) -> list[str]:
    """Name the runs that the folder holds, and that would be cleaned differently now."""
    now = {row.stem: digest(cleaning_of(row.result)) for row in rows}
    stems = pd.read_csv(folder.path / "runs.tsv", sep="\t")["run"]
    states = (read_state(folder.run_files(index)[-1]) for index in stems.index)
    used = zip(stems, (state.get("MadeFrom", {}).get("Result") for state in states), strict=True)
    return [stem for stem, result in used if now.get(stem, result) != result]
