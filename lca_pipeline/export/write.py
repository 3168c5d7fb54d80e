"""Writes one run's cleaned series, their sidecars and its confounds, one series at a time."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lca_pipeline import __version__
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, OutputError
from lca_pipeline.export.confounds import (
    USUAL_OUTLIER_LIMITS,
    ConfoundsTable,
    NoiseModel,
    read_confounds_table,
    update_confounds,
)
from lca_pipeline.export.destination import RESULTS_LINK
from lca_pipeline.export.inventory import sidecar_of
from lca_pipeline.export.plan import ExportPlan, LabelledFit, RunExport
from lca_pipeline.export.regions import confound_regions
from lca_pipeline.export.signals import RegionSignals
from lca_pipeline.fmri.denoising.regression import regression
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL, is_noise, noise_summary
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.header import read_volume_header
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.masks import read_mask
from lca_pipeline.io.images.timing import MAX_TR, MIN_TR
from lca_pipeline.pipeline.clean import denoised_volumes, denoising_warnings
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.atomic import atomic, write_text
from lca_pipeline.system.console import log
from lca_pipeline.system.text import listed, read_json, read_text

_CLEANED_BY = f"lca-fmri {__version__}"
_STATED_LIMITS = re.compile(r"threshold\s+of\s+(\d*\.?\d+)\s+mm\s+FD\s+or\s+(\d*\.?\d+)\s")


def write_run(job: RunExport, plan: ExportPlan, threads: int) -> dict[str, str]:
    """Write the run's files, within the caller's transaction.

    Returns the series that were left out, with the causes. A fault in a fitted one is raised.
    """
    writer, left_out = _Writer(job, plan, threads), {}
    for name, fit in plan.series.items():
        try:
            writer.write_series(name, fit)
        except InputError as error:
            if name == fit.series:
                raise
            left_out[name.name] = f"{error.cause}. {error.remedy}."
    writer.write_confounds()
    return left_out


@dataclass
class _Writer:
    job: RunExport
    plan: ExportPlan
    threads: int
    costs: dict[Path, float] = field(default_factory=dict)  # each fit's degrees of freedom
    confounds_source: Path | None = None

    def __post_init__(self) -> None:
        self.runs = {fit.path: _labelled_run(fit) for fit in self.plan.fits}
        main = self.runs[self.plan.fits[0].path]
        dropped = {volume for fit in self.plan.fits for volume in fit.record.dropped_volumes}
        method = "nonaggr" if METHODS[self.job.target.method].shrinks else self.job.target.method
        self.model = NoiseModel(
            main.decomposition.mixing,
            is_noise(main.metrics),
            tuple(sorted(dropped)),
            method,
            main.timing.repetition_time,
        )
        self.tables = self._read_tables(main.timing.n_volumes)

    def write_series(self, name: Path, fit: LabelledFit) -> None:
        run, target = self.runs[fit.path], self.job.target
        source = self.job.run.series.get(name) or self.job.run.series[image_files(name)[-1]]
        image = open_image(source)
        given = {file: _inherited(self.plan.sidecars[file]) for file in image_files(name)}
        timing = replace(run.timing, repetition_time=_repetition_time(run, given[name]))
        volumes, dof = denoised_volumes(run, image, target.method, self.threads)
        if name == fit.series:
            self.costs[fit.path] = _cost(run, target.method, dof)
            for warning in denoising_warnings(run, image):
                log.warning("%s: %s", run.stem, warning)
        signals = self._signals(name, run)
        with atomic(target.dest / name) as temporary:
            image.write_series(temporary, signals.watch(volumes) if signals else volumes, timing)
        for file, fields in given.items():
            if "VolumeTiming" not in fields:
                start = {"StartTime": timing.start_time} if timing.start_time else {}
                fields = start | fields | {"RepetitionTime": timing.repetition_time}
            _write_json(target.dest / sidecar_of(file), self._sidecar(file, fit, fields))
        if signals:  # now, so that the series is out of memory before the next one is read
            self.confounds_source = name
            self._update_tables(signals)

    def write_confounds(self) -> None:
        if not self.confounds_source:
            self._update_tables(None)
        for name, table in self.tables.items():
            source = self.confounds_source and self.confounds_source.as_posix()
            changed = {*table.recomputed, *table.not_recomputed}
            account = {
                "CleanedBy": _CLEANED_BY,
                "DenoisingMethod": self.job.target.method,
                "ComputedFrom": source and f"bids::{source}",
                "Recomputed": table.recomputed,
                "NotRecomputed": table.not_recomputed,
                "Unchanged": [each for each in table.given_columns if each not in changed],
            }
            table.write(self.job.target.dest / name)
            _write_json(
                self.job.target.dest / sidecar_of(name), table.metadata | {"Export": account}
            )
            if table.not_recomputed:
                kinds = (
                    re.sub(r"_?(\d+$|derivative1|power2)", "", n) for n in table.not_recomputed
                )
                text = "%s: not computed again, as its sidecar explains: %s."
                log.warning(text, name.name, listed(dict.fromkeys(kinds)))

    def _read_tables(self, n_volumes: int) -> dict[Path, ConfoundsTable]:
        run, tables = self.job.run, {}
        for name, source in run.confounds.items():
            described = sidecar_of(source)
            metadata = read_json(described) if os.path.lexists(described) else {}
            tables[name] = read_confounds_table(source, metadata, n_volumes)
        if not tables and self.model.dropped:  # to hold their flags
            tables[run.default_confounds] = read_confounds_table(None, {}, n_volumes)
        return tables

    def _update_tables(self, signals: RegionSignals | None) -> None:
        limits = [*_stated_limits(self.job.dataset.image_roots[0]), USUAL_OUTLIER_LIMITS]
        for table in self.tables.values():
            update_confounds(table, signals, self.model, limits)

    def _signals(self, name: Path, run: StoredRun) -> RegionSignals | None:
        """What collects the confounds, if this is the series to give them and any is wanted."""
        anatomy = self.plan.anatomy
        wanted = {region for table in self.tables.values() for region in table.regions}
        if not (anatomy and anatomy.series == name and wanted):
            return None
        image = read_volume_header(self.job.run.series[name])
        try:
            mask = read_mask(anatomy.mask, image)[0] if anatomy.mask else run.space.mask
        except InputError as error:
            log.warning("The confounds do without %s", error)
            return None
        regions = confound_regions(Grid(mask, image.affine_mm), anatomy.tissue, wanted)
        kept = np.all([table.kept for table in self.tables.values()], axis=0)
        kept[list(self.model.dropped)] = False
        return RegionSignals(regions, kept)

    def _sidecar(self, file: Path, fit: LabelledFit, given: Mapping[str, Any]) -> dict[str, Any]:
        run, target = self.runs[fit.path], self.job.target
        record = fit.path.relative_to(target.output_dir).as_posix()
        return {
            "SkullStripped": False,
            **given,
            "Description": METHODS[target.method].description,
            "Sources": [
                self.job.dataset.uri(self.job.run.series[file]),
                f"bids:{RESULTS_LINK}:{record}",
            ],
            "CleanedBy": _CLEANED_BY,
            "DenoisingMethod": target.method,
            "FitId": run.fit_id,
            "NumberOfComponents": run.decomposition.n_components,
            "DroppedVolumes": list(run.decomposition.dropped),
            **noise_summary(run.metrics, run.settings.labels),
            "EditedComponents": list(fit.edited),
            "DegreesOfFreedomRemoved": self.costs[fit.path],
        }


def _labelled_run(fit: LabelledFit) -> StoredRun:
    run = read_run(fit.path)
    if run.fit_id != fit.record.fit_id:
        raise OutputError("was fitted again during the export", "Repeat the export", fit.path)
    numbers = range(1, run.decomposition.n_components + 1)
    labels = [NOISE if number in fit.noise else SIGNAL for number in numbers]
    return replace(run, metrics=run.metrics.assign(label=labels))


def _inherited(sidecars: Sequence[Path]) -> dict[str, Any]:
    return {key: value for path in sidecars for key, value in read_json(path).items()}


def _repetition_time(run: StoredRun, fields: Mapping[str, Any]) -> float:
    """That of --tr; or else the sidecar's, which may have been corrected since the fit."""
    stated = fields.get("RepetitionTime")
    is_valid = isinstance(stated, int | float) and MIN_TR <= stated <= MAX_TR
    return (
        float(stated) if stated and is_valid and not run.settings.tr else run.timing.repetition_time
    )


def _cost(run: StoredRun, method: str, dof: np.ndarray | None) -> float:
    """The degrees of freedom removed; where they differ between voxels, their mean in the mask."""
    if dof is not None:
        return round(float(dof[run.space.mask].mean(dtype=np.float64)), 2)
    fit = run.decomposition
    return regression(fit.mixing, fit.dropped, is_noise(run.metrics), method).degrees_of_freedom


def _stated_limits(root: Path) -> list[tuple[float, float]]:
    """The limits of motion outliers, from the methods text that fMRIPrep writes."""
    with suppress(InputError):
        found = _STATED_LIMITS.findall(read_text(root / "logs" / "CITATION.md"))
        return [(float(displacement), float(dvars)) for displacement, dvars in found]
    return []


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    """NaN is allowed, as fMRIPrep writes it for a CompCor that failed."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
