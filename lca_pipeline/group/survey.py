"""The state of a whole study: the runs that the dataset has, beside the results that exist."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lca_pipeline.derivatives.freshness import changed_files
from lca_pipeline.derivatives.jobs import last_logs
from lca_pipeline.derivatives.names import RECORD_ENDING, report_path
from lca_pipeline.derivatives.read import read_concerns
from lca_pipeline.derivatives.record import find_failures, find_stored, paths_of
from lca_pipeline.errors import InputError, LcaError, Notice, OutputError, UsageError
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.outliers import MEASURES, RunMeasure, find_outliers
from lca_pipeline.io.bids.dataset import participant_labels
from lca_pipeline.io.bids.layout import Dataset, RunInputs, Selection, find_runs, list_participants
from lca_pipeline.io.bids.names import SPACE_ENTITIES, parse_name, without
from lca_pipeline.io.bids.selection import bare_labels
from lca_pipeline.pipeline.current import current_record
from lca_pipeline.system.text import listed

_NO_SERIES = "The participant has no preprocessed BOLD series. See whether preprocessing failed."
_NO_INPUT = Notice("input_gone", "The input of this result is no longer in the dataset.")


def runs_by_participant(
    dataset: Dataset, selection: Selection
) -> tuple[dict[str, list[RunInputs]], dict[str, InputError]]:
    """Find the selected runs, and the error of each participant whose folder cannot be read."""
    unreadable: dict[str, InputError] = {}
    while True:
        try:
            found = find_runs(dataset, selection)
            break
        except InputError as error:
            labels = bare_labels(selection.participants, "sub") or list_participants(dataset)
            inside = Path(error.path or "").parts
            culprit = next((label for label in labels if f"sub-{label}" in inside), None)
            if culprit is None or len(labels) == 1:
                raise
            unreadable[culprit] = error
            selection = replace(selection, participants=[x for x in labels if x != culprit])
    runs = defaultdict(list)
    for run in found:
        runs[str(run.subject)].append(run)
    return dict(runs), unreadable


def survey(dataset: Dataset, selection: Selection, output_dir: Path) -> list[RunRow]:
    """Return a row for every run, in order. No image is opened."""
    expected, unreadable = runs_by_participant(dataset, selection)
    narrowed = bool(
        selection.sessions or selection.tasks or selection.space or selection.filter_file
    )
    labels = {*expected, *unreadable}
    if not narrowed:
        folders = filter(Path.exists, [*dataset.roots.values(), output_dir])
        everyone = [label for folder in folders for label in participant_labels(folder)]
        labels.update(bare_labels(selection.participants, "sub") or everyone)
    logs, rows = last_logs(output_dir), []
    for label in sorted(labels):
        runs = expected.pop(label, [])
        results = _selected(_results(output_dir, label), runs, selection, narrowed)
        own = [*results, *_missing(runs, results, logs.get(label))]
        if label in unreadable:
            own.append(RunRow(label, "", {}, "failed", str(unreadable[label])))
        page = report_path(output_dir, label)
        report = page.name if page.is_file() else ""
        own = own or [RunRow(label, "", {}, "missing", _NO_SERIES)]
        rows += [replace(row, report=report) for row in sorted(own, key=lambda row: row.stem)]
    return rows


def without_excluded(rows: list[RunRow], names: Sequence[str], notes: list[Notice]) -> list[RunRow]:
    """Leave out each run that has all the entities of a name, such as `04` or `04_run-2`."""
    excluded: set[int] = set()
    for name in names if rows else ():
        wanted = set(f"sub-{name}".split("_"))
        own = ({f"sub-{row.subject}", *row.stem.split("_")} for row in rows)
        if not (found := {index for index, entities in enumerate(own) if wanted <= entities}):
            cause = f"--group-exclude sub-{name} names no selected run"
            raise UsageError(cause, f"Give a participant, or a run such as {rows[0].name}")
        excluded |= found
    if excluded:
        runs = listed(rows[index].name for index in sorted(excluded))
        notes.append(Notice("runs_excluded", f"Left out by --group-exclude: {runs}."))
    return [row for index, row in enumerate(rows) if index not in excluded]


def mark_outliers(rows: list[RunRow]) -> list[RunRow]:
    """Add to each row the measures in which it stands out among the runs of its kind."""
    reasons: dict[str, dict[str, str]] = defaultdict(dict)
    for measure, peers in comparable_runs(rows):
        values = np.array([row.values[measure.name] for row in peers], float)
        for index, reason in find_outliers(values, measure):
            reasons[peers[index].stem][measure.name] = reason
    return [replace(row, outliers=reasons[row.stem]) for row in rows]


def comparable_runs(rows: Sequence[RunRow]) -> Iterator[tuple[RunMeasure, list[RunRow]]]:
    """Yield each measure with each set of runs that have it, and are compared on it."""
    for measure in MEASURES:
        peers = defaultdict(list)
        for row in rows:
            if math.isfinite(row.values.get(measure.name, math.nan)):
                peers[row.peers(measure)].append(row)
        yield from ((measure, runs) for _, runs in sorted(peers.items()))


def _results(output_dir: Path, label: str) -> Iterator[RunRow]:
    """Yield a participant's stored runs. A failure replaces an earlier result of the same run."""
    failed = {failure.stem: failure.message for failure in find_failures(output_dir, label)}
    for path in find_stored(output_dir, label):
        stem = path.name.removesuffix(RECORD_ENDING)
        if stem not in failed:
            try:
                yield _finished(label, path)
            except LcaError as error:
                failed[stem] = str(error)
    for stem, cause in failed.items():
        yield RunRow(label, stem, _entities(stem), "failed", cause)


