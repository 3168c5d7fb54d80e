"""Whether an atlas is in a run's template. Grids and meshes of one size do not tell; names do."""

import re
from pathlib import Path

from lca_pipeline.errors import InputError, Notice

SAME_SPACE = "Give an atlas in the run's space"
_NATIVE = {"T1w", "T2w", "anat", "func", "boldref", "run", "scanner", "individual", "orig"}
_OTHER_MESHES = ("onavg", "civet", "fsnative", "dhcp")  # some have a standard mesh's size
_MESHES = ("fsaverage", "fsLR", *_OTHER_MESHES)
_WORDS = "|".join(("mni(infant|pediatric)?", "fs_lr", *_MESHES))
_UNLABELLED = re.compile(rf"MNI(Infant|Pediatric)?|(?i:(?<![a-z])({_WORDS}))")
_CHILDREN = re.compile(r"MNI(Infant|Pediatric)|UNCInfant|dhcp", re.IGNORECASE)
_ADULT = ("MNI", "fsaverage", "fsLR")  # where nearly every atlas that names no space is


def stated_space(name: str) -> str | None:
    """Return the space that a file's name gives, with its cohort, as in `MNIInfant+2`."""
    name = re.sub(r"(sub|ses|task|acq)-[a-zA-Z0-9]+", "", name)  # sub-MNI01 names no space
    if not (label := re.search(r"(?<=space-)[a-zA-Z0-9+]+", name)):
        label = re.search(r"(?<=tpl-)[a-zA-Z0-9+]+", name) or _UNLABELLED.search(name)
    cohort = re.search(r"cohort-0*([a-zA-Z0-9]+)", name)
    return label and label[0] + (f"+{cohort[1]}" if cohort else "")


def same_template(first: str, second: str) -> bool:
    """Whether two spaces are one. The adult MNI templates are, and so are a mesh's densities."""
    cohorts = {space.partition("+")[2] for space in (first, second)} - {""}
    return _family(first) == _family(second) and len(cohorts) < 2


def check_space(atlas: Path, ours: str | None, on_grid: bool) -> tuple[Notice, ...]:
    """Refuse a volume in another space than `ours`, or one that probably is.

    One that is `on_grid`, the run's own, and names no space may have been made for the run.
    """
    theirs = stated_space(atlas.name)
    if ours is None or ours == "template":  # C-PAC does not say which
        return ()
    if (theirs and same_template(ours, theirs)) or (on_grid and ours in _NATIVE):
        return ()
    if theirs:
        raise InputError(_differ(ours, theirs), _remedy(ours), atlas)
    if ours in _NATIVE:  # a head in the scanner overlaps a template well enough to get wrong names
        cause = f"The run is in the participant's own space ({ours}), and the atlas on another grid"
        remedy = f"Use runs in a template's space, or put space-{ours} in its name if it is in that"
        raise InputError(cause, remedy, atlas)
    return _unnamed(atlas, ours, on_grid) if not on_grid or _CHILDREN.match(ours) else ()


def check_mesh(atlas: Path, ours: str | None, standard: str | None) -> tuple[Notice, ...]:
    """Refuse a surface atlas of another mesh than the run's, whose `standard` one may be known."""
    if not ours or _family(ours) not in _OTHER_MESHES:
        ours = standard or ours
    if not ours or _family(ours) not in _MESHES or _family(ours).lower() in atlas.name.lower():
        return ()
    # fsaverage has no mesh of fsLR 32k's size, nor has any template the size of a participant's.
    theirs, by_size = stated_space(atlas.name), {"fsLR 32k": ("fsaverage",), "fsnative": _MESHES}
    if not theirs or _family(theirs) not in _MESHES:  # or it names only a CIFTI file's volume
        return () if ours == "fsnative" else _unnamed(atlas, ours, False)
    if same_template(ours, theirs) or _family(theirs) in by_size.get(ours, ()):
        return ()
    raise InputError(_differ(ours, theirs), "Resample it with wb_command -label-resample", atlas)


def _family(space: str) -> str:
    label = space.partition("+")[0].replace("_", "").casefold()
    known = (*_MESHES, "MNIInfant", "MNIPediatric", "MNI")
    return next((name for name in known if label.startswith(name.casefold())), label)


def _differ(ours: str, theirs: str) -> str:
    return f"The atlas is in space {theirs}, but the run is in space {ours}"


def _remedy(ours: str) -> str:
    return f"{SAME_SPACE}, or put space-{ours} in its name if it is in that"


def _unnamed(atlas: Path, ours: str, on_grid: bool) -> tuple[Notice, ...]:
    """Judge an atlas that names no space. Most such atlases are of adults, on the usual meshes."""
    if _family(ours) in _ADULT:
        return ()
    cause = f"The run is in space {ours}, but the atlas names none"
    if not on_grid and (_CHILDREN.match(ours) or _family(ours) in _OTHER_MESHES):
        raise InputError(cause, _remedy(ours), atlas)
    text = f"{atlas.name}: {cause}, so its regions may lie elsewhere. {_remedy(ours)}."
    return (Notice("atlas_space", text),)
