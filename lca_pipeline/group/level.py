"""The group level: survey the runs, mark outliers, find group components, write and show."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from lca_pipeline.derivatives.description import check_output_folder, update_description
from lca_pipeline.derivatives.freshness import digest
from lca_pipeline.derivatives.record import find_attempts, write_json
from lca_pipeline.errors import InputError, LcaError, Notice
from lca_pipeline.group import files
from lca_pipeline.group.benefit.connectomes import Connectomes, compare_connectomes
from lca_pipeline.group.benefit.summary import write_benefit
from lca_pipeline.group.components import group_components
from lca_pipeline.group.dual import networks as dual_maps
from lca_pipeline.group.dual.folder import RECORD
from lca_pipeline.group.dual.section import read_sections
from lca_pipeline.group.dual.step import regress_runs
from lca_pipeline.group.files import GroupMaps, RunRow
from lca_pipeline.group.grids import OnGrid, TooLittleError, named, standard_grids
from lca_pipeline.group.methods import describe_study, write_methods
from lca_pipeline.group.page import write_group_page
from lca_pipeline.group.survey import mark_outliers, survey, without_excluded
from lca_pipeline.io.bids.layout import Dataset, Selection
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.header import read_header
from lca_pipeline.pipeline.alike import mixed_settings, require_alike
from lca_pipeline.pipeline.study_review import write_study_review
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import own_partial_files, transaction
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import counted

_STATE = "group.json"  # what the last finished call was made from
_SETTINGS = {"group_components", "dual_regression", "group_maps", "high_pass", "group_exclude"}
_UNFINISHED = Notice("dual_unfinished", "Dual regression has not finished. Repeat the command.")

log = logging.getLogger(__name__)


def run_group(
    dataset: Dataset,
    selection: Selection,
    output_dir: Path,
    settings: Settings,
    overwrite: bool = False,
) -> Path:
    """Write `group/` and `group.html`, and return the page. Failed runs are listed in both."""
    check_output_folder(output_dir, dataset.roots)
    update_description(output_dir)
    page, folder = output_dir / files.PAGE, output_dir / files.FOLDER
    with (
        locked(output_dir, files.PAGE),
        own_partial_files(folder, files.PAGE),
        threadpool_limits(1),  # so that the result does not depend on the number of CPUs
    ):
        rows, grids, networks, notes = _plan(dataset, selection, output_dir, settings)
        made_from = _made_from(output_dir, [row.subject for row in rows], settings)
        doubts = write_study_review(output_dir)
        rows = [replace(row, n_in_doubt=doubts.get(row.stem)) for row in rows]
        with transaction() as pending:
            maps = list(_components(grids, settings, overwrite, notes))
            connectomes = list(filter(None, map(compare_connectomes, grids)))
            files.write_runs(output_dir, rows)
            write_benefit(output_dir / files.BENEFIT, rows)
            show = partial(_show, page, rows, grids, maps, connectomes, settings.threshold)
            said = show([*notes, *([_UNFINISHED] if settings.dual_regression else [])])
            # Files of an earlier call must not pass for those of this page.
            earlier = {*files.component_files(output_dir), output_dir / files.METHODS}
            pending.obsolete += [*earlier - pending.staged.keys(), folder / _STATE]
        _require_results(rows, page)
        done = []
        try:
            if settings.dual_regression:  # in no transaction, so that finished runs survive a stop
                networks = networks or dual_maps.group_networks(grids, maps)
                done = [regress_runs(each, dataset, settings, notes) for each in networks]
                notes += _left_out(rows, networks)
                said = show(notes)
        except LcaError as error:
            show([*notes, Notice("dual_failed", f"Dual regression failed. {error}")])
            _log(rows, notes)
            raise
        _log(rows, said)
        written = [page, output_dir / files.TABLE, *(each.path / RECORD for each in done)]
        state = {"MadeFrom": made_from, "Files": files.fingerprints(folder, written)}
        write_json(folder / _STATE, state)
    return page


def group_listing(
    dataset: Dataset, selection: Selection, output_dir: Path, settings: Settings
) -> Iterator[str]:
    """Yield the lines of `--dry-run`: each run's state, and what `run_group` would do."""
    check_output_folder(output_dir, dataset.roots)
    rows, grids, networks, notes = _plan(dataset, selection, output_dir, settings)
    yield from (f"{row.stem or row.name}: {row.status}. {row.cause}".strip() for row in rows)
    yield from notes + [warning for each in networks for warning in each.warnings]
    if n_done := sum(row.status == "done" for row in rows):
        if settings.dual_regression:
            dual_maps.require_template(grids)
        more = ", with dual regression" if settings.dual_regression else ""
        yield f"\nto do: summarize the results ({n_done}) in {output_dir / files.PAGE}{more}."
    else:
        yield "\nto do: fail: no selected run has a result. Run the participant level first."
    yield "Nothing was written."