def _finished(label: str, path: Path) -> RunRow:
    record = current_record(path)
    paths, summary, count = paths_of(path, record), record.summary, record.number_of_components
    needed = {path.name for path in (*paths.of_fit, paths.measures)} & record.files.keys()
    for file, fault in changed_files(paths.folder, {name: record.files[name] for name in needed}):
        raise OutputError(fault, "Repeat the participant level, which makes it again", file)
    signal = tuple(index for index in range(count) if index + 1 not in record.noise_components)
    unstable, benefit = summary.unstable_components, record.benefit
    values = {
        "gain": benefit.gain if benefit else None,
        "task_kept": benefit.least_kept if benefit else None,
        "dof_removed": record.degrees_of_freedom_removed.get(summary.denoising_method),
        "n_components": count,
        "n_signal": len(signal),
        "unstable_share": unstable / count if count and unstable is not None else None,
        "variance_removed": summary.variance_removed,
        "mean_fd": summary.mean_framewise_displacement,
        "max_fd": summary.max_framewise_displacement,
        "dvars": summary.median_dvars,
        "dvars_denoised": summary.median_dvars_denoised,
        "task_r": None if summary.best_task_r is None else abs(summary.best_task_r),
        "n_volumes": record.number_of_volumes,
        "n_dropped": len(record.dropped_volumes),
        "n_voxels": record.number_of_voxels,
    }
    return RunRow(
        *(label, paths.stem, record.origin.entities, "done"),
        paths=paths,
        values={name: math.nan if value is None else value for name, value in values.items()},
        signal=signal,
        converged=record.converged,
        warnings=record.warnings,
        denoising_method=summary.denoising_method,
        concerns=read_concerns(paths.record, record),
        record=record,
    )


def _selected(
    results: Iterator[RunRow], runs: list[RunInputs], selection: Selection, narrowed: bool
) -> list[RunRow]:
    """Keep the results of the selected runs, in any space unless one was asked for."""
    if selection.space:
        return [row for row in results if row.stem in {run.stem for run in runs}]
    known = {_run_key(run.stem) for run in runs}
    return [
        row if _run_key(row.stem) in known else replace(row, warnings=(*row.warnings, _NO_INPUT))
        for row in results
        if _run_key(row.stem) in known or not narrowed
    ]


def _missing(runs: list[RunInputs], results: list[RunRow], log: Path | None) -> Iterator[RunRow]:
    cause = "There is no result. Run the participant level."
    if log:
        cause = (
            "There is no result: its Slurm task has not ended, or was stopped for time or memory. "
            f"See {log.as_posix()}, and submit again."
        )
    present = {_run_key(row.stem) for row in results}
    for run in runs:
        if _run_key(run.stem) not in present:
            yield RunRow(str(run.subject), run.stem, run.entities, "missing", cause)


def _entities(stem: str) -> Mapping[str, str]:
    name = parse_name(f"{stem}_bold")
    return name.entities if name else {"stem": stem}


def _run_key(stem: str) -> frozenset[tuple[str, str]]:
    return frozenset(without(_entities(stem), *SPACE_ENTITIES).items())
