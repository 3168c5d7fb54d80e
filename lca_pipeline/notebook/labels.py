"""Apply labels that were changed in Python, checked by the readers of label files."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lca_pipeline.derivatives.stored import StoredRun, concerns
from lca_pipeline.errors import Notice, UsageError
from lca_pipeline.fmri.labels.assign import Edit, edits_in, label_warnings, with_edits
from lca_pipeline.io.labels import merge_edits, read_edits, read_label_file
from lca_pipeline.io.objects import table_file
from lca_pipeline.pipeline.edits import another_fit
from lca_pipeline.pipeline.relabel.label_files import require_same_fit


def with_table(run: StoredRun, table: pd.DataFrame, folder: Path) -> StoredRun:
    """Give the run the labels of a metrics table that its user may have edited or sorted."""
    if not run.decomposition.n_components:
        return run
    path = table_file(table, folder, "metrics_")
    if (fit_id := read_label_file(path).fit_id) not in ("", run.fit_id):
        raise another_fit(fit_id, path)
    return edited(run, read_edits(path, run.decomposition.n_components, edits_in(run.metrics)))


def relabel(run: StoredRun, labels: Any, folder: Path) -> StoredRun:
    if not isinstance(labels, str | PathLike):
        labels = dict(labels)
        if wrong := [key for key in labels if key not in set(run.metrics["component"])]:
            remedy = "Give names from metrics_['component'], such as 'lca_001'"
            raise UsageError(f"There is no component {wrong[0]!r}", remedy)
        if not labels:
            return run
        labels = {"component": list(labels), "label": list(labels.values())}
    file = read_label_file(table_file(labels, folder, "labels"))
    require_same_fit(file, run)
    return edited(run, merge_edits(file, list(run.metrics["auto_label"]), edits_in(run.metrics)))


def edited(run: StoredRun, edits: Mapping[int, Edit]) -> StoredRun:
    """Apply `edits` to the stored automatic labels, which today's rules must not replace."""
    if edits == edits_in(run.metrics):
        return run
    automatic = {name: list(run.metrics[name]) for name in ("auto_label", "auto_reason")}
    metrics = run.metrics.assign(**with_edits(automatic, edits))
    outdated, run = _warnings(run), replace(run, metrics=metrics)
    standing = [text for text in run.label_warnings if text not in outdated]
    return replace(run, label_warnings=(*standing, *_warnings(run)))


def _warnings(run: StoredRun) -> tuple[Notice, ...]:
    return (*concerns(run).values(), *label_warnings(run.metrics))
