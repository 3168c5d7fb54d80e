"""Brings one run of an export up to date, or takes it out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.errors import LcaError
from lca_pipeline.export.ledger import Entries, Ledger, discard, prune, require_real_folders
from lca_pipeline.export.plan import ExportPlan, RunExport, plan_export, reasons_to_write
from lca_pipeline.system.atomic import own_partial_files, transaction
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import explain, log
from lca_pipeline.system.locks import locked


@dataclass(frozen=True)
class RunOutcome:
    name: str
    was_written: bool = False
    error: str = ""  # why the run is left out
    left_out: tuple[str, ...] = ()  # single series of a run that is exported


def export_run(job: RunExport, threads: int, _: object = None) -> RunOutcome:
    """Export the run. After any failure its earlier files go too, as they would be stale."""
    try:
        with _turn_of(job) as ledger:
            return _update(job, ledger, threads)
    except Exception as error:
        return leave_out(job, explain(error))


def leave_out(job: RunExport, cause: LcaError) -> RunOutcome:
    """Take the run out of the export, and say why."""
    error = str(cause)
    try:
        withdraw(job)
    except LcaError as second:
        error += "" if str(second) == error else f" Its earlier files remain: {second}"
    log.error("%s is left out. %s", job.run.name, error)
    return RunOutcome(job.run.name, error=error)


def withdraw(job: RunExport) -> None:
    """Remove the run's series, sidecars and confounds, also those of a job that was killed."""
    with _turn_of(job) as ledger:
        names = _own_names(job, ledger.read())
        discard(job.target.dest, names)
        ledger.write(Entries())
        prune(job.target.dest, names)


@contextmanager
def _turn_of(job: RunExport) -> Iterator[Ledger]:
    """Keep other jobs off the run, and remove the partial files of one that was killed."""
    ledger = Ledger(job.target.dest, "runs", job.run.name)
    require_real_folders(job.target.dest, [job.run.default_confounds])
    with locked(*ledger.lock), own_partial_files(ledger.dest / job.run.folder, ledger.path.name):
        yield ledger


def _own_names(job: RunExport, earlier: Entries) -> list[Path]:
    """The series come first, so that none is ever there without its confounds."""
    return list(dict.fromkeys([*job.run.rewritten, *map(Path, earlier.files)]))


def _update(job: RunExport, ledger: Ledger, threads: int) -> RunOutcome:
    plan, entries, name = plan_export(job), ledger.read(), job.run.name
    reason = next(reasons_to_write(plan, entries, job.target.dest), "")
    if reason:
        log.info("%s: denoising%s", name, f" again, because {reason}" if entries.files else "")
        entries = _write(job, plan, entries, threads)
        ledger.write(entries)
    else:
        log.info("%s: up to date", name)
    for series, cause in entries.left_out.items():
        log.error("%s is left out. %s", series, cause)
    return RunOutcome(name, bool(reason), left_out=tuple(entries.left_out))


def _write(job: RunExport, plan: ExportPlan, earlier: Entries, threads: int) -> Entries:
    from lca_pipeline.export.write import write_run

    dest = job.target.dest
    with transaction() as pending:
        left_out = write_run(job, plan, threads)
        pending.obsolete += [dest / name for name in _own_names(job, earlier)]
        for path in [dest / name for name in job.run.series if dest / name in pending.staged]:
            pending.staged[path] = pending.staged.pop(path)  # renamed last
        marks = {
            p.relative_to(dest).as_posix(): fingerprint(now) for p, now in pending.staged.items()
        }
    return Entries(files=marks, basis=plan.basis, left_out=left_out)
