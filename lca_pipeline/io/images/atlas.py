"""Label images (`dseg`, `dlabel`, `label.gii`) and their names, brought onto a run's columns."""

import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.fmri.space import SIDES, Grayordinates, Grid, Hemisphere, Space
from lca_pipeline.io.bids.names import applies_to, parse_name, without_extension
from lca_pipeline.io.images.cifti import CORTICES, CiftiImage
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.nifti import VolumeImage
from lca_pipeline.io.surfaces.names import hemisphere_files
from lca_pipeline.io.surfaces.pairs import parsing
from lca_pipeline.io.tabular.tables import read_table

LEAST_INSIDE = 0.5  # of the regions' voxels within the mask's bounding box
_SAME_SPACE = "Give an atlas in the run's space, or resample it to the run's grid"
_NATIVE = {"T1w", "T2w", "anat", "func", "boldref", "run", "scanner", "individual", "orig"}
_NO_REGION = re.compile(r"\?*|unknown|background|.*medial[_ ]?wall", re.IGNORECASE)

Names = NDArray[np.object_]  # one for each column, and "" outside every region


def read_atlas(path: Path, space: Space, space_name: str | None = None) -> Atlas:
    """The atlas on the columns of `space`. Regions of one name become one region.

    `space_name` is the run's `space` entity, "scanner" for a run that was never registered, or
    None where that is not known.
    """
    is_surface = path.name.lower().endswith((".gii", ".dlabel.nii"))
    if is_surface == isinstance(space, Grid):
        kinds = ("on a surface", "a volume") if is_surface else ("a volume", "on a surface")
        wanted = "NIfTI label image" if is_surface else ".dlabel.nii or a pair of .label.gii"
        cause = f"The atlas is {kinds[0]}, but the run is {kinds[1]}"
        raise InputError(cause, f"Give a {wanted}", path)
    if isinstance(space, Grid):
        named = _from_volume(path, space, space_name)
    else:
        named = (_from_gifti if path.suffix.lower() == ".gii" else _from_cifti)(path, space)
    index = {name: number for number, name in enumerate(sorted({"", *named}))}
    if len(index) == 1:
        raise InputError("No region of the atlas lies in the run's mask", _SAME_SPACE, path)
    return Atlas(np.array([index[name] for name in named], np.int32), tuple(index))


def atlas_files(path: Path) -> list[Path]:
    """Every file that the atlas is read from."""
    images = list(_existing_sides(path).values()) if path.suffix.lower() == ".gii" else [path]
    tables = [table for image in images if (table := _name_table(image))]
    return list(dict.fromkeys([path, *images, *tables]))


def _from_volume(path: Path, grid: Grid, space_name: str | None) -> Names:
    info = read_header(path)
    if not isinstance(info, VolumeImage) or info.n_volumes > 1:
        cause = f"The atlas has {info.n_volumes} maps, and is no 3D label image"
        raise InputError(cause, "Give an image with one whole number for each region", path)
    keys, affine = _whole(info.single_volume(), path), info.affine_mm
    if not grid.same_grid(info.space()):
        _check_space(path, space_name)
        keys = _resample(keys, affine, grid)
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(grid.mask))
    inside = int(np.count_nonzero(keys[grid.mask])) / (int(np.count_nonzero(keys[box])) or 1)
    if max(inside, float(np.mean(keys[grid.mask] != 0))) < LEAST_INSIDE:
        cause = f"The atlas does not fit the run: {inside:.0%} of it lies in the run's mask"
        raise InputError(cause, _SAME_SPACE, path)
    return _named(keys[grid.mask], {}, path)


def _check_space(path: Path, ours: str | None) -> None:
    """A head in the scanner overlaps a template well enough to be given wrong names."""
    stated = re.search(r"(?:space|tpl)-([a-zA-Z0-9]+)|(MNI)", path.name)
    theirs = stated and (stated[1] or stated[2])
    if ours is None or ours == theirs or (ours[:3] == "MNI" and (theirs or "MNI")[:3] == "MNI"):
        return
    if theirs:
        cause = f"The atlas is in space {theirs}, but the run is in space {ours}"
        raise InputError(cause, _SAME_SPACE, path)
    if ours in _NATIVE:
        cause = f"The run is in the participant's own space ({ours}), and the atlas on another grid"
        remedy = f"Use runs in a template's space, or put space-{ours} in its name if it is in that"
        raise InputError(cause, remedy, path)


def _resample(keys: NDArray[np.int32], affine: NDArray, grid: Grid) -> NDArray[np.int32]:
    from nilearn.image import resample_img
    from nilearn.image.resampling import BoundingBoxError

    image, shape = nib.Nifti1Image(keys, affine), grid.mask.shape
    try:
        moved = resample_img(
            image, grid.affine, shape, "nearest", force_resample=True, copy_header=True
        )
    except BoundingBoxError:
        return np.zeros(shape, np.int32)
    return np.asarray(moved.dataobj, np.int32)


