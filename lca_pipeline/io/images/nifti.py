"""Volumes: NIfTI and Analyze images, and series of 3D files. They are written as NIfTI."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.io.formats import NIFTI
from lca_pipeline.io.images.compression import gzipped
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.images.memory import estimate_memory
from lca_pipeline.io.images.values import StoredValues, read_ahead

SECONDS_PER_UNIT = {"sec": 1.0, "unknown": 1.0, "msec": 1e-3, "usec": 1e-6}
_NIFTI1_MAX_SIZE = 32767
_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)


@dataclass(frozen=True, eq=False)
class VolumeImage(ImageInfo):
    format = NIFTI
    header: Any  # nibabel's NIfTI or Analyze header
    affine: NDArray[np.float64]  # as the header gives it
    values: StoredValues
    parts: tuple[StoredValues, ...] = ()  # of a series that has a file for each volume

    @property
    def is_oriented(self) -> bool:
        """Whether the file itself places its voxels. If not, nibabel's affine is a convention."""
        if isinstance(self.header, nib.Nifti1Header):
            return bool(self.header["sform_code"] or self.header["qform_code"])
        return not np.allclose(self.affine, self.header.get_best_affine())  # SPM's .mat file

    @property
    def units(self) -> tuple[str, str]:
        """Of space and of time, in nibabel's words. Codes outside the standard are "unknown"."""
        code = int(self.header["xyzt_units"]) if isinstance(self.header, nib.Nifti1Header) else 0
        labels: Any = nib.nifti1.unit_codes.label
        return labels.get(code & 0x07, "unknown"), labels.get(code & 0x38, "unknown")

    @property
    def affine_mm(self) -> NDArray[np.float64]:
        """The affine in mm. A unit that would give absurd voxels is a slip, and is ignored."""
        scale = {"meter": 1e3, "micron": 1e-3}.get(self.units[0], 1.0)
        if not 0.01 <= scale * np.linalg.norm(self.affine[:3, :3], axis=0).max() <= 50:
            scale = 1.0
        return np.diag([scale, scale, scale, 1.0]) @ self.affine

    @property
    def in_template(self) -> bool:
        return self.header.get("sform_code") in (3, 4, 5)  # Talairach, MNI and other templates

    def time_step(self) -> tuple[float, str]:
        return float(self.header["pixdim"][4]), self.units[1]

    def space(self, mask: Mask | None = None) -> Grid:
        return Grid(np.ones(self.shape, bool) if mask is None else mask, self.affine_mm)

    def blocks(self, threads: int = 1, once: bool = False) -> Iterator[NDArray]:
        """Read each volume flat and as it is stored, for `values.scaled` to convert.

        Unless it is needed only `once`, a series may stay in memory for the next pass.
        """
        size = math.prod(self.shape)
        blocks = self.values.blocks(size)
        if self.parts:
            blocks = (part.scaled(block) for part in self.parts for block in part.blocks(size))
        elif self.n_volumes > 1 and not once:
            blocks = self.values.kept_blocks(size, estimate_memory(self, size))  # for any mask
        return read_ahead(blocks) if threads > 1 else blocks

    def read(self, mask: Mask, threads: int = 1) -> NDArray[np.float32]:
        positions = stored_positions(mask)
        data = np.empty((self.n_volumes, len(positions)), np.float32)
        for index, block in enumerate(self.blocks(threads, once=True)):
            data[index] = self.values.scaled(block.take(positions))
        return data

    def volumes(self) -> Iterator[NDArray[np.float32]]:
        for block in map(self.values.scaled, self.blocks()):
            yield block.reshape(self.shape, order="F")

    def write_series(self, path: Path, volumes: Iterable[NDArray], timing: Timing) -> None:
        header = self._new_header((*self.shape, timing.n_volumes))
        header["pixdim"][4] = timing.repetition_time
        header.set_xyzt_units(header.get_xyzt_units()[0], "sec")
        if isinstance(self.header, nib.Nifti1Header):  # AFNI and SPM read slice times from these
            for name in ("dim_info", "slice_code", "slice_start", "slice_end"):
                header[name] = self.header[name]
            for name in ("toffset", "slice_duration"):
                header[name] = float(self.header[name]) * SECONDS_PER_UNIT.get(self.units[1], 0)
        _write(path, header, (v for _, v in zip(range(timing.n_volumes), volumes, strict=True)))

    def _write_named(self, path: Path, volumes: Iterable[NDArray], names: Sequence[str]) -> None:
        _write(path, self._new_header((*self.shape, len(names))), volumes)

    def _unmasked(self, maps: NDArray, space: Space) -> Iterator[NDArray]:
        positions, volume = stored_positions(space.mask), np.zeros(space.mask.size, np.float32)
        for values in maps:
            volume[positions] = values  # in the file's order, so that nothing is transposed
            yield volume

    def write_volume(self, path: Path, values: NDArray, name: str) -> None:
        dtype = np.uint8 if values.dtype == bool else np.float32
        _write(path, self._new_header(self.shape, dtype), [values])

    def _new_header(self, shape: tuple[int, ...], dtype: type = np.float32) -> Any:
        """Make a header with this geometry and nothing else: no scaling, no extensions."""
        header = nib.Nifti1Header() if max(shape) <= _NIFTI1_MAX_SIZE else nib.Nifti2Header()
        header.set_data_shape(shape)
        header.set_data_dtype(dtype)
        header.set_data_offset(header.single_vox_offset)
        header.set_slope_inter(1, 0)
        if isinstance(self.header, nib.Nifti1Header):
            for name in _GEOMETRY:
                header[name] = self.header[name]
            header["pixdim"][:4] = self.header["pixdim"][:4]
            header.set_xyzt_units(*self.units)
        else:
            header.set_qform(self.affine, "aligned")
            header.set_sform(self.affine, "aligned")
            header.set_xyzt_units("mm", "sec")
        return header


def stored_positions(mask: Mask) -> NDArray[np.intp]:
    """Return where each column, in the C order of the mask, lies in a volume as NIfTI stores it."""
    return np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")


def _write(path: Path, header: Any, volumes: Iterable[NDArray]) -> None:
    start = header.binaryblock.ljust(header.single_vox_offset, b"\0")
    dtype = header.get_data_dtype()
    values = (np.asarray(volume, dtype).ravel(order="F").data.cast("B") for volume in volumes)
    with path.open("wb") as file:
        file.writelines(gzipped(start, values) if path.suffix == ".gz" else chain([start], values))
