"""Which folders make up a study: the raw dataset, the preprocessed one, or both."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from lca_pipeline.errors import InputError, UsageError
from lca_pipeline.system.text import explain_read_errors, read_json

RAW = "raw"
PREPROCESSED = "preprocessed"
EXPORT_KEY = "Export"  # in the description of a dataset that `lca-fmri export` wrote

_NAMED_PATH = re.compile(r"([A-Za-z0-9_.-]+)=(.+)", re.DOTALL)


@dataclass(frozen=True)
class Dataset:
    """The roots of a study by the names that BIDS URIs give them. The raw one comes last."""

    roots: dict[str, Path]

    @property
    def raw(self) -> Path | None:
        return self.roots.get(RAW)

    @property
    def derivatives(self) -> tuple[Path, ...]:
        return tuple(root for name, root in self.roots.items() if name != RAW)

    @property
    def image_roots(self) -> tuple[Path, ...]:
        """Where series are taken from. Raw ones never stand in for missing preprocessed ones."""
        return self.derivatives or tuple(self.roots.values())

    def uri(self, path: Path) -> str:
        """`bids:<name>:<path>` for a file under a root, and otherwise the path itself."""
        inside = [(name, root) for name, root in self.roots.items() if path.is_relative_to(root)]
        if not inside:
            return str(path)
        name, root = max(inside, key=lambda pair: len(pair[1].parts))
        return f"bids:{name}:{path.relative_to(root).as_posix()}"


def open_dataset(bids_dir: Path, derivatives: Sequence[str | Path] = ()) -> Dataset:
    """Finds the roots from BIDS_DIR and the `[NAME=]PATH` values of `--derivatives`."""
    root = _dataset_root(bids_dir)
    roots = _named_derivatives(derivatives)
    if is_derivative(root):
        if root not in roots.values():
            roots[_free_name(roots)] = root
        raw = _raw_of(root)
    else:
        if not roots and (inner := _fmriprep_within(root)):
            roots[PREPROCESSED] = inner
        roots = {name: path for name, path in roots.items() if path != root}
        # A study's folder holds no participants itself, but the raw dataset beside the derivatives.
        is_study = roots and not participant_labels(root)
        raw = _raw_of(next(iter(roots.values()))) if is_study else root
    return Dataset(roots | ({RAW: raw} if raw else {}))


def participant_labels(root: Path) -> list[str]:
    """The labels of the `sub-` folders. Only the root itself is read."""
    with explain_read_errors(root), os.scandir(root) as entries:
        folders = [e.name for e in entries if e.name.startswith("sub-") and e.is_dir()]
    return sorted(name.removeprefix("sub-") for name in folders)


def _dataset_root(given: Path) -> Path:
    with explain_read_errors(given):
        if not given.is_dir():
            cause = "This is a file, not a folder" if given.exists() else "There is no such folder"
            raise InputError(cause, "Give a BIDS dataset's folder; `fit` takes one image", given)
        root = given.resolve()
        # fMRIPrep before version 21 wrote into a folder of its own name.
        if not participant_labels(root) and (root / "fmriprep").is_dir():
            return (root / "fmriprep").resolve()
    return root


def _named_derivatives(values: Sequence[str | Path]) -> dict[str, Path]:
    roots: dict[str, Path] = {}
    for value in values:
        named = None if os.path.isdir(value) else _NAMED_PATH.fullmatch(str(value))  # noqa: PTH112
        name, path = named.groups() if named else (_free_name(roots), value)
        if name in roots or name == RAW:
            cause = f"The name {name!r} in --derivatives is already taken"
            raise UsageError(cause, "Give each dataset a name of its own")
        root = _dataset_root(Path(os.path.expanduser(path)))  # noqa: PTH111 (never raises)
        if root not in roots.values():
            roots[name] = root
    return roots


def _free_name(roots: Mapping[str, Path]) -> str:
    names = (PREPROCESSED, *(f"{PREPROCESSED}{n}" for n in range(2, len(roots) + 2)))
    return next(name for name in names if name not in roots)


def _description(root: Path) -> dict[str, Any]:
    """The dataset's description. We can work without it, so a broken one counts as none."""
    try:
        return read_json(root / "dataset_description.json")
    except InputError:
        return {}


