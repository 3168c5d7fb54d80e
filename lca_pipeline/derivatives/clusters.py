"""The table of each component's largest clusters."""

from pathlib import Path
from typing import Any

from lca_pipeline.derivatives.names import component_names, sidecar
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.maps.clusters import MOST_CLUSTERS, ClusterFinder
from lca_pipeline.fmri.maps.fdr import fdr_threshold
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.surfaces.standard import FSAVERAGE
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.io.templates import stated_space

COLUMNS = {
    "component": "The component. One whose lcaFdr map is empty has no row.",
    "cluster": f"The rank by size, of at most {MOST_CLUSTERS}. A cluster is voxels of one sign in "
    "the lcaFdr map that share faces, or vertices that share edges. Its size is not tested.",
    "structure": "volume, left cortex or right cortex.",
    "size": "The number of voxels or vertices.",
    "extent": "The size in cubic mm in a volume, and in square mm on the midthickness surface.",
    "peak": "The most extreme value, in standard deviations of the map.",
    "peak_z": "The peak in standard deviations of the map's null, from the null's centre.",
    **{axis: f"The peak's {axis} in mm." for axis in "xyz"},
    "region": "The region of the atlas at the peak.",
    # Not "space": pybids takes a sidecar's key of that name for the entity, and refuses the folder.
    "coordinate_space": "The space of x, y and z. On a standard mesh they are the template's.",
}
_FSL_MNI = "MNI152NLin6Asym"  # the space of the HCP's surfaces and of CIFTI's subcortex
_CIFTI_GRIDS = ((91, 109, 91), (113, 136, 113))  # its grids at 2 and at 1.6 mm


def cluster_rows(run: StoredRun) -> list[list[dict[str, Any]]]:
    """For each component, its rows of the table."""
    finder, maps, atlas = ClusterFinder(run.space), run.decomposition.maps, run.atlas
    spaces = _coordinate_spaces(run)
    return [
        [
            vars(found)
            | {"component": name, "cluster": rank, "extent": round(found.extent, 1)}
            | {axis: round(mm, 1) for axis, mm in zip("xyz", found.position, strict=True)}
            | {"region": atlas.names[atlas.regions[found.column]] if atlas else ""}
            | {"coordinate_space": spaces[found.structure]}
            for rank, found in enumerate(
                finder.largest(row, fdr_threshold(row, run.settings.fdr)), 1
            )
        ]
        for name, row in zip(component_names(len(maps)), maps, strict=True)
    ]


def _coordinate_spaces(run: StoredRun) -> dict[str, str]:
    """Name the space of each structure's coordinates, or give "" where it is not known."""
    if isinstance(run.space, Grid):
        named = stated_space(Path(run.origin.files("bold")[0].path).name)
        return {"volume": named or ("native" if run.origin.subject else "")}
    is_standard = run.space.subcortex and run.space.subcortex.mask.shape in _CIFTI_GRIDS
    spaces = {"volume": _FSL_MNI if is_standard else ""}
    of_hcp = any("MNINonLinear" in file.path for file in run.origin.files("mesh"))
    for half in run.space.hemispheres:
        if half.template:
            name = "MNI305" if half.template.standard in FSAVERAGE.values() else _FSL_MNI
        else:
            name = _FSL_MNI if of_hcp else "individual"
        spaces[f"{half.side} cortex"] = name
    return spaces


def write_clusters(run: StoredRun) -> None:
    rows, path = [row for own in cluster_rows(run) for row in own], run.paths.clusters
    write_tsv(path, list(COLUMNS), ([row[name] for row in rows] for name in COLUMNS))
    write_json(sidecar(path), {name: {"Description": text} for name, text in COLUMNS.items()})
