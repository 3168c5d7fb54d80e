"""Choose the volumes to leave out of a fit: dummy volumes and damaged ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.screening.alternation import refuse_alternation, require_neighbours
from lca_pipeline.fmri.screening.damage import damaged_volumes, faint_columns
from lca_pipeline.fmri.series import Confounds, Series
from lca_pipeline.system.text import counted, listed

MIN_VOLUMES = 10  # the temporal measures need this many
FEW_VOLUMES = 20  # below this, chance correlations between slow time courses often pass 0.5
# A dummy volume's mean exceeds that of the first 50 volumes by this many robust standard
# deviations, and by a share that drift and physiology do not reach.
_BRIGHT_DEVIATIONS, _BRIGHT_SHARE = 4.0, 0.01
_MILD = 3.0  # times that share: up to here, a bright start is no larger than a movement's artifact


@dataclass(frozen=True)
class Dropped:
    volumes: tuple[int, ...]
    warnings: tuple[Notice, ...] = ()


def screen(
    series: Series,
    dummy_scans: int | Literal["auto"],
    confounds: Confounds,
    keep_mild: bool = False,
    responses: NDArray[np.float64] | None = None,
) -> Dropped:
    """Choose the volumes to leave out, and set voxels with almost no signal to 0 in `series`.

    With `keep_mild`, first volumes that are only slightly bright stay in and are denoised. Left
    out, they would pass through unchanged, and make a step beside the denoised volumes.
    `responses` (volumes x conditions) are those that the task predicts.
    """
    data = series.data
    declared = _declared_dummies(len(data), dummy_scans, confounds.non_steady)
    others = np.delete(np.arange(len(data)), sorted(declared))
    refuse_alternation(data, others, responses)
    found = damaged_volumes(data, series.space, others, confounds.motion)
    damaged = sorted(volume for volumes in found.values() for volume in volumes)
    if len(others) - len(damaged) < MIN_VOLUMES:
        raise InputError(
            f"has {counted(len(others) - len(damaged), 'whole volume')}, and a fit needs "
            f"{MIN_VOLUMES}: {_numbered(damaged)} cannot be used",
            "Check the image, which is dark or lacks slices there",
        )
    dummies = dummy_volumes(data, dummy_scans, confounds.non_steady, damaged, keep_mild)
    dropped = sorted({*dummies.volumes, *damaged})
    kept = np.delete(np.arange(len(data)), dropped)
    require_neighbours(kept)
    if dropped:  # the labels read the mean image
        mean = sum((data[volume] for volume in kept), np.zeros(data.shape[1])) / len(kept)
        series.mean[series.space.mask] = np.nan_to_num(mean, posinf=0, neginf=0)
    data[:, faint_columns(data, kept)] = 0
    advice = "Denoising fills such volumes from their neighbours. Censor them in later analyses."
    notes = tuple(
        Notice("damaged_volumes", f"{fault}, and left out of the fit: {_numbered(at)}. {advice}")
        for fault, at in found.items()
    )
    return Dropped(tuple(dropped), dummies.warnings + notes)


def dummy_volumes(
    data: NDArray[np.float32],
    setting: int | Literal["auto"],
    flagged: Sequence[int],
    damaged: Sequence[int] = (),
    keep_mild: bool = False,
) -> Dropped:
    """Find the volumes that are not in steady state. A number overrules the flags and the data."""
    chosen = _declared_dummies(len(data), setting, flagged)
    bright = _bright_volumes(data, chosen.union(damaged), keep_mild and not chosen)
    if setting == "auto":
        _require_volumes(len(data), len(chosen) + len(bright) + len(damaged))
        chosen, named, code = chosen.union(bright), bright, "dummy_volumes"
        text = (
            f"Not in steady state, and left out of the fit: {_numbered(named)}, brighter than "
            "the rest. --dummy-scans sets the number yourself."
        )
    else:
        named, code = sorted({*flagged, *bright}.difference(chosen, damaged)), "dummy_volumes_kept"
        text = (
            f"Kept in the fit by --dummy-scans {setting}, though flagged or brighter than the "
            f"rest: {_numbered(named)}."
        )
    return Dropped(tuple(sorted(chosen)), (Notice(code, text),) if named else ())


def length_warnings(n_volumes: int, n_components: int) -> tuple[Notice, ...]:
    """Warn if the run is very short, or has fewer than two volumes for each component."""
    text = (
        f"{n_volumes} volumes are too few for {counted(n_components, 'component')}: time courses "
        "that short say little about the labels, and denoising takes much of the signal with the "
        "noise. Use a longer run, or fewer components."
        if n_components
        else f"{n_volumes} volumes are too few to tell components from noise."
    )
    return (Notice("few_volumes", text),) if n_volumes < max(FEW_VOLUMES, 2 * n_components) else ()


def _numbered(volumes: Sequence[int]) -> str:
    return f"volume{'s' * (len(volumes) > 1)} {listed(map(str, volumes), 10)} (counted from 0)"


def _declared_dummies(total: int, setting: int | str, flagged: Sequence[int]) -> set[int]:
    """Return the dummy volumes that the setting or the confounds name, if enough others remain."""
    declared = set(flagged if isinstance(setting, str) else range(min(setting, total)))
    _require_volumes(total, len(declared))
    return declared


def _require_volumes(total: int, dropped: int) -> None:
    if total - dropped < MIN_VOLUMES:
        dummies = "1 is a dummy volume" if dropped == 1 else f"{dropped} are dummy volumes"
        left = f", of which {dummies} and {total - dropped} remain{'s' * (total - dropped == 1)}"
        raise InputError(
            f"has {total} volumes{left if dropped else ''}, and a fit needs {MIN_VOLUMES}",
            "Check --dummy-scans and the non_steady_state columns of the confounds"
            if dropped
            else "Check that this is a whole run",
        )


def _bright_volumes(data: NDArray[np.float32], dropped: set[int], keep_mild: bool) -> list[int]:
    """Find the first volumes that are too bright, among those not yet `dropped`."""
    volumes = [volume for volume in range(len(data)) if volume not in dropped]
    sample = data[volumes[:50], :: 1 + data.shape[1] // 20_000]
    sample = sample[:, np.isfinite(sample).all(axis=0)].astype(np.float64)
    if not sample.size:
        return []
    level = sample.mean(axis=1)
    usual = np.median(level)
    spread = 1.4826 * np.median(np.abs(level - usual))
    # A demeaned series has no baseline, so the voxels' standard deviation sets the limit.
    least = max(_BRIGHT_SHARE * abs(usual), 0.5 * np.median(sample[len(sample) // 2 :].std(axis=0)))
    if keep_mild and level[0] - usual < _MILD * least:
        return []
    is_bright = level - usual > max(_BRIGHT_DEVIATIONS * spread, least)
    return volumes[: int(np.argmin(is_bright))]
