"""The group level: survey the runs, mark outliers, find group components, write and show."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from lca_pipeline.derivatives.description import check_output_folder, update_description
from lca_pipeline.errors import InputError, LcaError, Notice
from lca_pipeline.group import files
from lca_pipeline.group.components import group_components
from lca_pipeline.group.dual import networks as dual_maps
from lca_pipeline.group.dual import step as dual
from lca_pipeline.group.dual.section import section
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.grids import TooLittleError, named, standard_grids
from lca_pipeline.group.outliers import MEASURES, usual_range
from lca_pipeline.group.page import write_group_page
from lca_pipeline.group.survey import differing_settings, survey, without_excluded
from lca_pipeline.io.bids.layout import Dataset, Selection
from lca_pipeline.io.images.compression import plain_gzip
from lca_pipeline.io.images.header import read_header
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import own_partial_files, transaction
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import counted

_UNFINISHED = "Dual regression has not finished. Repeat the command, which goes on where it was."

log = logging.getLogger(__name__)


def run_group(
    dataset: Dataset,
    selection: Selection,
    output_dir: Path,
    settings: Settings,
    overwrite: bool = False,
) -> Path:
    """Writes `group/` and `group.html`, and returns the page. Failed runs are listed in both."""
    check_output_folder(output_dir, dataset.roots)
    update_description(output_dir)
    given = read_header(Path(settings.group_maps)) if settings.group_maps else None
    page, folder = output_dir / files.PAGE, output_dir / files.FOLDER
    with (
        locked(output_dir, files.PAGE),
        own_partial_files(folder, files.PAGE),
        threadpool_limits(1),  # so that the result does not depend on the number of CPUs
    ):
        notes: list[Notice] = []
        rows, maps = survey(dataset, selection, output_dir), []
        rows = mark_outliers(without_excluded(rows, settings.group_exclude, notes))
        if names := ", ".join(differing_settings(rows)):
            text = f"The runs were not all fitted with the same settings: {names}."
            notes.append(Notice("settings_differ", text))
        grids = standard_grids(rows, output_dir, notes)
        has_results = any(row.status == "done" for row in rows)
        networks = dual_maps.of_file(grids, given) if given and has_results else []
        show = partial(write_group_page, page, rows, threshold=settings.threshold)
        is_raw = any(dual.is_raw(grid.paths, settings) for grid in grids)
        with plain_gzip(is_raw), transaction() as pending:
            for grid in grids:
                try:
                    maps.append(group_components(grid, settings, overwrite, notes))
                except TooLittleError as error:
                    text = f"No group components in {grid.paths.stem}: {error}"
                    notes.append(Notice("no_group_components", text))
            files.write_runs(output_dir, rows)
            show(maps, [*notes, *([_UNFINISHED] if settings.dual_regression else [])])
            # Maps of an earlier call must not pass for those of this page.
            earlier = files.component_files(output_dir)
            pending.obsolete += [path for path in earlier if path not in pending.staged]
        if settings.dual_regression and has_results:
            # Outside the transaction, so that each finished run survives an interruption.
            try:
                with plain_gzip(is_raw):
                    found = [
                        dual.regress_runs(each, dataset, output_dir, settings, notes)
                        for each in networks or dual_maps.of_group(grids, maps)
                    ]
            except LcaError as error:
                show(maps, [*notes, f"Dual regression failed. {error}"])
                _log(rows, notes, page)
                raise
            used = {row.stem for each in found for row in each.networks.grid.rows}
            if others := [row for row in rows if row.stem not in used]:
                text = f"Dual regression leaves out {named(others)}."
                notes.append(Notice("runs_left_out", f"{text} Order a design by its own tables."))
            show(maps, notes, sections=[section(each, settings.threshold) for each in found])
    for path in dual.earlier_folders(output_dir):
        text = f"{files.FOLDER}/{path.name} is left as an earlier call wrote it."
        notes.append(Notice("earlier_dual_regression", text))
    _log(rows, notes, page)
    return page


def group_listing(
    dataset: Dataset, selection: Selection, output_dir: Path, settings: Settings
) -> Iterator[str]:
    """Yields the lines of `--dry-run`: each run's state, and what `run_group` would do."""
    check_output_folder(output_dir, dataset.roots)
    given = read_header(Path(settings.group_maps)) if settings.group_maps else None
    rows = survey(dataset, selection, output_dir) if output_dir.is_dir() else []
    notes: list[Notice] = []
    rows = without_excluded(rows, settings.group_exclude, notes)
    for row in rows:
        yield f"{row.stem or f'sub-{row.subject}'}: {row.status}. {row.cause}".strip()
    grids = standard_grids(rows, output_dir, notes)
    yield from notes
    if n_done := sum(row.status == "done" for row in rows):
        if given:
            for networks in dual_maps.of_file(grids, given):  # refuses maps that fit no run
                yield from networks.warnings
        elif settings.dual_regression:
            dual_maps.require_template(grids)
        more = ", with dual regression" if settings.dual_regression else ""
        yield f"\nto do: summarize the results ({n_done}) in {output_dir / files.PAGE}{more}."
    else:
        yield "\nto do: fail: no selected run has a result. Run the participant level first."
    yield "Nothing was written."


def _log(rows: list[RunRow], notes: list[Notice], page: Path) -> None:
    for note in notes:
        log.warning("%s", note)
    counts = Counter(row.status for row in rows)
    if not counts["done"]:
        remedy = f"Run the participant level first; {page.name} lists each run's state"
        raise InputError("No selected run has a result here", remedy, page.parent)
    log.log(
        logging.INFO if counts["done"] == len(rows) else logging.WARNING,
        "%s: %d done, %d failed, %d missing.",
        *(counted(len(rows), "run"), counts["done"], counts["failed"], counts["missing"]),
    )


def mark_outliers(rows: list[RunRow]) -> list[RunRow]:
    """Adds to each row the measures in which it stands out among the runs of its kind."""
    outliers = defaultdict(list)
    for measure in MEASURES:
        peers = defaultdict(list)
        for index, row in enumerate(rows):
            if row.status == "done":
                peers[row.peers, row.method_of(measure)].append(index)
        for indices in peers.values():
            values = np.array([rows[index].values[measure.name] for index in indices], float)
            low, high = usual_range(values, measure)
            for place in np.flatnonzero((values < low) | (values > high)):
                outliers[indices[place]].append(measure.name)
    return [replace(row, outliers=tuple(outliers[index])) for index, row in enumerate(rows)]
