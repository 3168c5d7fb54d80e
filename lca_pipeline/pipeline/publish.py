"""Writes a run: all its files take their names together, and its record comes last."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.cleaning import model_of
from lca_pipeline.derivatives.freshness import cleaning_of, differences
from lca_pipeline.derivatives.names import RunPaths, is_denoised, sidecar
from lca_pipeline.derivatives.record import Record, write_json
from lca_pipeline.derivatives.regressed import write_regressed
from lca_pipeline.derivatives.stored import StoredRun, warnings_of_labels
from lca_pipeline.derivatives.upgrade.records import RETIRED_ENDINGS
from lca_pipeline.derivatives.write import (
    build_record,
    write_fit,
    write_tables,
    write_thresholded,
)
from lca_pipeline.fmri.labels.assign import noise_summary
from lca_pipeline.io.bids.names import output_stem
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.pipeline.classify import labelling_warnings
from lca_pipeline.pipeline.clean import clean_run
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.settings.options import Stage
from lca_pipeline.system.atomic import transaction
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log

# What a denoised series depends on, beside the fit, the side files and the labels.
_SERIES_DEPEND_ON = ("denoising_method", "denoise_all_spaces", "sibling", "denoised")
_OF_LABELS = {
    "noise_components",
    "edited_components",
    "task_used_in_labels",
    "task_protected_components",
}


def publish(run: StoredRun, plan: Plan, bold: Path | None, like: ImageInfo, threads: int) -> Record:
    """Write all that follows from the labels and, if it is new, the fit. Images are `like` this.

    Earlier outputs that this makes stale are removed. The caller holds the run's lock.
    """
    paths, is_new_fit, keep_series = run.paths, plan.action is Action.FIT, series_stand(run, plan)
    earlier = _earlier_files(plan)
    standing = [] if is_new_fit else [path.name for path in paths.of_fit]
    standing += filter(is_denoised, earlier) if keep_series else ()
    with transaction() as pending:
        with start_workers(threads) as workers:
            finish_maps = workers.start(partial(_write_maps, run, like, is_new_fit))
            run, of_cleaning = clean_run(run, bold, _siblings(run), threads, keep_series)
            finish_maps()
        write_tables(run)
        warnings = warnings_of_labels(run) + (run.atlas.warnings if run.atlas else ())
        warnings += labelling_warnings(run) + of_cleaning
        files = {name: earlier[name] for name in standing if name in earlier}
        files |= {path.name: fingerprint(new) for path, new in pending.staged.items()}
        record = build_record(replace(run, label_warnings=warnings), files)
        write_json(paths.record, record)
        # Between the renames, no record may vouch for a mixture of two fits.
        pending.obsolete += [paths.record] if is_new_fit else []
        pending.obsolete += [*_stale(paths, earlier, files), paths.failure]
    if plan.earlier and differences(cleaning_of(plan.earlier), cleaning_of(record)):
        for path in (paths.folder / (paths.stem + ending) for ending in RETIRED_ENDINGS):
            if path.suffix == ".tsv" and path.exists():
                log.warning("%s is no longer updated, and is now out of date.", path)
    return record


def series_stand(run: StoredRun, plan: Plan) -> bool:
    """Tell whether the run's written denoised series and their sidecars are still right."""
    if not plan.earlier or plan.redoes(Stage.DESCRIBE) or plan.has_changed(*_SERIES_DEPEND_ON):
        return False
    shrinks = any(METHODS[name].shrinks for name in run.settings.denoising_method)
    if shrinks and run.quality.adaptive_design is None and model_of(run).design.size:
        return False  # an earlier release made them without the design
    now, was = noise_summary(run.metrics, run.settings.labels), plan.earlier
    return not differences(was.model_dump(mode="json", by_alias=True, include=_OF_LABELS), now)


def _siblings(run: StoredRun) -> list[Path]:
    """Return the series in other spaces that this fit cleans. A pair is one series."""
    paths = [Path(file.path) for file in run.origin.files("sibling")]
    series = [path for path in paths if path == image_files(path)[0]]
    return [path for path in series if not _has_own_fit(output_stem(path), run.paths)]


def _write_maps(run: StoredRun, like: ImageInfo, is_new_fit: bool) -> None:
    if is_new_fit:
        write_fit(run, like)
    write_thresholded(run, like)
    write_regressed(run)


def _stale(paths: RunPaths, earlier: dict[str, str], current: dict[str, str]) -> Iterator[Path]:
    """Yield the outputs that are no longer current, also if the record that listed them is lost."""
    denoised = [file for method in METHODS for file in image_files(paths.denoised(method))]
    optional = [*paths.of_fit, *paths.of_thresholds, paths.mixing, paths.design, paths.melodic]
    optional += [paths.adaptive, paths.sample, paths.parcels, paths.task_maps]
    optional += [paths.review, *paths.of_regression]
    denoised += image_files(paths.adaptive_dof)
    listed = [paths.folder / name for name in earlier]
    for path in dict.fromkeys([*listed, *optional, *denoised, *map(sidecar, denoised)]):
        if path.name not in current and not _has_own_fit(path.name.rpartition("_desc-")[0], paths):
            # People save their own labels in the folder for FSLeyes.
            yield from path.glob("melodic_*") if path.is_dir() else [path]


def _has_own_fit(stem: str, paths: RunPaths) -> bool:
    """Tell whether another space of the run was decomposed, and so owns the series of its name."""
    stem = re.sub("_hemi-[LR]", "", stem)
    return stem != paths.stem and RunPaths(paths.folder, stem).record.exists()


def _earlier_files(plan: Plan) -> dict[str, str]:
    """Return what the last record lists. Only our files, in this folder, may ever be removed."""
    listed = plan.earlier.files if plan.earlier else {}
    return {n: mark for n, mark in listed.items() if "_desc-" in n and Path(n).name == n}
