"""Brings one run of an export up to date, or takes it out."""

from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.errors import LcaError
from lca_pipeline.export.ledger import Entries, Ledger, discard, mark, prune, require_real_folders
from lca_pipeline.export.plan import ExportPlan, RunExport, plan_export, reasons_to_write
from lca_pipeline.system.atomic import owning, transaction
from lca_pipeline.system.console import explain, log
from lca_pipeline.system.locks import locked


@dataclass(frozen=True)
class RunOutcome:
    name: str
    was_written: bool = False
    error: str = ""  # why the run is left out
    left_out: tuple[str, ...] = ()  # single series of a run that is exported


def export_run(job: RunExport, threads: int, _progress: object = None) -> RunOutcome:
    """Export the run. After any failure, its earlier files are gone too: they would be stale."""
    ledger = _ledger(job)
    with locked(ledger.path.parent, ledger.name):
        try:
            require_real_folders(job.target.dest, [*job.run.series])
            with owning(job.target.dest / job.run.folder, ledger.name):
                return _update(job, ledger, threads)
        except Exception as error:
            return withdraw(job, explain(error))


def withdraw(job: RunExport, cause: LcaError) -> RunOutcome:
    """Remove the run's series, sidecars and confounds, also those of a job that was killed."""
    ledger, dest, error = _ledger(job), job.target.dest, str(cause)
    names = _own_names(job, ledger.read())
    try:
        require_real_folders(dest, names)
        discard(dest, names)
        ledger.write(Entries())
        prune(dest, names)
    except LcaError as second:
        error += "" if str(second) == error else f" Its earlier files remain: {second}"
    log.error("%s is left out. %s", job.run.name, error)
    return RunOutcome(job.run.name, error=error)


def _ledger(job: RunExport) -> Ledger:
    return Ledger(job.target.dest, "runs", job.run.name)


def _own_names(job: RunExport, earlier: Entries) -> list[Path]:
    """The series come first, so that none is ever there without its confounds."""
    return list(dict.fromkeys([*job.run.rewritten, *map(Path, earlier.files)]))


def _update(job: RunExport, ledger: Ledger, threads: int) -> RunOutcome:
    plan, entries, name = plan_export(job), ledger.read(), job.run.name
    reason = next(reasons_to_write(plan, entries, job.target.dest), "")
    if reason:
        log.info("%s: cleaning%s", name, f" again, because {reason}" if entries.files else "")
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
        marks = {p.relative_to(dest).as_posix(): mark(now) for p, now in pending.staged.items()}
    return Entries(files=marks, basis=plan.basis, left_out=left_out)
