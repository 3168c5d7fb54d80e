"""Matches a run's series with its fits, and lists the inputs that its export is made from."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lca_pipeline.derivatives.freshness import cleaning_of
from lca_pipeline.derivatives.names import FAILURE_ENDING
from lca_pipeline.derivatives.record import Record, paths_of, read_failure
from lca_pipeline.errors import InputError
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import RunFiles, sidecar_of
from lca_pipeline.export.ledger import METHOD
from lca_pipeline.io.bids import files
from lca_pipeline.io.bids.contents import entities_of, series_name
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.names import BidsName
from lca_pipeline.io.bids.selection import in_space
from lca_pipeline.io.formats import format_of, image_files
from lca_pipeline.pipeline.current import current_record
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_start

_RUN_AGAIN = "Repeat `lca-fmri run` for it, and then the export"


@dataclass(frozen=True)
class RunExport:
    """One run to export. `results` are its records and the notes of its failed fits."""

    run: RunFiles
    results: Sequence[Path]
    dataset: Dataset
    target: Target


class Fit(NamedTuple):
    """A stored fit, with the labels that are in force."""

    path: Path
    record: Record
    series: Path  # the fitted one, within the dataset


class Anatomy(NamedTuple):
    """The volume series that gives the confounds, with its brain mask and tissue maps."""

    series: Path
    mask: Path | None  # None for a fitted series whose mask was computed
    tissue: Mapping[str, Path]


class ExportPlan(NamedTuple):
    series: Mapping[Path, Fit]  # each series (a pair by its left file) and its fit; fitted first
    sidecars: Mapping[Path, Sequence[Path]]  # what each series' file inherits, most general first
    anatomy: Anatomy | None
    inputs: dict[str, str]  # the fingerprint of each file that is read, by its name


def usable_fits(job: RunExport) -> list[Fit]:
    """Return the fits whose last attempt did not fail: reviewed ones first, then volumes."""
    results = [path for path in job.results if in_space(entities_of(path), job.target.space)]
    notes = [read_failure(path) for path in results if path.name.endswith(FAILURE_ENDING)]
    failures = {failure.stem: failure.message for failure in notes if failure}
    paths = [path for path in results if path.name.rpartition("_desc-")[0] not in failures]
    if not job.run.series:
        raise InputError("Its series are no longer in the dataset", "Check --bids-dir")
    if not paths and failures:
        raise InputError(f"Its last fit failed: {min(failures.values())}", _RUN_AGAIN)
    if not paths:
        cause = "It has no fit" + (f" in the space {job.target.space}" if job.results else "")
        raise InputError(cause, "Fit it with `lca-fmri run`, or do not select it")
    for stem in failures:
        log.warning("%s failed, so the run's other fit denoises its series.", stem)
    fits = [
        Fit(path, record, job.run.folder / Path(record.origin.files("bold")[0].path).name)
        for path, record in zip(paths, map(current_record, paths), strict=True)
    ]
    return sorted(fits, key=lambda fit: (not fit.record.reviewed, format_of(fit.series), fit.path))


def cleaning_by(fits: Sequence[Fit], method: str) -> dict[str, Any]:
    """Return what the denoising depends on. Each key completes "because ... changed"."""
    each = [cleaning_of(fit.record) for fit in fits]
    return {METHOD: method} | {key: [own[key] for own in each] for key in each[0]}


def plan_export(job: RunExport, fits: Sequence[Fit]) -> ExportPlan:
    """Match the run's series with its fits. Raise an error if a fitted series cannot be used."""
    for fit in fits:
        _check_fit(job, fit)
    others = [image_files(name)[0] for name in job.run.series if _is_cleanable(name, fits)]
    series = {name: _fit_for(name, fits) for name in [*(fit.series for fit in fits), *others]}
    sidecars = {
        file: _sidecars(job, file) for file in image_files(*series) if file in job.run.series
    }
    anatomy = _anatomy(job, series) if job.run.confounds else None
    inputs = [
        *job.run.series.values(),
        *(path for chain in sidecars.values() for path in chain),
        *(file for table in job.run.confounds.values() for file in (table, sidecar_of(table))),
        *filter(None, (anatomy.mask, *anatomy.tissue.values()) if anatomy else ()),
    ]
    return ExportPlan(series, sidecars, anatomy, {path.name: fingerprint(path) for path in inputs})


