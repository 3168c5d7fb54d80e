"""Updates the columns of a confounds table to suit the denoised series.

Regressing out a signal of the uncleaned images would put their noise back. So each such column is
computed again from the cleaned series or, where that cannot be, is itself cleaned as a voxel is.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.export.confounds.regions import FEWEST_VOXELS
from lca_pipeline.export.confounds.signals import RegionSignals
from lca_pipeline.fmri.denoising.regression import regression
from lca_pipeline.fmri.gaps import interpolate_dropped
from lca_pipeline.io.tabular.tables import Table, read_table
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.system.text import counted

# Columns go by `_key`, which is the same for fMRIPrep's three generations of names.
_MEANS = {
    "globalsignal": "brain",
    "csf": "CSF",
    "whitematter": "WM",
    "csfwm": "combined",
    "tcompcor": "temporal",
}
_COMPONENTS = {
    "acompcor": "combined",  # before fMRIPrep 21 also CSF and WM, as the sidecar's Mask says
    "ccompcor": "CSF",
    "wcompcor": "WM",
    "tcompcor": "temporal",
    "edgecomp": "Edge",
}
_DVARS = {
    "dvars": "plain",
    "nonstddvars": "plain",
    "stddvars": "standardized",
    "vxwisestddvars": "voxelwise",
}
_MEAN = re.compile(rf"({'|'.join(_MEANS)})(derivative1)?(power2)?")
_COMPONENT = re.compile(rf"({'|'.join(_COMPONENTS)})(\d+)")
_AROMA = re.compile(r"aroma(motion|aggrcomp)\d+")
_COSINE = re.compile(r"cosine\d+")
_NON_STEADY = re.compile(r"nonsteadystateoutlier\d*")
_MOTION_OUTLIER = re.compile(r"motionoutlier\d+")

USUAL_OUTLIER_LIMITS = (0.5, 1.5)  # fMRIPrep's defaults: displacement in mm, standardized DVARS
COMPCOR_CUTOFF_SECONDS = 128.0
# XCP-D cuts everything up to the last `non_steady_state_outlier`, so a volume in mid-run must not
# have that name. nilearn censors every column with `non_steady_state` in its name.
LATER_FLAG = "non_steady_state_dropped"

_RECOMPUTED = "Computed again from the denoised series."
_CLEANED = "Not computed again, as {}. The noise components were removed from it."


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What was removed from the series, for a column that has to be cleaned likewise."""

    mixing: NDArray[np.float64]  # volumes x components
    noise: NDArray[np.bool_]
    dropped: tuple[int, ...]
    regression: str  # the method; for one that needs a voxel's neighbours, the nearest regression
    repetition_time: float


