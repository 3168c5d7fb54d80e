"""Finds the dataset that was fitted, where it is now, and its selected runs."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lca_pipeline.derivatives.description import read_description
from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.record import Record, find_attempts
from lca_pipeline.errors import InputError, LcaError, UsageError
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import Holdings, Inventory, RunFiles, run_entities, run_name
from lca_pipeline.export.ledger import COPIES, ledgers
from lca_pipeline.io.bids.contents import entities_of
from lca_pipeline.io.bids.dataset import PREPROCESSED, RAW, Dataset, local_path, open_dataset
from lca_pipeline.io.bids.layout import list_participants
from lca_pipeline.io.bids.selection import Selection, bare_labels, in_space, no_such, space_label
from lca_pipeline.pipeline.current import current_record
from lca_pipeline.system.console import log
from lca_pipeline.system.text import listed

_OF_FIT = re.compile(r"input\d*")  # `fit` gives these names to the folders of its files


class _Series(NamedTuple):
    dataset: str  # its name in BIDS URIs
    root: Path
    relative: Path


@dataclass(frozen=True)
class Scope:
    dataset: Dataset
    inventory: Inventory
    holdings: Mapping[str, Holdings]  # of the selected participants
    runs: Sequence[RunFiles]
    results: Mapping[str, Sequence[Path]]  # each run's records and notes of failure, by its name
    records: Mapping[Path, Record]  # those that can be read


def find_scope(target: Target, selection: Selection, bids_dir: Path | None = None) -> Scope:
    """Find the selected runs, whether or not they were fitted. Nothing is written."""
    output_dir, dest = target.output_dir, target.dest
    results = _stored_results(output_dir, selection)
    records = dict(readable_records(path for paths in results.values() for path in paths))
    dataset = _find_dataset(output_dir, dest, records, bids_dir)
    inventory = Inventory(dataset.image_roots, target.copy)
    holdings = _holdings(inventory, dataset, selection, results, target)
    runs = _selected_runs(holdings, selection, dataset)
    if records and not any(in_space(entities_of(path), selection.space) for path in records):
        fitted = (space_label(entities_of(path)) for path in records)
        raise no_such("fit in the space", [str(selection.space)], fitted, output_dir)
    return Scope(dataset, inventory, holdings, runs, results, records)


def readable_records(paths: Iterable[Path]) -> Iterator[tuple[Path, Record]]:
    """Yield the records among `paths`. A damaged one is left for its run's job to report."""
    for path in paths:
        if path.name.endswith(RECORD_ENDING):
            with suppress(LcaError):
                yield path, current_record(path)


def _stored_results(output_dir: Path, selection: Selection) -> dict[str, list[Path]]:
    """Group the records and the notes of failure of the selected runs, by the run's name."""
    every = find_attempts(output_dir, bare_labels(selection.participants, "sub"))
    if not (every or find_attempts(output_dir)):
        remedy = "Give the OUTPUT_DIR of an earlier `lca-fmri run`"
        raise InputError("The folder holds no finished run", remedy, output_dir)
    results = defaultdict(list)
    for path in every:
        if selection.has_labels(entities := run_entities(path.relative_to(output_dir))):
            results[run_name(entities)].append(path)
    return results


def _holdings(
    inventory: Inventory,
    dataset: Dataset,
    selection: Selection,
    fitted: Iterable[str],
    target: Target,
) -> dict[str, Holdings]:
    """Return the selected participants' files, with those who were fitted or exported and left."""
    wanted, present = bare_labels(selection.participants, "sub"), list_participants(dataset)
    known: dict[str, list[str]] = {label: [] for label in present}
    for name in [*fitted, *(ledger.name for ledger in ledgers(target.dest, "runs", wanted))]:
        if label := entities_of(Path(name)).get("sub"):
            known.setdefault(label, []).append(name)
    for ledger in ledgers(target.dest, COPIES, wanted):
        if ledger.name != "sub-all-participants":
            known.setdefault(ledger.name.removeprefix("sub-"), [])
    if absent := [label for label in wanted if label not in known]:
        raise no_such("participant", absent, known, dataset.image_roots[0])
    holdings = {
        label: inventory.participant(label, known[label]) for label in wanted or sorted(known)
    }
    for label in holdings.keys() - present:
        holdings[label].is_removed = not find_attempts(target.output_dir, [label])
    return holdings


