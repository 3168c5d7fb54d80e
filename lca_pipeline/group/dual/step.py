"""Dual regression of a study, one run at a time. A repeated call does only what is left."""

import hashlib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.maps.atlas import NETWORK_DESCRIPTIONS
from lca_pipeline.group import files
from lca_pipeline.group.dual import cautions, connectivity, participants, preparation, series
from lca_pipeline.group.dual.folder import (
    ENDING,
    FULL,
    MATRICES,
    PARTIAL,
    RECORD,
    Folder,
    Stages,
    read_state,
    write_matrix,
)
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.dual.preparation import Units
from lca_pipeline.group.dual.regression import dual_regression, spatial_filters
from lca_pipeline.group.dual.series import RunSeries
from lca_pipeline.group.grids import name_networks
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.io.formats import image_files
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import own_partial_files
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.text import counted

_NETWORKS = {
    "index": "The number in dr_stage2_ic*, and the column of dr_stage1_*, from 0.",
    "component": "Its name in the tables.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Connectivity:
    """What the group page shows of one space."""

    networks: Networks
    folder: Path
    atlas_names: list[str]  # "" where a map has none
    means: dict[str, NDArray[np.float64]]  # by kind of matrix
    methods: Counter[str]  # runs by their denoising
    high_pass: float | None  # None for raw series
    shrinkage: float  # of the partial correlations


def regress_runs(
    networks: Networks, dataset: Dataset, output_dir: Path, settings: Settings, notes: list[Notice]
) -> Connectivity:
    """Runs dual regression on one space's runs, and writes its folder."""
    folder, names = Folder(networks.grid.paths), networks.names
    runs = [series.choose_series(row, networks.space, output_dir) for row in networks.grid.rows]
    named = name_networks(networks.maps, networks.space, networks.grid, settings, notes)
    high_pass = _high_pass(folder, settings, notes)
    notes += networks.warnings
    with own_partial_files(folder.path, files.PAGE):
        key = _write_images(folder, networks, runs, dataset, high_pass, notes)
        means, shrinkage = _write_tables(folder, runs, names, high_pass is None, notes)
        columns = _NETWORKS | (NETWORK_DESCRIPTIONS if named else {})
        cells = zip(range(len(names)), names, *(named or ()), strict=True)
        files.write_table(folder.path / "networks.tsv", columns, cells)
        methods = Counter(run.method for run in runs)
        prepared = {"Series": "prepared", "HighPass": high_pass, "Shrinkage": shrinkage}
        record = {
            "FormatVersion": 1,
            "Maps": networks.source.name,
            "Given": _given(settings),
            "NumberOfMaps": len(names),
            "NumberOfRuns": len(runs),
            "NumberOfVoxels": networks.space.size,
            "Denoising": dict(methods),
            **(prepared if high_pass else {}),
            "DesignNormalization": True,
            "Versions": {"lca-fmri": __version__},
            "Stacks": folder.stacks_state(key),
        }
        write_json(folder.path / RECORD, record)
    labels = named[0] if named else [""] * len(names)
    return Connectivity(networks, folder.path, labels, means, methods, high_pass, shrinkage)


def is_raw(paths: RunPaths, settings: Settings) -> bool:
    """Whether a space takes raw series. Stored results keep their kind until another is given."""
    if "group_series" in settings.model_fields_set:
        return settings.group_series == "raw"
    return Folder(paths).holds_raw()


def _high_pass(folder: Folder, settings: Settings, notes: list[Notice]) -> float | None:
    """Returns the cut-off in Hz of prepared series, or None for raw ones."""
    if not is_raw(folder.of_group, settings):
        return settings.high_pass or preparation.HIGH_PASS
    if settings.group_series != "raw":
        text = (
            f"{folder.path.name} was made from raw series, and stays so. They have no high-pass "
            "and no common intensity, so drift and brightness can pass for connectivity. To "
            "replace it, give --group-series prepared."
        )
        notes.append(Notice("raw_series_kept", text))
    return None


def _write_images(
    folder: Folder,
    networks: Networks,
    runs: Sequence[RunSeries],
    dataset: Dataset,
    high_pass: float | None,
    notes: list[Notice],
) -> str:
    """Brings each run's results and the stacks up to date. Returns a digest of their inputs."""
    of_maps = _digest(networks.maps.tobytes(), networks.space.mask.tobytes(), networks.names)
    keys = [_digest(of_maps, run.row.stem, run.fingerprints, run.dropped) for run in runs]
    if high_pass:
        keys = [
            _digest(key, high_pass, run.timing.repetition_time)
            for key, run in zip(keys, runs, strict=True)
        ]
    done = {index for index, key in enumerate(keys) if folder.has_run(index, key)}
    log.info("Dual regression of %s: %d to do", counted(len(runs), "run"), len(runs) - len(done))
    of_all = _digest(keys)
    is_whole = len(done) == len(runs) and folder.has_stacks(of_all)
    if not is_whole:
        folder.clear(keep=done)
        participants.clear(folder.path)
    folder.write_networks(networks)
    filters = spatial_filters(networks.maps)
    for index in sorted(set(range(len(runs))) - done):
        run = runs[index]
        log.debug("Dual regression of %s", run.row.stem)
        try:
            found = _regress(run, series.load(run, dataset, networks.space), filters, high_pass)
        except InputError as error:
            raise InputError(error.cause, error.remedy, error.path or run.name) from None
        folder.write_run(index, keys[index], *found, networks)
    if not is_whole:
        folder.write_stacks(networks)
    if not participants.are_written(folder.path, of_all):
        notes += participants.write(folder, networks, of_all, files.PAGE)
    return of_all


def _regress(
    run: RunSeries, data: NDArray[np.float32], filters: NDArray, high_pass: float | None
) -> tuple[Stages, Units | None]:
    if high_pass is None:
        return dual_regression(data, run.kept, filters, np.zeros((len(run.kept), 0))), None
    drifts = preparation.slow_drifts(run.timing, run.kept, high_pass)
    timecourses, maps = dual_regression(data, run.kept, filters, drifts)
    units = preparation.measure_units(data, run.kept, drifts)
    return (units.scale * timecourses, np.float32(units.scale) * maps), units


def _write_tables(
    folder: Folder, runs: Sequence[RunSeries], names: list[str], raw: bool, notes: list[Notice]
) -> tuple[dict[str, NDArray[np.float64]], float]:
    """Writes what follows from all time courses. Returns the mean matrices and the shrinkage."""
    rows, table = [run.row for run in runs], f"{folder.path.name}/runs.tsv"
    dofs = [
        connectivity.degrees_of_freedom(folder.timecourses(index), run.rank)
        for index, run in enumerate(runs)
    ]
    notes += cautions.of_series(runs, table)
    shrinkage, more = 0.0, {}
    if raw:
        notes += cautions.of_raw_intensities(runs, table)
    else:
        units = [folder.units(index) for index in range(len(runs))]
        notes += cautions.of_units(rows, units)
        shrinkage = connectivity.common_shrinkage(folder.timecourses, dofs, len(names))
        runs = [
            replace(run, intensity=own.intensity or np.nan)
            for run, own in zip(runs, units, strict=True)
        ]
        more["scale"] = [own.scale for own in units]
        more["degrees_of_freedom"] = [round(dof, 1) for dof in dofs]
    notes += cautions.of_degrees_of_freedom(rows, dofs, len(names), shrinkage)
    folder.write_tables(runs, names, more)
    # The means are those of Fisher's z, and each participant weighs the same.
    n_runs, totals = Counter(row.subject for row in rows), dict.fromkeys(MATRICES, np.zeros(()))
    for index, row in enumerate(rows):
        timecourses, weight = folder.timecourses(index), 1 / n_runs[row.subject] / len(n_runs)
        partial = connectivity.partial_correlation(timecourses, shrinkage)
        if not raw:
            write_matrix(folder.matrix(PARTIAL, index), partial, names)
        for kind, r in ((FULL, connectivity.correlation(timecourses)), (PARTIAL, partial)):
            totals[kind] = totals[kind] + weight * np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
    means = {kind: np.tanh(total) for kind, total in totals.items()}
    for kind, matrix in means.items():
        write_matrix(folder.path / f"mean_{kind}.tsv", matrix, names)
    return means, shrinkage


def earlier_folders(output_dir: Path) -> list[Path]:
    """Finds the folders that the last group step did not finish, or did not ask for."""
    return [folder for folder, record in _records(output_dir).items() if not record]


def is_current(output_dir: Path, settings: Settings) -> bool:
    """Whether the last group step ended with the dual regression that the settings ask for."""
    high_pass = settings.high_pass or preparation.HIGH_PASS
    allowed = {None if settings.group_series == "raw" else high_pass}
    if "group_series" not in settings.model_fields_set:
        allowed.add(None)
    return any(
        record.get("Given") == _given(settings)
        and record.get("HighPass") in allowed
        and participants.are_written(folder)
        for folder, record in _records(output_dir).items()
        if record
    )


def _records(output_dir: Path) -> dict[Path, dict[str, Any]]:
    records, table = {}, output_dir / files.TABLE
    for folder in sorted(table.parent.glob(f"space-*{ENDING}")):
        record = read_state(folder / RECORD)
        is_later = record and table.is_file() and _written(folder / RECORD) >= _written(table)
        records[folder] = record if is_later else {}
    return records


def _written(path: Path) -> int:
    return path.stat().st_mtime_ns


def _given(settings: Settings) -> str | None:
    if not settings.group_maps:
        return None
    return " ".join(map(fingerprint, image_files(Path(settings.group_maps))))


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else ascii(part).encode())
    return digest.hexdigest()[:16]
