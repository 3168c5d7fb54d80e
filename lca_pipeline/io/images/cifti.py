"""Dense CIFTI images, which have values for each grayordinate. They are written as CIFTI-2."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import SIDES, Grayordinates, Grid
from lca_pipeline.io.formats import CIFTI
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.images.values import COPY_AGAIN, StoredValues, open_bytes
from lca_pipeline.io.surfaces.standard import hemisphere, standard_name

CORTICES = {side: f"CIFTI_STRUCTURE_CORTEX_{side.upper()}" for side in SIDES}
_GRAYORDINATES_PER_BLOCK = 512
_TIME_EXPONENTS = {"NIFTI_UNITS_SEC": "0", "NIFTI_UNITS_MSEC": "-3", "NIFTI_UNITS_USEC": "-6"}
_WRITE_AGAIN = "Write the file again"


@dataclass(frozen=True, eq=False)
class CiftiImage(ImageInfo):
    format = CIFTI
    values: StoredValues
    row_axis: Any  # nibabel's axis of time points or maps
    brain_models: Any  # nibabel's axis of grayordinates

    def time_step(self) -> tuple[float, str]:
        unit = self.row_axis.unit
        return float(self.row_axis.step), "sec" if unit == "SECOND" else unit

    def space(self, mask: Mask | None = None) -> Grayordinates:
        models, hemispheres = self.brain_models, []
        on_surface = np.isin(models.name, list(models.nvertices))
        for side, structure in CORTICES.items():
            if len(columns := np.flatnonzero(on_surface & (models.name == structure))):
                size, vertices = models.nvertices[structure], models.vertex[columns]
                if vertices.max() >= size:
                    cause = "The CIFTI header lists vertices beyond its surface"
                    raise InputError(cause, _WRITE_AGAIN, self.path)
                name = standard_name(size, self.path.name, is_cifti=True)
                hemispheres.append(hemisphere(side, columns, vertices, size, name))
        subcortex = self._subcortex(np.flatnonzero(~on_surface))
        space = Grayordinates(np.ones(self.shape, bool), tuple(hemispheres), *subcortex)
        return space if mask is None or mask.all() else space.select(mask)

    def _subcortex(self, columns: NDArray[np.intp]) -> tuple[Grid | None, NDArray[np.intp]]:
        if not len(columns):
            return None, columns
        models = self.brain_models
        voxels = models.voxel[columns]
        if (voxels >= models.volume_shape).any():
            raise InputError(
                "The CIFTI header lists voxels outside its volume", _WRITE_AGAIN, self.path
            )
        # `unique` sorts into the grid's C order, and keeps one of a voxel that is listed twice.
        positions, first = np.unique(np.ravel_multi_index(voxels.T, models.volume_shape), True)
        mask = np.zeros(models.volume_shape, bool)
        mask.flat[positions] = True
        return Grid(mask, np.asarray(models.affine, np.float64)), columns[first]

    def read(self, mask: Mask, threads: int = 1) -> NDArray[np.float32]:
        data = np.empty((self.n_volumes, np.count_nonzero(mask)), np.float32)
        row = column = 0
        for block in self.values.blocks(_GRAYORDINATES_PER_BLOCK * self.n_volumes):
            rows = block.reshape(-1, self.n_volumes)  # each grayordinate's values are together
            kept = rows[mask[row : row + len(rows)]]
            data[:, column : column + len(kept)] = self.values.scaled(kept).T
            row, column = row + len(rows), column + len(kept)
        return data

    def write_series(self, path: Path, volumes: Iterable[NDArray], timing: Timing) -> None:
        start = self.row_axis.start if self.row_axis.unit == "SECOND" else 0.0
        axis = nib.cifti2.SeriesAxis(start, timing.repetition_time, timing.n_volumes)
        self._write(path, volumes, axis, "ConnDenseSeries")

    def _write_named(self, path: Path, volumes: Iterable[NDArray], names: Sequence[str]) -> None:
        self._write(path, volumes, nib.cifti2.ScalarAxis(names), "ConnDenseScalar")

    def _write(self, path: Path, volumes: Iterable[NDArray], axis: Any, intent: str) -> None:
        """Write the NIfTI-2 file that it is: `Cifti2Image` takes a second to check its axes."""
        rows = np.empty((len(axis), *self.shape), np.float32)
        for row, volume in zip(rows, volumes, strict=True):
            row[:] = volume
        described = nib.cifti2.Cifti2Header()
        described.matrix.extend([axis.to_mapping(0), _grayordinate_map(self)])
        image = nib.Nifti2Image(rows.reshape(1, 1, 1, 1, *rows.shape), None)
        image.header.extensions.append(nib.nifti1.Nifti1Extension("cifti", described.to_xml()))
        image.header.set_intent(intent, name=intent)
        with path.open("wb") as file:
            image.to_stream(file)


@lru_cache(maxsize=1)
def _grayordinate_map(like: CiftiImage) -> Any:
    return like.brain_models.to_mapping(1)


def read_axes(path: Path, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Read the axes of the rows and of the grayordinates, which must fit `shape`."""
    if not (xml := _read_xml(path)):
        raise InputError("The CIFTI file has lost its XML header", COPY_AGAIN, path)
    if re.search(rb'<CIFTI[^>]*Version="1', xml):
        shape = shape[::-1]  # only in the header: the values lie as in CIFTI-2
        xml = _from_version_1(xml, shape[0])
    described = nib.cifti2.Cifti2Extension("cifti", xml)
    header = described.get_object() if hasattr(described, "get_object") else described.get_content()
    axes = [header.get_axis(index) for index in range(len(shape))]
    if len(axes) != 2 or not isinstance(axes[1], nib.cifti2.BrainModelAxis):
        cause = "The CIFTI file is not dense, with one row of values for each grayordinate"
        raise InputError(cause, "Give a .dtseries.nii; parcellated series are too small", path)
    if tuple(map(len, axes)) != shape:
        cause = f"The CIFTI header describes {tuple(map(len, axes))} values, but there are {shape}"
        raise InputError(cause, _WRITE_AGAIN, path)
    return axes[0], axes[1]


