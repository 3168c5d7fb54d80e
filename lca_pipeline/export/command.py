"""`lca-fmri export`: which runs there are, each one's cleaning, and then the files around them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.record import find_attempts, find_stored, read_record
from lca_pipeline.errors import InputError, LcaError, UsageError
from lca_pipeline.export.destination import (
    Target,
    check_destination,
    describe_export,
    earlier_target,
)
from lca_pipeline.export.inventory import (
    Acquisition,
    Holdings,
    Inventory,
    entities_of,
    run_entities,
    run_name,
)
from lca_pipeline.export.ledger import Ledger, carry, is_carried, ledgers
from lca_pipeline.export.plan import RunExport
from lca_pipeline.export.run import RunOutcome, export_run, withdraw
from lca_pipeline.export.source import find_source
from lca_pipeline.io.bids import files
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.layout import list_participants
from lca_pipeline.io.bids.selection import Selection, bare_labels, in_space, no_such, space_label
from lca_pipeline.pipeline.relabel.command import runs_at_once
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import is_in_use, locked, persistently, turn
from lca_pipeline.system.text import counted, listed
from lca_pipeline.system.workers import Job, Pool


@dataclass
class Exported:
    target: Target
    runs: list[RunOutcome] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # about files that belong to no run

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
    results = _stored_results(output_dir, selection)
    records = [path for paths in results.values() for path in paths if _is_record(path)]
    dataset = find_source(output_dir, records, bids_dir)
    check_destination(dest, output_dir, dataset.roots.values())
    earlier = earlier_target(dest, output_dir)
    target = Target(
        dest, output_dir, method or earlier.method, earlier.copy if copy is None else copy
    )

    inventory = Inventory(dataset.image_roots, (dest, output_dir))
    known = [*results, *(ledger.name for ledger in ledgers(dest, "runs"))]
    holdings = {label: inventory.participant(label) for label in _labels(dataset, selection, known)}
    runs = _selected_runs(holdings, known, selection, dataset)
    _check_space(selection.space, records, output_dir)
    _refuse_a_mixture(earlier, target, runs)

    describe_export(target, dataset)
    _carry_shared(inventory.shared(), target)
    jobs = [
        RunExport(run, results.get(run.name, ()), dataset, target, selection.space) for run in runs
    ]
    return _work(jobs, holdings, dataset, target, min(runs_at_once(records, cpus), len(jobs)), cpus)


def _is_record(path: Path) -> bool:
    return path.name.endswith(RECORD_ENDING)


def _stored_results(output_dir: Path, selection: Selection) -> dict[str, list[Path]]:
    """The records and the notes of failure of the selected runs, by the run's name."""
    if not (every := find_attempts(output_dir)):
        remedy = "Give the OUTPUT_DIR of an earlier `lca-fmri run`"
        raise InputError("The folder holds no finished run", remedy, output_dir)
    results = defaultdict(list)
    for path in every:
        if selection.has_labels(entities := run_entities(path.relative_to(output_dir))):
            results[run_name(entities)].append(path)
    return results


def _labels(dataset: Dataset, selection: Selection, known: Iterable[str]) -> list[str]:
    """The selected participants, with those that the input no longer has."""
    earlier = (entities_of(Path(name)).get("sub") for name in known)
    present = {*list_participants(dataset), *filter(None, earlier)}
    wanted = bare_labels(selection.participants, "sub")
    if absent := [label for label in wanted if label not in present]:
        raise no_such("participant", absent, present, dataset.image_roots[0])
    return wanted or sorted(present)


def _selected_runs(
    holdings: Mapping[str, Holdings], known: Iterable[str], selection: Selection, dataset: Dataset
) -> list[Acquisition]:
    """Those of the input, and those that were fitted or exported and are gone from it."""
    runs = {name: Acquisition(entities_of(Path(name))) for name in known}
    runs |= {name: run for held in holdings.values() for name, run in held.runs.items()}
    theirs = [runs[name] for name in sorted(runs) if runs[name].entities.get("sub") in holdings]
    selected = [run for run in theirs if selection.has_labels(run.entities)]
    for kind, key, wanted in selection.labels():
        present = {run.entities[key] for run in theirs if key in run.entities}
        if (absent := [label for label in wanted if label not in present]) and not selected:
            raise no_such(kind, absent, present, dataset.image_roots[0])
        if absent:  # no error, as the jobs of a study share their options
            log.warning("No run has the %s %s.", kind, listed(absent))
    if not selected:
        raise InputError("No run matches the selection", "Widen it", dataset.image_roots[0])
    return selected


