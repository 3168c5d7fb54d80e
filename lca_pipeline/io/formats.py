"""The three image formats, and the names of their files. No numerical library is imported here.

Each format has a subclass of `ImageInfo`, which reads and writes it.
"""

import re
from dataclasses import dataclass
from pathlib import Path, PurePath

from lca_pipeline.io.surfaces.names import hemisphere_files, is_surface


@dataclass(frozen=True, order=True)
class ImageFormat:
    """How one format's files are named. A pair of files goes by the name of its left one."""

    rank: int  # of the preference for it, where a run comes in several formats
    name: str
    description: str
    maps_extension: str
    series_extension: str
    side: str = ""  # the entity that marks the left file of a pair
    has_background: bool = False  # whether its files include what lies around the brain
    names_its_space: bool = False  # if not, a BIDS sidecar must give a SpatialReference

    def stem(self, stem: str) -> str:
        """Return the stem with the side of a pair, which BIDS puts before `space`."""
        if not self.side:
            return stem
        start = at.start() if (at := re.search(r"(^|_)space-", stem)) else len(stem)
        return f"{stem[:start]}{self.side}{stem[start:]}" if start else f"{self.side[1:]}_{stem}"

    def maps_name(self, name: str) -> str:
        """Return the name of a file of maps that has no BIDS entities of its own."""
        return name + self.side + self.maps_extension

    def tag(self, stem: str) -> str:
        """Return a stem that differs from those of the other formats."""
        return stem if self == NIFTI else f"{stem}_rec-{self.name.lower()}"


NIFTI = ImageFormat(0, "NIfTI", "a volume", ".nii.gz", ".nii.gz", has_background=True)
CIFTI = ImageFormat(1, "CIFTI", "CIFTI", ".dscalar.nii", ".dtseries.nii", names_its_space=True)
GIFTI = ImageFormat(2, "GIFTI", "a pair of surface files", ".func.gii", ".func.gii", "_hemi-L")
FORMATS = (NIFTI, CIFTI, GIFTI)


def format_of(series: PurePath) -> ImageFormat:
    """Return the format of a series' outputs. Analyze gives NIfTI, and FreeSurfer's gives GIFTI."""
    if is_surface(series):
        return GIFTI
    return CIFTI if series.name.lower().endswith(CIFTI.series_extension) else NIFTI


def image_files(*images: Path) -> tuple[Path, ...]:
    """Return every file of these images: a surface pair has two, the left one first."""
    return tuple(file for image in images for file in hemisphere_files(image))
