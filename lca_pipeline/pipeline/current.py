"""A run's record as it reads with the labels in force, for commands that write no run."""

from pathlib import Path

from lca_pipeline.derivatives.freshness import changed_files, cleaning_of, differences
from lca_pipeline.derivatives.names import is_denoised
from lca_pipeline.derivatives.record import Record, paths_of, read_record
from lca_pipeline.system.console import log


def current_record(path: Path) -> Record:
    """Read a run's record, with the edits that wait in its metrics table. Nothing is written.

    Denoised series that those edits have outdated are not among its files.
    """
    record = read_record(path)
    paths = paths_of(path, record)
    names = record.files.keys() & {paths.metrics.name, paths.review.name}
    if not any(changed_files(paths.folder, {name: record.files[name] for name in names})):
        return record
    from lca_pipeline.derivatives.read import read_run
    from lca_pipeline.derivatives.write import build_record

    now = build_record(read_run(path), record.files)
    if not differences(cleaning_of(record), cleaning_of(now)):
        return now
    log.warning(
        "%s has edited labels, which are used. `lca-fmri denoise` brings the run's report and its "
        "other files in line with them.",
        paths.metrics.name,
    )
    files = {name: mark for name, mark in record.files.items() if not is_denoised(name)}
    return now.model_copy(update={"files": files})
