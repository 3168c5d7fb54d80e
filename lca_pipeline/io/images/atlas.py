"""Label images (`dseg`, `dlabel`, `label.gii`) and their names, brought onto a run's columns."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.fmri.space import SIDES, Grayordinates, Grid, Hemisphere, Space
from lca_pipeline.io.images.cifti import CORTICES, CiftiImage
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.nifti import VolumeImage
from lca_pipeline.io.regions import name_regions, name_table, unnamed_region
from lca_pipeline.io.surfaces.meshes import require_side
from lca_pipeline.io.surfaces.names import hemisphere_files
from lca_pipeline.io.surfaces.pairs import parsing
from lca_pipeline.io.surfaces.standard import FSAVERAGE, standard_name
from lca_pipeline.io.templates import SAME_SPACE, check_mesh, check_space

LEAST_INSIDE = 0.5  # of the regions' voxels within the mask's bounding box

_Named = tuple[NDArray[np.object_], tuple[Notice, ...]]  # a name or "" for each column; warnings


def read_atlas(path: Path, space: Space, space_name: str | None = None) -> Atlas:
    """Read the atlas onto the columns of `space`. Regions of one name become one region.

    `space_name` is what `stated_space` gives for the run, "scanner" for a run that was never
    registered, or None where that is not known.
    """
    is_surface = path.name.lower().endswith((".gii", ".dlabel.nii"))
    if is_surface == isinstance(space, Grid):
        kinds = ("on a surface", "a volume") if is_surface else ("a volume", "on a surface")
        wanted = "NIfTI label image" if is_surface else ".dlabel.nii or a pair of .label.gii"
        cause = f"The atlas is {kinds[0]}, but the run is {kinds[1]}"
        raise InputError(cause, f"Give a {wanted}", path)
    if isinstance(space, Grid):
        named, warnings = _from_volume(path, space, space_name)
    else:
        standard = next(
            (half.template.standard for half in space.hemispheres if half.template), None
        )
        doubts = check_mesh(path, space_name, standard)
        named, warnings = (_from_gifti if path.suffix.lower() == ".gii" else _from_cifti)(
            path, space
        )
        warnings += doubts
    index = {name: number for number, name in enumerate(sorted({"", *named}))}
    if len(index) == 1:
        raise InputError("No region of the atlas lies in the run's mask", SAME_SPACE, path)
    return Atlas(np.array([index[name] for name in named], np.int32), tuple(index), warnings)


def atlas_files(path: Path) -> list[Path]:
    """Every file that the atlas is read from."""
    images = [file for file in hemisphere_files(path) if file.is_file()]
    tables = [table for image in images if (table := name_table(image))]
    return list(dict.fromkeys([path, *images, *tables]))


def _from_volume(path: Path, grid: Grid, space_name: str | None) -> _Named:
    info = read_header(path)
    if not isinstance(info, VolumeImage) or info.n_volumes > 1:
        cause = f"The atlas has {info.n_volumes} maps, and is no 3D label image"
        raise InputError(cause, "Give an image with one whole number for each region", path)
    keys = whole = _whole(info.single_volume(), path)
    on_grid = grid.same_grid(info.space())
    doubts = check_space(path, space_name, on_grid)
    if not on_grid:
        keys = _resample(whole, info.affine_mm, grid)
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(grid.mask))
    inside = int(np.count_nonzero(keys[grid.mask])) / (int(np.count_nonzero(keys[box])) or 1)
    if max(inside, float(np.mean(keys[grid.mask] != 0))) < LEAST_INSIDE:
        cause = f"The atlas does not fit the run: {inside:.0%} of it lies in the run's mask"
        raise InputError(cause, SAME_SPACE, path)
    named, warnings = _named(keys[grid.mask], whole, {}, path)
    return named, doubts + warnings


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


def _from_cifti(path: Path, space: Grayordinates) -> _Named:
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
    return _named(keys, values, {key: name for key, (name, _) in maps.label[0].items()}, path)


def _from_gifti(path: Path, space: Grayordinates) -> _Named:
    files, named = hemisphere_files(path), np.full(space.size, "", object)
    warnings: tuple[Notice, ...] = ()
    for half in space.hemispheres:
        if len(files) < 2 or not (file := files[SIDES.index(half.side)]).is_file():
            remedy = "Keep both files together, named alike but for L and R, or lh and rh"
            raise InputError(f"The atlas has no file for the {half.side} hemisphere", remedy, path)
        with parsing(file):
            image: Any = nib.load(file)
        if len(image.darrays) != 1 or image.darrays[0].data.squeeze().ndim != 1:
            raise InputError("This is not one map of labels", "Give a .label.gii with one", file)
        require_side(image, half.side, file)
        whole = _whole(image.darrays[0].data.ravel(), file)
        own = {each.key: getattr(each, "label", "") or "" for each in image.labeltable.labels}
        keys = _on_hemisphere(whole, half, file)
        named[half.columns], doubts = _named(keys, whole, own, file, half.side)
        warnings += doubts
    return named, warnings


def _on_hemisphere(keys: NDArray[np.int32], half: Hemisphere, path: Path) -> NDArray[np.int32]:
    """Take the keys at the run's vertices. A finer fsaverage begins with a coarser one's."""
    is_fsaverage = half.template and half.template.standard in FSAVERAGE.values()
    is_finer = is_fsaverage and len(keys) > half.n_vertices and standard_name(len(keys), path.name)
    if len(keys) != half.n_vertices and is_finer not in FSAVERAGE.values():
        sizes = f"{len(keys):,} vertices on the {half.side}, and the run {half.n_vertices:,}"
        cause = f"The atlas has {sizes}"
        raise InputError(cause, "Give the atlas for the run's mesh", path)
    return keys[half.vertices]


def _whole(values: NDArray, path: Path) -> NDArray[np.int32]:
    keys = np.rint(np.nan_to_num(values))
    if np.abs(keys - np.nan_to_num(values)).max() > 0.01:
        remedy = "Give a label image, not probabilities; resample it by nearest neighbour only"
        raise InputError("The atlas holds values that are not whole numbers", remedy, path)
    return keys.astype(np.int32)


def _named(
    keys: NDArray[np.int32], whole: NDArray, own: dict[int, str], path: Path, side: str = ""
) -> _Named:
    """Name the `keys` at the run's columns. `whole` holds those of the whole image."""
    names, warnings = name_regions(path, {0, *np.unique(whole).tolist()}, own, side)
    present, inverse = np.unique(keys, return_inverse=True)
    if unnamed := [key for key in present.tolist() if key not in names]:
        raise unnamed_region(path, unnamed[0])
    return np.array([names[key] for key in present.tolist()], object)[inverse], warnings
