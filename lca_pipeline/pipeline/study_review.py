"""Keeps `review.html` in step with the participants' reports."""

from pathlib import Path

from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.errors import LcaError
from lca_pipeline.pipeline.reports import refresh_report
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked

PAGE = "review.html"


def write_study_review(output_dir: Path) -> dict[str, int]:
    """Write the page for all finished runs, and return the doubts left in each, by its stem."""
    from lca_pipeline.report.study.page import write_study_page

    reports = []
    for subject, stem in dict.fromkeys(
        _owner(output_dir, path) for path in find_stored(output_dir)
    ):
        try:
            reports.append(refresh_report(output_dir, subject, stem))
        except LcaError as error:
            log.warning("%s leaves out %s. %s", PAGE, stem or f"sub-{subject}", error)
    with locked(output_dir, PAGE):
        return write_study_page(output_dir / PAGE, list(filter(None, reports)))


def _owner(output_dir: Path, record: Path) -> tuple[str | None, str]:
    """Return the participant, or else the stem, whose report shows a run."""
    top, *inner = record.relative_to(output_dir).parts
    return (top.removeprefix("sub-"), "") if inner else (None, top.removesuffix(RECORD_ENDING))
