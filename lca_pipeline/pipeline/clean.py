"""What follows from a run's labels: regressors, denoised series and the folder for FSLeyes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives import handover
from lca_pipeline.derivatives.benefit import needs_series, with_benefit, with_sample
from lca_pipeline.derivatives.cleaning import SYSTEMIC, describe_systemic, model_of, systemic
from lca_pipeline.derivatives.names import RunPaths, sidecar
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.denoising import regression
from lca_pipeline.fmri.denoising.adaptive import SolvedImage, solve_image
from lca_pipeline.fmri.denoising.quality import known_methods, removal, with_adaptive
from lca_pipeline.fmri.gaps import interpolate_dropped
from lca_pipeline.fmri.labels.assign import is_noise, noise_summary
from lca_pipeline.fmri.screening.smoothness import smoothing_warnings
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.bids.names import output_stem, parse_name, without_extension
from lca_pipeline.io.formats import format_of, image_files
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.memory import require_memory
from lca_pipeline.io.images.values import read_ahead
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.text import read_json

_DOF = "The effective degrees of freedom that adaptive denoising removed at each voxel."
_OF_SERIES = ("sibling_not_denoised", "smoothed", "no_noise")  # warnings that stand with them
# What stays true of a series when it is denoised.
_INHERITED = ("TaskName", "SkullStripped", "Resolution", "Density", "SliceTimingCorrected")
_solutions: ContextVar[dict[tuple, SolvedImage] | None] = ContextVar("solutions", default=None)


class Denoised(NamedTuple):
    """A denoised series. Its volumes are read as they are consumed."""

    volumes: regression.Volumes
    dof: NDArray[np.float32] | None  # removed at each voxel, by a method that shrinks


def clean_run(
    run: StoredRun, bold: Path | None, siblings: Sequence[Path], threads: int, keep_series: bool
) -> tuple[StoredRun, tuple[Notice, ...]]:
    """Write what the run's settings ask for. Return it with all quality measures, and warnings.

    `bold` may be None for a run that is on disk already, and needs no new denoised series.
    """
    run, solution = with_adaptive_quality(run, bold, threads)
    run = with_benefit(run)
    _write_regressors(run)
    warnings = [each for each in run.label_warnings if keep_series and each.code in _OF_SERIES]
    if bold and run.settings.denoising_method and not keep_series:
        _denoise(run, bold, run.paths, threads, solution)
        del solution
        for sibling in siblings:
            try:
                paths = RunPaths.of_series(run.paths.folder, output_stem(sibling), sibling)
                _denoise(run, sibling, paths, threads)
            except InputError as error:  # a fault in another space must not cost the run its fit
                text = f"{sibling.name} was not denoised. {error.cause}. {error.remedy}."
                warnings.append(Notice("sibling_not_denoised", text))
        warnings += denoising_warnings(run, open_image(bold))
    if run.settings.melodic:
        warnings += handover.write_melodic(run, read_header(bold or run.paths.mask))
    return run, tuple(warnings)


@contextmanager
def keeping_solutions() -> Iterator[None]:
    """Within the block, keep a fit's adaptive solution until `denoised_series` has used it."""
    token = _solutions.set({})
    try:
        yield
    finally:
        _solutions.reset(token)


def _key_of(run: StoredRun, image: ImageInfo) -> tuple:
    return image.path, run.fit_id, tuple(is_noise(run.metrics))


def denoising_warnings(run: StoredRun, image: ImageInfo) -> tuple[Notice, ...]:
    """Warn if denoising `image` will do nothing, or little because the fit saw smoothed data."""
    warnings: tuple[Notice, ...] = ()
    fwhm = run.settings.smoothing_fwhm
    if fwhm or image.space().same_grid(run.space):
        warnings = smoothing_warnings(image.volumes(), run.space, run.decomposition.fitted, fwhm)
    if not is_noise(run.metrics).any():
        text = "No component is labelled noise: nothing was removed from the series."
        warnings += (Notice("no_noise", text),)
    return warnings


def with_adaptive_quality(
    run: StoredRun, bold: Path | None, threads: int
) -> tuple[StoredRun, SolvedImage | None]:
    """Take the missing measures from the series, and adaptive's solution if a series needs it."""
    if not bold or not needs_series(run):
        return run, None
    image, noise = open_image(bold), is_noise(run.metrics)
    require_memory(image, run.space.size)
    kept = _solutions.get()
    is_needed = kept is not None or any(
        METHODS[name].shrinks for name in run.settings.denoising_method
    )
    parts = _parts(image, run.space) if is_needed else [run.space]
    with start_workers(threads) as workers:
        quality, found, data = with_adaptive(
            run.quality, image.volumes(), model_of(run), noise, parts, workers
        )
        run = with_sample(replace(run, quality=quality), data, found, workers)
    if kept is not None:
        kept[_key_of(run, image)] = found
    return run, found if is_needed else None