@dataclass
class ConfoundsTable:
    """A table and its sidecar. A column that is left alone keeps its cells as text."""

    given: Table | None
    n_volumes: int
    columns: dict[str, Sequence[str] | Sequence[float]]
    metadata: dict[str, Any]
    recomputed: list[str] = field(default_factory=list)
    not_recomputed: dict[str, str] = field(default_factory=dict)  # with the reason

    def matching(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name in self.columns if pattern.fullmatch(_key(name))]

    def named(self, key: str) -> str | None:
        return next((name for name in self.columns if _key(name) == key), None)

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return the input's values, volumes x names."""
        values = [self.given.numbers(name) for name in names] if self.given else []
        return np.array(values).reshape(len(values), self.n_volumes).T

    def flagged(self, pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        return np.count_nonzero(self.numbers(self.matching(pattern)) > 0, axis=1) > 0

    def replace(self, name: str, values: NDArray, unless: str = "", **metadata: Any) -> None:
        """Set a column that was computed again, or give the reason why it was only cleaned."""
        self.columns[name] = values.tolist()
        description = _CLEANED.format(unless) if unless else _RECOMPUTED
        self.metadata[name] = self.entry(name) | metadata | {"Description": description}
        if unless:
            self.not_recomputed[name] = description
        else:
            self.recomputed.append(name)

    def entry(self, name: str) -> dict[str, Any]:
        entry = self.metadata.get(name)
        return entry if isinstance(entry, dict) else {}

    def add_flag(self, prefix: str, volume: int, description: str) -> str:
        names = (f"{prefix}{number:02d}" for number in range(len(self.columns) + 1))
        name = next(name for name in names if name not in self.columns)
        self.columns[name] = [int(row == volume) for row in range(self.n_volumes)]
        self.metadata[name] = {"Description": description}
        return name

    @property
    def kept(self) -> NDArray[np.bool_]:
        """The volumes that the input does not flag as unsteady."""
        return ~self.flagged(_NON_STEADY)

    @property
    def regions(self) -> set[str]:
        """The regions of the image that its columns come from."""
        dvars = {"brain" for name in self.columns if _key(name) in _DVARS}
        return {*_means(self).values(), *_families(self), *dvars}

    def write(self, path: Path) -> None:
        write_tsv(path, list(self.columns), self.columns.values())


def read_confounds_table(
    path: Path | None, metadata: dict[str, Any], n_volumes: int
) -> ConfoundsTable:
    """Read a run's table. Without a path, start an empty one."""
    table = read_table(path) if path else None
    if table and len(table.lines) != n_volumes:
        cause = f"It has {counted(len(table.lines), 'row')}, but the run has {n_volumes} volumes"
        raise InputError(cause, "Check that both come from the same preprocessing", path)
    columns = zip(table.header, zip(*table.rows, strict=True), strict=True) if table else ()
    return ConfoundsTable(table, n_volumes, dict(columns), dict(metadata))


def update_confounds(
    table: ConfoundsTable,
    signals: RegionSignals | None,
    model: NoiseModel,
    outlier_limits: Sequence[tuple[float, float]] = (USUAL_OUTLIER_LIMITS,),
) -> None:
    """Bring the table in line with the cleaned series, whose regions `signals` holds."""
    drifts = _drifts(table, model)
    for name, region in _means(table).items():
        _update_mean(table, name, region, signals, model)
    for region, names in _families(table).items():
        _update_components(table, names, region, signals, model, drifts)
    for name in table.matching(_AROMA):
        values = _cleaned(table.numbers([name]), model)[:, 0]
        table.replace(name, values, "it is a time course of another decomposition")
    _update_dvars(table, signals, outlier_limits)
    _flag_dropped(table, model.dropped)


def _key(name: str) -> str:
    return re.sub(r"[_\-\s]", "", name).casefold()


def _means(table: ConfoundsTable) -> dict[str, str]:
    """Return the region of each mean signal, and of each of their expansions."""
    found = ((name, _MEAN.fullmatch(_key(name))) for name in table.columns)
    return {name: _MEANS[match[1]] for name, match in found if match}


def _families(table: ConfoundsTable) -> dict[str, list[str]]:
    """Return each region's CompCor columns, from the strongest on."""
    found = [(m, name) for name in table.columns if (m := _COMPONENT.fullmatch(_key(name)))]
    families: dict[str, list[str]] = {}
    for match, name in sorted(found, key=lambda pair: int(pair[0][2])):
        stated = table.entry(name).get("Mask") if match[1] == "acompcor" else None
        families.setdefault(str(stated or _COMPONENTS[match[1]]), []).append(name)
    return families


def _obstacle(signals: RegionSignals | None, region: str) -> str:
    """Return why a region's signals cannot be computed, or nothing if they can."""
    if signals is None:
        return "no volume series with a brain mask was denoised"
    if signals.size(region) < FEWEST_VOXELS:
        return f"no {region} mask of {FEWEST_VOXELS} voxels could be made in a series' space"
    return ""


def _update_mean(
    table: ConfoundsTable, name: str, region: str, signals: RegionSignals | None, model: NoiseModel
) -> None:
    key, obstacle = _key(name), _obstacle(signals, region)
    base = table.named(key.removesuffix("power2").removesuffix("derivative1"))
    if signals and not obstacle:
        values = signals.mean(region)
    elif base:
        values = _cleaned(table.numbers([base]), model)[:, 0]
    else:
        return table.replace(name, _cleaned(table.numbers([name]), model)[:, 0], obstacle)
    if "derivative1" in key:
        values = np.diff(values, prepend=np.nan)
    return table.replace(name, values**2 if key.endswith("power2") else values, obstacle)


def _update_components(
    table: ConfoundsTable,
    names: Sequence[str],
    region: str,
    signals: RegionSignals | None,
    model: NoiseModel,
    drifts: NDArray[np.float64],
) -> None:
    """Compute as many CompCor components as the input's table has."""
    obstacle = _obstacle(signals, region)
    if signals and not obstacle:
        components, singular = signals.components(region, drifts)
        start = signals.kept.argmax()  # leading volumes stay 0, as in fMRIPrep
        components = _interpolated(components, [v for v in model.dropped if v > start])
        shares = singular**2 / np.sum(singular**2)
        kind = {"Method": "tCompCor"} if region == "temporal" else {"Mask": region}
        for index, name in enumerate(names[: len(singular)]):
            table.replace(
                name,
                components[:, index],
                **kind,
                SingularValue=round(float(singular[index]), 10),
                VarianceExplained=round(float(shares[index]), 10),
                CumulativeVarianceExplained=round(float(shares[: index + 1].sum()), 10),
            )
        _forget_unretained(table, region)
        names = names[len(singular) :]
        obstacle = f"the denoised region has only {counted(len(singular), 'component')}"
    for name, values in zip(names, _cleaned(table.numbers(names), model, drifts).T, strict=True):
        table.replace(name, values, obstacle)


def _forget_unretained(table: ConfoundsTable, region: str) -> None:
    """Drop the sidecar's entries for components without a column (fMRIPrep 1.4 to 20.2)."""
    for name in [name for name in table.metadata if name not in table.columns]:
        entry = table.entry(name)
        if entry.get("Retained") is False and entry.get("Mask", "temporal") == region:
            del table.metadata[name]


def _drifts(table: ConfoundsTable, model: NoiseModel) -> NDArray[np.float64]:
    """Return the table's cosines, or make fMRIPrep's for a table that predates them."""
    if names := table.matching(_COSINE):
        return np.nan_to_num(table.numbers(names))
    n_volumes = table.n_volumes
    orders = np.arange(1, int(2 * n_volumes * model.repetition_time / COMPCOR_CUTOFF_SECONDS))
    return np.cos(np.pi * np.outer(np.arange(n_volumes) + 0.5, orders) / n_volumes)


def _cleaned(values: NDArray, model: NoiseModel, drifts: NDArray | None = None) -> NDArray:
    """Remove the noise components from volumes x columns, without bringing `drifts` back."""
    mixing, fitted = model.mixing.copy(), np.isin(range(len(values)), model.dropped, invert=True)
    if drifts is not None:
        trends = np.c_[np.ones(len(values)), drifts][fitted]
        mixing[fitted] -= trends @ np.linalg.lstsq(trends, mixing[fitted])[0]
    removal = regression(mixing, model.dropped, model.noise, model.regression)
    known = np.isfinite(values)
    means = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    cleaned = removal.apply(np.where(known, values, means))
    return np.where(known, _interpolated(cleaned, model.dropped), np.nan)


def _interpolated(values: NDArray, dropped: Sequence[int]) -> NDArray:
    """Fill the dropped rows of volumes x columns, as the denoised series' volumes are."""
    return np.array(list(interpolate_dropped(iter(values), dropped)))


def _update_dvars(
    table: ConfoundsTable, signals: RegionSignals | None, limits: Sequence[tuple[float, float]]
) -> None:
    names = [name for name in table.columns if _key(name) in _DVARS]
    dvars = signals.dvars if signals and names else {}
    if not dvars:
        reason = "Not computed again, as no volume series with a brain mask was denoised."
        table.not_recomputed |= dict.fromkeys([*names, *table.matching(_MOTION_OUTLIER)], reason)
        return
    for name in names:
        table.replace(name, dvars[_DVARS[_key(name)]])
    _update_outliers(table, dvars["standardized"], limits)


def _update_outliers(
    table: ConfoundsTable, dvars: NDArray, candidates: Sequence[tuple[float, float]]
) -> None:
    """Flag motion outliers again, with the first limits that reproduce the table's flags."""
    names, flagged = table.matching(_MOTION_OUTLIER), table.flagged(_MOTION_OUTLIER)
    criteria = [name for name in ("framewise_displacement", "std_dvars") if name in table.columns]
    before = table.numbers(criteria)
    fitting = (
        limits
        for limits in (candidates if len(criteria) == 2 else ())
        if np.array_equal((before > limits).any(axis=1), flagged)
    )
    if not (limits := next(fitting, None)):
        reason = "Not computed again, as the limits that flagged it are not known."
        table.not_recomputed |= dict.fromkeys(names, reason)
        return
    for name in names:
        del table.columns[name]
        table.metadata.pop(name, None)
    description = "Displacement is over {:g} mm, or the denoised series' std_dvars is over {:g}."
    for volume in np.flatnonzero((before[:, 0] > limits[0]) | (dvars > limits[1])).tolist():
        name = table.add_flag("motion_outlier", volume, description.format(*limits))
        table.recomputed.append(name)


def _flag_dropped(table: ConfoundsTable, dropped: Sequence[int]) -> None:
    """Flag the volumes that the fit left out, so that every analysis can censor them."""
    kept = table.kept
    is_usable = kept & np.isin(range(len(kept)), dropped, invert=True)
    is_old = "RotX" in table.columns
    for volume in (volume for volume in dropped if kept[volume]):
        leading = "NonSteadyStateOutlier" if is_old else "non_steady_state_outlier"
        prefix = leading if volume < is_usable.argmax() else LATER_FLAG
        table.add_flag(
            prefix, volume, f"Volume {volume} (from 0) was dropped, and filled from its neighbours."
        )