def _selected_runs(
    holdings: Mapping[str, Holdings], selection: Selection, dataset: Dataset
) -> list[RunFiles]:
    """List the selected runs, with those that were fitted or exported and then left the input."""
    theirs = [held.runs[name] for held in holdings.values() for name in sorted(held.runs)]
    selected = [run for run in theirs if selection.has_labels(run.entities)]
    for kind, key, wanted in selection.labels():
        present = {run.entities[key] for run in theirs if key in run.entities}
        if (absent := [label for label in wanted if label not in present]) and not selected:
            raise no_such(kind, absent, present, dataset.image_roots[0])
        if absent:  # no error, as the jobs of a study share their options
            log.warning("No run has the %s %s.", kind, listed(absent))
    if not (selected or any(held.is_removed for held in holdings.values())):
        raise InputError("No run matches the selection", "Widen it", dataset.image_roots[0])
    return selected


def _find_dataset(
    output_dir: Path, dest: Path, records: Mapping[Path, Record], bids_dir: Path | None
) -> Dataset:
    """Return the dataset that holds the fitted series, with the raw one if that is known.

    Raise an error if it is not there: an unmounted disk must not empty an export.
    """
    series = list(_fitted_series(records.values()))
    # A record's path comes first, as `denoise --bids-dir` updates it and not the description.
    present = {s.dataset: s.root for s in series if os.path.lexists(s.root / s.relative)}
    named, last = _links(output_dir), _links(dest)  # the export knows of an earlier --bids-dir
    places = [(name, links.get(name)) for links in (last, named) for name in named]
    roots = present | {name: root for name, root in places if root and root.is_dir()} | present
    needed = {each.dataset for each in series} or named.keys() - {RAW}
    if not bids_dir and needed - roots.keys():
        roots = {}  # or the raw dataset would pass for the one that is missing
    if bids_dir:
        given = open_dataset(bids_dir)
        kept = {name: root for name, root in roots.items() if name == RAW or not given.derivatives}
        roots = kept | given.roots
    if not roots and records and not series:
        cause = "Its runs were fitted outside a BIDS dataset, so there is no dataset to write again"
        remedy = "`lca-fmri denoise OUTPUT_DIR --denoising-method adaptive` writes denoised series"
        raise UsageError(cause, remedy, output_dir)
    dataset = _with_raw(roots, is_raw_fitted=any(s.dataset == RAW for s in series))
    fitted = (root / each.relative for root in dataset.image_roots for each in series)
    is_elsewhere = bids_dir and series and not any(map(os.path.lexists, fitted))
    if is_elsewhere or not list_participants(dataset):
        where = bids_dir or (series[0].root if series else output_dir)
        cause = "The series that were fitted are not there"
        raise InputError(cause, "Say where their dataset is now with --bids-dir", where)
    return dataset


def _fitted_series(records: Iterable[Record]) -> Iterator[_Series]:
    """Yield where each fitted series lay, if that was in a dataset."""
    for stored in (record.origin.files("bold")[0] for record in records):
        path, (_, name, *_) = Path(stored.path), f"{stored.uri}:".split(":")
        top = next((top for top in path.parents[1:3] if top.name.startswith("sub-")), None)
        if top and path.parent.name == "func":
            name = name if name and not _OF_FIT.fullmatch(name) else PREPROCESSED
            yield _Series(name, top.parent, path.relative_to(top.parent))


def _links(folder: Path) -> dict[str, Path]:
    """Return the datasets that a folder's description names."""
    links = read_description(folder).get("DatasetLinks")
    named = links.items() if isinstance(links, dict) else ()
    paths = {name: local_path(link) for name, link in named if not _OF_FIT.fullmatch(name)}
    return {name: (folder / path).resolve() for name, path in paths.items() if path}


def _with_raw(roots: dict[str, Path], is_raw_fitted: bool) -> Dataset:
    derivatives = {name: root for name, root in roots.items() if name != RAW}
    if not derivatives or (is_raw_fitted and RAW in roots):
        return Dataset({RAW: roots[RAW]} if RAW in roots else {})
    first = next(iter(derivatives.values()))
    raw = roots.get(RAW) or open_dataset(first).raw
    return Dataset(derivatives | ({RAW: raw} if raw and raw != first else {}))
