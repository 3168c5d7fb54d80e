"""A run outside BIDS: the files that the HCP, FEAT, SPM and C-PAC keep with a series."""

import re
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.files import BidsFile, Listings, mask_of, motion_of, names_in
from lca_pipeline.io.bids.names import output_stem, parse_name, translated, without_extension
from lca_pipeline.io.images.numbered import numbered_groups, numbered_like

_NOT_CONDITIONS = ("sync.txt", "stats.txt")
_FEAT_SERIES = "filtered_func_data"
_SPM_PREFIXES = r"([a-z]\d*){0,6}"  # as in swra, or s6w
_HCP_ENDINGS = (".nii.gz", ".nii", "_Atlas_MSMAll.dtseries.nii", "_Atlas.dtseries.nii")


def image_in(folder: Path) -> Path:
    """The series of a run's folder. Of 3D files, the first stands for all."""
    names = [folder.name + ending for ending in _HCP_ENDINGS]
    if found := existing(folder, *names, f"{_FEAT_SERIES}.nii.gz", f"{_FEAT_SERIES}.nii"):
        return found
    firsts = [group[0] for group in numbered_groups(folder) if volume_files(group[0])]
    if len(firsts) == 1:
        return firsts[0]
    if firsts:
        remedy = f"Give the first file of one: {', '.join(path.name for path in firsts)}"
        raise InputError("The folder holds several series of 3D files", remedy, folder)
    cause = (
        f"This is a folder, and holds neither {folder.name}.nii.gz as an HCP run's would, nor "
        f"FEAT's {_FEAT_SERIES}.nii.gz, nor ten or more numbered 3D files"
    )
    raise InputError(cause, "Give the path of the image, or use `run` for a BIDS dataset", folder)


def volume_files(bold: Path) -> tuple[Path, ...]:
    """All the files of a series of 3D images, from any of them. For another image, none."""
    if not (files := numbered_like(bold)):
        return ()
    from lca_pipeline.io.images.header import read_header

    return tuple(files) if read_header(bold).n_volumes == 1 else ()


def stem_of(bold: Path, given: Path) -> str:
    """Every FEAT folder's series has the same name, so a folder that was given lends its own."""
    return given.stem if given.is_dir() and _is_feat(bold) else output_stem(bold, in_dataset=False)


def is_condition_file(path: Path) -> bool:
    """False for the scanner's offset and the behavioural summary, which lie among the EVs."""
    return path.name.casefold() not in _NOT_CONDITIONS


def condition_files(folder: Path) -> tuple[Path, ...]:
    """List the EV files in a folder, if there is such a folder."""
    files = [folder / name for name in names_in(folder) if name.casefold().endswith(".txt")]
    return tuple(path for path in files if is_condition_file(path) and path.name[0] != ".")


def feat_events(bold: Path) -> tuple[Path, ...]:
    return condition_files(bold.parent / "custom_timing_files") if _is_feat(bold) else ()


def mask_beside(bold: Path) -> Path | None:
    """Find C-PAC's or FEAT's mask."""
    name = parse_name(bold.name)
    named = mask_of(Listings(), BidsFile(bold, name)) if name and name.entities else None
    if named and is_cpac(bold, named):
        return named
    return existing(bold.parent, "mask.nii.gz", "mask.nii") if _is_feat(bold) else None


def is_cpac(bold: Path, mask: Path) -> bool:
    """Whether the names are such as only C-PAC writes."""
    return bool(re.search("_(desc|space)-bold_|_(reg|filt)-", f"{bold.name} {mask.name}"))


def motion_beside(bold: Path) -> Path | None:
    """Find C-PAC's, ABCD-BIDS's, MCFLIRT's or SPM's motion file. SPM's lacks later prefixes."""
    parsed = parse_name(translated(bold.name))
    if parsed and parsed.entities and (named := motion_of(Listings(), BidsFile(bold, parsed))):
        return named
    if _is_feat(bold):
        return existing(bold.parent / "mc", "prefiltered_func_data_mcf.par")
    name = without_extension(bold.name)
    found = [
        path
        for path in bold.parent.glob("rp_?*.txt")
        if re.fullmatch(_SPM_PREFIXES + re.escape(path.stem[3:]), name)
    ]
    return max(found, key=lambda path: len(path.name), default=None)


def melodic_mix_in(folder: Path) -> Path | None:
    """Find the time courses of an `.ica` folder, or of the FEAT or ICA-AROMA folder around it."""
    places = (".", f"{_FEAT_SERIES}.ica", "melodic.ica")
    return existing(folder, *(f"{place}/melodic_mix" for place in places))


def _is_feat(bold: Path) -> bool:
    return without_extension(bold.name) == _FEAT_SERIES


def existing(folder: Path, *names: str) -> Path | None:
    """Return the first of these files that exists. A link counts even if it was never fetched."""
    paths = (folder / name for name in names)
    return next((path for path in paths if path.exists() or path.is_symlink()), None)
