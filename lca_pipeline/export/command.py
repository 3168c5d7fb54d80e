"""`lca-fmri export`: denoises each selected run, and then adds the participants' other files."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.errors import LcaError, Notice, UsageError
from lca_pipeline.export.copies import copy_participant, copy_shared, participants_files
from lca_pipeline.export.destination import (
    Target,
    check_destination,
    describe_export,
    earlier_target,
    holding_description,
    was_made_from,
)
from lca_pipeline.export.inventory import Holdings
from lca_pipeline.export.ledger import FITS, METHOD, Ledger, ledgers
from lca_pipeline.export.plan import NOT_REALIGNED, RunExport, is_raw
from lca_pipeline.export.run import (
    CURRENT,
    KEPT,
    WRITTEN,
    RunOutcome,
    after_failure,
    export_run,
    seems_current,
    set_aside,
)
from lca_pipeline.export.scope import Scope, find_scope, readable_records
from lca_pipeline.io.bids.contents import entities_of
from lca_pipeline.io.bids.dataset import Dataset, is_derivative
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
    changes: dict[str, str] = field(default_factory=dict)  # what happened to each file
    errors: list[str] = field(default_factory=list)  # participants whose other files are missing

    @property
    def is_complete(self) -> bool:
        return not (self.errors or any(run.is_failure or run.left_out for run in self.runs))


def target_for(
    output_dir: Path, dest: Path, method: str | None = None, copy: bool | None = None
) -> Target:
    """Check the folder, and return its target. `method` and `copy` stay unless they are given."""
    output_dir, dest = output_dir.resolve(), dest.resolve()
    check_destination(dest, output_dir, ())
    earlier = earlier_target(dest, output_dir)
    return Target(
        dest, output_dir, method or earlier.method, earlier.copy if copy is None else copy
    )


def export_dataset(
    target: Target,
    selection: Selection,
    cpus: int = 1,
    bids_dir: Path | None = None,
    only: Collection[str] = (),
) -> Exported:
    """Export the selected runs, or `only` those of them that have these names."""
    scope = find_scope(target, selection, bids_dir)
    for record in scope.records.values():
        origin = record.origin  # `fit` does not know whether its series is of a raw dataset
        is_derived = (
            origin.preprocessed if origin.subject else is_derivative(scope.dataset.image_roots[0])
        )
        require_realigned(Path(origin.files("bold")[0].path), is_derived, record.warnings)
    jobs = [job for job in jobs_of(scope, target) if not only or job.run.name in only]
    _require_alike(scope, jobs, selection.space)
    claim_folder(target, scope.dataset, jobs)
    done = Exported(target, _export_runs(jobs, scope, cpus))
    done.changes = {name: verb for run in done.runs for name, verb in run.changes.items()}
    _copy_other_files(scope, done)
    return done


def exported_participants(target: Target, selection: Selection) -> set[str]:
    """Return those whose selected runs are all exported, with their present labels.

    No image is read, so a series that changed after its last fit goes unnoticed.
    """
    try:
        scope = find_scope(target, selection)
    except LcaError:
        return set()
    current = set(scope.holdings)
    current -= {job.run.entities["sub"] for job in jobs_of(scope, target) if not seems_current(job)}
    for held in (scope.holdings[label] for label in list(current)):
        files = participants_files(held, _exported_runs(held, target), scope.dataset)
        if not all((target.dest / name).exists() for name, it in files.items() if it.exists()):
            current.remove(held.label)
    return current


def jobs_of(scope: Scope, target: Target) -> list[RunExport]:
    return [
        RunExport(
            run,
            {path: scope.records.get(path) for path in scope.results[run.name]},
            scope.dataset,
            target,
        )
        for run in scope.runs
    ]


def require_realigned(series: Path, is_derived: bool, warnings: Sequence[Notice] = ()) -> None:
    """Refuse a series with a raw name that lies in a raw dataset, or shows the head moving."""
    if is_raw(series) and (not is_derived or any(w.code == NOT_REALIGNED for w in warnings)):
        cause = "is raw and was never realigned, so its export would pass for preprocessed data"
        raise UsageError(cause, "Preprocess it first, as with fMRIPrep, and fit the result", series)


def claim_folder(target: Target, dataset: Dataset, jobs: Sequence[RunExport]) -> None:
    """Check the folder and describe it. Runs of another method are set aside first.

    Other jobs rename their files under the same lock, so neither they nor a kill can mix methods.
    """
    check_destination(target.dest, target.output_dir, dataset.roots.values())
    if not was_made_from(target.dest, target.output_dir):
        _refuse_another_study(target)
    while True:
        with holding_description(target):
            stale = _runs_of_other_method(target)
            if not (stale or target.dry_run):
                return describe_export(target, dataset)
        if others := stale.keys() - {job.run.name for job in jobs}:
            cause = f"holds {counted(len(others), 'other run')} denoised by {stale[min(others)]}"
            raise UsageError(cause, "Select every run, or choose a new folder", target.dest)
        if target.dry_run:
            return None
        for job in (job for job in jobs if job.run.name in stale):
            set_aside(job)


def _runs_of_other_method(target: Target) -> dict[str, str]:
    if earlier_target(target.dest, target.output_dir).method == target.method:
        return {}
    exported = (ledger for ledger in ledgers(target.dest, "runs") if ledger.is_exported())
    methods = {ledger.name: ledger.read().cleaning[METHOD] for ledger in exported}
    return {name: method for name, method in methods.items() if method != target.method}


def _refuse_another_study(target: Target) -> None:
    """Refuse an output folder that has none of the exported fits. One that moved still has them."""
    exported = (ledger.read().cleaning for ledger in ledgers(target.dest, "runs"))
    fits = {fit for cleaning in exported for fit in cleaning.get(FITS, ())}
    stored = readable_records(find_stored(target.output_dir) if fits else ())
    if fits and fits.isdisjoint(record.fit_id for _, record in stored):
        cause = "holds the export of another output folder"
        raise UsageError(cause, "Choose a new folder", target.dest)


def _require_alike(scope: Scope, jobs: Sequence[RunExport], space: str | None) -> None:
    """Compare the fits that denoise each space's series. A run's spaces may differ on purpose."""
    spaces = {p: space_label(e) for p in scope.records if in_space(e := entities_of(p), space)}
    runs = [[path for path in job.results if path in spaces] for job in jobs]
    for label in sorted(set(spaces.values())):
        chosen = (min(paths, key=lambda path: spaces[path] != label) for paths in runs if paths)
        require_alike({path: scope.records[path] for path in chosen})


def _export_runs(jobs: Sequence[RunExport], scope: Scope, cpus: int) -> list[RunOutcome]:
    workers = max(1, min(runs_at_once(list(scope.records), cpus), len(jobs)))
    runs = {Job(job.run.name, partial(export_run, job, cpus // workers)): job for job in jobs}
    with Pool(workers, lambda *_: None) as pool:
        for each in runs:
            pool.add(each)
        return [
            after_failure(runs[each], result) if isinstance(result, LcaError) else result
            for each, result in pool.results()
        ]


def _exported_runs(held: Holdings, target: Target) -> set[str]:
    return {name for name in held.runs if Ledger(target.dest, "runs", name).is_exported()}


def _copy_other_files(scope: Scope, done: Exported) -> None:
    """Copy each participant's files after their runs, so that they go with what was exported."""
    target, states, labels = done.target, {run.name: run.state for run in done.runs}, []
    for label, held in scope.holdings.items():
        exported = _exported_runs(held, target)
        if target.dry_run:
            exported -= states.keys()
            exported |= {n for n in held.runs if states.get(n) in (WRITTEN, CURRENT, KEPT)}
        labels += [label] if exported else []
        try:
            done.changes |= copy_participant(held, exported, scope.dataset, target).made
        except LcaError as error:
            log.error("sub-%s: %s", label, error)
            done.errors.append(f"sub-{label}")
    done.changes |= copy_shared(scope.inventory.shared(), labels, scope.dataset, target).made