def _write_regressors(run: StoredRun) -> None:
    fit, noise = run.decomposition, is_noise(run.metrics)
    reasons = dict(run.metrics.loc[noise, ["component", "reason"]].itertuples(index=False))
    description = "The time course of a noise component, a regressor for connectivity."
    handover.write_regressors(run.paths.regressors, fit.mixing[:, noise], reasons, description)
    handover.write_dropped(run.paths.dropped_regressors, run.timing.n_volumes, fit.dropped)
    if (column := systemic(run)) is not None:
        write_tsv(run.paths.systemic, [SYSTEMIC], [column])
        write_json(sidecar(run.paths.systemic), {SYSTEMIC: describe_systemic(run)})
    if run.origin.subject:  # XCP-D reads only BIDS datasets
        handover.write_xcpd_config(run.paths, run.origin.entities, run.settings.dummy_scans)


def _denoise(
    run: StoredRun, source: Path, paths: RunPaths, threads: int, solution: SolvedImage | None = None
) -> None:
    image = open_image(source)
    for method in run.settings.denoising_method:
        volumes, dof = denoised_series(run, image, method, threads, solution)
        with atomic(paths.denoised(method)) as temporary:
            image.write_series(temporary, volumes, run.timing)
        for written, given in zip(
            image_files(paths.denoised(method)), image_files(source), strict=True
        ):
            write_json(sidecar(written), _sidecar(run, given, method))
        if dof is not None:
            with atomic(paths.adaptive_dof) as temporary:
                image.write_volume(temporary, dof, "degrees of freedom removed")
            for written in image_files(paths.adaptive_dof):
                write_json(sidecar(written), {"Description": _DOF, "FitId": run.fit_id})


def denoised_series(
    run: StoredRun,
    image: ImageInfo,
    method: str,
    threads: int = 1,
    solution: SolvedImage | None = None,
) -> Denoised:
    """Clean any series of the run, in any space, by any method, with the run's labels.

    Every command gets its denoised series here. `solution` is that of this image, if it is known.
    """
    fit, noise = run.decomposition, is_noise(run.metrics)
    if image.n_volumes != len(fit.mixing):
        cause = f"It has {image.n_volumes} volumes, but the fitted series has {len(fit.mixing)}"
        raise InputError(cause, "Check that both come from the same preprocessing", image.path)
    dof: NDArray[np.float32] | None
    if METHODS[method].shrinks and noise.any():
        solution = solution or (_solutions.get() or {}).pop(_key_of(run, image), None)
        if solution is None:
            with start_workers(threads) as workers:
                parts = _parts(image, run.space)
                solution = solve_image(image.volumes(), model_of(run), noise, parts, workers)
        volumes, dof = solution.clean(image.volumes()), solution.removed
    else:
        plain = regression.regression(fit.mixing, fit.dropped, noise, method)
        volumes = regression.denoise_volumes(image.volumes, plain)
        dof = np.zeros(image.shape, np.float32) if METHODS[method].shrinks else None
    volumes = interpolate_dropped(volumes, fit.dropped)
    if threads > 1:
        volumes = read_ahead(volumes, regression.VOLUMES_AT_ONCE)
    return Denoised(volumes, dof)


def _parts(image: ImageInfo, fitted: Space) -> list[Space]:
    """Divide an image into the fitted brain and the rest, or leave one on another grid whole."""
    whole = image.space()
    return [fitted, whole.select(~fitted.mask.ravel())] if whole.same_grid(fitted) else [whole]


def denoising_fields(run: StoredRun, method: str, dof: NDArray | None = None) -> dict[str, Any]:
    """Return what the sidecar of any denoised series says of its cleaning.

    `dof` is that of the fitted series. Only a run without adaptive's stored measures needs it.
    """
    fit = run.decomposition
    if method in known_methods(run.quality, fit) or dof is None:
        removed = removal(run.quality, fit, is_noise(run.metrics), method).degrees_of_freedom
    else:
        removed = round(float(dof[run.space.mask].mean(dtype=np.float64)), 2)
    return {
        "Description": METHODS[method].description,
        "DenoisingMethod": method,
        "FitId": run.fit_id,
        "NumberOfComponents": fit.n_components,
        "DroppedVolumes": list(fit.dropped),
        **noise_summary(run.metrics, run.settings.labels),
        "DegreesOfFreedomRemoved": removed,
    }


def _sidecar(run: StoredRun, source: Path, method: str) -> dict[str, Any]:
    series = run.origin.files("bold") + run.origin.files("sibling")
    own = [file.uri for file in series if Path(file.path).name == source.name]
    return denoising_fields(run, method) | {
        "RepetitionTime": run.timing.repetition_time,
        **({"StartTime": run.timing.start_time} if run.timing.start_time else {}),
        **_inherited(source),
        "Sources": own[:1] or [series[0].uri],
        **({"SpatialReference": own[0]} if own and not format_of(source).names_its_space else {}),
    }


def _inherited(source: Path) -> dict[str, Any]:
    """The fields kept from the series' sidecar, with defaults for those that BIDS requires."""
    entities = name.entities if (name := parse_name(source.name)) else {}
    known: dict[str, Any] = {"SkullStripped": False}
    known |= {"TaskName": entities["task"]} if "task" in entities else {}
    for entity, key in (("res", "Resolution"), ("den", "Density")):
        known |= {key: "That of the input series."} if entity in entities else {}
    with suppress(InputError):
        given = read_json(source.with_name(f"{without_extension(source.name)}.json"))
        known |= {key: given[key] for key in _INHERITED if isinstance(given.get(key), str | bool)}
    return known
