"""A run's `review.json`, the one record of what people decided, and the edits in its table."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from lca_pipeline.derivatives.measures import Measures
from lca_pipeline.derivatives.names import RunPaths, component_names
from lca_pipeline.derivatives.record import Record, write_json
from lca_pipeline.derivatives.upgrade.runs import review_from
from lca_pipeline.errors import InputError, LcaError, OutputError
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL
from lca_pipeline.fmri.labels.review import Decision, Review
from lca_pipeline.io.labels import read_metrics_table
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.text import read_json, read_text


def write_review(paths: RunPaths, review: Review) -> None:
    """Write the decisions, if there are any."""
    decided = [review.decisions[index] for index in sorted(review.decisions)]
    rows = {
        name: {"Label": each.label, "Kind": each.kind, "Reason": each.reason}
        for name, each in zip(component_names(len(decided)), decided, strict=True)
    }
    if rows:
        write_json(paths.review, {"FitId": review.fit_id, "Decisions": rows})


def read_review(paths: RunPaths, record: Record | None) -> Review:
    """Return all that people decided, with the edits that wait in the metrics table.

    Without a record, the review may be of a fit that is no longer there.
    """
    stored = applied_review(paths, record)
    written = record.files.get(paths.metrics.name) if record else None
    if not paths.metrics.exists() or fingerprint(paths.metrics) == written:
        return stored
    try:
        return _with_table(stored, paths, record)
    except LcaError as error:
        remedy = f"{error.remedy.rstrip('.')}. Or delete the table, to have it written again"
        raise InputError(error.cause, remedy, paths.metrics) from None


def applied_review(paths: RunPaths, record: Record | None) -> Review:
    """Return the stored review. Where its file is lost or damaged, the record restores it."""
    with suppress(InputError, ValueError, LookupError, TypeError, AttributeError):
        review = _parsed(read_json(paths.review))
        size = (review.fit_id, len(review.decisions))
        if not record or size == (record.fit_id, record.number_of_components):
            return review
    if not record or not record.reviewed:
        return Review(record.fit_id if record else "")
    reasons = None
    with suppress(OutputError):
        reasons = Measures(paths).metrics.get("reason")
    return review_from(record, reasons)


def _parsed(content: dict[str, Any]) -> Review:
    rows = [content["Decisions"][name] for name in component_names(len(content["Decisions"]))]
    fields = [{key.lower(): value for key, value in row.items()} for row in rows]
    decisions = TypeAdapter(list[Decision]).validate_python(fields)
    if {each.label for each in decisions} - {SIGNAL, NOISE}:
        raise ValueError("a label is neither signal nor noise")
    return Review(str(content["FitId"]), dict(enumerate(decisions)))


def _with_table(stored: Review, paths: RunPaths, record: Record | None) -> Review:
    if "\n" not in read_text(paths.metrics).strip():
        return stored  # no component, or an emptied file
    count = record.number_of_components if record else len(stored.decisions) or None
    table, automatic = read_metrics_table(paths.metrics)
    if table.fit_id and table.fit_id != stored.fit_id:
        theirs = Review(table.fit_id).with_table(table.for_all(len(automatic)), automatic)
        if theirs.decisions and stored.fit_id:
            raise another_fit(table.fit_id, paths.metrics)
        return stored if stored.fit_id else theirs
    with suppress(OutputError):  # our copy is exact, but the table must do where that is lost
        automatic = list(Measures(paths).metrics["auto_label"])
    return stored.with_table(table.for_all(count or len(automatic)), automatic)


def another_fit(fit_id: str, path: Path) -> InputError:
    """Return the error for labels that belong to another fit."""
    return InputError(
        f"These labels are of fit {fit_id}, which is not among the selected runs: the run was "
        "fitted again since, or the labels are of another run",
        "Components differ from fit to fit, so label the present ones in the present report",
        path,
    )
