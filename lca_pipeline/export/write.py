"""Writes one run's denoised series, their sidecars and its confounds, one series at a time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, OutputError
from lca_pipeline.export.confounds.signals import RegionSignals
from lca_pipeline.export.confounds.tables import RunConfounds
from lca_pipeline.export.destination import CLEANED_BY, RESULTS_LINK, write_sidecar
from lca_pipeline.export.inventory import sidecar_of
from lca_pipeline.export.plan import ExportPlan, RunExport, concerns_of
from lca_pipeline.fmri.labels.assign import noise_summary
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.timing import MAX_TR, MIN_TR
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.pipeline.clean import (
    denoised_series,
    denoising_fields,
    denoising_warnings,
    with_adaptive_quality,
)
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_json


def write_run(job: RunExport, plan: ExportPlan, threads: int) -> dict[str, str]:
    """Write the run's files, within the caller's transaction.

    Return the series that were left out, with the causes. A fault in a fitted one is raised.
    """
    writer, left_out = _SeriesWriter(job, plan, threads), {}
    source = plan.anatomy.series if plan.anatomy else next(iter(plan.series))
    with start_workers(threads) as workers:
        confounds = RunConfounds(job, list(writer.runs.values()))
        for name, fit in plan.series.items():
            signals = None
            if plan.anatomy and name == source:
                signals = confounds.collector(plan.anatomy, writer.runs[fit.path], workers)
            try:
                writer.write(name, signals)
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
        records = {fit.path: fit.record for fit in plan.series.values()}
        self.runs = {path: read_run(path) for path in records}
        for path, run in self.runs.items():
            noise = tuple(noise_summary(run.metrics, run.settings.labels)["NoiseComponents"])
            if (run.fit_id, noise) != (records[path].fit_id, records[path].noise_components):
                raise OutputError("has changed during the export", "Repeat the export", path)
        for name, fit in plan.series.items():
            run = self.runs[fit.path]
            if name == fit.series and run.quality.veins is None:  # as in an earlier release's
                self.runs[fit.path] = with_adaptive_quality(run, self._source(name), threads)[0]
        self.fields: dict[Path, dict[str, Any]] = {}  # from each fit's own series, which is first

    def _source(self, name: Path) -> Path:
        sources = self.job.run.series
        return next(sources[file] for file in image_files(name) if file in sources)

    def write(self, name: Path, signals: RegionSignals | None) -> None:
        """Write one series and its sidecars. `signals` sees each volume on its way."""
        fit, target, sources = self.plan.series[name], self.job.target, self.job.run.series
        run, files = self.runs[fit.path], image_files(name)
        image = open_image(self._source(name))
        given = {file: _merged(*self.plan.sidecars[file]) for file in files}
        timing = _timing(run, given[name])
        volumes, dof = denoised_series(run, image, target.method, self.threads)
        if name == fit.series:
            self.fields[fit.path] = denoising_fields(run, target.method, dof)
            for warning in denoising_warnings(run, image):
                log.warning("%s: %s", run.stem, warning)
        with atomic(target.dest / name) as temporary:
            image.write_series(temporary, signals.watch(volumes) if signals else volumes, timing)
        record = f"bids:{RESULTS_LINK}:{fit.path.relative_to(target.output_dir).as_posix()}"
        for file, fields in given.items():
            ours = {
                "Sources": [self.job.dataset.uri(sources[file]), record],
                "CleanedBy": CLEANED_BY,
                "Concerns": concerns_of(fit.record),
            }
            described = {"SkullStripped": False} | _with_timing(fields, timing)
            write_sidecar(target.dest / sidecar_of(file), described | ours | self.fields[fit.path])


def _merged(*sidecars: Path) -> dict[str, Any]:
    return {key: value for path in sidecars for key, value in read_json(path).items()}


def _timing(run: StoredRun, fields: dict[str, Any]) -> Timing:
    """Take the repetition time of --tr, or else the sidecar's, which may have been corrected."""
    stated = None if run.settings.tr else fields.get("RepetitionTime")
    if isinstance(stated, int | float) and MIN_TR <= stated <= MAX_TR:
        return replace(run.timing, repetition_time=float(stated))
    return run.timing


def _with_timing(fields: dict[str, Any], timing: Timing) -> dict[str, Any]:
    """Add the timing that the fit found elsewhere, as in the raw dataset or with --tr."""
    if "VolumeTiming" in fields:
        return fields
    start = {"StartTime": timing.start_time} if timing.start_time else {}
    return start | fields | {"RepetitionTime": timing.repetition_time}
