"""What a file of a dataset holds, as far as its name tells, also if that is not in BIDS form."""

import re
from pathlib import Path

from lca_pipeline.io.bids.names import BidsName, parse_name, translated
from lca_pipeline.io.bids.selection import with_session

_ENTITY = re.compile(r"(?:^|_)([a-zA-Z]+)-([^_.]+)")
_IMAGE = re.compile(r"\.(nii|gii|mgh|mgz|img|hdr|mnc|brik|head)(\.gz)?$", re.IGNORECASE)
_SERIES_EXTENSIONS = (".nii.gz", ".nii", ".dtseries.nii", ".func.gii")
_STILL = re.compile(
    r"_([A-Za-z0-9]*(mask|map)|boldref|sbref|dseg|probseg|roi)\.|"
    r"\.(surf|shape|label)\.gii$|\.[dp](scalar|label)\.nii$"
)
_NOT_FUNCTIONAL = {"anat", "fmap", "dwi", "perf", "freesurfer"}
_TIME_TABLE = re.compile(r"_(timeseries|regressors|confounds)\.(tsv|csv|1D|txt)")


def entities_of(path: Path) -> dict[str, str]:
    """Return a name's entities, with its folder's session. Participant and session come first."""
    entities = with_session(dict(_ENTITY.findall(path.name)), path.parent)
    return {key: entities[key] for key in ("sub", "ses") if key in entities} | entities


def series_name(path: Path) -> BidsName | None:
    """Return the parts of a BOLD series' name, or None for any other file."""
    if name := parse_name(translated(path.name)):
        return name if name.suffix == "bold" and name.extension in _SERIES_EXTENSIONS else None
    is_early = path.name.endswith(".func.gii")  # fMRIPrep 1.x gave surface series no suffix
    return BidsName(entities_of(path), "bold", ".func.gii") if is_early else None


def is_confounds_table(path: Path) -> bool:
    """Whether this is fMRIPrep's table, of any release."""
    name = parse_name(path.name)
    is_table = name and name.suffix in ("timeseries", "regressors") and name.extension == ".tsv"
    return bool(name and is_table and name.entities.get("desc") == "confounds")


def is_image(path: Path) -> bool:
    return bool(_IMAGE.search(path.name))


def is_never_bold(image: Path) -> bool:
    """Whether an image's name or folder rules out a BOLD series. If not, only its header can."""
    folders = set(image.parts)
    is_elsewhere = folders & _NOT_FUNCTIONAL and not folders & {"func", "bold"}
    return bool(is_elsewhere or _STILL.search(image.name)) and "_bold." not in image.name


def is_table_of_signals(path: Path) -> bool:
    """Whether this is a table of time courses taken from the images: of parcels, or confounds."""
    is_of_images = entities_of(path).keys() & {"atlas", "seg"} or "confounds" in path.name
    return bool(_TIME_TABLE.search(path.name) and is_of_images)
