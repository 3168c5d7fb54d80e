"""What `ImageLCA` does with a run, in a scratch folder: fit or read it, denoise it, and show it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from nilearn.surface import SurfaceImage
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lca_pipeline.derivatives.names import RECORD_ENDING, RunPaths
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, Notice, UsageError
from lca_pipeline.fmri.denoising.quality import measure_quality
from lca_pipeline.io.bids.layout import Dataset, single_run
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.objects import image_file, mesh_files, read_image, table_file
from lca_pipeline.notebook.messages import reword
from lca_pipeline.pipeline.batch import share_resources
from lca_pipeline.pipeline.clean import denoised_series, denoising_warnings
from lca_pipeline.pipeline.plan import plan_run
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold
from lca_pipeline.pipeline.request import MovedInputs, request_for
from lca_pipeline.pipeline.run import process
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.page import render
from lca_pipeline.report.participant.maps import opening
from lca_pipeline.report.participant.page import write_report
from lca_pipeline.settings import Settings
from lca_pipeline.settings.files import load_settings
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import Lines, log

Result = tuple[StoredRun, ImageInfo]  # with the header that its images are made like

_SAME_RUN = 0.15  # of `_time_correlation`: another run gives about 0, and another space near 1


def settings_from(config: Any, given: Mapping[str, Any]) -> Settings:
    """Build the settings. Here None turns a setting off, where for a flag it means not given."""
    flags = {name: v.item() if isinstance(v, np.generic) else v for name, v in given.items()}
    cleared = {name: None for name in flags if flags[name] is None}
    return Settings.model_validate(dict(load_settings(config, flags)) | cleared)


def fit(
    img: Any, mask: Any, events: Any, confounds: Any, settings: Settings, folder: Path
) -> Result:
    tables = events if isinstance(events, list | tuple) else [] if events is None else [events]
    inputs = single_run(
        image_file(img, folder, "img"),
        None if mask is None else image_file(mask, folder, "mask"),
        [table_file(table, folder, "events") for table in tables],
        None if confounds is None else table_file(confounds, folder, "confounds"),
    )
    inputs = replace(inputs, meshes=inputs.meshes or mesh_files(img, folder))
    settings = settings.model_copy(update={"denoising_method": (), "melodic": False})
    request = request_for(inputs, folder / "out", settings, Dataset({}))
    threads = share_resources([request], settings)[1]
    with threadpool_limits(1), Lines(1) as lines:  # as in the command's workers
        process(request, plan_run(request), threads, partial(lines.update, inputs.stem))
    return read(request.paths.record)


def read(path: Path) -> Result:
    """Read a stored run, and apply the edits in its metrics table."""
    run = read_run(_record_in(path))
    return run, read_header(run.paths.mask)


def _record_in(path: Path) -> Path:
    remedy = f"Give a run's *{RECORD_ENDING}"
    if not path.exists():
        raise InputError("There is no such file", remedy, path)
    if not path.is_dir():
        if not path.name.endswith(RECORD_ENDING):
            raise InputError("This is not the record of a run", remedy, path)
        return path.absolute()
    records = find_stored(path)
    if len(records) != 1:
        remedy += f", such as {records[0]}" if records else ""
        raise InputError(f"The folder holds {len(records)} finished runs", remedy, path)
    return records[0].absolute()


def image(
    run: StoredRun, like: ImageInfo, kind: Literal["components", "mask"], mesh: Any, folder: Path
) -> Any:
    path = folder / getattr(run.paths, kind).name.removesuffix(".gz")
    if kind == "mask":
        like.write_volume(path, run.space.mask, "mask")
    elif run.decomposition.n_components:
        like.write_maps(path, run.decomposition.maps, run.space, list(run.metrics["component"]))
    else:
        return None
    return read_image(path, run.space, mesh)


def report(run: StoredRun, path: Path) -> None:
    text = "Made in Python: to apply labels, give their downloaded file to the model's relabel()."
    warnings = (*run.label_warnings, Notice("from_python", text))
    write_report(path, [replace(run, label_warnings=warnings)])


def denoise(run: StoredRun, img: Any, method: str, threads: int, folder: Path) -> Any:
    if method not in METHODS:
        raise UsageError(f"There is no method {method!r}", f"Choose from {', '.join(METHODS)}")
    bold = _fitted_file(run) if img is None else single_run(image_file(img, folder, "img")).bold
    series = open_image(bold)
    if series.n_volumes != run.timing.n_volumes:
        cause = f"It has {series.n_volumes} volumes, but the fitted run has {run.timing.n_volumes}"
        raise InputError(cause, "Give the run that was fitted, with all its volumes", bold)
    is_fitted = fingerprint(bold) == run.origin.files("bold")[0].fingerprint
    if not is_fitted and not _time_correlation(run, series) > _SAME_RUN:
        text = (
            "The image does not look like the run that was fitted, and the components' time "
            "courses are right only for that run."
        )
        log.warning(Notice("another_run", text))
    for warning in denoising_warnings(run, series):
        log.warning(warning)
    path = RunPaths.of_series(folder, "img", bold).denoised(method)
    path = path.with_name(path.name.removesuffix(".gz"))
    with threadpool_limits(1):
        series.write_series(path, denoised_series(run, series, method, threads)[0], run.timing)
    return read_image(path, run.space, img.mesh if isinstance(img, SurfaceImage) else None)


def _fitted_file(run: StoredRun) -> Path:
    path = Path(run.origin.files("bold")[0].path)
    if not path.exists():
        cause = "The run was fitted from memory, or its file has moved"
        raise InputError(cause, "Give the image to denoise")
    return locate_bold(run.origin, MovedInputs())


def _time_correlation(run: StoredRun, series: ImageInfo) -> float:
    """Correlate the volume x volume covariances of two series' changes, away from the diagonal."""
    step = -(-math.prod(series.shape) // 20_000) | 1
    sample = np.stack([volume.ravel("F")[::step].copy() for volume in series.volumes()])
    fitted, patterns = run.decomposition.fitted, []
    for quality in (run.quality, measure_quality(sample, run.decomposition.dropped)):
        changes = np.diff(np.diff(quality.covariance[np.ix_(fitted, fitted)], axis=0), axis=1)
        patterns.append(changes[np.triu_indices(len(changes), 4)])
    with np.errstate(all="ignore"):
        return float(np.corrcoef(patterns).flat[1])


def result_html(run: StoredRun) -> str:
    """Render the table of components, with no script or style sheet, which notebooks strip."""
    thumbnails = Thumbnails(run.space, run.mean)
    display = thumbnails.display

    def picture(values: NDArray) -> bytes:
        if not (display.slices or display.surfaces):
            return b""
        return thumbnails.png(values, opening(values, thumbnails, run.settings.fdr).bounds)

    rows = [
        row | {"picture": picture(values)}
        for row, values in zip(run.metrics.to_dict("records"), run.decomposition.maps, strict=True)
    ]
    return render(
        "notebook/table.html",
        run=run,
        rows=rows,
        has_task=bool(run.design.names),
        warnings=map(reword, run.warnings),
    )
