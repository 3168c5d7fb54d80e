"""Processes many runs within the CPUs and memory, each under its lock, and writes the reports.

A failure is an outcome like any other, and does not stop the other runs.
"""

import gc
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from lca_pipeline.derivatives.description import check_output_folder, describe_dataset, link_folder
from lca_pipeline.derivatives.names import report_path
from lca_pipeline.derivatives.record import Benefit, Failure, Record, write_json
from lca_pipeline.derivatives.verdict import in_a_line
from lca_pipeline.errors import InputError, LcaError, OutputError, RefusedError
from lca_pipeline.io.bids.layout import Dataset, RunInputs, Selection, find_runs
from lca_pipeline.lca.options import Progress
from lca_pipeline.pipeline.plan import Action, plan_run
from lca_pipeline.pipeline.reports import refresh_report, report_is_current
from lca_pipeline.pipeline.request import Request, request_for, with_stored_files
from lca_pipeline.settings import Settings
from lca_pipeline.system.console import DETAIL, explain, log, progress_display
from lca_pipeline.system.limits import available_cpus, available_memory
from lca_pipeline.system.locks import is_in_use, locked
from lca_pipeline.system.text import counted
from lca_pipeline.system.workers import Job, Pool

_DONE = {Action.FIT: "fitted", Action.UPDATE: "updated", Action.SKIP: "already finished"}


@dataclass(frozen=True)
class Outcome:
    """What the closing summary needs of a run. It is small, as a study may have thousands."""

    stem: str
    action: Action | None  # None when it failed
    message: str  # the result in a line, or the error
    converged: bool = True
    warnings: tuple[str, ...] = ()
    concerns: tuple[str, ...] = ()  # the kinds of the record's concerns, and no_component
    benefit: Benefit | None = None


def already_finished(request: Request) -> Outcome | None:
    """Return a run's outcome if it clearly needs no work. Its lock is not taken."""
    paths = request.paths
    if paths.failure.exists() or is_in_use(paths.folder, paths.stem):
        return None
    with suppress(LcaError):
        plan = plan_run(request)
        if plan.action is Action.SKIP and plan.earlier:
            return _success(request, plan.action, plan.earlier)
    return None


def attempt(request: Request, threads: int, progress: Progress) -> Outcome:
    """Bring one run up to date under its lock, and turn any error into its outcome."""
    with locked(request.paths.folder, request.paths.stem):
        try:
            plan = plan_run(request)  # again: the job that we waited for may have done it
            if plan.action is Action.SKIP and plan.earlier:
                request.paths.failure.unlink(missing_ok=True)
                return _success(request, plan.action, plan.earlier)
            return _success(request, *_imported_process()(request, plan, threads, progress))
        except Exception as error:
            return record_failure(request, explain(error))


@cache
def _imported_process() -> Callable[..., tuple[Action, Record]]:
    """Import the numerics. They make no garbage, and looking for it would add a fifth to that."""
    gc.disable()
    try:
        from lca_pipeline.pipeline.run import process
    finally:
        gc.freeze()
        gc.enable()
    return process


def record_failure(request: Request, error: LcaError) -> Outcome:
    """Write the cause of a failure beside the results, for the reports. A refusal leaves none."""
    bold, stem = request.inputs.bold, request.paths.stem
    message = str(error) if error.path else f"{bold}: {error}"
    if not _is_refusal(request, error):
        with suppress(OutputError):  # the disk may be the cause
            failure = Failure(stem=stem, input=str(bold.absolute()), message=message)
            write_json(request.paths.failure, failure)
    return Outcome(stem, None, message)


def _is_refusal(request: Request, error: LcaError) -> bool:
    """Tell whether only the request was at fault, so that a stored result stands as it is."""
    if isinstance(error, InputError):  # as for more components than the series can give
        with suppress(LcaError):
            bare = replace(request, settings=Settings(), overwrite=False)
            return plan_run(bare).action is Action.SKIP
    return isinstance(error, RefusedError)


def _success(request: Request, action: Action, record: Record) -> Outcome:
    count, summary = record.number_of_components, record.summary
    message = counted(count, "component") if count else "no component"
    if count:
        message += f", {len(record.noise_components)} labelled noise"
    if summary.best_task_r is not None:
        message += f"; {summary.best_task_component} follows the task best"
        message += f" (r = {summary.best_task_r:.2f})"
    message += in_a_line(record.benefit)
    concerns = (*(record.concerns or ()), *(() if count else ("no_component",)))
    stem = request.paths.stem
    return Outcome(
        stem, action, message, record.converged, record.warnings, concerns, record.benefit
    )


@dataclass
class Results:
    outcomes: list[Outcome] = field(default_factory=list)
    reports: list[Path] = field(default_factory=list)
    report_errors: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.action is None]

    @property
    def exit_code(self) -> int:
        return 1 if self.failures or self.report_errors else 0


Attempt = Callable[[Request, int, Progress], Outcome]


