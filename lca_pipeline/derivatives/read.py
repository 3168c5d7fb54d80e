"""Reads a run's maps, tables and arrays. `record` reads the JSON alone."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import Record, paths_of, read_record
from lca_pipeline.derivatives.regressed import read_regressed
from lca_pipeline.derivatives.stored import StoredFit, StoredRun, concerns
from lca_pipeline.derivatives.upgrade import upgrade_metrics
from lca_pipeline.errors import Notice, OutputError
from lca_pipeline.fmri.classifier.model import NamedClassifier
from lca_pipeline.fmri.decomposition import Decomposition, IcaComparison
from lca_pipeline.fmri.denoising.quality import Quality
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.fmri.metrics.task import Design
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
ADAPTIVE_ARRAYS = ("adaptive_carpet", "adaptive_cross", "adaptive_gram", "adaptive_dof")
_REDO = "Repeat the `run` or `fit` command, which makes it again"


def read_run(record_path: Path) -> StoredRun:
    """The run as it was last written. Edits to its metrics table since then are not in it."""
    record = read_record(record_path)
    paths = paths_of(record_path, record)
    arrays = _read_measures(paths)
    metrics, descriptions = _metrics(arrays)
    earlier = record.input_warnings + record.fit_warnings
    fit = read_fit(paths, record)
    return StoredRun(
        **vars(fit),
        paths=paths,
        origin=record.origin,
        settings=record.resolved_settings(),
        timing=Timing(record.number_of_volumes, record.repetition_time, record.start_time),
        design=Design(tuple(arrays["conditions"].tolist()), arrays["design"]),
        motion=arrays.get("motion"),
        metrics=metrics,
        descriptions=descriptions,
        input_warnings=record.input_warnings,
        label_warnings=tuple(text for text in record.warnings if text not in earlier),
        atlas=_atlas(arrays),
        classifier=_classifier(arrays),
        reviewed_noise=record.reviewed_noise,
        regressed=read_regressed(paths, record, fit),
    )


def read_metrics(paths: RunPaths) -> pd.DataFrame:
    """The metrics with the labels that were last applied, without reading any map."""
    return _metrics(_read_measures(paths))[0]


def read_copies(paths: RunPaths) -> tuple[Atlas | None, NamedClassifier | None]:
    """Read the run's own copies of its atlas and its classifier."""
    arrays = _read_measures(paths)
    return _atlas(arrays), _classifier(arrays)


def read_concerns(record_path: Path, record: Record) -> dict[str, str]:
    """Return the warnings that put a result in doubt, from the run if its record lists none."""
    return dict(concerns(read_run(record_path))) if record.concerns is None else record.concerns


def read_fit(paths: RunPaths, record: Record) -> StoredFit:
    for path in paths.of_fit:
        if path.name in record.files and fingerprint(path) != record.files[path.name]:
            raise OutputError("is missing, or has changed since it was written", _REDO, path)
    space = read_space(paths.mask)
    if _is_intact(paths.meshes, record):
        space = with_meshes(space, stored_meshes(paths.meshes))
    adaptive = read_arrays(paths.adaptive) if _is_intact(paths.adaptive, record) else {}
    return StoredFit(
        fit_id=record.fit_id,
        decomposition=_read_decomposition(paths, record, space),
        space=space,
        mean=read_mean(paths.mean),
        quality=Quality(**read_arrays(paths.quality), **adaptive),
        flagged=record.flagged_volumes,
        versions=record.versions,
    )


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


def _read_measures(paths: RunPaths) -> dict[str, np.ndarray]:
    try:
        return read_arrays(paths.measures)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise OutputError("is missing or damaged", _REDO, paths.measures) from None


def _atlas(arrays: dict[str, np.ndarray]) -> Atlas | None:
    names = arrays.get("region_names")
    warnings = tuple(Notice(*row.tolist()) for row in arrays.get("atlas_warnings", ()))
    return None if names is None else Atlas(arrays["regions"], tuple(names.tolist()), warnings)


def _classifier(arrays: dict[str, np.ndarray]) -> NamedClassifier | None:
    text = arrays.get("classifier")
    return None if text is None else NamedClassifier.model_validate_json(text.item())


def _metrics(arrays: dict[str, np.ndarray]) -> tuple[pd.DataFrame, dict[str, str]]:
    names = arrays["columns"].tolist()
    metrics = pd.DataFrame({name: arrays[f"column_{index}"] for index, name in enumerate(names)})
    return upgrade_metrics(metrics), dict(zip(names, arrays["descriptions"].tolist(), strict=True))