def is_current(output_dir: Path, labels: Sequence[str], settings: Settings) -> bool:
    """Whether the last group step saw these participants as they are, with the given settings."""
    path = output_dir / files.FOLDER / _STATE
    stored, now = (
        files.read_state(path).get("MadeFrom", {}),
        _made_from(output_dir, labels, settings),
    )
    not_given = _SETTINGS - settings.model_fields_set
    return files.is_up_to_date(path, stored | {key: now[key] for key in now.keys() - not_given})


def _made_from(output_dir: Path, labels: Sequence[str], settings: Settings) -> dict[str, Any]:
    """Return the settings, the results of each participant, and the content of --group-maps."""
    found = settings.model_dump(mode="json", include=_SETTINGS)
    for label in sorted(set(labels)):
        attempts = find_attempts(output_dir, [label])
        found[f"sub-{label}"] = digest(files.fingerprints(output_dir, attempts))
    if settings.group_maps:
        maps = Path(settings.group_maps)
        found["group_maps"] = [*files.fingerprints(maps.parent, image_files(maps)).values()]
    return found


def _plan(
    dataset: Dataset, selection: Selection, output_dir: Path, settings: Settings
) -> tuple[list[RunRow], list[OnGrid], list[dual_maps.Networks], list[Notice]]:
    """Return the runs, their grids, the networks of --group-maps, and notes. Nothing is written."""
    given = read_header(Path(settings.group_maps)) if settings.group_maps else None
    notes: list[Notice] = []
    rows = survey(dataset, selection, output_dir)
    rows = mark_outliers(without_excluded(rows, settings.group_exclude, notes))
    records = {row.stored.record: row.result for row in rows if row.status == "done"}
    notes += [Notice("settings_differ", str(each)) for each in mixed_settings(records)]
    grids = standard_grids(rows, output_dir, notes)
    networks = dual_maps.given_networks(grids, given) if given and records else []
    if settings.dual_regression:
        for grid in [each.grid for each in networks] or grids:
            pooled = {row.stored.record: row.result for row in grid.rows}
            require_alike(pooled, with_method="denoising_method" not in settings.model_fields_set)
    return rows, grids, networks, notes


def _components(
    grids: list[OnGrid], settings: Settings, overwrite: bool, notes: list[Notice]
) -> Iterator[GroupMaps]:
    for grid in grids:
        try:
            yield group_components(grid, settings, overwrite, notes)
        except TooLittleError as error:
            text = f"No group components in {grid.paths.stem}: {error}"
            notes.append(Notice("no_group_components", text))


def _show(
    page: Path,
    rows: list[RunRow],
    grids: list[OnGrid],
    maps: list[GroupMaps],
    connectomes: list[Connectomes],
    threshold: float,
    notes: Sequence[Notice],
) -> list[Notice]:
    """Write the page and the methods with the dual regression on disk. Return all notes shown."""
    notes, methods = list(notes), None
    sections = list(read_sections(page.parent / files.FOLDER, grids, maps, threshold, notes))
    if any(row.status == "done" for row in rows):
        write_methods(page.parent / files.METHODS, methods := describe_study(rows, maps, sections))
    write_group_page(page, rows, notes, maps, threshold, connectomes, sections, methods)
    return notes


def _left_out(rows: list[RunRow], networks: list[dual_maps.Networks]) -> Iterator[Notice]:
    used = {row.stem for each in networks for row in each.grid.rows}
    if others := [row for row in rows if row.stem not in used]:
        text = f"Dual regression leaves out {named(others)}. Order a design by its own tables."
        yield Notice("runs_left_out", text)


def _require_results(rows: list[RunRow], page: Path) -> None:
    if not any(row.status == "done" for row in rows):
        remedy = f"Run the participant level first; {page.name} lists each run's state"
        raise InputError("No selected run has a result here", remedy, page.parent)


def _log(rows: list[RunRow], notes: list[Notice]) -> None:
    for note in notes:
        log.warning("%s", note)
    counts = Counter(row.status for row in rows)
    log.log(
        logging.INFO if counts["done"] == len(rows) else logging.WARNING,
        "%s: %d done, %d failed, %d missing.",
        *(counted(len(rows), "run"), counts["done"], counts["failed"], counts["missing"]),
    )