def run_batch(requests: Sequence[Request], settings: Settings, work: Attempt = attempt) -> Results:
    results, pending = Results(), []
    for request in requests:
        if outcome := already_finished(request):
            _note(outcome, results)
        else:
            pending.append(request)
    pages = {_page(request): request for request in requests}
    workers, threads = share_resources(pending, settings) if pending else (1, 1)
    runs = {
        Job(request.paths.stem, partial(work, request, threads)): request for request in pending
    }
    _work(runs, pages, workers, threads, results)
    results.reports = [page for page in pages if page.exists()]
    return results


def total_cpus(settings: Settings) -> int:
    """Return --nprocs, but never more than the job may use."""
    allowed = available_cpus()
    return min(settings.nprocs or allowed, allowed)


def share_resources(requests: Sequence[Request], settings: Settings) -> tuple[int, int]:
    """Choose the runs at once, and the threads of each. Runs use CPUs better than threads do."""
    cpus = total_cpus(settings)
    threads = min(settings.omp_nthreads or 1, cpus)
    workers = max(1, min(cpus // threads, len(requests)))
    if workers > 1:
        largest = max(expected_memory(request) or 1 for request in requests)
        workers = max(1, min(workers, available_memory() // largest))
    return workers, threads if settings.omp_nthreads else cpus // workers


def expected_memory(request: Request) -> int | None:
    """Estimate a fit's peak bytes; None for an unreadable image, whose run will say why."""
    from lca_pipeline.io.images.loading import count_columns, open_image
    from lca_pipeline.io.images.memory import estimate_memory, regression_memory

    with suppress(LcaError):
        image = open_image(request.inputs.bold)
        needed = estimate_memory(image, count_columns(image, request.inputs.mask))
        settings, volume = request.settings, request.inputs.volume
        if volume:
            asked = settings.n_components
            count = settings.max_components if asked == "auto" else asked
            with suppress(LcaError):
                needed = max(needed, regression_memory(open_image(volume.bold), count))
        return needed
    return None


def _work(
    runs: dict[Job, Request],
    pages: dict[Path, Request],
    workers: int,
    threads: int,
    results: Results,
) -> None:
    if runs:
        log.log(DETAIL, "%d to do, %d at once, threads for each: %d", len(runs), workers, threads)
    remaining = Counter(_page(request) for request in runs.values())
    with progress_display(len(runs)) as display, Pool(workers, display.update) as pool:
        for job in runs:
            pool.add(job)
        for page in pages.keys() - remaining.keys():
            _queue_report(pages[page], pool, threads)
        for job, result in pool.results():
            if request := runs.get(job):
                is_error = isinstance(result, LcaError)
                _note(record_failure(request, result) if is_error else result, results)
                remaining[_page(request)] -= 1
                if not remaining[_page(request)]:
                    _queue_report(request, pool, threads)
            elif isinstance(result, LcaError):
                results.report_errors.append(f"{job.name} was not written: {result}")
                log.error("%s", results.report_errors[-1])
            display.finish(job.name, len(runs) - remaining.total())


def _page(request: Request) -> Path:
    return report_path(request.output_dir, request.subject, request.paths.stem)


def _queue_report(request: Request, pool: Pool, threads: int) -> None:
    if not report_is_current(request.output_dir, request.subject, request.paths.stem):
        pool.add(Job(_page(request).name, partial(_report, request, threads)), first=True)


def _report(request: Request, threads: int, progress: Progress) -> None:
    progress("Writing the report", 0)
    refresh_report(request.output_dir, request.subject, request.paths.stem, threads)


def _note(outcome: Outcome, results: Results) -> None:
    results.outcomes.append(outcome)
    if outcome.action is None:
        log.error("%s", outcome.message)
        return
    for warning in outcome.warnings if outcome.action is Action.SKIP else ():
        log.log(DETAIL, "%s: %s", outcome.stem, warning)
    log.info("%s: %s: %s", outcome.stem, _DONE[outcome.action], outcome.message)


def dataset_requests(
    dataset: Dataset, selection: Selection, output_dir: Path, settings: Settings, overwrite: bool
) -> list[Request]:
    check_output_folder(output_dir, dataset.roots)
    runs = find_runs(dataset, selection)
    return [request_for(run, output_dir, settings, dataset, overwrite) for run in runs]


def run_dataset(requests: Sequence[Request], work: Attempt = attempt) -> Results:
    """Describe the output dataset, and process the requests of one `dataset_requests` call."""
    first = requests[0]
    describe_dataset(first.output_dir, first.dataset.roots)
    return run_batch(requests, first.settings, work)


def image_request(run: RunInputs, output_dir: Path, settings: Settings, overwrite: bool) -> Request:
    check_output_folder(output_dir, {})
    return with_stored_files(request_for(run, output_dir, settings, Dataset({}), overwrite))


def run_image(request: Request) -> Results:
    """Process `fit`'s image. Its inputs' folders are linked, so that BIDS URIs can name them."""
    run = request.inputs
    files = (run.bold, run.mask, run.confounds, *run.events, *run.sidecars)
    roots: dict[str, Path] = {}
    for file in filter(None, files):
        if not any(file.is_relative_to(root) for root in roots.values()):
            roots[link_folder(request.output_dir, file.parent)] = file.parent
    return run_batch([replace(request, dataset=Dataset(roots))], request.settings)
