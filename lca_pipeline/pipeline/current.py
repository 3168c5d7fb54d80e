"""A run's record as it reads with the labels in force, for commands that write no run."""

from pathlib import Path

from lca_pipeline.derivatives.record import Record, read_record


def current_record(path: Path) -> Record:
    """Read a run's record, with the edits that wait in its metrics table. Nothing is written."""
    return read_record(path)
