"""The stage that needs the series: load, screen, standardize and decompose it."""

from dataclasses import replace

import numpy as np

from lca_pipeline import __version__
from lca_pipeline.derivatives.read import read_fit
from lca_pipeline.derivatives.record import Record
from lca_pipeline.derivatives.stored import StoredFit, identify
from lca_pipeline.derivatives.write import library_versions
from lca_pipeline.errors import InputError, Notice, OutputError
from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising.quality import measure_quality
from lca_pipeline.fmri.fitting.decompose import decompose
from lca_pipeline.fmri.fitting.given import decompose_with
from lca_pipeline.fmri.fitting.prepare import Prepared, drift_basis, prepare
from lca_pipeline.fmri.fitting.scaling import SCALINGS
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.fmri.screening.movement import movement_warnings
from lca_pipeline.fmri.screening.volumes import Dropped, length_warnings, screen
from lca_pipeline.fmri.series import Series
from lca_pipeline.io.images.loading import load_series
from lca_pipeline.io.surfaces.meshes import with_meshes
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.lca.components import named_density
from lca_pipeline.lca.options import Progress, SearchOptions
from lca_pipeline.pipeline.describe import atlas_for
from lca_pipeline.pipeline.guards import refuse_to_lose
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.pipeline.request import Request
from lca_pipeline.pipeline.side_files import Context
from lca_pipeline.settings import Settings
from lca_pipeline.system.text import listed

_STANDS = "fit_stands"


def current_fit(
    request: Request, context: Context, plan: Plan, review: Review, threads: int, progress: Progress
) -> tuple[StoredFit, Plan]:
    """Return the stored fit if it still holds, or else a new one, with the plan that led to it."""
    earlier = plan.earlier
    if plan.action is Action.UPDATE and earlier:
        fit = read_fit(request.paths, earlier)
        fit = replace(fit, space=with_meshes(fit.space, context.meshes))
        if not plan.has_changed("confounds", "motion_format"):
            return fit, plan
        dropped = _screened(request, context, plan.settings, threads)[1]
        if _screens_alike(earlier, context, dropped) or review.decisions or _is_older(earlier):
            return _standing(fit, dropped), plan
        plan = plan.refitting("the confounds change which volumes are left out")
        plan.announce()
    if earlier and _is_older(earlier) and plan.only_adds_comparison:
        stored = read_fit(request.paths, earlier)
        return _with_comparison(stored, request, context, plan.settings, threads, progress), plan
    fit = _new_fit(request, context, plan.settings, threads, progress)
    if fit.fit_id != review.fit_id and not request.overwrite:
        refuse_to_lose(review, request.paths, plan.reason or "its record is lost")
    return fit, plan


def _is_older(record: Record) -> bool:
    """Tell whether another release made the fit, so that fitting again would not repeat it."""
    return record.versions.get("lca-fmri") != __version__


def _screens_alike(record: Record, context: Context, dropped: Dropped) -> bool:
    volumes = (record.dropped_volumes, record.flagged_volumes)
    is_same = volumes == (dropped.volumes, context.confounds.non_steady)
    return is_same and set(dropped.warnings) <= set(record.fit_warnings)


def _standing(fit: StoredFit, dropped: Dropped) -> StoredFit:
    """Return the fit, with a warning if a new one would leave out other volumes."""
    found = fit.decomposition
    warnings = [warning for warning in found.warnings if warning.code != _STANDS]
    if differing := sorted(set(found.dropped) ^ set(dropped.volumes)):
        text = (
            "With these confounds a new fit would differ in whether it leaves out volume "
            f"{listed(map(str, differing))} (from 0). The stored fit stands, as it was reviewed or "
            "made by another release. --overwrite fits the run again."
        )
        warnings.append(Notice(_STANDS, text))
    return replace(fit, decomposition=replace(found, warnings=tuple(warnings)))


