"""`lca-fmri export`: each selected run's cleaning, and then the files around it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.record import find_stored, read_record
from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.export.destination import (
    Target,
    check_destination,
    describe_export,
    earlier_target,
)
from lca_pipeline.export.ledger import Ledger, ledgers
from lca_pipeline.export.links import is_linked, link_participant, link_shared
from lca_pipeline.export.plan import FITS, METHOD, RunExport, seems_current
from lca_pipeline.export.run import RunOutcome, export_run, leave_out, withdraw
from lca_pipeline.export.scope import Scope, find_scope
from lca_pipeline.io.bids.selection import Selection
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
    earlier = earlier_target(dest, output_dir)
    copy = earlier.copy if copy is None else copy
    target = Target(dest, output_dir, method or earlier.method, copy)
    jobs = _jobs(scope, target, selection)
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
    target = replace(target, output_dir=output_dir, method=method or target.method)
    behind = {
        job.run.entities["sub"]
        for job in _jobs(scope, target, selection)
        if not seems_current(job, Ledger(dest, "runs", job.run.name).read())
    }
    current = (held for label, held in scope.holdings.items() if label not in behind)
    return {held.label for held in current if is_linked(held, scope.dataset, target)}


def _jobs(scope: Scope, target: Target, selection: Selection) -> list[RunExport]:
    return [
        RunExport(run, scope.results.get(run.name, ()), scope.dataset, target, selection.space)
        for run in scope.runs
    ]


def _refuse_another_study(earlier: Target, target: Target) -> None:
    """OUTPUT_DIR may move or be copied, and is then known by its fits."""
    exported = (ledger.read().basis for ledger in ledgers(target.dest, "runs"))
    fits = {fit for basis in exported for fit in basis.get(FITS, ())}
    if fits and fits.isdisjoint(_fit_ids(target.output_dir)):
        cause = f"holds the export of another output folder, {earlier.output_dir}"
        raise UsageError(cause, "Choose a new folder", target.dest)


def _fit_ids(output_dir: Path) -> Iterator[str]:
    for path in find_stored(output_dir):
        with suppress(LcaError):
            yield read_record(path).fit_id


def _clear_for_method(jobs: Sequence[RunExport], target: Target) -> None:
    """An export never mixes methods, even after a kill: a group analysis would not notice."""
    methods = {each.name: each.read().basis.get(METHOD) for each in ledgers(target.dest, "runs")}
    stale = {name for name, method in methods.items() if method != target.method}
    if others := stale - {job.run.name for job in jobs}:
        cause = f"holds {counted(len(others), 'other run')} denoised by {methods[min(others)]}"
        raise UsageError(cause, "Select every run, or choose a new folder", target.dest)
    if stale:
        log.info("Denoising every run again, because the method changed to %s", target.method)
    for job in (job for job in jobs if job.run.name in stale):
        withdraw(job)


def _work(jobs: Sequence[RunExport], scope: Scope, target: Target, cpus: int) -> Exported:
    """A participant's other files follow their last run, so that they go with what was exported."""
    done, workers = Exported(target), min(runs_at_once(scope.records, cpus), len(jobs))
    runs = {Job(job.run.name, partial(export_run, job, cpus // workers)): job for job in jobs}
    remaining = Counter(job.run.entities["sub"] for job in jobs)
    links = {
        label: Job(f"sub-{label}", partial(link_participant, held, scope.dataset, target))
        for label, held in scope.holdings.items()
    }
    with Pool(workers, lambda *_: None) as pool:
        for each in (*runs, *(links[label] for label in links if not remaining[label])):
            pool.add(each)
        for each, result in pool.results():
            if job := runs.get(each):
                done.runs.append(leave_out(job, result) if isinstance(result, LcaError) else result)
                label = job.run.entities["sub"]
                remaining[label] -= 1
                if not remaining[label]:
                    pool.add(links[label], first=True)
            elif isinstance(result, LcaError):
                log.error("%s: %s", each.name, result)
                done.errors.append(each.name)
    return done
