"""Matches a run's series with its fits, and lists the inputs that its export is made from."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lca_pipeline.derivatives.freshness import cleaning_of
from lca_pipeline.derivatives.names import FAILURE_ENDING
from lca_pipeline.derivatives.record import Record, paths_of, read_failure
from lca_pipeline.errors import InputError, LcaError
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import RunFiles, sidecar_of
from lca_pipeline.export.ledger import METHOD, Entries
from lca_pipeline.io.bids import files
from lca_pipeline.io.bids.contents import entities_of, series_name
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.names import BidsName
from lca_pipeline.io.bids.selection import in_space
from lca_pipeline.io.formats import format_of, image_files
from lca_pipeline.pipeline.current import current_record
from lca_pipeline.system.checksums import UNREADABLE, fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_start

_RUN_AGAIN = "Repeat `lca-fmri run` for it, and then the export"

NOT_REALIGNED = "not_realigned"
_FORMAT = {"the export's format": 2}  # raise it when the same fit and labels give other files


class MissingSeriesError(InputError):
    """A fitted series was deleted or dropped, which leaves its export as right as it was."""


@dataclass(frozen=True)
class RunExport:
    """One run to export. `results` are its records, and None for a damaged one or a failure."""

    run: RunFiles
    results: Mapping[Path, Record | None]
    dataset: Dataset
    target: Target

    @property
    def is_gone(self) -> bool:
        """Whether the participant's folder has left the input."""
        return not any(
            (root / self.run.folder.parts[0]).is_dir() for root in self.dataset.image_roots
        )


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
    results = _in_space(job)
    notes = [read_failure(path) for path in results if path.name.endswith(FAILURE_ENDING)]
    failures = {failure.stem: failure.message for failure in notes if failure}
    paths = [path for path in results if path.name.rpartition("_desc-")[0] not in failures]
    if not paths and failures:
        raise InputError(f"Its last fit failed: {min(failures.values())}", _RUN_AGAIN)
    if not paths:
        cause = "It has no fit" + (f" in the space {job.target.space}" if job.results else "")
        raise InputError(cause, "Fit it with `lca-fmri run`, or do not select it")
    for stem in failures:
        log.warning("%s failed, so the run's other fit denoises its series.", stem)
    return _read_fits(job, paths)


def _in_space(job: RunExport) -> list[Path]:
    return [path for path in job.results if in_space(entities_of(path), job.target.space)]


def _read_fits(job: RunExport, paths: Sequence[Path]) -> list[Fit]:
    fits = []
    for path in paths:
        record = job.results[path] or current_record(path)  # which says what is wrong with it
        fits.append(
            Fit(path, record, job.run.folder / Path(record.origin.files("bold")[0].path).name)
        )
    return sorted(fits, key=lambda fit: (not fit.record.reviewed, format_of(fit.series), fit.path))


def cleaning_by(fits: Sequence[Fit], method: str) -> dict[str, Any]:
    """Return what the denoising depends on. Each key completes "because ... changed"."""
    each = [cleaning_of(fit.record) for fit in fits]
    return _FORMAT | {METHOD: method} | {key: [own[key] for own in each] for key in each[0]}


def known_sources(job: RunExport) -> Entries:
    """Return what can still be read of the fits and inputs of a run that cannot be exported."""
    inputs = [*job.run.series.values(), *job.run.confounds.values()]
    known = Entries(cleaning={METHOD: job.target.method}, inputs=_marks(inputs))
    with suppress(LcaError):
        if records := [path for path in _in_space(job) if not path.name.endswith(FAILURE_ENDING)]:
            known.cleaning = cleaning_by(_read_fits(job, records), job.target.method)
    return known


def concerns_of(record: Record) -> dict[str, str]:
    """Return the warnings that put a run's denoised series in doubt, by their kind."""
    doubts = {w.code: str(w) for w in record.warnings if w.code == NOT_REALIGNED}
    if not record.noise_components:
        doubts["no_noise"] = "No component is labelled noise, so nothing was removed."
    return (record.concerns or {}) | doubts


def _marks(paths: Iterable[Path]) -> dict[str, str]:
    return {path.name: mark for path in paths if (mark := fingerprint(path)) != UNREADABLE}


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
    return ExportPlan(series, sidecars, anatomy, _marks(inputs))


def _check_fit(job: RunExport, fit: Fit) -> None:
    """Refuse a series or events that changed since the fit, and warn of other changed files."""
    stored = {Path(file.path).name: file for file in fit.record.origin.inputs}
    for name in image_files(fit.series):
        if not (source := job.run.series.get(name)) or not source.exists():
            remedy = "Restore it, as with `datalad get`, before you change its labels"
            raise MissingSeriesError(f"{name.name} is no longer in the dataset", remedy)
        read_start(source, 64)  # explains a file that cannot be read
        if fingerprint(source) != stored[name.name].fingerprint:
            raise InputError("The series has changed since it was fitted", _RUN_AGAIN, source)
    for file in stored.values():
        dataset, _, relative = file.uri.removeprefix("bids:").partition(":")
        if dataset in job.dataset.roots and file.role in ("mask", "sidecar", "events", "confounds"):
            path = job.dataset.roots[dataset] / relative
            if path.exists() and fingerprint(path) != file.fingerprint:
                if file.role == "events":  # they guard the task's effect in the denoising
                    raise InputError("The events changed after the labels", _RUN_AGAIN, path)
                log.warning("%s has changed since the run was labelled. %s.", path.name, _RUN_AGAIN)
    if (melodic := paths_of(fit.path, fit.record).melodic).exists():
        from lca_pipeline.derivatives.handover import changed_labels

        if saved := changed_labels(melodic):
            remedy = "Apply them with `lca-fmri denoise --labels`, and repeat the export"
            raise InputError("These labels were saved in FSLeyes, but not applied", remedy, saved)


def _is_cleanable(series: Path, fits: Sequence[Fit]) -> bool:
    """Leave out phase images and series that were not realigned, unless they were fitted."""
    if any(series in image_files(fit.series) for fit in fits):
        return True
    if entities_of(series).get("part", "mag") != "mag":
        log.warning("%s is left out: only a magnitude can be denoised.", series.name)
    elif is_raw(series) and not is_raw(fits[0].series):
        log.warning("%s is left out: it is raw, and the fitted series is not.", series.name)
    else:
        return True
    return False


def is_raw(series: Path) -> bool:
    """Whether a series is named as in a raw dataset."""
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
