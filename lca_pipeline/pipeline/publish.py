"""Writes a run: all its files take their names together, and its record comes last."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.names import RunPaths, sidecar
from lca_pipeline.derivatives.record import Record, read_record, write_json
from lca_pipeline.derivatives.regressed import write_regressed
from lca_pipeline.derivatives.stored import StoredRun, concerns
from lca_pipeline.derivatives.write import (
    build_record,
    write_fdr,
    write_fit,
    write_tables,
    write_thresholded,
)
from lca_pipeline.errors import OutputError
from lca_pipeline.fmri.labels.assign import label_warnings
from lca_pipeline.io.bids.names import output_stem
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.pipeline.classify import labelling_warnings
from lca_pipeline.pipeline.clean import clean_run
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.atomic import transaction
from lca_pipeline.system.checksums import fingerprint


def publish(
    run: StoredRun,
    bold: Path | None,
    siblings: Sequence[Path],
    like: ImageInfo,
    is_new_fit: bool,
    threads: int,
) -> Record:
    """Write all that follows from the labels and, if it is new, the fit. Images are `like` this.

    Earlier outputs that this makes stale are removed. The caller holds the run's lock.
    """
    paths = run.paths
    earlier = _earlier_files(paths)
    standing = () if is_new_fit else paths.of_fit
    siblings = [path for path in siblings if path == image_files(path)[0]]  # a pair is one series
    siblings = [path for path in siblings if not _has_own_fit(output_stem(path), paths)]
    with transaction() as pending:
        with start_workers(threads) as workers:
            finish_maps = workers.start(partial(_write_maps, run, like, is_new_fit))
            run, of_cleaning = clean_run(run, bold, siblings, threads)
            finish_maps()
        write_tables(run)
        warnings = (*concerns(run).values(), *label_warnings(run.metrics))
        warnings += run.atlas.warnings if run.atlas else ()
        warnings += labelling_warnings(run) + of_cleaning
        files = {path.name: earlier[path.name] for path in standing if path.name in earlier}
        files |= {path.name: fingerprint(new) for path, new in pending.staged.items()}
        record = build_record(replace(run, label_warnings=warnings), files)
        write_json(paths.record, record)
        # Between the renames, no record may vouch for a mixture of two fits.
        pending.obsolete += [paths.record] if is_new_fit else []
        pending.obsolete += [*_stale(paths, earlier, files), paths.failure]
    return record


def _write_maps(run: StoredRun, like: ImageInfo, is_new_fit: bool) -> None:
    if is_new_fit:
        write_fit(run, like)
    write_thresholded(run, like)
    write_regressed(run)


def add_fdr_files(run: StoredRun, record: Record) -> Record:
    """Write the FDR maps and clusters that a stored result lacks, and leave the rest."""
    with transaction() as pending:
        write_fdr(run, read_header(run.paths.mask))
        files = record.files | {path.name: fingerprint(new) for path, new in pending.staged.items()}
        settings = record.settings | {"fdr": run.settings.fdr}
        record = record.model_copy(update={"files": files, "settings": settings})
        write_json(run.paths.record, record)
    return record


def _stale(paths: RunPaths, earlier: dict[str, str], current: dict[str, str]) -> Iterator[Path]:
    """Yield the outputs that are no longer current, also if the record that listed them is lost."""
    denoised = [file for method in METHODS for file in image_files(paths.denoised(method))]
    optional = [*paths.of_fit, *paths.of_thresholds, paths.mixing, paths.design, paths.melodic]
    optional += [paths.adaptive, *paths.of_regression]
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


def _earlier_files(paths: RunPaths) -> dict[str, str]:
    """Return what the last record lists. Only our files, in this folder, may ever be removed."""
    with suppress(OutputError):
        listed = read_record(paths.record).files
        return {n: mark for n, mark in listed.items() if "_desc-" in n and Path(n).name == n}
    return {}
