"""How a job calls an Apptainer image, with the mounts that show it the files that we see."""

import os
import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

_MAX_LINKED_FOLDERS = 16
_DATASET_DEPTH = 3  # below a participant: session, datatype, file
# A mount over any of these would hide the program, or leave it nowhere to write.
_OF_THE_IMAGE = tuple(map(Path, ("/opt/lca-fmri", "/usr/local/bin", "/usr/lib", "/etc", "/tmp")))


def in_container(
    image: Path, datasets: Sequence[Path], files: Iterable[Path], outputs: Sequence[Path]
) -> list[str]:
    """Return the script lines that call the image. Only `outputs` are writable.

    Every path is the same inside, and the folders that links lead to are mounted too.
    """
    # Of the outputs' links only those to folders count: an export's files link to the input's.
    moved = (link for top in outputs for link in _links(top, 1) if link.is_dir())
    writable = _with_linked(outputs, moved)
    links = [link for root in datasets for link in _dataset_links(root)]
    readable = set(_with_linked(datasets, [*files, *links], writable)) - set(writable)
    mounts = sorted([*((path, False) for path in readable), *((path, True) for path in writable)])
    return [
        "runtime=$(command -v apptainer || command -v singularity) || {",
        "  echo 'Neither apptainer nor singularity is on PATH. Load it, and submit again.' >&2",
        "  exit 1",
        "}",
        "# `run` would pass the arguments of a converted Docker image through a shell.",
        "lca_fmri=(",
        '  "$runtime" exec --cleanenv --no-eval --no-home',
        *(f"  --mount {shlex.quote(_mount(*mount))}" for mount in mounts),
        f"  {shlex.quote(str(image.resolve()))} lca-fmri",
        ")",
    ]


def _mount(path: Path, writable: bool) -> str:
    """Write a --mount record. It is CSV, so unlike --bind it allows commas and colons in a path."""
    fields = ["type=bind", f"src={path}", f"dst={path}", *([] if writable else ["ro"])]
    return ",".join(
        '"' + field.replace('"', '""') + '"' if re.search(r'[",\r\n]', field) else field
        for field in fields
    )


def _dataset_links(root: Path) -> Iterator[Path]:
    """Find the links at a dataset's top, in its logs, and in every participant's folder.

    Going by folders, and not by the selected runs' files, also serves the group step and `export`.
    """
    yield from _links(root, 1)
    freesurfer = root / "sourcedata" / "freesurfer"  # an export links to its files
    yield from (freesurfer, *_links(freesurfer, 1))
    for folder in (root / "logs", *root.glob("sub-*")):
        yield from _links(folder, _DATASET_DEPTH)


def _links(folder: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError), os.scandir(folder) as entries:  # the run reports what it cannot read
        for entry in entries:
            if entry.is_symlink():
                yield Path(entry.path)
            if depth > 1 and entry.is_dir():
                yield from _links(Path(entry.path), depth - 1)


def _with_linked(
    folders: Sequence[Path], paths: Iterable[Path], mounted: Sequence[Path] = ()
) -> list[Path]:
    """Return `folders`, and what else must be mounted for each of `paths` to be found."""
    visible = {*folders, *mounted}
    further = {mount for path in paths for mount in _mounts_on_the_way(path, visible)}
    return _outermost([*folders, *_few(_outermost(further))])


def _mounts_on_the_way(path: Path, mounted: Collection[Path]) -> set[Path]:
    """Return the further mounts that the way to a path leads through, as its links spell them.

    The container follows only the links inside a mount. One above a mount, such as a cluster's
    /data, is resolved when the mount is made.
    """
    further: set[Path] = set()

    def is_visible(inner: Path) -> bool:
        return any(each in mounted or each in further for each in (inner, *inner.parents))

    target = path
    for _ in range(40):  # the kernel's limit
        if not target.exists():
            break  # never fetched: the run will say so
        if not is_visible(target):
            is_whole = target.is_dir() or _hides_image(target.parent)
            further.add(target if is_whole else target.parent)
        steps = (*reversed(path.parents), path)
        inside = (step for step in steps if is_visible(step.parent))
        if (link := next((step for step in inside if step.is_symlink()), None)) is None:
            break
        target = Path(os.path.normpath(link.parent / link.readlink()))
        path = target / path.relative_to(link)
    return {mount for mount in further if not _hides_image(mount)}


def _hides_image(folder: Path) -> bool:
    return any(own.is_relative_to(folder) for own in _OF_THE_IMAGE)


def _outermost(folders: Iterable[Path]) -> list[Path]:
    kept: list[Path] = []
    for folder in sorted(set(folders)):
        if not (kept and folder.is_relative_to(kept[-1])):
            kept.append(folder)
    return kept


def _few(folders: Sequence[Path]) -> Iterator[Path]:
    """Merge many folders: a link for each of 1,000 participants must not make 1,000 mounts."""
    trees = defaultdict(list)
    for folder in folders:
        trees[folder.parts[:3]].append(folder)
    for tree in trees.values():
        common = Path(os.path.commonpath(tree))
        is_merged = len(folders) > _MAX_LINKED_FOLDERS and not _hides_image(common)
        yield from [common] if is_merged else tree
