"""The command that a job runs: which program, with which mounts and which frozen settings."""

import json
import os
import re
import shlex
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lca_pipeline.io.bids.layout import RunInputs
from lca_pipeline.settings import Settings
from lca_pipeline.settings.files import dump_settings
from lca_pipeline.system.text import read_json

_MAX_LINKED_FOLDERS = 16


def this_program() -> list[str]:
    """Script lines that call this installation by its full path, with no activated environment."""
    script = Path(sys.executable).with_name("lca-fmri")
    words = [str(script)] if script.is_file() else [sys.executable, "-m", "lca_pipeline"]
    return [f"lca_fmri=({shlex.join(words)})"]


def frozen_files(settings: Settings, filter_file: Path | None) -> dict[str, tuple[str, str]]:
    """Only the settings that were given: a default, spelt out, would replace a run's own value."""
    cpus = settings.nprocs or 1
    # All CPUs go to one run at a time, as the memory that we ask for is that of one run.
    of_a_job = {"participant_label": (), "nprocs": cpus, "omp_nthreads": cpus}
    lines = dump_settings(settings.model_copy(update=of_a_job), only_given=True).split("\n")
    text = "\n".join(line for line in lines if line and not line.lstrip().startswith("#"))
    files = {"--config": ("settings.yaml", text)}
    if filter_file:
        files["--bids-filter-file"] = ("filter.json", json.dumps(read_json(filter_file), indent=2))
    return files


def in_container(
    image: Path, roots: Sequence[Path], runs: Iterable[RunInputs], output_dir: Path
) -> list[str]:
    """Script lines that call the image. The datasets, and where their links lead, are read-only."""
    inputs = _outermost(roots)
    files = [file for run in runs for file in _files(run)]
    files += [folder for root in roots for folder in root.glob("sub-*")]  # for the group step
    linked = {folder for file in files for folder in _link_targets(file, inputs)}
    folders = _outermost([*inputs, *_few(_outermost(linked))])
    mounts = dict.fromkeys(folders, False) | {output_dir: True}
    return [
        "runtime=$(command -v apptainer || command -v singularity) || {",
        "  echo 'Neither apptainer nor singularity is on PATH. Load it, and submit again.' >&2",
        "  exit 1",
        "}",
        "# `run` would pass the arguments of a converted Docker image through a shell.",
        "lca_fmri=(",
        '  "$runtime" exec --cleanenv --no-eval --no-home',
        *(f"  --mount {shlex.quote(_mount(*mount))}" for mount in sorted(mounts.items())),
        f"  {shlex.quote(str(image.resolve()))} lca-fmri",
        ")",
    ]


def _mount(folder: Path, writable: bool) -> str:
    """--mount takes a CSV record, so unlike --bind it allows commas and colons in a path."""
    fields = ["type=bind", f"src={folder}", f"dst={folder}", *([] if writable else ["ro"])]
    return ",".join(
        '"' + field.replace('"', '""') + '"' if re.search(r'[",\r\n]', field) else field
        for field in fields
    )


def _files(run: RunInputs) -> Iterator[Path]:
    named = (run.bold, run.mask, run.confounds, *run.sidecars, *run.events, *run.tissue.values())
    yield from filter(None, named)
    for sibling in run.siblings:
        yield from _files(sibling)


def _link_targets(file: Path, mounted: Sequence[Path]) -> list[Path]:
    """The further folders that the way to a file leads through, as its links spell them.

    Only links inside a mount are followed by the container. One above a mount, such as a
    cluster's /data, is resolved when the mount is made.
    """
    folders: list[Path] = []
    for _ in range(40):  # the kernel's limit
        visible = [*mounted, *folders]
        steps = (*reversed(file.parents), file)
        inside = (step for step in steps if _is_within(step.parent, visible))
        if (link := next((step for step in inside if step.is_symlink()), None)) is None:
            break
        target = Path(os.path.normpath(link.parent / link.readlink()))
        if not target.exists():
            break  # never fetched: the run will say so
        if not _is_within(target, visible):
            folders.append(target if target.is_dir() else target.parent)
        file = target / file.relative_to(link)
    return folders


def _is_within(path: Path, folders: Iterable[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)


def _outermost(folders: Iterable[Path]) -> list[Path]:
    kept: list[Path] = []
    for folder in sorted(set(folders)):
        if not (kept and folder.is_relative_to(kept[-1])):
            kept.append(folder)
    return kept


def _few(folders: Sequence[Path]) -> Sequence[Path]:
    """A link for each of a thousand participants must not become a thousand mounts."""
    if len(folders) <= _MAX_LINKED_FOLDERS:
        return folders
    trees = defaultdict(list)
    for folder in folders:
        trees[folder.parts[:3]].append(folder)
    return [Path(os.path.commonpath(tree)) for tree in trees.values()]
