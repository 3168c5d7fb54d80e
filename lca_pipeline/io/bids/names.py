"""BIDS file names, with those of early fMRIPrep, C-PAC and ABCD-BIDS translated to today's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath

from lca_pipeline.io.surfaces.names import is_surface, pair_stem

VOLUME_EXTENSIONS = (".nii.gz", ".nii")
# They tell apart the resamplings of one run.
SPACE_ENTITIES = ("space", "cohort", "res", "den")

_IMAGE_EXTENSION = re.compile(
    r"((\.[dp](tseries|scalar))?\.(nii|hdr|img)(\.gz)?|\.func\.gii)$", re.IGNORECASE
)
_ENTITY = re.compile(r"([a-zA-Z]+)-(.+)")
_SUFFIX = re.compile(r"[a-zA-Z0-9]+")
_INDICES = ("run", "echo", "res", "cohort")
_OLD_SUFFIXES = {
    ("bold", "preproc"): ("bold", "preproc"),
    ("bold", "brainmask"): ("mask", "brain"),
    ("bold", "confounds"): ("timeseries", "confounds"),
    ("T1w", "probtissue"): ("probseg", None),
}
# fMRIPrep 1.1 called its CIFTI files' space "cifti", and later 1.x releases named none.
ANY_CIFTI = "cifti"
_OTHER_ENDINGS = {
    "_bold.dtseries.nii": f"_space-{ANY_CIFTI}_bold.dtseries.nii",
    "_bold_timeseries.dtseries.nii": "_space-fsLR_bold.dtseries.nii",  # ABCD-BIDS
    "_movement-parameters.1D": "_desc-movementParameters_motion.1D",  # earlier C-PAC
}


@dataclass(frozen=True)
class BidsName:
    """A parsed name. The entities keep their order and their spelling."""

    entities: dict[str, str]
    suffix: str
    extension: str

    @property
    def stem(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items() if key != "desc")


def parse_name(name: str) -> BidsName | None:
    """The parts of a file's name, or None if it is not in BIDS form."""
    *parts, last = name.split("_")
    suffix, dot, extension = last.partition(".")
    pairs = [(match[1], match[2]) for part in parts if (match := _ENTITY.fullmatch(part))]
    bare = [part for part in parts if not _ENTITY.fullmatch(part)]
    entities = dict(pairs)
    if not _SUFFIX.fullmatch(suffix) or len(entities) < len(pairs) or name.startswith("."):
        return None
    if bare:
        if len(bare) > 1 or (bare[0], suffix) not in _OLD_SUFFIXES:
            return None
        suffix, description = _OLD_SUFFIXES[bare[0], suffix]
        if "class" in entities:
            entities["label"] = entities.pop("class")
        variant = entities.pop("variant", None)
        if description:
            entities["desc"] = variant if variant and extension != "dtseries.nii" else description
    return BidsName(entities, suffix, dot + extension)


def translated(name: str) -> str:
    """The name that a dataset's file would have today. A CIFTI series is not in native space."""
    for ending, today in _OTHER_ENDINGS.items():
        if name.endswith(ending) and "_space-" not in name:
            return name.removesuffix(ending) + today
    return name


def output_stem(path: PurePath, in_dataset: bool = True) -> str:
    """The name without `desc`, suffix and extension; outside BIDS, without the extension only."""
    if is_surface(path):
        return output_stem(PurePath(f"{pair_stem(path.name)}.nii"))
    name = parse_name(translated(path.name) if in_dataset else path.name)
    if name and name.entities.keys() & {"sub", "task"} and _IMAGE_EXTENSION.match(name.extension):
        return name.stem
    return without_extension(path.name)


def without_extension(name: str) -> str:
    """An image's name without its extension. Other dots belong to the name."""
    bare = _IMAGE_EXTENSION.sub("", name)
    return bare if bare and bare != name else PurePath(name).stem


def same_label(key: str, first: str | None, second: str | None) -> bool:
    """Whether two values of an entity agree. fMRIPrep has written `run-1` for `run-01`."""
    if key in _INDICES and first and second and first.isdecimal() and second.isdecimal():
        return first.lstrip("0") == second.lstrip("0")
    return first == second


def applies_to(general: Mapping[str, str], specific: Mapping[str, str]) -> bool:
    """BIDS inheritance: every entity of `general` is in `specific`, with the same value."""
    return all(same_label(key, value, specific.get(key)) for key, value in general.items())


def without(entities: Mapping[str, str], *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}