def _with_comparison(
    stored: StoredFit,
    request: Request,
    context: Context,
    settings: Settings,
    threads: int,
    progress: Progress,
) -> StoredFit:
    """Add the maps of PCA+ICA to a fit that this release would not repeat."""
    found = stored.decomposition
    if not found.n_components:
        return stored
    as_many = settings.model_copy(update={"n_components": found.n_components})
    fresh = _new_fit(request, context, as_many, threads, progress)
    ica = fresh.decomposition.ica
    if not ica or not np.array_equal(fresh.space.mask, stored.space.mask):
        cause = "is of a fit on other voxels than this release takes, so ICA cannot be compared"
        raise OutputError(cause, "Give --overwrite, or drop --compare-ica", request.paths.record)
    correlation = (found.maps @ ica.maps.T).astype(np.float64) / stored.space.size
    return replace(stored, decomposition=replace(found, ica=replace(ica, correlation=correlation)))


def _screened(
    request: Request, context: Context, settings: Settings, threads: int
) -> tuple[Series, Dropped]:
    """Load the series, and choose the volumes to leave out."""
    leading = 0 if settings.dummy_scans == "auto" else settings.dummy_scans
    series = load_series(context.image, request.inputs.mask, context.timing, leading, threads)
    series = replace(series, space=with_meshes(series.space, context.meshes))
    keep_mild = SCALINGS[settings.standardize].keeps_mild_start
    responses = context.design.regressors
    dropped = screen(series, settings.dummy_scans, context.confounds, keep_mild, responses)
    deleted = range(context.mixing.n_deleted if context.mixing else 0)
    return series, replace(dropped, volumes=tuple(sorted({*dropped.volumes, *deleted})))


def _new_fit(
    request: Request, context: Context, settings: Settings, threads: int, progress: Progress
) -> StoredFit:
    """Decompose the series, which lives only here and in one copy."""
    progress("Loading", 0)
    series, dropped = _screened(request, context, settings, threads)
    atlas_for(settings, series.space, context.origin, context.image)  # refuses it before the fit
    moving = movement_warnings(series, dropped.volumes) if request.inputs.preprocessed else ()

    progress("Standardizing", 0)
    scaling = SCALINGS[settings.standardize]
    with start_workers(threads) as workers:
        quality = measure_quality(series.data, dropped.volumes, workers)
        prepared = prepare(
            series, dropped.volumes, settings.smoothing_fwhm, settings.high_pass, scaling, workers
        )

    found = _decomposed(prepared, dropped.volumes, context, settings, threads, progress)
    warnings = series.warnings + dropped.warnings + moving + prepared.warnings + found.warnings
    warnings += length_warnings(int(found.fitted.sum()), found.n_components)
    found = replace(found, warnings=warnings)
    fit_id, flagged = identify(found, request.paths.stem), context.confounds.non_steady
    return StoredFit(
        fit_id, found, prepared.space, series.mean, quality, flagged, library_versions()
    )


def _decomposed(
    prepared: Prepared,
    dropped: tuple[int, ...],
    context: Context,
    settings: Settings,
    threads: int,
    progress: Progress,
) -> Decomposition:
    """Search for components or, where time courses are given, find only their maps."""
    options, n_volumes = SearchOptions.of(settings, threads), context.timing.n_volumes
    if not context.mixing:
        what = (prepared.data, prepared.space, n_volumes, dropped, options)
        scaling = SCALINGS[settings.standardize]
        return decompose(*what, scaling, compare_ica=settings.compare_ica, progress=progress)
    progress("Regressing on the given time courses", 0)
    kept = np.delete(np.arange(n_volumes), dropped)
    drifts, density = drift_basis(context.timing, kept, settings.high_pass), named_density(options)
    try:
        with start_workers(threads) as workers:
            given = context.mixing.timecourses
            return decompose_with(prepared.data, given, dropped, drifts, density, workers)
    except InputError as error:
        raise InputError(error.cause, error.remedy, context.mixing.path) from None