def hides_slice_shift(series: Path) -> bool:
    """Whether an fMRIPrep before 20.2.4 made it, unless its methods text shows no slice timing."""
    root = next((top.parent for top in series.parents[1:3] if top.name.startswith("sub-")), None)
    if not root:
        return False
    description = _description(root)
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    for maker in makers if isinstance(makers, list) else [makers]:
        if isinstance(maker, dict) and "fmriprep" in str(maker.get("Name")).casefold():
            version = re.match(r"v?(\d+)\.(\d+)\.?(\d*)", str(maker.get("Version")))
            if version and tuple(int(part or 0) for part in version.groups()) < (20, 2, 4):
                with suppress(OSError):
                    return b"3dTshift" in (root / "logs/CITATION.md").read_bytes()
                return True
    return False


def how_to_give_events(dataset: Dataset) -> str:
    """The remedy for a run without events. fMRIPrep leaves them in the raw dataset."""
    beside = "put the run's _events.tsv beside its series"
    if dataset.raw or not dataset.derivatives:
        return f"Add them to the raw dataset, or {beside}."
    root, cause = dataset.derivatives[0], "The raw dataset was not found"
    links = _description(root).get("DatasetLinks")
    if isinstance(links, dict) and (path := local_path(links.get(RAW))):
        cause += f" at {path}, where DatasetLinks has it (often a path inside a container)"
    return f"{cause}. Give it as BIDS_DIR, and this folder with --derivatives; or {beside}."


def is_derivative(root: Path) -> bool:
    description = _description(root)
    if kind := description.get("DatasetType"):
        return str(kind).casefold() == "derivative"
    makers = f"{description.get('GeneratedBy')}".casefold()
    placed = root.parent.name == "derivatives" or root.name.casefold() == "fmriprep"
    return "PipelineDescription" in description or "fmriprep" in makers or placed


def _fmriprep_within(root: Path) -> Path | None:
    folder = root / "derivatives"
    with explain_read_errors(folder):
        inner = sorted(path for path in folder.glob("*") if path.is_dir())
    found = [_dataset_root(path) for path in inner if "fmriprep" in path.name.casefold()]
    found = [path for path in dict.fromkeys(found) if participant_labels(path)]
    found = [path for path in found if EXPORT_KEY not in _description(path)]
    if (usual := (folder / "fmriprep").resolve()) in found:
        return usual
    if len(found) > 1:
        cause = f"There are several fMRIPrep outputs: {', '.join(map(str, found))}"
        raise InputError(cause, "Choose one with --derivatives", folder)
    if not found and "fmriprep" in f"{_description(folder).get('GeneratedBy')}".casefold():
        return folder.resolve()
    return found[0] if found else None


def _raw_of(derivative: Path) -> Path | None:
    for candidate in _raw_candidates(derivative):
        try:
            described = (candidate / "dataset_description.json").exists()
            if (described or participant_labels(candidate)) and not is_derivative(candidate):
                return candidate.resolve()
        except (InputError, OSError, ValueError):
            continue  # links often name a path on the machine where fMRIPrep ran
    return None


def _raw_candidates(derivative: Path) -> Iterator[Path]:
    """Paths relative to the derivative come first: an absolute one may be another mount now."""
    links = _description(derivative).get("DatasetLinks")
    links = links if isinstance(links, dict) else {}
    names = sorted(links, key=lambda name: name != RAW)
    local = [path for name in names if (path := local_path(links[name]))]
    yield from (derivative / path for path in local if not path.is_absolute())
    yield from (derivative / "sourcedata" / name for name in ("raw", "rawdata", "bids"))
    for folder in (derivative, *derivative.parents[:2]):
        if folder.name == "derivatives":
            yield from (folder.parent / name for name in ("rawdata", "sourcedata/raw", "."))
    yield from (path for path in local if path.is_absolute())
    yield derivative / "sourcedata"


def local_path(link: object) -> Path | None:
    if not isinstance(link, str) or not link:
        return None
    if link.startswith("file:"):
        return Path(unquote(urlparse(link.replace("[", "%5B").replace("]", "%5D")).path))
    return None if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:", link) else Path(link)
