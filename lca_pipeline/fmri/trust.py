"""Checks that put a run's result in doubt. Each returns a warning, or None."""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.denoising.quality import framewise_displacement
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.screening.breathing import Motion, without_breathing

# Framewise displacement in mm, and the share of volumes, at which studies commonly exclude a run.
MOVED, LARGEST_MOVE, MOST_MOVED_SHARE = 0.5, 5.0, 0.2
BREATHING_LEFT = 0.9  # of the mean displacement: a rhythm that adds less is not worth a word
MOST_DOF_SHARE = 0.25  # about what 24 motion parameters take of a run of 100 volumes
DVARS_TOLERANCE = 1.01  # a rise of under 1% is not worth a warning
# The negentropy of chance grows with the rank over the voxels. Above 0.1 it hides most networks.
BLIND_FLOOR, VOXELS_PER_DIRECTION = 0.1, 20
SMOOTH_FLOOR = 0.45  # above it, simulations of pure smooth noise gave components


def too_much_motion(displacement: NDArray[np.float64]) -> Notice | None:
    """Warn of large framewise `displacement`, given in mm between adjacent fitted volumes."""
    if not _is_excessive(displacement):
        return None
    mean, share, largest = displacement.mean(), np.mean(displacement > MOVED), displacement.max()
    return Notice(
        "motion",
        "The head moved too much for this run to be trusted: framewise displacement has a mean of "
        f"{mean:.2f} mm and a maximum of {largest:.1f} mm, and is above {MOVED:g} mm in "
        f"{share:.0%} of the volumes. Denoising cannot undo that. Consider excluding the run.",
    )


def head_displacement(
    motion: Motion, fitted: NDArray[np.bool_], tr: float
) -> tuple[NDArray[np.float64], tuple[Notice, ...]]:
    """Return the framewise displacement between fitted volumes by which to judge a run.

    If it is excessive and breathing adds to it, that part is taken out, with a warning.
    """
    recorded = framewise_displacement(motion)[follows(fitted)]
    if not _is_excessive(recorded) or not (found := without_breathing(motion, tr)):
        return recorded, ()
    steadier, hertz = found
    moved = framewise_displacement(steadier)[follows(fitted)]
    text = (
        f"The motion parameters oscillate at {hertz:.2f} Hz, as breathing makes them do. The mean "
        f"framewise displacement is {recorded.mean():.2f} mm, and {moved.mean():.2f} mm without "
        "that rhythm, by which the run is judged. Filter it out before you censor volumes."
    )
    is_material = moved.mean() < BREATHING_LEFT * recorded.mean()
    return (moved, (Notice("breathing", text),)) if is_material else (recorded, ())


def _is_excessive(displacement: NDArray[np.float64]) -> bool:
    if not displacement.size:
        return False
    is_frequent = displacement.mean() > MOVED or np.mean(displacement > MOVED) > MOST_MOVED_SHARE
    return bool(is_frequent or displacement.max() > LARGEST_MOVE)


def too_costly(removed: dict[str, float], available: int) -> Notice | None:
    """Warn of methods that have `removed` many of the `available` degrees of freedom."""
    costly = {name: dof for name, dof in removed.items() if dof > MOST_DOF_SHARE * available}
    if not costly:
        return None
    costs = ", ".join(f"{name} {dof:.0f} ({dof / available:.0%})" for name, dof in costly.items())
    remedy = "Check the labels" if "adaptive" in costly else "Use --denoising-method adaptive"
    return Notice(
        "degrees_of_freedom",
        f"Denoising takes a large share of the run's {available} degrees of freedom: {costs}. "
        f"Weak effects lose about as large a share of their amplitude. {remedy}.",
    )


def raises_dvars(before: float, after: dict[str, float]) -> Notice | None:
    """Warn of methods `after` which the median DVARS is higher than `before`."""
    worse = {name: value for name, value in after.items() if value > DVARS_TOLERANCE * before}
    if not worse:
        return None
    rises = ", ".join(f"{name} by {value / before - 1:.0%}" for name, value in worse.items())
    return Notice(
        "dvars",
        f"Denoising raises the median DVARS ({rises}), so it adds noise to this run. That happens "
        "when a noise component's time course is close to a signal one's. Check the labels.",
    )


def too_few_voxels(n_voxels: int, rank: int, floor: float, found: int = 0) -> Notice | None:
    """Warn if the negentropy `floor`, with `found` components, is too high for `auto` to work."""
    at_first = floor * rank / max(rank - found, rank / 1.5)  # before any component was taken out
    if floor > BLIND_FLOOR and n_voxels < VOXELS_PER_DIRECTION * rank:
        cause = f"has too few voxels for its volumes ({n_voxels:,} voxels, rank {rank})"
        remedy = f"Use a mask of at least {VOXELS_PER_DIRECTION * rank:,} voxels"
    elif at_first > SMOOTH_FLOOR:
        cause = f"is so smooth that it has too few independent voxels for its rank of {rank}"
        remedy = "Use data that are less smooth"
    else:
        return None
    return Notice(
        "few_voxels",
        f"The run {cause} for auto to tell most components from chance, so their number says "
        f"little about the data. {remedy}, or set --n-components and trust only the stable ones.",
    )
