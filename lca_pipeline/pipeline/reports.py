"""Keeps a report in step with the results that it shows."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lca_pipeline import __version__
from lca_pipeline.derivatives.freshness import digest
from lca_pipeline.derivatives.names import RECORD_ENDING, RunPaths, report_path
from lca_pipeline.derivatives.record import (
    Failure,
    NewerFormatError,
    find_failures,
    find_stored,
    read_failure,
)
from lca_pipeline.errors import LcaError
from lca_pipeline.system.atomic import explain_write_errors, transaction
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.locks import is_in_use, locked, retry_if_removed

if TYPE_CHECKING:
    from lca_pipeline.derivatives.stored import StoredRun

_REWRITES = 5


def refresh_report(
    output_dir: Path, subject: str | None, stem: str = "", threads: int = 1
) -> Path | None:
    """Writes a participant's report, or that of `fit`'s image `stem`, unless it is current.

    With no finished run there is no report.
    """
    path = report_path(output_dir, subject, stem)
    with locked(output_dir, path.name):
        # Where the lock holds on one node only, another job may have put an older page in place.
        for _ in range(_REWRITES):
            records, failures = _contents(output_dir, subject, stem)
            # Taken before the runs are read: if another job changes one, the mark shows it.
            mark = _mark(records, failures)
            if not records or _ends_with(path, mark):
                break
            retry_if_removed(partial(_write, path, records, failures, mark, threads))
    return path if records else None


def report_is_current(output_dir: Path, subject: str | None, stem: str = "") -> bool:
    path = report_path(output_dir, subject, stem)
    records, failures = _contents(output_dir, subject, stem)
    is_current = not records or _ends_with(path, _mark(records, failures))
    return is_current and not is_in_use(output_dir, path.name)


def _contents(output_dir: Path, subject: str | None, stem: str) -> tuple[list[Path], list[Failure]]:
    if subject:
        return find_stored(output_dir, subject), find_failures(output_dir, subject)
    paths = RunPaths(output_dir, stem)
    failure = read_failure(paths.failure)
    return [paths.record] if paths.record.exists() else [], [failure] if failure else []


def _write(
    path: Path, records: list[Path], failures: list[Failure], mark: bytes, threads: int
) -> None:
    from lca_pipeline.report.participant.page import write_report

    failures = failures.copy()
    with transaction() as pending:
        write_report(path, _readable_runs(records, failures), failures, threads)
        with explain_write_errors(path), pending.current(path).open("r+b") as page:
            page.seek(0, os.SEEK_END)
            page.write(mark)


def _readable_runs(records: list[Path], failures: list[Failure]) -> "Iterator[StoredRun]":
    """Read the runs one at a time. A damaged one joins `failures`, and the rest get their page."""
    from lca_pipeline.derivatives.read import read_run

    for record in records:
        try:
            yield read_run(record)
        except NewerFormatError:
            raise  # the page is a newer release's too
        except LcaError as error:
            stem = record.name.removesuffix(RECORD_ENDING)
            failures.append(Failure(stem=stem, input="", message=str(error)))


def _mark(records: list[Path], failures: list[Failure]) -> bytes:
    """Return the comment that ends a page, and identifies the results that it shows."""
    made_from = [__version__, repr(failures), *map(fingerprint, records)]
    return f"<!-- results {digest(made_from)} -->\n".encode()


def _ends_with(path: Path, mark: bytes) -> bool:
    with suppress(OSError), path.open("rb") as page:
        page.seek(-len(mark), os.SEEK_END)
        return page.read() == mark
    return False