def _check_space(space: str | None, records: Sequence[Path], output_dir: Path) -> None:
    if records and not any(in_space(entities_of(path), space) for path in records):
        fitted = (space_label(entities_of(path)) for path in records)
        raise no_such("fit in the space", [str(space)], fitted, output_dir)


def _refuse_a_mixture(earlier: Target, target: Target, runs: Sequence[Acquisition]) -> None:
    """An export is of one study and one method. OUTPUT_DIR may move, and keeps its fits."""
    exported = ledgers(target.dest, "runs")
    if earlier.output_dir != target.output_dir and exported:
        fits = {fit for ledger in exported for fit in ledger.read().basis.get("the fit", ())}
        if fits.isdisjoint(_fit_ids(find_stored(target.output_dir))):
            cause = f"holds the export of another output folder, {earlier.output_dir}"
            raise UsageError(cause, "Choose a new folder", target.dest)
    others = {ledger.name for ledger in exported} - {run.name for run in runs}
    if earlier.method != target.method and others:
        cause = f"holds {counted(len(others), 'other run')} cleaned by {earlier.method}"
        raise UsageError(cause, "Select every run, or choose a new folder", target.dest)


def _fit_ids(records: Iterable[Path]) -> Iterator[str]:
    for path in records:
        with suppress(LcaError):
            yield read_record(path).fit_id


def _work(
    jobs: Sequence[RunExport],
    holdings: Mapping[str, Holdings],
    dataset: Dataset,
    target: Target,
    workers: int,
    cpus: int,
) -> Exported:
    """A participant's other files follow their last run, so that they go with what was exported."""
    done, threads = Exported(target), max(1, cpus // workers)
    runs = {Job(job.run.name, partial(export_run, job, threads)): job for job in jobs}
    remaining = Counter(job.run.entities["sub"] for job in jobs)

    def finish(label: str) -> Job:
        return Job(
            f"sub-{label}", partial(_carry_participant, label, holdings[label], dataset, target)
        )

    with Pool(workers, lambda *_: None) as pool:
        for each in (*runs, *(finish(label) for label in holdings if not remaining[label])):
            pool.add(each)
        for each, result in pool.results():
            if job := runs.get(each):
                done.runs.append(withdraw(job, result) if isinstance(result, LcaError) else result)
                remaining[label := job.run.entities["sub"]] -= 1
                if not remaining[label]:
                    pool.add(finish(label), first=True)
            elif isinstance(result, LcaError):
                log.error("%s: %s", each.name, result)
                done.errors.append(each.name)
    return done


def _carry_shared(shared: Holdings, target: Target) -> None:
    """Every job comes here. All but the first find nothing to do, and so need no turn."""
    ledger = Ledger(target.dest, "dataset", "shared")
    if shared.withheld:
        log.info("Not exported, as they hold other images: %s", listed(map(str, shared.withheld)))
    place = (ledger.path.parent, ledger.name)
    if not is_carried(ledger, shared.common, target.copy) or is_in_use(*place):
        with turn(*place):
            persistently(partial(carry, ledger, shared.common, target.copy))


def _carry_participant(
    label: str, held: Holdings, dataset: Dataset, target: Target, _progress: object
) -> None:
    """Readers expect every participant to have a run, and every mask and table a series."""
    ledger = Ledger(target.dest, "participants", f"sub-{label}")
    with locked(ledger.path.parent, ledger.name):
        runs = [
            run for run in held.runs.values() if Ledger(target.dest, "runs", run.name).path.exists()
        ]
        carried = dict(held.common) if runs or not held.runs else {}
        for run in runs:
            carried |= dict(_events(run, dataset)) | run.others
        if runs and held.withheld:
            names = listed(path.name for path in held.withheld)
            log.warning("Left out, as they may hold uncleaned signals: %s.", names)
        carry(ledger, carried, target.copy)


def _events(run: Acquisition, dataset: Dataset) -> Iterator[tuple[Path, Path]]:
    """The run's events. Those of the raw dataset, inherited or not, get the run's own name."""
    listings, roots = files.Listings(), list(dataset.roots.values())
    versions = ({"desc": "preproc"} | entities_of(name) for name in run.series)
    found = next(
        filter(None, (files.events_of(listings, roots, run.folder, e) for e in versions)), []
    )
    for table in found if len(found) == 1 else ():
        root = max(
            (root for root in roots if table.is_relative_to(root)), key=lambda r: len(r.parts)
        )
        if root in dataset.image_roots:
            yield table.relative_to(root), table
            continue
        yield run.folder / f"{run.name}_events.tsv", table
        for sidecar in files.sidecars_of(listings, root, run.folder, run.entities, "events")[-1:]:
            yield run.folder / f"{run.name}_events.json", sidecar
