"""Dual regression of a study, one run at a time. A repeated call does only what is left."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.freshness import cleaning_of, digest
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.maps.atlas import NETWORK_DESCRIPTIONS
from lca_pipeline.fmri.series import Timing
from lca_pipeline.group import files
from lca_pipeline.group.dual import preparation
from lca_pipeline.group.dual.folder import ENDING, RECORD, Folder, set_aside
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.dual.regression import dual_regression, spatial_filters
from lca_pipeline.group.dual.series import read_denoised
from lca_pipeline.group.dual.stacks import PARTICIPANTS, participant_folders, write_stacks
from lca_pipeline.group.dual.tables import write_tables
from lca_pipeline.group.files import Named, RunRow
from lca_pipeline.group.grids import name_networks
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.pipeline.batch import total_cpus
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import atomic, own_partial_files, remove, transaction
from lca_pipeline.system.limits import available_memory
from lca_pipeline.system.shelf import SHELF
from lca_pipeline.system.text import counted

_UNFINISHED = ".unfinished"  # new runs wait here, so that the earlier results stay whole meanwhile
_NETWORKS = {
    "index": "The number in dr_stage2_ic*, and the column of dr_stage1_*, from 0.",
    "component": "Its name in the tables.",
}

log = logging.getLogger(__name__)


def regress_runs(
    networks: Networks, dataset: Dataset, settings: Settings, notes: list[Notice]
) -> Folder:
    """Bring the dual regression of one space's runs up to date, and return its folder."""
    paths, rows = networks.grid.paths, networks.grid.rows
    folder = Folder(paths.folder / f"{paths.stem}{ENDING}", paths.format)
    if folder.holds_raw():
        text = f"{folder.path.name} was made from raw series, in which drift can pass for "
        text += f"connectivity. It is now {set_aside(folder.path)}, with all that it held."
        notes.append(Notice("raw_set_aside", text))
    named = name_networks(networks.maps, networks.space, networks.grid, settings, notes)
    common = {
        "Maps": [crc32(networks.maps.tobytes()), crc32(networks.space.mask.tobytes())],
        "Names": digest(networks.names),
        "HighPass": settings.high_pass or preparation.HIGH_PASS,
    }
    runs = [common | _describe_run(row, settings) for row in rows]
    sources = _regress_missing(folder, networks, runs, dataset, total_cpus(settings))
    made_from = {"Runs": digest([runs, named and named[0], networks.source.name])}
    if set(sources) != {folder} or not files.is_up_to_date(folder.path / RECORD, made_from):
        notes += _write_study(folder, sources, networks, named, runs, made_from)
    remove(folder.path / _UNFINISHED)
    for warning in files.read_state(folder.path / RECORD)["Warnings"]:
        log.warning("%s", warning)
    return folder


def _describe_run(row: RunRow, settings: Settings) -> dict[str, str]:
    """Return what a run's series is made from. A method given here overrules the run's own."""
    is_given = "denoising_method" in settings.model_fields_set
    method = (settings if is_given else row.result.resolved_settings()).method
    return {"Run": row.stem, "Result": digest(cleaning_of(row.result)), "Denoising": method}


def _regress_missing(
    folder: Folder, networks: Networks, runs: Sequence[dict], dataset: Dataset, threads: int
) -> list[Folder]:
    """Regress the runs that have no current results. Return the folder that holds each run's."""
    waiting = replace(folder, path=folder.path / _UNFINISHED)
    sources = [folder if folder.has_run(*each) else waiting for each in enumerate(runs)]
    left = [index for index, source in enumerate(sources) if source is waiting]
    left = [index for index in left if not waiting.has_run(index, runs[index])]
    log.info("Dual regression of %s: %d to do", counted(len(runs), "run"), len(left))
    filters = spatial_filters(networks.maps)
    for index in left:
        row, run = networks.grid.rows[index], runs[index]
        try:
            with SHELF.opened(available_memory() // 2):  # the rest is for the group's own arrays
                data = read_denoised(row, run["Denoising"], dataset, networks.space.mask, threads)
            waiting.write_run(index, run, _regress(row, data, filters, run["HighPass"]), networks)
        except InputError as error:
            raise InputError(error.cause, error.remedy, error.path or row.name) from None
        del data  # before the next series is read
    return sources


def _regress(
    row: RunRow, data: NDArray[np.float32], filters: NDArray, high_pass: float
) -> tuple[NDArray[np.float64], NDArray[np.float32], preparation.Units]:
    """Return the time courses and maps of the filtered and scaled series, and its units."""
    kept = np.setdiff1d(np.arange(len(data)), row.result.dropped_volumes)
    drifts = preparation.slow_drifts(Timing(len(data), row.result.repetition_time), kept, high_pass)
    timecourses, maps = dual_regression(data, kept, filters, drifts)
    units = preparation.measure_units(data, kept, drifts)
    return units.scale * timecourses, np.float32(units.scale) * maps, units


def _write_study(
    folder: Folder,
    sources: Sequence[Folder],
    networks: Networks,
    named: Named | None,
    runs: Sequence[dict[str, Any]],
    made_from: dict[str, str],
) -> list[Notice]:
    """Write all that joins the runs, and then replace the earlier results in one step."""
    methods, names = [run["Denoising"] for run in runs], networks.names
    people = sorted(participant_folders(networks.grid.rows))
    with ExitStack() as stack, transaction() as pending:
        for name in ("", PARTICIPANTS, *people):
            stack.enter_context(own_partial_files(folder.path / name, files.PAGE))
        with atomic(folder.image("mask")) as temporary:
            networks.grid.like.write_volume(temporary, networks.space.mask, "mask")
        networks.write(folder.image("group_maps"), networks.maps, names)
        cells = zip(range(len(names)), names, *(named or ()), strict=True)
        columns = _NETWORKS | (NETWORK_DESCRIPTIONS if named else {})
        files.write_table(folder.path / "networks.tsv", columns, cells)
        shrinkage, warnings = write_tables(folder, sources, networks, methods)
        notes = write_stacks(folder, sources, networks, pending)
        record = {
            "FormatVersion": 1,
            "Maps": networks.source.name,
            "NumberOfMaps": len(names),
            "NumberOfRuns": len(runs),
            "NumberOfVoxels": networks.space.size,
            "ParticipantFolders": people,
            "Denoising": dict(Counter(methods)),
            "HighPass": runs[0]["HighPass"],
            "Shrinkage": shrinkage,
            "DesignNormalization": True,
            "Warnings": [*networks.warnings, *warnings],
            "Versions": {"lca-fmri": __version__},
            "MadeFrom": made_from,
            "Files": files.fingerprints(folder.path, pending.staged, pending.current),
        }
        stale = folder.numbered_files()
        for index, source in enumerate(sources):
            stale -= set(folder.run_files(index))
            if source is not folder:
                pending.staged |= zip(folder.run_files(index), source.run_files(index), strict=True)
        pending.obsolete += [folder.path / RECORD, *stale]
        write_json(folder.path / RECORD, record)
    return notes
