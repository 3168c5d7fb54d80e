"""Brings one run of an export up to date, or takes it out."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.derivatives.freshness import changed_files, differences
from lca_pipeline.errors import LcaError
from lca_pipeline.export.ledger import Entries, Ledger, discard, prune, require_real_folders
from lca_pipeline.export.plan import ExportPlan, RunExport, cleaning_by, plan_export, usable_fits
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
        with _holding(job) as ledger:
            return _update(job, ledger, threads)
    except Exception as error:
        return leave_out(job, explain(error))


def seems_current(job: RunExport) -> bool:
    """Whether the run's exported files are all there and follow its labels. No image is read."""
    earlier = Ledger(job.target.dest, "runs", job.run.name).read()
    is_whole = all((job.target.dest / name).exists() for name in earlier.files)
    if is_whole and not earlier.left_out and all(s.name in earlier.inputs for s in job.run.series):
        with suppress(LcaError):
            return earlier.cleaning == cleaning_by(usable_fits(job), job.target.method)
    return False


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
    with _holding(job) as ledger:
        names = _own_names(job, ledger.read())
        discard(job.target.dest, names)
        ledger.write(Entries())
        prune(job.target.dest, names)


@contextmanager
def _holding(job: RunExport) -> Iterator[Ledger]:
    """Keep other jobs off the run, and remove the partial files of one that was killed."""
    ledger = Ledger(job.target.dest, "runs", job.run.name)
    require_real_folders(job.target.dest, [job.run.default_confounds])
    with locked(*ledger.lock), own_partial_files(ledger.dest / job.run.folder, ledger.path.name):
        yield ledger


def _own_names(job: RunExport, earlier: Entries) -> list[Path]:
    """List the run's files, series first, so that none is ever left without its confounds."""
    return list(dict.fromkeys([*job.run.rewritten, *map(Path, earlier.files)]))


def _update(job: RunExport, ledger: Ledger, threads: int) -> RunOutcome:
    fits, entries, name = usable_fits(job), ledger.read(), job.run.name
    plan = plan_export(job, fits)
    now = Entries(cleaning=cleaning_by(fits, job.target.method), inputs=plan.inputs)
    if reason := next(_reasons_to_write(entries, now, ledger.dest), ""):
        log.info("%s: denoising%s", name, f" again, because {reason}" if entries.files else "")
        now.files, now.left_out = _write(job, plan, entries, threads)
        ledger.write(entries := now)
    else:
        log.info("%s: up to date", name)
    for series, cause in entries.left_out.items():
        log.error("%s is left out. %s", series, cause)
    return RunOutcome(name, bool(reason), left_out=tuple(entries.left_out))


def _reasons_to_write(earlier: Entries, now: Entries, dest: Path) -> Iterator[str]:
    for key in differences(earlier.cleaning | earlier.inputs, now.cleaning | now.inputs):
        yield f"{key} changed"
    for path, state in changed_files(dest, earlier.files):
        yield f"{path.name} {state}"


def _write(job: RunExport, plan: ExportPlan, earlier: Entries, threads: int) -> tuple[dict, dict]:
    """Replace the run's files together. Return their fingerprints, and the series left out."""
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
    return marks, left_out
