"""A series with one file for each volume, as SPM and fslsplit write it. Only names are read."""

import re
from itertools import pairwise
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.system.text import explain_read_errors

FEWEST_FILES = 10
_NUMBERED = re.compile(r"[^.].*\d\.(nii|img)(\.gz)?", re.IGNORECASE)
_DIGITS = re.compile(r"\d+")


def numbered_groups(folder: Path) -> list[list[Path]]:
    """Each set of images whose names differ only in their numbers, in the numbers' order."""
    groups: dict[str, list[Path]] = {}
    with explain_read_errors(folder):
        for path in folder.iterdir():
            if _NUMBERED.fullmatch(path.name):
                groups.setdefault(_DIGITS.sub("0", path.name), []).append(path)
    return sorted(sorted(g, key=_numbers) for g in groups.values() if len(g) >= FEWEST_FILES)


def numbered_like(path: Path) -> list[Path]:
    """The set that `path` belongs to, or none."""
    path = path.with_name(re.sub(r"\.hdr(?=(\.gz)?$)", ".img", path.name))
    if not _NUMBERED.fullmatch(path.name):
        return []
    return next((group for group in numbered_groups(path.parent) if path in group), [])


def require_consecutive(files: list[Path]) -> None:
    """A missing volume or a second run would silently shift all that follows."""
    steps = [
        tuple(b - a for a, b in zip(_numbers(before), _numbers(after), strict=True))
        for before, after in pairwise(files)
    ]
    usual = max(set(steps), key=steps.count)
    for index, step in enumerate(steps):
        if step != usual or 1 not in step:
            cause = f"The 3D files are not one unbroken series: {files[index + 1].name} comes next"
            remedy = "Restore any missing volume, and give each run a folder of its own"
            raise InputError(cause, remedy, files[index])


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in _DIGITS.findall(path.name)]
