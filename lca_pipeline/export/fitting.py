"""`run --export`: exports each run right after its fit, while its series is still in memory."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.record import Record, find_stored, read_record
from lca_pipeline.errors import LcaError
from lca_pipeline.export.command import (
    Exported,
    claim_folder,
    export_dataset,
    jobs_of,
    require_realigned,
    target_for,
)
from lca_pipeline.export.destination import Target, method_beside
from lca_pipeline.export.inventory import run_entities, run_name
from lca_pipeline.export.run import export_run
from lca_pipeline.export.scope import find_scope, readable_records
from lca_pipeline.io.bids.selection import Selection
from lca_pipeline.lca.options import Progress
from lca_pipeline.pipeline.alike import require_alike
from lca_pipeline.pipeline.batch import Outcome, Results, attempt, run_dataset, total_cpus
from lca_pipeline.pipeline.request import Request


def run_and_export(
    requests: Sequence[Request], selection: Selection, dest: Path
) -> tuple[Results, Exported | None]:
    """Fit the runs and export them. What the export would refuse is refused before any fit."""
    first = requests[0]
    method = method_beside(first.settings.denoising_method, dest)
    target = replace(target_for(first.output_dir, dest, method), space=selection.space)
    for request in requests:
        require_realigned(request.inputs.bold, request.inputs.preprocessed)
    claim_folder(target, first.dataset, ())
    stored = readable_records(each.paths.record for each in requests if each.paths.record.exists())
    kinds = {
        (r.origin.entities.get("task"), r.reviewed, str(r.settings)): (p, r) for p, r in stored
    }
    results = run_dataset(requests, partial(_fit_and_export, target, dict(kinds.values())))
    if not find_stored(first.output_dir):
        return results, None
    names = {_run_name(request) for request in requests}
    return results, export_dataset(target, selection, total_cpus(first.settings), only=names)


def _fit_and_export(
    target: Target,
    others: Mapping[Path, Record],
    request: Request,
    threads: int,
    progress: Progress,
) -> Outcome:
    """Export a run early if nothing speaks against it. The closing export reports what does.

    `others` has one stored run for each set of settings.
    """
    from lca_pipeline.pipeline.clean import keeping_solutions

    with keeping_solutions():
        outcome = attempt(request, threads, progress)
        with suppress(LcaError):
            if outcome.action:
                record = read_record(request.paths.record)
                require_alike({**others, request.paths.record: record})
                require_realigned(request.inputs.bold, True, record.warnings)
                progress("Exporting", 0)
                scope = find_scope(target, Selection([str(request.subject)]))
                for job in jobs_of(scope, target):
                    if job.run.name == _run_name(request):
                        export_run(job, threads)
    return outcome


def _run_name(request: Request) -> str:
    return run_name(run_entities(request.inputs.bold))
