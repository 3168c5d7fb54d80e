"""Writes one run's cleaned series, their sidecars and its confounds, one series at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, OutputError
from lca_pipeline.export.confounds.signals import RegionSignals
from lca_pipeline.export.confounds.tables import RunConfounds
from lca_pipeline.export.destination import CLEANED_BY, RESULTS_LINK, write_sidecar
from lca_pipeline.export.inventory import sidecar_of
from lca_pipeline.export.plan import ExportPlan, LabelledFit, RunExport
from lca_pipeline.fmri.denoising.regression import regression
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL, is_noise, noise_summary
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.timing import MAX_TR, MIN_TR
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.pipeline.clean import denoised_series, denoising_warnings
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_json


def write_run(job: RunExport, plan: ExportPlan, threads: int) -> dict[str, str]:
    """Write the run's files, within the caller's transaction.

    Returns the series that were left out, with the causes. A fault in a fitted one is raised.
    """
    writer, left_out = _SeriesWriter(job, plan, threads), {}
    confounds = RunConfounds(job, list(writer.runs.values()))
    source = plan.anatomy.series if plan.anatomy else next(iter(plan.series))
    with start_workers(threads) as workers:
        for name, fit in plan.series.items():
            signals = None
            if plan.anatomy and name == source:
                signals = confounds.collector(plan.anatomy, writer.runs[fit.path], workers)
            try:
                writer.write(name, fit, signals)
            except InputError as error:
                if name == fit.series:
                    raise
                signals, left_out[name.name] = None, f"{error.cause}. {error.remedy}."
            if name == source:  # now, so that its voxels are freed before the next series is read
                confounds.write(signals, source)
    return left_out


class _SeriesWriter:
    def __init__(self, job: RunExport, plan: ExportPlan, threads: int) -> None:
        self.job, self.plan, self.threads = job, plan, threads
        self.runs = {fit.path: _labelled_run(fit) for fit in plan.fits}
        self.costs: dict[Path, float] = {}  # from each fit's own series, which is written first

    def write(self, name: Path, fit: LabelledFit, signals: RegionSignals | None) -> None:
        run, target, sources = self.runs[fit.path], self.job.target, self.job.run.series
        image = open_image(next(sources[file] for file in image_files(name) if file in sources))
        given = {file: _inherited(self.plan.sidecars[file]) for file in image_files(name)}
        timing = replace(run.timing, repetition_time=_repetition_time(run, given[name]))
        volumes, dof = denoised_series(run, image, target.method, self.threads)
        if name == fit.series:
            self.costs[fit.path] = _cost(run, target.method, dof)
            for warning in denoising_warnings(run, image):
                log.warning("%s: %s", run.stem, warning)
        with atomic(target.dest / name) as temporary:
            image.write_series(temporary, signals.watch(volumes) if signals else volumes, timing)
        for file, fields in given.items():
            described = {"SkullStripped": False} | _timed(fields, timing) | self._account(file, fit)
            write_sidecar(target.dest / sidecar_of(file), described)

    def _account(self, file: Path, fit: LabelledFit) -> dict[str, Any]:
        """Who cleaned the series, how, and of which components."""
        run, target = self.runs[fit.path], self.job.target
        record = f"bids:{RESULTS_LINK}:{fit.path.relative_to(target.output_dir).as_posix()}"
        return {
            "Description": METHODS[target.method].description,
            "Sources": [self.job.dataset.uri(self.job.run.series[file]), record],
            "CleanedBy": CLEANED_BY,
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
    stated = None if run.settings.tr else fields.get("RepetitionTime")
    if isinstance(stated, int | float) and MIN_TR <= stated <= MAX_TR:
        return float(stated)
    return run.timing.repetition_time


def _timed(fields: dict[str, Any], timing: Timing) -> dict[str, Any]:
    """Add the timing that the fit found elsewhere, as in the raw dataset or with --tr."""
    if "VolumeTiming" in fields:
        return fields
    start = {"StartTime": timing.start_time} if timing.start_time else {}
    return start | fields | {"RepetitionTime": timing.repetition_time}


def _cost(run: StoredRun, method: str, dof: np.ndarray | None) -> float:
    """The degrees of freedom removed; where they differ between voxels, their mean in the mask."""
    if dof is not None:
        return round(float(dof[run.space.mask].mean(dtype=np.float64)), 2)
    fit = run.decomposition
    return regression(fit.mixing, fit.dropped, is_noise(run.metrics), method).degrees_of_freedom
