"""Checks the export's folder, and writes the files at its top that describe it."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lca_pipeline import __version__
from lca_pipeline.derivatives.description import DESCRIPTION, read_description
from lca_pipeline.derivatives.freshness import digest
from lca_pipeline.errors import InputError, RefusedError, UsageError
from lca_pipeline.export.ledger import ledgers
from lca_pipeline.io.bids.dataset import EXPORT_KEY, Dataset, is_derivative, local_path
from lca_pipeline.settings.methods import METHODS, RECOMMENDED
from lca_pipeline.system.atomic import write_text
from lca_pipeline.system.locks import hold_briefly, retry_if_removed
from lca_pipeline.system.text import read_json, read_text

CLEANED_BY = f"lca-fmri {__version__}"
RESULTS_LINK = "lca"  # the name of OUTPUT_DIR in BIDS URIs
_IGNORE = ".bidsignore"
# An export writes sidecars that the input may lack, for files that released BIDS has no name for.
_ALSO_IGNORED = (
    *("*_timeseries.*", "*_regressors.*", "*_confounds.*"),
    *("*_hemi-*", "*_space-fsLR_*", "*_cohort-*", "*_preproc.*", "*.L.json", "*.R.json"),
)
_OWN_FOLDER = "Choose a new folder, such as derivatives/cleaned"


@dataclass(frozen=True)
class Target:
    """Where and how to export."""

    dest: Path
    output_dir: Path
    method: str
    copy: bool  # whether FreeSurfer's folders are taken
    space: str | None = None  # of the fit to use, for a run that has several
    dry_run: bool = False


def check_destination(dest: Path, output_dir: Path, roots: Iterable[Path]) -> None:
    """Refuse a folder that overlaps an input, or that holds anything but an export."""
    place = dest.resolve()
    for folder in (output_dir, *roots):
        given = folder.resolve()
        is_raw = folder is not output_dir and not is_derivative(given)
        is_usual = is_raw and given / "derivatives" in place.parents
        if given.is_relative_to(place) or (place.is_relative_to(given) and not is_usual):
            cause = f"overlaps {folder}, which an export only reads"
            raise UsageError(cause, _OWN_FOLDER, dest)
    # Listed first: another job describes the folder before it puts anything else there.
    is_used = any(not path.name.startswith(".") for path in dest.glob("*"))
    if is_used and EXPORT_KEY not in read_description(dest):
        raise UsageError("holds something other than an export of lca-fmri", _OWN_FOLDER, dest)


def earlier_target(dest: Path, output_dir: Path) -> Target:
    """Return what the folder was last exported with. A new one has the defaults."""
    options = _mapping(read_description(dest).get(EXPORT_KEY))
    method = options.get("DenoisingMethod")
    is_method = isinstance(method, str) and method in METHODS
    return Target(
        dest, output_dir, str(method) if is_method else RECOMMENDED, options.get("Copy") is True
    )


def method_beside(asked: Sequence[str], dest: Path) -> str:
    """Choose the method for `--export`, given those that `--denoising-method` asks for."""
    method = earlier_target(dest, dest).method
    if not asked or method in asked:
        return method
    if ledgers(dest, "runs"):
        remedy = f"Add {method} to --denoising-method, or choose a new folder"
        raise UsageError(f"holds runs that were denoised by {method}", remedy, dest)
    if len(asked) > 1:
        cause = f"An export has one method, and the usual {method} is not among those given"
        raise UsageError(cause, "Give one --denoising-method")
    return asked[0]


def was_made_from(dest: Path, output_dir: Path) -> bool:
    """Whether the folder's description names this output folder."""
    description = read_description(dest)
    link = local_path(_mapping(description.get("DatasetLinks")).get(RESULTS_LINK))
    is_linked = link is not None and (dest / link).resolve() == output_dir
    named = _mapping(description.get(EXPORT_KEY)).get("Results")
    return is_linked or named == digest(str(output_dir))


def holding_description(target: Target) -> AbstractContextManager[None]:
    """Hold the lock that all jobs take to change the export's method, or to rely on it."""
    return nullcontext() if target.dry_run else hold_briefly(target.dest, DESCRIPTION)


@contextmanager
def holding_method(target: Target) -> Iterator[None]:
    """Keep the export's method from changing while files are renamed, or refuse if it has."""
    with holding_description(target):
        method = earlier_target(target.dest, target.output_dir).method
        if method != target.method and not target.dry_run:
            cause = f"Another export has changed the method to {method}, and an export has only one"
            raise RefusedError(cause, "Choose a new folder for each method", target.dest)
        yield


def describe_export(target: Target, dataset: Dataset) -> None:
    """Write the description and `.bidsignore`, under the lock. What a user added is kept."""
    earlier = read_description(target.dest)
    if (description := _description(target, dataset, earlier)) != earlier:
        retry_if_removed(partial(write_sidecar, target.dest / DESCRIPTION, description))
    patterns = _patterns(target.dest)
    wanted = [*(line for root in dataset.image_roots for line in _patterns(root)), *_ALSO_IGNORED]
    if missing := [line for line in dict.fromkeys(wanted) if line not in patterns]:
        text = "\n".join([*patterns, *missing, ""])
        retry_if_removed(partial(write_text, target.dest / _IGNORE, text))


def write_sidecar(path: Path, content: Mapping[str, Any]) -> None:
    """Write JSON that may hold NaN, as fMRIPrep's does for a CompCor that failed."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def _description(target: Target, dataset: Dataset, earlier: Mapping[str, Any]) -> dict[str, Any]:
    root, given = dataset.image_roots[0], {}
    with suppress(InputError):  # an input can do without one
        given = read_json(root / DESCRIPTION)
    # The DOI is the input's, and GeneratedBy has taken the place of PipelineDescription.
    makers = given.get("GeneratedBy") or given.pop("PipelineDescription", [])
    given.pop("DatasetDOI", None)
    name = f"{given.get('Name', root.name)}, denoised by lca-fmri"
    ours = {
        "Name": "lca-fmri-export",  # pybids keeps one dataset of each name, and OUTPUT_DIR has ours
        "Version": __version__,
        "Description": f"The noise components were removed from each BOLD series "
        f"{METHODS[target.method].action}. Each series' sidecar lists them.",
    }
    known = _mapping(given.get("DatasetLinks")) | _mapping(earlier.get("DatasetLinks"))
    links = {key: link for key, link in known.items() if not local_path(link)}
    folders = dataset.roots | {RESULTS_LINK: target.output_dir}
    links |= {key: _link_to(folder, target.dest) for key, folder in folders.items()}
    options = {"DenoisingMethod": target.method, "Copy": target.copy}
    if (target.dest / links[RESULTS_LINK]).resolve() != target.output_dir:
        options["Results"] = digest(str(target.output_dir))  # tells the folder without naming it
    return (
        {"Name": name, "BIDSVersion": "1.10.0"}
        | given
        | {"Name": name, **earlier}
        | {
            "DatasetType": "derivative",
            "GeneratedBy": [ours, *(makers if isinstance(makers, list) else [makers])],
            "DatasetLinks": links,
            EXPORT_KEY: options,
        }
    )


def _link_to(folder: Path, dest: Path) -> str:
    """Return a relative link. From another tree it would spell out the path, so give the name."""
    shares_tree = folder.parts[:2] == dest.parts[:2]
    return Path(os.path.relpath(folder, dest) if shares_tree else f"../{folder.name}").as_posix()


def _patterns(root: Path) -> list[str]:
    with suppress(InputError):
        return read_text(root / _IGNORE).splitlines()
    return []


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
