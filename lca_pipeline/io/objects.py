"""Write Python objects as the files that the commands read, and read their images back.

An object that passes through a file meets every check that a command's input does.
"""

import shutil
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.surface import InMemoryMesh, PolyData, SurfaceImage
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.space import SIDES, Space
from lca_pipeline.io.bids.names import without_extension
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.surfaces.pairs import write_pair
from lca_pipeline.io.surfaces.standard import standard, standard_name
from lca_pipeline.system.console import log

_NEW_IMAGE = "To be sure, make a new image of the values that you mean, with nilearn's new_img_like"


def image_file(image: Any, folder: Path, name: str) -> Path:
    """Return the file that holds the image, writing it into `folder` if there is none."""
    if isinstance(image, list | tuple):
        return image_file(_only_run(image, name), folder, name)
    if isinstance(image, str | PathLike):
        return Path(image).expanduser()
    if isinstance(image, SurfaceImage):
        return _write_surface(image, folder, name)
    if isinstance(image, nib.Cifti2Image | nib.spatialimages.SpatialImage):
        source, edited = _source(image), _edited_values(image, name)
        if source and edited is None:
            return source
        path = _write_image(image, image.dataobj if edited is None else edited, folder, name)
        if source and _sidecar(source).is_file():  # new values leave the timing as it was
            shutil.copyfile(_sidecar(source), _sidecar(path))
        return path
    raise TypeError(
        f"{name} must be a path, a NIfTI or CIFTI image of nibabel or a SurfaceImage of nilearn, "
        f"not {type(image).__name__}. {_advice(image)}".strip()
    )


def _advice(given: Any) -> str:
    if isinstance(given, nib.GiftiImage):
        return "Give the path of either hemisphere's file."
    if hasattr(given, "mask_img"):
        return "Give the masker's mask_img_."
    return "For an array of samples x features, use LCA." if hasattr(given, "shape") else ""


def _only_run(images: list | tuple, name: str) -> Any:
    paths = {Path(each) for each in images if isinstance(each, str | PathLike)}
    if len(images) == 1 or (
        len(paths) == len(images) == 2 and paths == set(image_files(min(paths)))
    ):
        return images[0]
    remedy = (
        "Fit each run by itself; `lca-fmri run` has a group level. "
        "Join 3D images with nilearn.image.concat_imgs"
    )
    raise InputError(f"{name} is a list of {len(images)}, but one image is expected", remedy)


def _sidecar(image: Path) -> Path:
    return image.with_name(f"{without_extension(image.name)}.json")


def _edited_values(image: Any, name: str) -> NDArray | None:
    """Return the values that were changed in place through `get_fdata` or nilearn's `get_data`.

    Each hands out an array that the image caches. No public name tells whether one exists.
    """
    caches = [getattr(image, cache, None) for cache in ("_fdata_cache", "_data_cache")]
    edited = [
        values
        for values in caches
        if values is not None
        and values is not image.dataobj
        and not np.array_equal(values, np.asanyarray(image.dataobj, values.dtype), equal_nan=True)
    ]
    if len(edited) == 2 and not np.allclose(edited[0], edited[1], atol=0, equal_nan=True):
        cause = f"{name} was changed in one way through get_fdata, and in another through get_data"
        raise InputError(cause, _NEW_IMAGE)
    if edited and isinstance(image.dataobj, np.ndarray):  # then either may be the newer one
        text = f"{name}.get_fdata() differs from {name}.dataobj, and is used. {_NEW_IMAGE}."
        log.warning(Notice("two_arrays", text))
    return edited[0] if edited else None


def _source(image: Any) -> Path | None:
    """Return the file that the image was loaded from, if its header and affine are unchanged."""
    source = getattr(image.dataobj, "file_like", None)
    if not isinstance(source, str) or source != image.get_filename():
        return None
    if not isinstance(image, nib.Nifti1Pair | nib.Cifti2Image) or not Path(source).is_file():
        return None
    stored: Any = nib.load(source)
    if isinstance(image, nib.Nifti1Pair) and not np.array_equal(image.affine, stored.affine):
        return None
    return Path(source) if stored.header == image.header else None