def _read_xml(path: Path) -> bytes:
    with open_bytes(path) as file:
        header = nib.Nifti2Header(file.read(nib.Nifti2Header.sizeof_hdr))
        extensions = file.read(max(0, header.get_data_offset() - header.sizeof_hdr))
    found = re.search(rb"<CIFTI\b.*</CIFTI>", extensions, re.DOTALL)
    return found[0] if found else b""


def _from_version_1(xml: bytes, n_rows: int) -> bytes:
    """Rewrite the XML of CIFTI-1, which the HCP's first releases have, as that of CIFTI-2."""
    xml = xml.replace(b"OfNodes", b"OfVertices").replace(b"NodeIndices", b"VertexIndices")
    root = ElementTree.fromstring(xml)
    root.set("Version", "2")
    matrix = root[0]
    volumes = matrix.findall("Volume")
    for volume in volumes:
        matrix.remove(volume)
        volume[0].set("MeterExponent", "-3")
    for axis in matrix.findall("MatrixIndicesMap"):
        axis.set("AppliesToMatrixDimension", str(1 - int(axis.attrib["AppliesToMatrixDimension"])))
        if axis.get("IndicesMapToDataType") == "CIFTI_INDEX_TYPE_TIME_POINTS":
            axis.attrib |= {
                "IndicesMapToDataType": "CIFTI_INDEX_TYPE_SERIES",
                "NumberOfSeriesPoints": str(n_rows),
                "SeriesExponent": _TIME_EXPONENTS[axis.attrib["TimeStepUnits"]],
                "SeriesStart": axis.get("TimeStart", "0"),
                "SeriesStep": axis.attrib["TimeStep"],
                "SeriesUnit": "SECOND",
            }
        for model in axis.findall("BrainModel[@SurfaceNumberOfVertices]"):
            if not len(model):  # it has every vertex
                every = range(int(model.attrib["IndexCount"]))
                ElementTree.SubElement(model, "VertexIndices").text = " ".join(map(str, every))
        axis[:0] = volumes if axis.find("BrainModel") is not None else []
    return ElementTree.tostring(root)
