"""A surface image is a left and a right file. Everywhere, the left one's path stands for both."""

import gzip
import math
import re
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path, PurePath

_FEWEST_VERTICES = 642  # fsaverage3's; no scan has so many voxels along one axis and so few across
_MOST_FOLDS = 16
_EXTENSION = re.compile(r"((\.(func|shape|label|time))?\.[gn]ii(\.gz)?|\.mg[hz])$", re.IGNORECASE)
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
    """Any GIFTI file. FreeSurfer's format and NIfTI also hold volumes, so a side must be named."""
    if not (found := _EXTENSION.search(path.name)):
        return False
    if "nii" in (extension := found[0].lower()):
        return bool(_mark(path.name)) and is_vertex_list(_nifti_shape(path))
    return "gii" in extension or bool(_mark(path.name))


def is_vertex_list(shape: Sequence[int]) -> bool:
    """Whether three axes hold vertices in a row, which may be folded to fit NIfTI-1's limit."""
    return max(shape) >= _FEWEST_VERTICES and math.prod(shape) <= _MOST_FOLDS * max(shape)


def _nifti_shape(path: PurePath) -> Sequence[int]:
    """Read the first three sizes from a NIfTI-1 or NIfTI-2 header, without nibabel."""
    with suppress(OSError, EOFError, zlib.error, struct.error):
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            start = file.read(48)
        for order, (size, layout, at) in product("<>", ((348, "3h", 42), (540, "3q", 24))):
            if struct.unpack_from(order + "i", start) == (size,):
                shape = struct.unpack_from(order + layout, start, at)
                return [_FEWEST_VERTICES if n == -1 else n for n in shape]  # FreeSurfer's "many"
    return (0,)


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
