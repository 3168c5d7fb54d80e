"""The volume series that fMRIPrep or the HCP keeps beside a CIFTI or GIFTI series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lca_pipeline.io.bids import files
from lca_pipeline.io.bids.files import BidsFile, Listings
from lca_pipeline.io.bids.names import SPACE_ENTITIES, VOLUME_EXTENSIONS, parse_name, without
from lca_pipeline.io.bids.outside import existing
from lca_pipeline.io.bids.selection import BoldFile, preference
from lca_pipeline.io.formats import NIFTI, format_of

# The run, and what was done to both series since, such as _hp2000_clean. _s4 is surface smoothing.
_HCP_CIFTI = re.compile(r"(.+)_Atlas(?:_1\.6mm)?(?:_MSM[A-Za-z]+)?(.*?)(?:_s\d+)?\.dtseries\.nii")
_HCP_GIFTI = re.compile(r"(.+?)(?:_s\d+)?(?:\.atlasroi)?\.L\.(?:native|\d+k_fs_LR)()\.func\.gii")


@dataclass(frozen=True)
class VolumeInputs:
    bold: Path
    mask: Path | None
    tissue: dict[str, Path] = field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.bold, self.mask, *self.tissue.values()) if path]


def volume_beside(bold: Path, listings: Listings, roots: Sequence[Path]) -> VolumeInputs | None:
    """Find a surface run's volume series. `roots` begin with its own dataset's, if it has one."""
    if format_of(bold) == NIFTI:
        return None
    name = parse_name(bold.name)
    if name and "sub" in name.entities:
        return _in_bids(BidsFile(bold, name), listings, roots)
    if not (parts := _HCP_CIFTI.fullmatch(bold.name) or _HCP_GIFTI.fullmatch(bold.name)):
        return None
    series = existing(
        bold.parent, *(parts[1] + parts[2] + ending for ending in (".nii.gz", ".nii"))
    )
    mask = existing(bold.parent, "brainmask_fs.2.nii.gz", "brainmask_fs.1.60.nii.gz")
    return VolumeInputs(series, mask) if series else None


def _in_bids(surface: BidsFile, listings: Listings, roots: Sequence[Path]) -> VolumeInputs | None:
    """Of the run's volumes with the same processing, take the one that `run` would fit."""

    def run_of(file: BidsFile) -> dict[str, str]:
        return {"desc": "preproc"} | without(file.entities, "hemi", *SPACE_ENTITIES)

    root = roots[0] if roots else surface.path.parent
    folder = surface.path.parent.relative_to(root)
    same_run = [
        BoldFile(file, root, folder)
        for file in listings.files(surface.path.parent, "bold")
        if file.name.extension in VOLUME_EXTENSIONS and run_of(file) == run_of(surface)
    ]
    best = min((each for each in same_run if each.is_preprocessed), key=preference, default=None)
    if best is None:
        return None
    tissue = files.tissue_of(listings, roots, folder, best.entities)
    return VolumeInputs(best.file.path, files.mask_of(listings, best.file), tissue)
