"""`lca-fmri denoise`: new labels or new outputs for finished runs, with no new fit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lca_pipeline.derivatives.description import update_description
from lca_pipeline.derivatives.record import Record, paths_of, read_record
from lca_pipeline.derivatives.verdict import in_a_line
from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.io.bids.selection import Selection
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.memory import memory_of
from lca_pipeline.io.labels import LabelFile
from lca_pipeline.lca.options import Progress
from lca_pipeline.pipeline import study_review
from lca_pipeline.pipeline.batch import total_cpus
from lca_pipeline.pipeline.relabel.agreement import without_disagreements
from lca_pipeline.pipeline.relabel.label_files import assign_labels
from lca_pipeline.pipeline.relabel.revise import Revision, revise
from lca_pipeline.pipeline.relabel.stored_runs import select_runs, stem_of
from lca_pipeline.pipeline.reports import refresh_report
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.settings import Settings
from lca_pipeline.settings.options import Stage, stage_of
from lca_pipeline.system.console import log
from lca_pipeline.system.limits import available_memory
from lca_pipeline.system.workers import Job, Pool


@dataclass(frozen=True)
class Relabelled:
    """A line for each run that succeeded, the runs that did not, and the reports."""

    lines: tuple[str, ...]
    failed: tuple[str, ...]
    reports: tuple[Path, ...]


def denoise_runs(
    output_dir: Path,
    selection: Selection,
    settings: Settings,
    label_files: Sequence[Path],
    moved: MovedInputs,
    override_review: bool = False,
) -> Relabelled:
    """Revise the runs that `label_files` belong to, or without any all that are selected.

    Only the given settings of the labels and the outputs are used: the rest need the inputs.
    """
    records = select_runs(output_dir, selection)
    labels, agreements = without_disagreements(assign_labels(label_files, records))
    records = list(labels) or records
    if moved.bold and len(records) > 1:
        cause = f"--bold names one series, but {len(records)} runs are selected"
        raise UsageError(cause, "Give --bids-dir, or select one run")
    update_description(output_dir)
    usable = [n for n in settings.model_fields_set if stage_of(n) in (Stage.LABEL, Stage.WRITE)]
    given = Settings(**{name: getattr(settings, name) for name in usable})
    cpus = total_cpus(settings)
    workers = runs_at_once(records, cpus)
    threads = cpus // min(workers, len(records))
    work = partial(revise, Revision(given, moved, override_review), threads)
    jobs = [Job(stem_of(p), partial(_outcome, work, p, labels.get(p, ()))) for p in records]
    with Pool(workers, lambda *_: None) as pool:
        for job in jobs:
            pool.add(job)
        done = {}
        for job, result in pool.results():
            if isinstance(result, LcaError):
                log.error("%s: %s", job.name, result)
            else:
                done[job] = result
    lines = [f"{job.name}: {done[job][0]}" for job in jobs if job in done]
    pages = dict.fromkeys(done[job][1] for job in jobs if job in done)  # each once, in order
    reports = [refresh_report(output_dir, subject, stem) for subject, stem in pages]
    if done and (output_dir / study_review.PAGE).exists():
        study_review.write_study_review(output_dir)
        reports.append(output_dir / study_review.PAGE)
    failed = [job.name for job in jobs if job not in done]
    return Relabelled((*lines, *agreements), tuple(failed), tuple(filter(None, reports)))


def runs_at_once(paths: Sequence[Path], cpus: int) -> int:
    """Count the runs that fit into the memory together. None takes more than its fit did."""
    largest = 1
    for path in paths if cpus > 1 else ():
        with suppress(LcaError):  # its own job will say why
            record = read_record(path)
            image = read_header(paths_of(path, record).mask)
            sizes = (record.number_of_voxels, record.number_of_volumes, math.prod(image.shape))
            largest = max(largest, memory_of(*sizes))
    return max(1, min(cpus, available_memory() // largest))


def _outcome(
    work: partial[Record], path: Path, files: Sequence[LabelFile], _: Progress
) -> tuple[str, tuple[str | None, str]]:
    """Return the run's result in a line, and the report that shows it."""
    record = work(path, files)
    count, subject = record.number_of_components, record.origin.subject
    methods = ", ".join(record.resolved_settings().denoising_method)
    line = (
        f"{len(record.noise_components)} of "
        f"{'1 component is' if count == 1 else f'{count} components are'} noise, "
        f"{len(record.edited_components)} edited{in_a_line(record.benefit)}; "
    )
    line += f"denoised by {methods}" if methods else "for a denoised series, add --denoising-method"
    return line, (subject, "" if subject else stem_of(path))
