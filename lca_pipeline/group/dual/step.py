"""Dual regression of a study, one run at a time. A repeated call does only what is left."""

import hashlib
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.maps.atlas import NETWORK_DESCRIPTIONS
from lca_pipeline.group import files
from lca_pipeline.group.dual import inputs
from lca_pipeline.group.dual.folder import ENDING, MATRICES, RECORD, Folder, read_state
from lca_pipeline.group.dual.inputs import Networks, RunSeries
from lca_pipeline.group.dual.regression import dual_regression, spatial_filters
from lca_pipeline.group.grids import name_networks
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.io.formats import image_files
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import owning
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.text import counted

_NETWORKS = {
    "index": "The number in dr_stage2_ic*, and the column of dr_stage1_*, from 0.",
    "component": "Its name in the tables.",
}
_INTENSITY_RATIO = 1.5  # of the brightest run to the darkest

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Connectivity:
    """What the group page shows of one space."""

    networks: Networks
    folder: Path
    atlas_names: list[str]  # "" where a map has none
    means: dict[str, NDArray[np.float64]]  # by kind of matrix
    methods: Counter[str]  # runs by their denoising


def regress_runs(
    networks: Networks, dataset: Dataset, output_dir: Path, settings: Settings, notes: list[Notice]
) -> Connectivity:
    """Runs dual regression on one space's runs, and writes its folder."""
    folder, names = Folder(networks.grid.paths), networks.names
    runs = [inputs.choose_series(row, networks.space, output_dir) for row in networks.grid.rows]
    named = name_networks(networks.maps, networks.space, networks.grid, settings, notes)
    of_maps = _digest(networks.maps.tobytes(), networks.space.mask.tobytes(), names)
    keys = [_digest(of_maps, run.row.stem, run.fingerprints, run.dropped) for run in runs]
    done = {index for index, key in enumerate(keys) if folder.has_run(index, key)}
    log.info("Dual regression of %s: %d to do", counted(len(runs), "run"), len(runs) - len(done))
    with owning(folder.path, files.PAGE):
        is_whole = len(done) == len(runs) and folder.has_stacks(_digest(keys))
        if not is_whole:
            folder.clear(keep=done)
        folder.write_networks(networks)
        filters = spatial_filters(networks.maps)
        for index in sorted(set(range(len(runs))) - done):
            log.debug("Dual regression of %s", runs[index].row.stem)
            stages = _regress(runs[index], dataset, folder.image("mask"), filters)
            folder.write_run(index, keys[index], *stages, networks)
        if not is_whole:
            folder.write_stacks(networks)
        folder.write_tables(runs, names)
        means = _mean_matrices(folder, runs)
        for kind, matrix in means.items():
            folder.write_matrix(f"mean_{kind}.tsv", matrix, names)
        columns = _NETWORKS | (NETWORK_DESCRIPTIONS if named else {})
        cells = zip(range(len(names)), names, *(named or ()), strict=True)
        files.write_table(folder.path / "networks.tsv", columns, cells)
        methods = Counter(run.method for run in runs)
        record = {
            "FormatVersion": 1,
            "Maps": networks.source.name,
            "Given": _given(settings),
            "NumberOfMaps": len(names),
            "NumberOfRuns": len(runs),
            "NumberOfVoxels": networks.space.size,
            "Denoising": dict(methods),
            "DesignNormalization": True,
            "Versions": {"lca-fmri": __version__},
            "Stacks": folder.stacks_state(_digest(keys)),
        }
        write_json(folder.path / RECORD, record)
    notes += _cautions(runs, methods, folder)
    return Connectivity(
        networks, folder.path, named[0] if named else [""] * len(names), means, methods
    )


def earlier_folders(output_dir: Path) -> list[Path]:
    """Finds the folders that the last group step did not finish, or did not ask for."""
    return [folder for folder, record in _records(output_dir).items() if not record]


def is_current(output_dir: Path, settings: Settings) -> bool:
    """Whether the last group step ended with the dual regression that the settings ask for."""
    records = _records(output_dir).values()
    return any(record and record.get("Given") == _given(settings) for record in records)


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


def _regress(
    run: RunSeries, dataset: Dataset, mask: Path, filters: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    try:
        return dual_regression(inputs.load(run, dataset, mask), run.kept, filters)
    except InputError as error:
        raise InputError(error.cause, error.remedy, error.path or run.name) from None


def _mean_matrices(folder: Folder, runs: Sequence[RunSeries]) -> dict[str, NDArray[np.float64]]:
    """Averages the runs' matrices as Fisher's z. Each participant weighs the same."""
    n_runs = Counter(run.row.subject for run in runs)
    totals = dict.fromkeys(MATRICES, np.zeros(()))
    for index, run in enumerate(runs):
        timecourses, weight = folder.timecourses(index), 1 / n_runs[run.row.subject] / len(n_runs)
        for kind, measure in MATRICES.items():
            z = np.arctanh(np.clip(measure(timecourses), -1 + 1e-12, 1 - 1e-12))
            totals[kind] = totals[kind] + weight * z
    return {kind: np.tanh(total) for kind, total in totals.items()}


def _cautions(runs: Sequence[RunSeries], methods: Counter[str], folder: Folder) -> Iterator[Notice]:
    table = f"{folder.path.name}/runs.tsv"
    if len(methods) > 1:
        counts = ", ".join(f"{method}: {count:,}" for method, count in methods.most_common())
        yield Notice(
            "denoising_differs",
            f"Dual regression used series that were denoised differently ({counts}), which can "
            f"pass for a difference between groups. See {table}, and denoise all alike.",
        )
    known = [run.intensity for run in runs if np.isfinite(run.intensity)]
    if known and max(known) > _INTENSITY_RATIO * min(known):
        yield Notice(
            "intensities_differ",
            f"The runs' intensities range from {min(known):.5g} to {max(known):.5g}. The maps and "
            "amplitudes of dual regression scale with them, which can pass for a difference "
            f"between groups. Divide each run's by its intensity in {table}.",
        )
    lengths = [len(run.kept) for run in runs]
    if min(lengths) < max(lengths):
        yield Notice(
            "lengths_differ",
            f"The time courses of dual regression have {min(lengths):,} to {max(lengths):,} "
            f"volumes (see {table}). FSLNets for MATLAB wants equal lengths.",
        )
