"""Reads a run's maps, tables and arrays. `record` reads the JSON alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lca_pipeline.derivatives.benefit import with_benefit
from lca_pipeline.derivatives.freshness import changed_files
from lca_pipeline.derivatives.measures import MAKE_AGAIN, Measures
from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import Record, paths_of, read_record
from lca_pipeline.derivatives.regressed import read_regressed
from lca_pipeline.derivatives.review import applied_review, read_review
from lca_pipeline.derivatives.stored import (
    StoredFit,
    StoredRun,
    TaskMaps,
    concerns,
    warnings_of_labels,
    with_review,
)
from lca_pipeline.derivatives.upgrade.runs import upgrade_metrics
from lca_pipeline.errors import OutputError
from lca_pipeline.fmri.benefit.parcels import Parcels
from lca_pipeline.fmri.benefit.sample import Sample
from lca_pipeline.fmri.decomposition import Decomposition, IcaComparison
from lca_pipeline.fmri.denoising.quality import Quality
from lca_pipeline.fmri.labels.assign import LABEL_DESCRIPTIONS
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.arrays import read_arrays
from lca_pipeline.io.images.loading import read_maps, read_mean, read_space
from lca_pipeline.io.surfaces.meshes import stored_meshes, with_meshes
from lca_pipeline.system.checksums import fingerprint

# The fields of a Decomposition that are stored as they are.
FIT_ARRAYS = (
    "mixing",
    "log_likelihood",
    "negentropy",
    "variance_explained",
    "stability",
    "density_grid",
    "log_density",
    "basins",
)


def read_run(record_path: Path) -> StoredRun:
    """Read a run with the labels in force. Every command gets its labels here."""
    record = read_record(record_path)
    paths = paths_of(record_path, record)
    measures, fit = Measures(paths), read_fit(paths, record)
    earlier = record.input_warnings + record.fit_warnings
    sample, task_maps = (_read_if_intact(path, record) for path in (paths.sample, paths.task_maps))
    run = StoredRun(
        **vars(fit),
        paths=paths,
        origin=record.origin,
        settings=record.resolved_settings(),
        timing=Timing(record.number_of_volumes, record.repetition_time, record.start_time),
        design=measures.design,
        motion=measures.motion,
        metrics=upgrade_metrics(measures.metrics),
        descriptions=measures.descriptions | LABEL_DESCRIPTIONS,
        input_warnings=record.input_warnings,
        label_warnings=tuple(text for text in record.warnings if text not in earlier),
        atlas=measures.atlas,
        classifier=measures.classifier,
        regressed=read_regressed(paths, record, fit),
        sample=Sample(**sample) if sample else None,
        parcels=Parcels(**found) if (found := _read_if_intact(paths.parcels, record)) else None,
        task_maps=TaskMaps(**task_maps) if task_maps else None,
        benefit=record.benefit,
    )
    return revised(with_review(run, applied_review(paths, record)), read_review(paths, record))


def revised(run: StoredRun, review: Review) -> StoredRun:
    """Call `with_review` on a run that is not written again, and renew its labels' warnings."""
    if review == run.review:
        return run
    outdated, run = warnings_of_labels(run), with_benefit(with_review(run, review))
    standing = [text for text in run.label_warnings if text not in outdated]
    return replace(run, label_warnings=(*standing, *warnings_of_labels(run)))


def read_concerns(record_path: Path, record: Record) -> dict[str, str]:
    """Return the warnings that put a result in doubt, from the run if its record lists none."""
    return dict(concerns(read_run(record_path))) if record.concerns is None else record.concerns


def read_fit(paths: RunPaths, record: Record) -> StoredFit:
    """Read what only a new fit could make again, and refuse it unless it is as it was written."""
    written = {p.name: record.files[p.name] for p in paths.of_fit if p.name in record.files}
    for path, _ in changed_files(paths.folder, written):
        raise OutputError("is missing, or has changed since it was written", MAKE_AGAIN, path)
    space = read_space(paths.mask)
    if _is_intact(paths.meshes, record):
        space = with_meshes(space, stored_meshes(paths.meshes))
    adaptive = _read_if_intact(paths.adaptive, record)
    return StoredFit(
        fit_id=record.fit_id,
        decomposition=_read_decomposition(paths, record, space),
        space=space,
        mean=read_mean(paths.mean),
        quality=Quality(**read_arrays(paths.quality), **adaptive),
        flagged=record.flagged_volumes,
        versions=record.versions,
    )


def _read_if_intact(path: Path, record: Record) -> dict[str, np.ndarray]:
    return read_arrays(path) if _is_intact(path, record) else {}


def _is_intact(path: Path, record: Record) -> bool:
    """For a file that a run can do without, as `run` writes it anew."""
    return record.files.get(path.name) == fingerprint(path)


def _read_decomposition(paths: RunPaths, record: Record, space: Space) -> Decomposition:
    arrays = read_arrays(paths.fit_arrays)
    maps, ica = np.zeros((0, space.size), np.float32), None
    if record.number_of_components:
        maps = read_maps(paths.components, space)
        if record.ica_converged is not None:
            ica_maps = read_maps(paths.ica_components, space)
            ica = IcaComparison(ica_maps, arrays["ica_correlation"], record.ica_converged)
    return Decomposition(
        maps=maps,
        dropped=record.dropped_volumes,
        rank=record.rank,
        converged=record.converged,
        search=record.search,
        dimension=record.dimension,
        ica=ica,
        by_variance=tuple(number - 1 for number in record.variance_components),
        warnings=record.fit_warnings,
        **{name: arrays[name] for name in FIT_ARRAYS},
    )
