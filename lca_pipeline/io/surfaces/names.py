"""A surface image is a left and a right file. Everywhere, the left one's path stands for both."""

import re
from pathlib import Path, PurePath

_EXTENSION = re.compile(r"((\.(func|shape|label|time))?\.gii(\.gz)?|\.mg[hz])$", re.IGNORECASE)
# BIDS, FreeSurfer, nilearn, the HCP, and plain words. The first kind that a name has decides.
_MARKS = (
    ("hemi-L", "hemi-R"),
    ("lh", "rh"),
    ("hemi-left", "hemi-right"),
    ("L", "R"),
    ("LH", "RH"),
    ("left", "right"),
)


def is_surface(path: PurePath) -> bool:
    """Any GIFTI file; FreeSurfer's format also holds volumes, so there a side must be named."""
    extension = _EXTENSION.search(path.name)
    return bool(extension and ("gii" in extension[0].lower() or _mark(path.name)))


def hemisphere_files(path: Path) -> tuple[Path, ...]:
    """Return the left and the right file, from either. Any other image is its only file."""
    if not is_surface(path) or not (found := _mark(path.name)):
        return (path,)
    head, sides, tail = found
    return tuple(path.with_name(head + side + tail) for side in sides)


def pair_stem(name: str) -> str:
    """A surface file's name without its side and its extension."""
    bare = _EXTENSION.sub("", name)
    if not (found := _mark(bare)):
        return bare
    head, _, tail = found
    return (head[:-1] + tail if head else tail[1:]) or "surface"


def _mark(name: str) -> tuple[str, tuple[str, str], str] | None:
    """What comes before the side, the two ways to write it, and what follows."""
    for sides in _MARKS:
        # Not after a hyphen, where it is a label: sub-L, task-left.
        pattern = rf"(?<![^._])({'|'.join(sides)})(?![^._])"
        if found := list(re.finditer(pattern, name)):
            return name[: found[-1].start()], sides, name[found[-1].end() :]
    return None