def _from_cifti(path: Path, space: Grayordinates) -> Names:
    info = read_header(path)  # nibabel refuses those of the HCP's files whose pixdim is 0
    if not isinstance(info, CiftiImage):
        raise InputError("This is no CIFTI file", "Give a .dlabel.nii", path)
    maps, models = info.row_axis, info.brain_models
    if not isinstance(maps, nib.cifti2.LabelAxis) or len(maps) != 1:
        remedy = "Give one map of labels: wb_command -cifti-merge with -column picks one"
        raise InputError(f"The atlas has {len(maps)} maps, or no labels", remedy, path)
    values, keys = _whole(info.single_volume(), path), np.zeros(space.size, np.int32)
    for half in space.hemispheres:
        if (structure := CORTICES[half.side]) in models.nvertices:
            surface, own = np.zeros(models.nvertices[structure], np.int32), models.name == structure
            surface[models.vertex[own]] = values[own]
            keys[half.columns] = _on_hemisphere(surface, half, path)
    if space.subcortex and (in_volume := models.volume_mask).any():
        volume = np.zeros(models.volume_shape, np.int32)
        volume[tuple(models.voxel[in_volume].T)] = values[in_volume]
        volume = _resample(volume, models.affine, space.subcortex)
        keys[space.subcortex_columns] = volume[space.subcortex.mask]
    return _named(keys, {key: name for key, (name, _) in maps.label[0].items()}, path)


def _from_gifti(path: Path, space: Grayordinates) -> Names:
    files, named = _existing_sides(path), np.full(space.size, "", object)
    for half in space.hemispheres:
        if half.side not in files:
            remedy = "Keep both files together, named alike but for hemi-L and hemi-R, or lh and rh"
            raise InputError(f"The atlas has no file for the {half.side} hemisphere", remedy, path)
        file = files[half.side]
        with parsing(file):
            image: Any = nib.load(file)
        if len(image.darrays) != 1 or image.darrays[0].data.squeeze().ndim != 1:
            raise InputError("This is not one map of labels", "Give a .label.gii with one", file)
        keys = _on_hemisphere(_whole(image.darrays[0].data.ravel(), file), half, file)
        inside = {each.key: getattr(each, "label", "") or "" for each in image.labeltable.labels}
        named[half.columns] = _named(keys, inside, file)
    return named


def _existing_sides(path: Path) -> dict[str, Path]:
    files = hemisphere_files(path)
    sides = zip(SIDES, files, strict=True) if len(files) == 2 else ()
    return {side: file for side, file in sides if file.is_file()}


def _on_hemisphere(keys: NDArray[np.int32], half: Hemisphere, path: Path) -> NDArray[np.int32]:
    """Without a mesh, only the highest vertex in use tells the size of the run's surface."""
    count = len(half.mesh.midthickness) if half.mesh else half.vertices.max(initial=0) + 1
    if not (len(keys) == count if half.mesh else count <= len(keys) < 1.2 * count):
        cause = f"The atlas has {len(keys):,} vertices on the {half.side}, and the run {count:,}"
        raise InputError(cause, "Give the atlas for the run's mesh", path)
    return keys[half.vertices]


def _whole(values: NDArray, path: Path) -> NDArray[np.int32]:
    keys = np.rint(np.nan_to_num(values))
    if np.abs(keys - np.nan_to_num(values)).max() > 0.01:
        remedy = "Give a label image, not probabilities; resample it by nearest neighbour only"
        raise InputError("The atlas holds values that are not whole numbers", remedy, path)
    return keys.astype(np.int32)


def _named(keys: NDArray[np.int32], inside: dict[int, str], path: Path) -> Names:
    """A table beside the image overrules the names inside it. 0 is no region."""
    table = _name_table(path)
    names = _read_names(table) if table else inside
    present, inverse = np.unique(keys, return_inverse=True)
    if unnamed := [key for key in present.tolist() if key and key not in names]:
        remedy = f"List every region in {(table or _beside(path)).name}, under index and name"
        raise InputError(f"Region {unnamed[0]} of the atlas has no name", remedy, path)
    found = [" ".join(names[key].split()) if key else "" for key in present.tolist()]
    return np.array(["" if _NO_REGION.fullmatch(name) else name for name in found], object)[inverse]


def _beside(path: Path) -> Path:
    stem = re.sub(r"(\.label)?\.gii$|\.dlabel\.nii$", ".nii", path.name, flags=re.IGNORECASE)
    return path.with_name(f"{without_extension(stem)}.tsv")


def _name_table(path: Path) -> Path | None:
    """The TSV of the same name, or the one that it inherits: TemplateFlow's names no `res`."""
    if _beside(path).is_file():
        return _beside(path)
    own, applying = parse_name(path.name), {}
    for table in sorted(path.parent.glob("*dseg.tsv")):
        name = parse_name(table.name)
        same_atlas = own and name and own.entities.get("atlas") == name.entities.get("atlas")
        if own and name and same_atlas and applies_to(name.entities, own.entities):
            applying[len(name.entities)] = table
    return applying[max(applying)] if applying else None


def _read_names(path: Path) -> dict[int, str]:
    table = read_table(path, ("index",))
    column = "label" if table.find("name") is None and table.find("label") is not None else "name"
    names: dict[int, str] = {}
    for row, (index, name) in enumerate(
        zip(table.numbers("index"), table.column(column), strict=True)
    ):
        if not float(index).is_integer() or int(index) in names:
            remedy = "Give each region's number once"
            raise table.cell_error(row, "index", "is no whole number, or is there twice", remedy)
        names[int(index)] = "" if name == "n/a" else name
    return names