def _check_fit(job: RunExport, fit: Fit) -> None:
    """Refuse a series that changed since its fit, and warn of labels that may be out of date."""
    stored = {Path(file.path).name: file for file in fit.record.origin.inputs}
    for name in image_files(fit.series):
        if not (source := job.run.series.get(name)):
            cause = f"{name.name}, which was fitted, is no longer in the dataset"
            raise InputError(cause, _RUN_AGAIN)
        read_start(source, 64)  # explains a file that is unreadable or was never fetched
        if fingerprint(source) != stored[name.name].fingerprint:
            raise InputError("The series has changed since it was fitted", _RUN_AGAIN, source)
    for file in stored.values():
        dataset, _, relative = file.uri.removeprefix("bids:").partition(":")
        if dataset in job.dataset.roots and file.role in ("mask", "sidecar", "events", "confounds"):
            path = job.dataset.roots[dataset] / relative
            if path.exists() and fingerprint(path) != file.fingerprint:
                log.warning("%s has changed since the run was labelled. %s.", path.name, _RUN_AGAIN)
    if (melodic := paths_of(fit.path, fit.record).melodic).exists():
        from lca_pipeline.derivatives.handover import changed_labels

        if saved := changed_labels(melodic):
            log.warning("%s is not used until `lca-fmri denoise --labels` applies it.", saved)


def _is_cleanable(series: Path, fits: Sequence[Fit]) -> bool:
    """Leave out phase images and series that were not realigned, unless they were fitted."""
    if any(series in image_files(fit.series) for fit in fits):
        return True
    if entities_of(series).get("part", "mag") != "mag":
        log.warning("%s is left out: only a magnitude can be denoised.", series.name)
    elif _is_raw(series) and not _is_raw(fits[0].series):
        log.warning("%s is left out: it is raw, and the fitted series is not.", series.name)
    else:
        return True
    return False


def _is_raw(series: Path) -> bool:
    return not _name(series).entities.keys() & {"desc", "space"}


def _fit_for(series: Path, fits: Sequence[Fit]) -> Fit:
    """Return the series' own fit, or else the first one of its echo, or else the first."""
    echo = entities_of(series).get("echo")
    return min(fits, key=lambda f: (f.series != series, entities_of(f.series).get("echo") != echo))


def _name(series: Path) -> BidsName:
    return series_name(series) or BidsName(entities_of(series), "bold", "")


def _sidecars(job: RunExport, series: Path) -> list[Path]:
    """List the sidecars in the series' own dataset. Raw ones describe slices that are gone."""
    source, entities = job.run.series[series], job.run.entities | _name(series).entities
    root, own = source.parents[len(series.parts) - 1], sidecar_of(source)
    inherited = files.sidecars_of(files.Listings(), root, series.parent, entities)
    return [path for path in inherited if path != own] + ([own] if os.path.lexists(own) else [])


def _anatomy(job: RunExport, series: Mapping[Path, Fit]) -> Anatomy | None:
    """Choose the confounds' series: one with tissue maps, then a fitted one, then the smallest."""
    listings, ranked = files.Listings(), []
    for name, fit in series.items():
        parsed, is_fitted = _name(name), fit.series == name
        is_plain = is_fitted or parsed.entities.get("desc", "preproc") == "preproc"
        if format_of(name).has_background and is_plain and job.run.series[name].exists():
            mask = files.mask_of(listings, files.BidsFile(job.run.series[name], parsed))
            tissue = files.tissue_of(
                listings, job.dataset.image_roots, name.parent, parsed.entities
            )
            if mask or is_fitted:
                rank = (not tissue, not is_fitted, job.run.series[name].stat().st_size)
                ranked.append((rank, Anatomy(name, mask, tissue)))
    return min(ranked)[1] if ranked else None
