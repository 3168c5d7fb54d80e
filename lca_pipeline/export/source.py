"""Which dataset an output folder was made from, and where it is now."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lca_pipeline.derivatives.description import read_description
from lca_pipeline.derivatives.record import read_record
from lca_pipeline.errors import InputError, LcaError, UsageError
from lca_pipeline.io.bids.dataset import PREPROCESSED, RAW, Dataset, local_path, open_dataset

_OF_FIT = re.compile(r"input\d*")  # `fit` gives these names to the folders of its files


class _Series(NamedTuple):
    dataset: str  # its name in BIDS URIs
    root: Path
    relative: Path


def find_source(output_dir: Path, records: Sequence[Path], bids_dir: Path | None) -> Dataset:
    """Return the dataset that holds the fitted series, with the raw one if that is known.

    Raises an error if it has none of them: an unmounted disk must not empty an export.
    """
    series = list(_fitted_series(records))
    # A record knows best: `denoise --bids-dir` updates it, and not the description.
    present = {s.dataset: s.root for s in series if os.path.lexists(s.root / s.relative)}
    roots = present | _linked_roots(output_dir) | present
    if bids_dir:
        given = open_dataset(bids_dir)
        kept = {name: root for name, root in roots.items() if name == RAW or not given.derivatives}
        roots = kept | given.roots
    if not roots and records and not series:
        cause = "Its runs were fitted outside a BIDS dataset, so there is no dataset to write again"
        remedy = "`lca-fmri denoise OUTPUT_DIR --denoising-method adaptive` writes cleaned series"
        raise UsageError(cause, remedy, output_dir)
    dataset = _with_raw(roots, is_raw_fitted=any(s.dataset == RAW for s in series))
    places = (root / each.relative for root in dataset.image_roots for each in series)
    if not dataset.roots or (series and not any(map(os.path.lexists, places))):
        where = bids_dir or (series[0].root if series else output_dir)
        cause = "The series that were fitted are not there"
        raise InputError(cause, "Say where their dataset is now with --bids-dir", where)
    return dataset


def _fitted_series(records: Sequence[Path]) -> Iterator[_Series]:
    """Where each fitted series lay, if that was in a dataset."""
    for record in records:
        with suppress(LcaError):  # its own run will say why
            stored = read_record(record).origin.files("bold")[0]
            path, (_, name, *_) = Path(stored.path), f"{stored.uri}:".split(":")
            top = next((top for top in path.parents[1:3] if top.name.startswith("sub-")), None)
            if top and path.parent.name == "func":
                name = name if name and not _OF_FIT.fullmatch(name) else PREPROCESSED
                yield _Series(name, top.parent, path.relative_to(top.parent))


def _linked_roots(output_dir: Path) -> dict[str, Path]:
    links = read_description(output_dir).get("DatasetLinks")
    named = links.items() if isinstance(links, dict) else ()
    paths = {name: local_path(link) for name, link in named if not _OF_FIT.fullmatch(name)}
    return {name: path for name, path in paths.items() if path and path.is_dir()}


def _with_raw(roots: dict[str, Path], is_raw_fitted: bool) -> Dataset:
    derivatives = {name: root for name, root in roots.items() if name != RAW}
    if not derivatives or (is_raw_fitted and RAW in roots):
        return Dataset({RAW: roots[RAW]} if RAW in roots else {})
    first = next(iter(derivatives.values()))
    raw = roots.get(RAW) or open_dataset(first).raw
    return Dataset(derivatives | ({RAW: raw} if raw and raw != first else {}))
