"""`lca-fmri export`: denoises each selected run, and then adds the participant's other files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.export.destination import (
    Target,
    check_destination,
    describe_export,
    earlier_target,
)
from lca_pipeline.export.ledger import FITS, METHOD, ledgers
from lca_pipeline.export.links import is_linked, link_participant, link_shared
from lca_pipeline.export.plan import RunExport
from lca_pipeline.export.run import RunOutcome, export_run, leave_out, seems_current, withdraw
from lca_pipeline.export.scope import Scope, find_scope, readable_records
from lca_pipeline.io.bids.contents import entities_of
from lca_pipeline.io.bids.selection import Selection, in_space, space_label
from lca_pipeline.pipeline.alike import require_alike
from lca_pipeline.pipeline.relabel.command import runs_at_once
from lca_pipeline.system.console import log
from lca_pipeline.system.text import counted
from lca_pipeline.system.workers import Job, Pool


@dataclass
class Exported:
    target: Target
    runs: list[RunOutcome] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # participants whose other files are missing

    @property
    def is_complete(self) -> bool:
        return not (self.errors or any(run.error or run.left_out for run in self.runs))


def export_dataset(
    output_dir: Path,
    dest: Path,
    selection: Selection,
    method: str | None = None,
    copy: bool | None = None,
    bids_dir: Path | None = None,
    cpus: int = 1,
) -> Exported:
    """Export the selected runs. `method` and `copy` stay as they were unless they are given."""
    output_dir, dest = output_dir.resolve(), dest.resolve()
    check_destination(dest, output_dir, ())
    scope = find_scope(output_dir, dest, selection, bids_dir)
    check_destination(dest, output_dir, scope.dataset.roots.values())
    _require_alike(scope, selection.space)
    earlier = earlier_target(dest, output_dir)
    copy = earlier.copy if copy is None else copy
    target = Target(dest, output_dir, method or earlier.method, copy, selection.space)
    jobs = _jobs(scope, target)
    if earlier.output_dir != output_dir:
        _refuse_another_study(earlier, target)
    if earlier.method != target.method:
        _clear_for_method(jobs, target)
    describe_export(target, scope.dataset)
    link_shared(scope.inventory.shared(), target)
    return _work(jobs, scope, target, cpus)


def exported_participants(
    output_dir: Path, dest: Path, selection: Selection, method: str | None
) -> set[str]:
    """Return those whose selected runs are all exported, with their present labels.

    No image is read, so a series that changed after its last fit goes unnoticed.
    """
    output_dir, dest = output_dir.resolve(), dest.resolve()
    try:
        scope = find_scope(output_dir, dest, selection, None)
        target = earlier_target(dest, output_dir)
    except LcaError:
        return set()
    method = method or target.method
    jobs = _jobs(scope, replace(target, method=method, space=selection.space))
    behind = {job.run.entities["sub"] for job in jobs if not seems_current(job)}
    current = (held for label, held in scope.holdings.items() if label not in behind)
    return {held.label for held in current if is_linked(held, scope.dataset, target)}


def _jobs(scope: Scope, target: Target) -> list[RunExport]:
    return [RunExport(run, scope.results[run.name], scope.dataset, target) for run in scope.runs]


def _require_alike(scope: Scope, space: str | None) -> None:
    """Compare the fits that denoise each space's series. A run's spaces may differ on purpose."""
    spaces = {p: space_label(e) for p in scope.records if in_space(e := entities_of(p), space)}
    runs = [[path for path in paths if path in spaces] for paths in scope.results.values()]
    for label in sorted(set(spaces.values())):
        chosen = (min(paths, key=lambda path: spaces[path] != label) for paths in runs if paths)
        require_alike({path: scope.records[path] for path in chosen})


def _refuse_another_study(earlier: Target, target: Target) -> None:
    """Refuse an output folder that has none of the exported fits. One that moved still has them."""
    exported = (ledger.read().cleaning for ledger in ledgers(target.dest, "runs"))
    fits = {fit for cleaning in exported for fit in cleaning.get(FITS, ())}
    stored = readable_records(find_stored(target.output_dir))
    if fits and fits.isdisjoint(record.fit_id for _, record in stored):
        cause = f"holds the export of another output folder, {earlier.output_dir}"
        raise UsageError(cause, "Choose a new folder", target.dest)


def _clear_for_method(jobs: Sequence[RunExport], target: Target) -> None:
    """Take out the runs of the earlier method first, so that not even a kill leaves a mixture."""
    methods = {each.name: each.read().cleaning.get(METHOD) for each in ledgers(target.dest, "runs")}
    stale = {name for name, method in methods.items() if method != target.method}
    if others := stale - {job.run.name for job in jobs}:
        cause = f"holds {counted(len(others), 'other run')} denoised by {methods[min(others)]}"
        raise UsageError(cause, "Select every run, or choose a new folder", target.dest)
    if stale:
        log.info("Denoising every run again, because the method changed to %s", target.method)
    for job in (job for job in jobs if job.run.name in stale):
        withdraw(job)


def _work(jobs: Sequence[RunExport], scope: Scope, target: Target, cpus: int) -> Exported:
    """Export the runs in parallel, and then the other files of the runs that were exported."""
    done, workers = Exported(target), min(runs_at_once(list(scope.records), cpus), len(jobs))
    runs = {Job(job.run.name, partial(export_run, job, cpus // workers)): job for job in jobs}
    with Pool(workers, lambda *_: None) as pool:
        for each in runs:
            pool.add(each)
        for each, result in pool.results():
            is_killed = isinstance(result, LcaError)
            done.runs.append(leave_out(runs[each], result) if is_killed else result)
    for label, held in scope.holdings.items():
        try:
            link_participant(held, scope.dataset, target)
        except LcaError as error:
            log.error("sub-%s: %s", label, error)
            done.errors.append(f"sub-{label}")
    return done
