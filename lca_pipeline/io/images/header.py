"""Opens an image of any format. Its header is checked before any of its data is read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from lca_pipeline.errors import InputError, LcaError
from lca_pipeline.io.images.cifti import CiftiImage, read_axes
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.nifti import VolumeImage
from lca_pipeline.io.images.values import COPY_AGAIN, StoredValues, open_bytes
from lca_pipeline.io.surfaces.names import is_surface, is_vertex_list
from lca_pipeline.io.surfaces.pairs import open_pair
from lca_pipeline.system.text import read_start

_CIFTI_INTENTS = range(3000, 3100)
_ANALYZE_ENDINGS = (".hdr", ".img", ".hdr.gz", ".img.gz")


def read_header(path: Path) -> ImageInfo:
    """Open any NIfTI, Analyze or dense CIFTI image, or surface pair, of one volume or many."""
    if is_surface(path):
        return open_pair(path)
    with open_bytes(path) as file:
        start = file.read(nib.Nifti2Header.sizeof_hdr)
    if not start:
        raise InputError("The file is empty", COPY_AGAIN, path)
    try:
        with _quiet_nibabel(), np.errstate(all="ignore"):
            is_analyze = path.name.lower().endswith(_ANALYZE_ENDINGS)
            image = _open_analyze(path) if is_analyze else _open_nifti(path, start)
    except LcaError:
        raise
    except Exception as error:  # nibabel meets a damaged header with many kinds of error
        raise InputError(f"The header cannot be read ({error})", COPY_AGAIN, path) from None
    image.values.require_whole()
    return image


def read_volume_header(path: Path) -> VolumeImage:
    """Open an image that must be a volume."""
    if not isinstance(image := read_header(path), VolumeImage):
        raise InputError(f"This is {image.format.description}", "Give a NIfTI volume", path)
    return image


def join_volumes(paths: Sequence[Path]) -> VolumeImage:
    """Open 3D files on one grid as one series. Each may have its own data type and scale."""
    first, *_ = parts = tuple(map(read_volume_header, paths))
    for part in parts:
        same_place = np.allclose(part.affine, first.affine, atol=1e-3)
        if part.n_volumes != 1 or part.shape != first.shape or not same_place:
            cause = f"It is not one volume on the grid of {first.path.name}"
            remedy = "Give resliced or normalized files: SPM's realignment alone only moves headers"
            raise InputError(cause, remedy, part.path)
    scaled, values = replace(first.values, slope=1.0, intercept=0.0), (p.values for p in parts)
    return replace(first, n_volumes=len(parts), values=scaled, parts=tuple(values))


@contextmanager
def _quiet_nibabel() -> Iterator[None]:
    """Silence nibabel, which prints each field that it fixes and names no file."""
    logger = nib.imageglobals.logger
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _open_nifti(path: Path, start: bytes) -> VolumeImage | CiftiImage:
    for kind in (nib.Nifti1Header, nib.Nifti2Header):
        if kind.may_contain_header(start):
            break
    else:
        remedy = "If it is another format, convert it (3dAFNItoNIFTI, mri_convert, dcm2niix)"
        raise InputError("This is not a NIfTI, Analyze, CIFTI or GIFTI image", remedy, path)
    header = kind(start[: kind.sizeof_hdr])  # without the extensions, which may be stale
    shape = header.get_data_shape()
    is_cifti = kind is nib.Nifti2Header and int(header["intent_code"]) in _CIFTI_INTENTS
    slope, intercept = header.get_slope_inter()
    offset = max(header.get_data_offset(), header.single_vox_offset)
    encoding = (offset, _real_type(header, path), slope or 1.0, intercept or 0.0)
    if is_cifti and shape[:4] == (1, 1, 1, 1):
        rows, columns = read_axes(path, shape[4:])
        values = StoredValues(path, (len(columns), len(rows)), *encoding)
        return CiftiImage(path, (len(columns),), len(rows), values, rows, columns)
    return _volume(path, header, header.get_best_affine(), StoredValues(path, shape, *encoding))


def _open_analyze(path: Path) -> VolumeImage:
    files: Any = nib.Nifti1Pair.filespec_to_file_map(path)
    data_path = Path(files["image"].filename)
    for part in (Path(files["header"].filename), data_path):
        read_start(part, 64)
    image: Any = nib.load(path)
    proxy, header = image.dataobj, image.header
    encoding = (proxy.offset, _real_type(header, path), float(proxy.slope), float(proxy.inter))
    return _volume(path, header, image.affine, StoredValues(data_path, image.shape, *encoding))


def _volume(path: Path, header: Any, affine: np.ndarray, values: StoredValues) -> VolumeImage:
    shape = values.shape  # AFNI and ANTs may put the volumes on the fifth axis
    if len(shape) < 3 or min(shape) < 1 or sum(size > 1 for size in shape[3:]) > 1:
        cause = f"The image's shape is {' x '.join(map(str, shape))}"
        raise InputError(cause, "Give an image with three axes of space and one of time", path)
    if is_vertex_list(shape[:3]):
        cause = f"With {' x '.join(map(str, shape[:3]))} values, this is a surface and no volume"
        remedy = (
            "Keep both hemispheres' files together, named alike but for lh and rh. "
            "Turn a CIFTI series back with wb_command -cifti-convert -from-nifti"
        )
        raise InputError(cause, remedy, path)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        remedy = "Restore its sform or qform, as `fslcpgeom` does from a sound image"
        raise InputError("The header's affine does not describe a grid", remedy, path)
    return VolumeImage(path, tuple(shape[:3]), math.prod(shape[3:]), header, affine, values)


def _real_type(header: Any, path: Path) -> np.dtype:
    if header.get_data_dtype().kind not in "iuf":
        cause = f"The voxels are of type {header.get_value_label('datatype')}"
        raise InputError(cause, "Give an image of real numbers, such as the magnitude", path)
    return header.get_data_dtype()
