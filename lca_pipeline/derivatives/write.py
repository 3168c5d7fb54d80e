"""Writes a run's maps, tables and arrays as BIDS derivatives."""

import platform
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.derivatives.cleaning import model_of
from lca_pipeline.derivatives.clusters import write_clusters
from lca_pipeline.derivatives.measures import write_measures
from lca_pipeline.derivatives.names import component_names, sidecar
from lca_pipeline.derivatives.read import FIT_ARRAYS
from lca_pipeline.derivatives.record import (
    FORMAT_VERSION,
    ModelFile,
    Record,
    write_json,
)
from lca_pipeline.derivatives.review import write_review
from lca_pipeline.derivatives.stored import StoredRun, concerns, removals, summarize
from lca_pipeline.fmri.labels.assign import TEDANA_REASONS, noise_summary
from lca_pipeline.fmri.labels.review import CONFIRMED
from lca_pipeline.fmri.maps.fdr import fdr_maps
from lca_pipeline.fmri.metrics.describe import design_columns, threshold_maps
from lca_pipeline.io.arrays import write_arrays
from lca_pipeline.io.formats import CIFTI, GIFTI
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.surfaces.meshes import store_meshes
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.atomic import atomic

_LIBRARIES = ("numpy", "scipy", "nibabel", "pandas")


def write_fit(run: StoredRun, like: ImageInfo) -> None:
    """The files of `paths.of_fit`. With no component there are no maps."""
    fit, paths = run.decomposition, run.paths
    arrays = {name: getattr(fit, name) for name in FIT_ARRAYS}
    if fit.n_components:
        _write_maps(paths.components, fit.maps, run, like)
        if fit.ica:
            _write_maps(paths.ica_components, fit.ica.maps, run, like, prefix="ica")
            arrays["ica_correlation"] = fit.ica.correlation
    with atomic(paths.mask) as temporary:
        like.write_volume(temporary, run.space.mask, "mask")
    with atomic(paths.mean) as temporary:
        like.write_volume(temporary, run.mean, "mean")
    write_arrays(paths.fit_arrays, arrays)
    write_arrays(
        paths.quality, {"carpet": run.quality.carpet, "covariance": run.quality.covariance}
    )


def write_thresholded(run: StoredRun, like: ImageInfo) -> None:
    """The files of `paths.of_thresholds`."""
    if run.decomposition.n_components:
        maps = threshold_maps(run.decomposition.maps, run.settings.threshold)
        _write_maps(run.paths.thresholded, maps, run, like)
        del maps
        _write_maps(run.paths.fdr, fdr_maps(run.decomposition.maps, run.settings.fdr), run, like)
        write_clusters(run)


def write_tables(run: StoredRun) -> None:
    """Time courses, task regressors and metrics, and the sidecars."""
    fit, paths, design = run.decomposition, run.paths, run.design
    if fit.n_components:
        write_tsv(paths.mixing, component_names(fit.n_components), fit.mixing.T)
    if design.names:
        write_tsv(paths.design, design_columns(design), [*design.regressors.T, design.all_events])
    # The table is compared with these two, so after a kill it must not be newer than they are.
    write_review(paths, run.review)
    write_measures(run)
    names = list(run.metrics.columns)
    write_tsv(paths.metrics, names, [run.metrics[name].to_numpy() for name in names])
    write_json(sidecar(paths.metrics), {n: {"Description": run.descriptions[n]} for n in names})
    store_meshes(paths.meshes, run.space)
    if adaptive := run.quality.optional_arrays:
        write_arrays(paths.adaptive, adaptive)
    extra = {paths.sample: run.sample, paths.parcels: run.parcels, paths.task_maps: run.task_maps}
    for path, arrays in extra.items():
        if arrays:
            write_arrays(path, vars(arrays))
    if paths.format.has_background:
        write_json(sidecar(paths.mask), _mask_sidecar(run))


def _mask_sidecar(run: StoredRun) -> dict[str, object]:
    sources = [file.uri for file in run.origin.files("mask") + run.origin.files("bold")]
    return {
        "Type": "Brain",
        "Description": "The voxels used in the fit.",
        "Sources": sources,
        "SpatialReference": run.origin.files("bold")[0].uri,
        **({"Resolution": "That of the input series."} if "res" in run.origin.entities else {}),
    }


def _write_maps(
    path: Path, maps: NDArray[np.float32], run: StoredRun, like: ImageInfo, prefix: str = "lca"
) -> None:
    names = [name.replace("lca", prefix) for name in component_names(len(maps))]
    with atomic(path) as temporary:
        like.write_maps(temporary, maps, run.space, names)


def library_versions() -> dict[str, str]:
    versions = {"lca-fmri": __version__, "python": platform.python_version()}
    return versions | {name: import_module(name).__version__ for name in _LIBRARIES}


def build_record(run: StoredRun, files: dict[str, str]) -> Record:
    """Nothing in it depends on the time or on the number of threads."""
    fit, used = run.decomposition, run.classifier
    by_tedana = run.metrics["reason"].isin(TEDANA_REASONS.values())
    is_adaptive = METHODS[run.settings.method].shrinks
    return Record(
        format_version=FORMAT_VERSION,
        method=run.method,
        fit_id=run.fit_id,
        number_of_components=fit.n_components,
        converged=bool(fit.converged),
        repetition_time=run.timing.repetition_time,
        start_time=run.timing.start_time,
        number_of_volumes=run.timing.n_volumes,
        dropped_volumes=fit.dropped,
        number_of_voxels=run.space.size,
        rank=fit.rank,
        cifti=run.paths.format == CIFTI,
        gifti=run.paths.format == GIFTI,
        sources=tuple(file.uri for file in run.origin.inputs),
        warnings=run.warnings,
        warning_kinds=run.warning_kinds,
        confirmed_components=tuple(index + 1 for index in run.review.of_kind(CONFIRMED)),
        tedana_components=tuple(np.flatnonzero(by_tedana) + 1),
        reviewed_noise_components=run.review.noise,
        classifier=ModelFile(name=used.name, fingerprint=used.fingerprint) if used else None,
        summary=summarize(run),
        benefit=run.benefit,
        task_used_in_denoising=is_adaptive and model_of(run).design.size > 0,
        settings=run.settings.stored(),
        versions=run.versions,
        origin=run.origin,
        flagged_volumes=run.flagged,
        fit_warnings=fit.warnings,
        input_warnings=run.input_warnings,
        dimension=fit.dimension,
        ica_converged=bool(fit.ica.converged) if fit.ica else None,
        files=dict(sorted(files.items())),
        search=fit.search,
        degrees_of_freedom_removed={
            method: model.degrees_of_freedom for method, model in removals(run).items()
        },
        variance_components=tuple(index + 1 for index in fit.by_variance),
        concerns=dict(concerns(run)),
        **noise_summary(run.metrics, run.settings.labels),
    )