def _write_image(image: Any, values: Any, folder: Path, name: str) -> Path:
    """Write an image as float32, since the header's own type might round the values."""
    copy: Any
    if isinstance(image, nib.Cifti2Image):
        is_series = isinstance(image.header.get_axis(0), nib.cifti2.SeriesAxis)
        path = folder / f"{name}.{'dtseries' if is_series else 'dscalar'}.nii"
        copy = nib.Cifti2Image(np.asanyarray(values), image.header.copy())
    else:
        path = folder / f"{name}.nii"
        kind = nib.Nifti2Image if max(image.shape) > 32767 else nib.Nifti1Image
        copy = kind(np.asanyarray(values), image.affine, image.header)
    if copy.dataobj.dtype.kind not in "biuf":
        remedy = "Give real numbers, such as the magnitude"
        raise InputError(f"The values of {name} are of type {copy.dataobj.dtype}", remedy)
    copy.set_data_dtype(np.float32)
    copy.to_filename(path)
    return path


def _write_surface(image: SurfaceImage, folder: Path, name: str) -> Path:
    """Write a GIFTI pair, whose name tells the readers whether its mesh is a standard one."""
    if missing := set(SIDES) - image.data.parts.keys():
        raise InputError(f"{name} has no {missing.pop()} hemisphere", "Give both")
    left, right = (np.reshape(part, (len(part), -1)) for part in map(image.data.parts.get, SIDES))
    path = folder / f"{name}_hemi-L{'' if _is_standard(image) else '_space-fsnative'}.func.gii"
    rows = map(np.concatenate, zip(left.T, right.T, strict=True))
    write_pair(path, rows, len(left), [""] * left.shape[1])
    return path


def _is_standard(image: SurfaceImage) -> bool:
    def triangles(faces: NDArray) -> NDArray:
        return np.sort(np.sort(faces, axis=1).astype(np.int64) @ [2**42, 2**21, 1])

    for side in SIDES:
        mesh = image.mesh.parts[side]
        name = standard_name(mesh.n_vertices, "")
        if not name or not np.array_equal(
            triangles(mesh.faces), triangles(standard(name, side).mesh.faces)
        ):
            return False
    return True


def mesh_files(image: Any, folder: Path) -> dict[str, Path]:
    """Write a SurfaceImage's mesh, unless it is a standard one: those often come inflated."""
    if not isinstance(image, SurfaceImage) or _is_standard(image):
        return {}
    left = folder / "mesh_hemi-L.surf.gii"
    for side, path in zip(SIDES, image_files(left), strict=True):
        mesh = image.mesh.parts[side]
        arrays = [
            nib.gifti.GiftiDataArray(np.asarray(mesh.coordinates, np.float32), "pointset"),
            nib.gifti.GiftiDataArray(np.asarray(mesh.faces, np.int32), "triangle"),
        ]
        nib.GiftiImage(darrays=arrays).to_filename(path)
    return {"midthickness": left}


def table_file(table: Any, folder: Path, name: str) -> Path:
    """Return a table's file, writing it if there is none. An array gets no header."""
    if isinstance(table, str | PathLike):
        return Path(table).expanduser()
    if not isinstance(table, pd.DataFrame | np.ndarray | dict):
        raise TypeError(f"{name} must be a path or a DataFrame, not {type(table).__name__}.")
    frame, path = pd.DataFrame(table), folder / f"{name}.tsv"
    is_named = any(isinstance(column, str) for column in frame.columns)
    frame.to_csv(path, sep="\t", index=False, header=is_named, na_rep="n/a")
    return path


def read_image(path: Path, space: Space, mesh: Any) -> Any:
    """Read one of our files into memory, so that the file can be deleted.

    A pair lies on `mesh`, or else on the mesh of `space`. With neither it comes as PolyData.
    """
    if len(image_files(path)) == 1:
        stored: Any = nib.load(path, mmap=False)
        values = np.asanyarray(stored.dataobj)
        if isinstance(stored, nib.Cifti2Image):
            return nib.Cifti2Image(values, stored.header, stored.nifti_header)
        return type(stored)(values, stored.affine, stored.header)
    info = read_header(path)
    sizes = tuple(half.n_vertices for half in info.space().hemispheres)
    values = np.stack(list(info.volumes()), axis=1)
    if path.name.endswith("_mask.func.gii"):
        values = values[:, 0] > 0
    data = PolyData(*np.split(values, sizes[:1]))
    mesh = mesh or _midthickness(space, sizes) or _midthickness(info.space(), sizes)
    return SurfaceImage(mesh, data) if mesh else data


def _midthickness(space: Space, sizes: tuple[int, ...]) -> dict[str, InMemoryMesh] | None:
    """Return the space's mesh in nilearn's form, if it has these numbers of vertices."""
    meshes = {half.side: half.mesh for half in space.hemispheres if half.mesh}
    if tuple(len(mesh.midthickness) for mesh in meshes.values()) != sizes:
        return None
    return {s: InMemoryMesh(m.midthickness.copy(), m.faces.copy()) for s, m in meshes.items()}
