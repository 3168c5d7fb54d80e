"""Checks the export's folder, and writes the files at its top that describe it."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lca_pipeline import __version__
from lca_pipeline.derivatives.description import DESCRIPTION, read_description
from lca_pipeline.errors import InputError, UsageError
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
# BIDS asks of a derivative's images what raw ones do not state, such as SkullStripped.
_RAW_IGNORED = ("anat", "fmap", "dwi", "perf", "*_sbref.*")
_OWN_FOLDER = "Choose a new folder, such as derivatives/cleaned"


@dataclass(frozen=True)
class Target:
    """Where and how to export."""

    dest: Path
    output_dir: Path
    method: str
    copy: bool
    space: str | None = None  # of the fit to use, for a run that has several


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
    description = read_description(dest)
    options, links = (_mapping(description.get(key)) for key in (EXPORT_KEY, "DatasetLinks"))
    method = options.get("DenoisingMethod")
    results = local_path(links.get(RESULTS_LINK)) if options else None
    return Target(
        dest,
        results or output_dir,
        method if isinstance(method, str) and method in METHODS else RECOMMENDED,
        options.get("Copy") is True,
    )


def describe_export(target: Target, dataset: Dataset) -> None:
    """Write the description and `.bidsignore`. What a user added to them is kept."""
    with hold_briefly(target.dest, DESCRIPTION):
        earlier = read_description(target.dest)
        if (description := _description(target, dataset, earlier)) != earlier:
            retry_if_removed(partial(write_sidecar, target.dest / DESCRIPTION, description))
        patterns = _patterns(target.dest)
        wanted = [line for root in dataset.image_roots for line in _patterns(root)]
        wanted += [*_ALSO_IGNORED, *(() if dataset.derivatives else _RAW_IGNORED)]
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
        "Name": "lca-fmri",
        "Version": __version__,
        "Description": f"The noise components were removed from each BOLD series "
        f"{METHODS[target.method].action}. Each series' sidecar lists them.",
    }
    links = {key: _rebased(link, root) for key, link in _mapping(given.get("DatasetLinks")).items()}
    folders = dataset.roots | {RESULTS_LINK: target.output_dir}
    return (
        {"Name": name, "BIDSVersion": "1.10.0"}
        | given
        | {"Name": name, **earlier}
        | {
            "DatasetType": "derivative",
            "GeneratedBy": [ours, *(makers if isinstance(makers, list) else [makers])],
            "DatasetLinks": _mapping(earlier.get("DatasetLinks"))
            | links
            | {key: folder.as_uri() for key, folder in folders.items()},
            EXPORT_KEY: {"DenoisingMethod": target.method, "Copy": target.copy},
        }
    )


def _rebased(link: Any, root: Path) -> Any:
    """Make a link that is relative to the input absolute, so that it holds from the export."""
    path = local_path(link)
    return Path(os.path.normpath(root / path)).as_uri() if path and not path.is_absolute() else link


def _patterns(root: Path) -> list[str]:
    with suppress(InputError):
        return read_text(root / _IGNORE).splitlines()
    return []


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
