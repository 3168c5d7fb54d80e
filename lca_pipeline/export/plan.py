"""What one run's export is made from, and whether the files in the export are still that."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lca_pipeline.derivatives.names import FAILURE_ENDING
from lca_pipeline.derivatives.record import Record, paths_of, read_failure, read_record
from lca_pipeline.errors import InputError, LcaError
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import RunFiles, sidecar_of
from lca_pipeline.export.ledger import Entries
from lca_pipeline.io.bids import files
from lca_pipeline.io.bids.contents import entities_of, series_name
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.names import BidsName
from lca_pipeline.io.bids.selection import in_space
from lca_pipeline.io.formats import format_of, image_files
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_start

METHOD, FITS = "the method", "the fit"  # keys of a basis that other runs' jobs read
_RUN_AGAIN = "Repeat `lca-fmri run` for it, and then the export"


@dataclass(frozen=True)
class RunExport:
    """One run to export. `results` are its records and the notes of its failed fits."""

    run: RunFiles
    results: Sequence[Path]
    dataset: Dataset
    target: Target
    space: str | None = None  # of the fit to use, for a run that has several


@dataclass(frozen=True)
class LabelledFit:
    """A stored fit with the labels of its metrics table, applied or not. Numbers are from 1."""

    path: Path
    record: Record
    series: Path  # the fitted one, within the dataset
    noise: tuple[int, ...]
    edited: tuple[int, ...]


@dataclass(frozen=True)
class Anatomy:
    """The volume series that gives the confounds, with its brain mask and tissue maps."""

    series: Path
    mask: Path | None  # None for a fitted series whose mask was computed
    tissue: Mapping[str, Path]


@dataclass(frozen=True)
class ExportPlan:
    fits: Sequence[LabelledFit]  # the first one speaks for the run
    series: Mapping[Path, LabelledFit]  # each series, a pair by its left file, and what cleans it
    sidecars: Mapping[Path, Sequence[Path]]  # what each series' file inherits, most general first
    anatomy: Anatomy | None
    basis: dict[str, Any]  # the keys complete "because ... changed"


def plan_export(job: RunExport) -> ExportPlan:
    """Match the run's series with its fits. Raises an error for a run that must be left out."""
    fits = _usable_fits(job)
    pairs = dict.fromkeys(
        image_files(name)[0] for name in job.run.series if _is_cleanable(name, fits)
    )
    order = [*(fit.series for fit in fits), *pairs]
    series = {name: _fit_for(name, fits) for name in order}
    sidecars = {
        file: _sidecars(job, file) for file in image_files(*series) if file in job.run.series
    }
    anatomy = _anatomy(job, series)
    tables = [file for table in job.run.confounds.values() for file in (table, sidecar_of(table))]
    inputs = [
        *(job.run.series[file] for file in sidecars),
        *(path for chain in sidecars.values() for path in chain),
        *tables,
        *filter(None, (anatomy.mask, *anatomy.tissue.values()) if anatomy else ()),
    ]
    marks = {path: fingerprint(path) for path in dict.fromkeys(inputs)}
    for fit in fits:
        _check_inputs(job, fit, marks)
    basis = _basis(job, fits) | {path.name: marks[path] for path in marks}
    return ExportPlan(fits, series, sidecars, anatomy, basis)


def seems_current(job: RunExport, earlier: Entries) -> bool:
    """Whether the run's exported files are all there and follow its labels. No image is read."""
    with suppress(LcaError):
        basis = _basis(job, _usable_fits(job))
        is_whole = all((job.target.dest / name).exists() for name in earlier.files)
        return is_whole and not earlier.left_out and basis.items() <= earlier.basis.items()
    return False


def _basis(job: RunExport, fits: Sequence[LabelledFit]) -> dict[str, Any]:
    return {
        METHOD: job.target.method,
        FITS: [fit.record.fit_id for fit in fits],
        "the labels": [[list(fit.noise), list(fit.edited)] for fit in fits],
        "the set of series": sorted(name.name for name in job.run.series),
        "the timing": [[fit.record.repetition_time, fit.record.start_time] for fit in fits],
    }


def reasons_to_write(plan: ExportPlan, earlier: Entries, dest: Path) -> Iterator[str]:
    """Say why the run's files in the export are out of date. Nothing means that they stand."""
    for key in plan.basis | earlier.basis:
        if plan.basis.get(key) != earlier.basis.get(key):
            yield f"{key} changed"
    for name, written in earlier.files.items():
        if fingerprint(dest / name) != written:  # through a link, as `datalad save` leaves one
            state = "not as it was written" if (dest / name).exists() else "missing"
            yield f"{Path(name).name} is {state}"


def _usable_fits(job: RunExport) -> list[LabelledFit]:
    """Those whose last attempt did not fail: reviewed ones first, then those of volumes."""
    results = [path for path in job.results if in_space(entities_of(path), job.space)]
    notes = [read_failure(path) for path in results if path.name.endswith(FAILURE_ENDING)]
    failures = {failure.stem: failure.message for failure in notes if failure}
    records = [path for path in results if path.name.rpartition("_desc-")[0] not in failures]
    if not job.run.series:
        raise InputError("Its series are no longer in the dataset", "Check --bids-dir")
    if not records and failures:
        raise InputError(f"Its last fit failed: {min(failures.values())}", _RUN_AGAIN)
    if not records:
        cause = "It has no fit" + (f" in the space {job.space}" if job.results else "")
        raise InputError(cause, "Fit it with `lca-fmri run`, or do not select it")
    for stem in failures:
        log.warning("%s failed, so the run's other fit denoises its series.", stem)
    fits = [_labelled(path, job.run) for path in records]
    return sorted(
        fits, key=lambda f: (f.record.reviewed_noise is None, format_of(f.series), f.path)
    )


