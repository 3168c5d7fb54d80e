"""The files at the top of the output folder: its BIDS description and `.bidsignore`."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from lca_pipeline import __version__
from lca_pipeline.derivatives.names import BIDS_IGNORE
from lca_pipeline.errors import InputError, UsageError
from lca_pipeline.io.bids.dataset import EXPORT_KEY
from lca_pipeline.system.atomic import write_text
from lca_pipeline.system.locks import hold_briefly, is_in_use, retry_if_removed
from lca_pipeline.system.text import read_json, read_text

DESCRIPTION = "dataset_description.json"
_GENERATOR = {
    "Name": "lca-fmri",
    "Version": __version__,
    "Description": "Likelihood component analysis of each run.",
}
_Choice = Callable[[Mapping[str, Any]], Mapping[str, Path]]  # the links to add, given the others


def check_output_folder(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Refuses a folder in which we would write among another dataset's files."""
    remedy = "Choose a folder of its own, such as derivatives/lca-fmri"
    for root in inputs.values():
        if output_dir.exists() and output_dir.samefile(root):
            raise UsageError("is an input dataset, and cannot be the output", remedy, output_dir)
        with suppress(ValueError, IndexError):
            if output_dir.resolve().relative_to(root.resolve()).parts[0].startswith("sub-"):
                raise UsageError("lies in a participant's input folder", remedy, output_dir)
    description = read_description(output_dir)
    if EXPORT_KEY in description:
        raise UsageError("holds an export, which has no room for results", remedy, output_dir)
    if description and not _is_ours(description):
        raise UsageError("holds a dataset that lca-fmri did not write", remedy, output_dir)


def describe_dataset(output_dir: Path, roots: Mapping[str, Path]) -> None:
    """`roots` are the datasets that BIDS URIs name. What a user added to the files is kept."""
    _describe(output_dir, lambda _: roots)


def update_description(output_dir: Path) -> None:
    """For commands that add kinds of files to a folder which an earlier release may have made."""
    with suppress(UsageError):  # a damaged description is no reason to stop them
        if _is_ours(read_description(output_dir)):
            describe_dataset(output_dir, {})


def link_folder(output_dir: Path, folder: Path) -> str:
    """Describes the output of `fit`, and returns the name under which URIs refer to `folder`."""

    def named(links: Mapping[str, Any]) -> dict[str, Path]:
        names = (f"input{number if number > 1 else ''}" for number in count(1))
        return {next(name for name in names if links.get(name) in (None, folder.as_uri())): folder}

    (name,) = _describe(output_dir, named)
    return name


def _describe(output_dir: Path, choose: _Choice) -> Mapping[str, Path]:
    """Every job comes here. All but the first find nothing to do, and so need no turn."""
    roots, changes = _changes(output_dir, choose)
    if not changes and not is_in_use(output_dir, DESCRIPTION):
        return roots

    def write() -> Mapping[str, Path]:
        roots, changes = _changes(output_dir, choose)
        for name, text in changes.items():
            write_text(output_dir / name, text)
        return roots

    with hold_briefly(output_dir, DESCRIPTION):
        return retry_if_removed(write)


def _changes(output_dir: Path, choose: _Choice) -> tuple[Mapping[str, Path], dict[str, str]]:
    """The datasets to link, and the new text of each file that is not yet as it should be."""
    earlier, changes = read_description(output_dir), {}
    roots = choose(_links(earlier))
    links = _links(earlier) | {name: root.absolute().as_uri() for name, root in roots.items()}
    description = {"Name": "lca-fmri outputs", "BIDSVersion": "1.10.0"} | earlier
    description |= {"DatasetType": "derivative", "DatasetLinks": dict(sorted(links.items()))}
    description.setdefault("GeneratedBy", [_GENERATOR])
    if description != earlier:
        changes[DESCRIPTION] = json.dumps(description, indent=2, ensure_ascii=False) + "\n"
    ignore = output_dir / ".bidsignore"
    patterns = read_text(ignore).splitlines() if ignore.exists() else []
    if missing := [pattern for pattern in BIDS_IGNORE if pattern not in patterns]:
        changes[ignore.name] = "\n".join([*patterns, *missing, ""])
    return roots, changes


def read_description(output_dir: Path) -> dict[str, Any]:
    path = output_dir / DESCRIPTION
    try:
        return read_json(path) if path.exists() else {}
    except InputError as error:
        raise UsageError(
            error.cause, "Correct or remove it, or choose another folder", path
        ) from None


def _links(description: dict[str, Any]) -> dict[str, Any]:
    links = description.get("DatasetLinks")
    return links if isinstance(links, dict) else {}


def _is_ours(description: dict[str, Any]) -> bool:
    generators = description.get("GeneratedBy")
    return isinstance(generators, list) and any(
        isinstance(each, dict) and each.get("Name") == _GENERATOR["Name"] for each in generators
    )
