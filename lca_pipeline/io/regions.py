"""The names of an atlas's regions, from a table that is checked against the whole image."""

import re
from collections.abc import Mapping
from pathlib import Path

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.io.bids.names import applies_to, parse_name, without_extension
from lca_pipeline.io.tabular.tables import read_table

_NO_REGION = re.compile(
    r"[?0-]*|n/a|none|null|air|outside|clear label|un(labell?ed|classified|assigned|defined)"
    r"|.*(unknown|background|medial[_ .]?wall)",
    re.IGNORECASE,
)


def name_regions(
    path: Path, keys: set[int], own: Mapping[int, str], side: str = ""
) -> tuple[dict[int, str], tuple[Notice, ...]]:
    """Name the `keys` that the image at `path` holds; "" is no region. Unnamed keys are left out.

    A table beside the image overrules its `own` names, except those of a GIFTI file, for which
    `side` is given: TemplateFlow's tables number the regions otherwise than its GIFTI files do.
    """
    regions = {key for key in keys if key > 0}
    table = None if side and all(own.get(key) for key in regions) else name_table(path)
    names = _read_names(table, side) if table else own
    names = {key: " ".join(name.split()) for key, name in names.items()}
    names = {key: "" if _NO_REGION.fullmatch(name) else name for key, name in names.items()}
    # FreeSurfer writes -1 where there is no label, and 0 is then a label like any other.
    regions |= {0} & names.keys() if side and min(keys) < 0 else set()
    warnings: tuple[Notice, ...] = ()
    if table:
        names, warnings = _aligned(names, regions, table, whole=not side)
    return dict.fromkeys(keys - regions, "") | {
        k: names[k] for k in regions & names.keys()
    }, warnings


def _aligned(
    names: dict[int, str], regions: set[int], table: Path, whole: bool
) -> tuple[dict[int, str], tuple[Notice, ...]]:
    """Renumber a table that is certainly off by one, and refuse one that probably is."""
    first, last = min(names, default=0), max(names, default=0)
    unnamed, top = regions - names.keys(), max(regions, default=0)
    names_zero = bool(names.get(0)) and 0 not in regions
    shift, fault = 0, ""
    if names_zero and top == last + 1 and all(key - 1 in names for key in regions):
        shift, fault = 1, "it counts the regions from 0 and the image from 1"
    elif whole and first == 1 and not names[1] and regions == set(range(1, last)):
        shift, fault = -1, "it counts the background as 1 and the image as 0"
    elif names_zero:
        cause = f"It gives the name {names[0]!r} to 0, which is the image's background"
        raise InputError(cause, "Correct its index column, or name 0 Background", table)
    elif unnamed:
        fault = f"it has no row for region {min(unnamed)}"
    elif whole and first == 1 and regions == set(range(1, last)):
        fault = f"its last region, {last}, is not in the image, which may count from 0"
    if not fault:
        return names, ()
    effect = "The names were moved to match" if shift else "Its names may be the wrong regions'"
    text = f"{table.name} does not fit the atlas: {fault}. {effect}. Correct its index column."
    return {key + shift: name for key, name in names.items()}, (Notice("atlas_table", text),)


def unnamed_region(path: Path, key: int) -> InputError:
    remedy = (
        f"List every region in {(name_table(path) or _beside(path)).name}, under index and name"
    )
    return InputError(f"Region {key} of the atlas has no name", remedy, path)


def _beside(path: Path) -> Path:
    stem = re.sub(r"(\.label)?\.gii$|\.dlabel\.nii$", ".nii", path.name, flags=re.IGNORECASE)
    return path.with_name(f"{without_extension(stem)}.tsv")


def name_table(path: Path) -> Path | None:
    """Find the TSV of the same name, or the one that it inherits: TemplateFlow's names no `res`."""
    if _beside(path).is_file():
        return _beside(path)
    own, applying = parse_name(path.name), {}
    for table in sorted(path.parent.glob("*dseg.tsv")):
        name = parse_name(table.name)
        same_atlas = own and name and own.entities.get("atlas") == name.entities.get("atlas")
        if own and name and same_atlas and applies_to(name.entities, own.entities):
            applying[len(name.entities)] = table
    return applying[max(applying)] if applying else None


def _read_names(path: Path, side: str) -> dict[int, str]:
    table = read_table(path, ("index",))
    column = "label" if table.find("name") is None and table.find("label") is not None else "name"
    names: dict[int, str] = {}
    sides = table.column("hemi") if side and table.find("hemi") is not None else ()
    rows = zip(table.numbers("index"), table.column(column), strict=True)
    for row, (index, name) in enumerate(rows):
        if sides and sides[row][:1].lower() == {"left": "r", "right": "l"}[side]:
            continue
        if not float(index).is_integer() or int(index) in names:
            remedy = "Give each region's number once"
            raise table.cell_error(row, "index", "is no whole number, or is there twice", remedy)
        names[int(index)] = name
    return names