def _labelled(path: Path, run: RunFiles) -> LabelledFit:
    record = read_record(path)
    name = Path(record.origin.files("bold")[0].path).name
    if (series := run.folder / name) not in run.series:
        raise InputError(f"{name}, which was fitted, is no longer in the dataset", _RUN_AGAIN)
    paths, noise, edited = paths_of(path, record), record.noise_components, record.edited_components
    if fingerprint(paths.metrics) != record.files.get(paths.metrics.name):
        from lca_pipeline.pipeline.edits import another_fit, read_review

        review = read_review(paths, record)
        if review.fit_id != record.fit_id:
            raise another_fit(review.fit_id, paths.metrics)
        if review.noise != noise:
            noise, edited = review.noise, tuple(sorted(index + 1 for index in review.edits))
            log.warning(
                "%s has edited labels, which the export uses. `lca-fmri denoise` brings the report "
                "and the rest of OUTPUT_DIR in line with them.",
                paths.metrics.name,
            )
    if paths.melodic.exists():
        from lca_pipeline.derivatives.handover import changed_labels

        if saved := changed_labels(paths.melodic):
            log.warning("%s is not used until `lca-fmri denoise --labels` applies it.", saved)
    return LabelledFit(path, record, series, noise, edited)


def _is_cleanable(series: Path, fits: Sequence[LabelledFit]) -> bool:
    """A phase is no sum of components, and a raw series does not hold still."""
    entities = entities_of(series)
    if any(series in image_files(fit.series) for fit in fits):
        return True
    if entities.get("part", "mag") != "mag":
        log.warning("%s is left out: only a magnitude can be denoised.", series.name)
    elif _is_raw(series) and not _is_raw(fits[0].series):
        log.warning("%s is left out: it is raw, and the fitted series is not.", series.name)
    else:
        return True
    return False


def _is_raw(series: Path) -> bool:
    return not _name(series).entities.keys() & {"desc", "space"}


def _fit_for(series: Path, fits: Sequence[LabelledFit]) -> LabelledFit:
    """Its own fit; or else the first one of its echo; or else the first."""
    echo = entities_of(series).get("echo")
    return min(fits, key=lambda f: (f.series != series, entities_of(f.series).get("echo") != echo))


def _root(job: RunExport, series: Path) -> Path:
    return job.run.series[series].parents[len(series.parts) - 1]


def _name(series: Path) -> BidsName:
    return series_name(series) or BidsName(entities_of(series), "bold", "")


def _sidecars(job: RunExport, series: Path) -> list[Path]:
    """Of the series' own dataset: the raw one's describe slices that no longer exist."""
    place = (files.Listings(), _root(job, series), series.parent)
    inherited = files.sidecars_of(*place, job.run.entities | _name(series).entities)
    own = sidecar_of(job.run.series[series])
    return [path for path in inherited if path != own] + ([own] if os.path.lexists(own) else [])


def _anatomy(job: RunExport, series: Mapping[Path, LabelledFit]) -> Anatomy | None:
    """Prefer a series that has tissue maps, then a fitted one, then the smallest."""
    listings, found = files.Listings(), []
    for name, fit in series.items() if job.run.confounds else ():
        parsed, is_fitted = _name(name), fit.series == name
        is_plain = is_fitted or parsed.entities.get("desc", "preproc") == "preproc"
        if format_of(name).has_background and is_plain:
            mask = files.mask_of(listings, files.BidsFile(job.run.series[name], parsed))
            place = (listings, job.dataset.image_roots, name.parent, parsed.entities)
            if mask or is_fitted:
                found.append(Anatomy(name, mask, files.tissue_of(*place)))

    def preference(anatomy: Anatomy) -> tuple[bool, bool, float]:
        source = job.run.series[anatomy.series]
        size = source.stat().st_size if source.exists() else math.inf
        return not anatomy.tissue, series[anatomy.series].series != anatomy.series, size

    return min(found, key=preference, default=None)


def _check_inputs(job: RunExport, fit: LabelledFit, marks: Mapping[Path, str]) -> None:
    """The time courses would be wrong for any other series. Other changes only date the labels."""
    stored = {Path(file.path).name: file for file in fit.record.origin.inputs}
    for name in image_files(fit.series):
        source = job.run.series.get(name, _root(job, fit.series) / name)
        read_start(source, 64)  # explains a file that is unreadable or was never fetched
        if marks[source] != stored[name.name].fingerprint:
            raise InputError("The series has changed since it was fitted", _RUN_AGAIN, source)
    for file in stored.values():
        with suppress(KeyError, ValueError):
            _, dataset, relative = file.uri.split(":", 2)
            path = job.dataset.roots[dataset] / relative
            is_read = file.role in ("mask", "sidecar", "events", "confounds") and path.exists()
            if is_read and (marks.get(path) or fingerprint(path)) != file.fingerprint:
                log.warning("%s has changed since the run was labelled. %s.", path.name, _RUN_AGAIN)
