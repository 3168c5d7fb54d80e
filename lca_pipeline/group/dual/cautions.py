"""Refuses, or warns of, what could pass for a difference between groups, or for connectivity."""

from collections.abc import Iterator, Sequence

import numpy as np

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.group.dual.connectivity import LEAST_DOF_PER_MAP, is_short
from lca_pipeline.group.dual.preparation import Units
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.grids import leave_out
from lca_pipeline.system.text import listed

_FLUCTUATION_RATIO = 2.5  # to the study's median: more than people, or most scanners, differ
_UNSURE_RATIO = 1.5  # the same, for a run whose scale is in doubt
_MISLEADS = "which can pass for a difference between groups"


def check_lengths(rows: Sequence[RunRow], table: str) -> Iterator[Notice]:
    lengths = [row.result.number_of_volumes - len(row.result.dropped_volumes) for row in rows]
    if min(lengths) < max(lengths):
        yield Notice(
            "lengths_differ",
            f"The time courses of dual regression have {min(lengths):,} to {max(lengths):,} "
            f"volumes (see {table}). FSLNets for MATLAB wants equal lengths.",
        )


def check_units(rows: Sequence[RunRow], units: Sequence[Units]) -> Iterator[Notice]:
    """Refuse runs that scaling cannot bring to the others' units, and name any that seem odd."""
    pairs = list(zip(rows, units, strict=True))
    faults = {
        "There is no mean intensity to scale by": lambda own: not own.intensity,
        "Every voxel has the same variance": lambda own: own.equalized == "variance",
        "Every voxel has the same mean": lambda own: own.equalized == "mean",
    }
    for fault, applies in faults.items():
        if 0 < len(found := [row for row, own in pairs if applies(own)]) < len(pairs):
            cause = f"{fault} in {_names(found)}, unlike in the other runs. Their maps would be "
            cause += f"in other units, {_MISLEADS}"
            raise InputError(cause, f"Preprocess all runs alike. {leave_out(found)}")
    if not units[0].intensity:
        text = "The runs have no mean intensity to scale by, so the maps and amplitudes keep each "
        yield Notice("no_mean", f"{text}run's units. Check that those are the same.")
    sizes = [own.scale * own.fluctuation for _, own in pairs]
    middle = np.argsort(sizes, kind="stable")[(len(sizes) - 1) // 2]
    odd = []
    for (row, own), size in zip(pairs, sizes, strict=True):
        # A mean that is the same everywhere may be any constant, so scaling by it is less sure.
        is_unsure = own.equalized and not np.isclose(own.scale, pairs[middle][1].scale, 0.02)
        limit = _UNSURE_RATIO if is_unsure else _FLUCTUATION_RATIO
        if sizes[middle] and not 1 / limit < size / sizes[middle] < limit:
            odd.append((row, size / sizes[middle]))
    if odd:
        ratios = listed((f"{row.name} ({ratio:.2g} times)" for row, ratio in odd), 10)
        yield Notice(
            "fluctuations_differ",
            f"Beside the median run, the voxels fluctuate far more or less in {ratios}. They may "
            f"be in other units, or smoothed or filtered differently, {_MISLEADS}. "
            + leave_out([row for row, _ in odd]),
        )


def check_degrees_of_freedom(
    rows: Sequence[RunRow], dofs: Sequence[float], n_maps: int, shrinkage: float
) -> Iterator[Notice]:
    """Name the runs that have too few degrees of freedom for partial correlations."""
    short = [row for row, dof in zip(rows, dofs, strict=True) if is_short(dof, n_maps)]
    if not short:
        return
    which = "every run" if len(short) == len(rows) else _names(short)
    text = (
        f"Partial correlations of {n_maps} maps need {LEAST_DOF_PER_MAP * n_maps} degrees of "
        f"freedom. The time courses of {which} have fewer (down to {min(dofs):.0f}), as when a "
        "run is short or filtered. So all runs' partial correlations are shrunk towards 0, by "
        f"{shrinkage:g}."
    )
    if min(dofs) < n_maps:
        text += " With more maps than degrees of freedom, a run's own maps are unreliable too."
    text += " Fewer maps avoid this."
    yield Notice("few_dof", text if len(short) == len(rows) else f"{text} {leave_out(short)}")


def _names(rows: Sequence[RunRow]) -> str:
    return listed((row.name for row in rows), 10)
