"""Apply labels that were changed in Python, checked by the readers of label files."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lca_pipeline.derivatives.read import revised
from lca_pipeline.derivatives.review import another_fit
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import UsageError
from lca_pipeline.io.labels import read_label_file, read_metrics_table
from lca_pipeline.io.objects import table_file
from lca_pipeline.pipeline.relabel.label_files import with_label_file


def with_table(run: StoredRun, table: pd.DataFrame, folder: Path) -> StoredRun:
    """Give the run the labels of a metrics table that its user may have edited or sorted."""
    if not run.decomposition.n_components:
        return run
    path = table_file(table, folder, "metrics_")
    file, automatic = read_metrics_table(path)[0], list(run.metrics["auto_label"])
    if file.fit_id not in ("", run.fit_id):
        raise another_fit(file.fit_id, path)
    return revised(run, run.review.with_table(file.for_all(len(automatic)), automatic))


def relabel(run: StoredRun, labels: Any, folder: Path) -> StoredRun:
    if not isinstance(labels, str | PathLike):
        labels = dict(labels)
        if wrong := [key for key in labels if key not in set(run.metrics["component"])]:
            remedy = "Give names from metrics_['component'], such as 'lca_001'"
            raise UsageError(f"There is no component {wrong[0]!r}", remedy)
        if not labels:
            return run
        labels = {"component": list(labels), "label": list(labels.values())}
    return with_label_file(run, read_label_file(table_file(labels, folder, "labels")))
