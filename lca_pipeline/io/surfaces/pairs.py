"""A left and a right GIFTI, FreeSurfer or NIfTI file as one image. It is written as GIFTI."""

import gzip
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, iterparse
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import SIDES, Grayordinates
from lca_pipeline.io.formats import GIFTI
from lca_pipeline.io.images.image import ImageInfo, Mask
from lca_pipeline.io.images.nifti import SECONDS_PER_UNIT
from lca_pipeline.io.surfaces.names import hemisphere_files, is_vertex_list
from lca_pipeline.io.surfaces.standard import hemisphere, standard, standard_name
from lca_pipeline.system.atomic import atomic, destination
from lca_pipeline.system.text import explain_read_errors, read_start

STRUCTURES = ("CortexLeft", "CortexRight")
_STRUCTURE_KEY = "AnatomicalStructurePrimary"
_LONGEST_TR = 30.0  # GIFTI names no unit: FreeSurfer writes milliseconds, and others seconds
_DAMAGE = (ParseError, ExpatError, EOFError, ValueError, LookupError, TypeError, AssertionError)
_NIBABEL_DAMAGE = (
    nib.spatialimages.HeaderDataError,
    nib.filebasedimages.ImageFileError,
    nib.freesurfer.mghformat.MGHError,
)


@dataclass(frozen=True)
class HemisphereFile:
    path: Path
    n_vertices: int
    n_volumes: int
    time_step: float  # seconds; 0 if the file has none
    structure: str = ""


Half = HemisphereFile  # its name in release 0.2's pickles


@dataclass(frozen=True, eq=False)
class SurfacePair(ImageInfo):
    """A volume is the left file's vertices, and then the right file's."""

    format = GIFTI
    pair: tuple[HemisphereFile, HemisphereFile]

    def time_step(self) -> tuple[float, str]:
        return self.pair[0].time_step, "sec"

    def space(self, mask: Mask | None = None) -> Grayordinates:
        sides = zip(SIDES, self.split(np.arange(self.shape[0])), self._meshes(), strict=True)
        both = tuple(hemisphere(s, at, np.arange(len(at)), len(at), name) for s, at, name in sides)
        space = Grayordinates(np.ones(self.shape, bool), both, None, np.zeros(0, np.intp))
        return space if mask is None or mask.all() else space.select(mask)

    def cortex(self) -> Mask | None:
        """Return the vertices outside the medial wall, if the pair lies on a standard mesh."""
        known = [standard(name, s) for name, s in zip(self._meshes(), SIDES, strict=True) if name]
        return np.concatenate([each.cortex for each in known]) if len(known) == 2 else None

    def _meshes(self) -> list[str | None]:
        return [standard_name(file.n_vertices, self.path.name) for file in self.pair]

    def split(self, values: NDArray) -> list[NDArray]:
        """Split values for all vertices into the left and the right ones."""
        return np.split(values, [self.pair[0].n_vertices])

    def read(self, mask: Mask, threads: int = 1) -> NDArray[np.float32]:
        data = np.empty((self.n_volumes, np.count_nonzero(mask)), np.float32)
        kept = self.split(mask)
        sides = np.split(data, [np.count_nonzero(kept[0])], axis=1)
        for file, keep, columns in zip(self.pair, kept, sides, strict=True):
            with parsing(file.path), np.errstate(all="ignore"):
                for row, values in zip(columns, _volumes(file), strict=True):
                    row[:] = values[keep]
        return data

    def write_series(self, path: Path, volumes: Iterable[NDArray], timing: Timing) -> None:
        names = [str(number) for number in range(timing.n_volumes)]
        write_pair(path, volumes, self.pair[0].n_vertices, names, timing.repetition_time)

    def _write_named(self, path: Path, volumes: Iterable[NDArray], names: Sequence[str]) -> None:
        write_pair(path, volumes, self.pair[0].n_vertices, names)


def open_pair(path: Path) -> SurfacePair:
    """Read the left and the right header, and check them against each other."""
    read_start(path, 64)
    paths = hemisphere_files(path)
    if len(paths) == 1:
        remedy = "Name the two files alike but for hemi-L and hemi-R, lh and rh, or L and R"
        raise InputError("The name does not tell which hemisphere this is", remedy, path)
    for each in paths:
        if not (each.exists() or each.is_symlink()):
            cause = f"The other hemisphere, {each.name}, is not beside it"
            raise InputError(cause, "Put the left and the right file in one folder", path)
    left, right = map(_open_gifti if ".gii" in path.name[-7:].lower() else _open_freesurfer, paths)
    if left.n_volumes != right.n_volumes:
        cause = f"It has {left.n_volumes} volumes, but {right.path.name} has {right.n_volumes}"
        raise InputError(cause, "Give the two hemispheres of one run", left.path)
    for half, other in zip((left, right), STRUCTURES[::-1], strict=True):
        if half.structure == other:
            cause = f"Its name and its header, which says {other}, give different hemispheres"
            raise InputError(cause, "Correct whichever is wrong", half.path)
    shape = (left.n_vertices + right.n_vertices,)
    return SurfacePair(left.path, shape, left.n_volumes, (left, right))


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Turns the many ways in which a damaged surface file fails into one message."""
    read_start(path, 64)
    with explain_read_errors(path):
        try:
            yield
        except (*_DAMAGE, *_NIBABEL_DAMAGE, zlib.error, gzip.BadGzipFile) as error:
            cause = f"The surface file is cut short or damaged ({error})"
            raise InputError(cause, "Copy or download it again", path) from None


def _open_gifti(path: Path) -> HemisphereFile:
    """nibabel would decode every array to tell how many there are."""
    shapes, metadata = [], dict[str | None, str]()
    with parsing(path), gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        for _, element in iterparse(file):
            if element.tag == "MD":
                metadata.setdefault(element.findtext("Name"), element.findtext("Value", "").strip())
            elif element.tag == "DataArray":
                if element.get("Intent") == "NIFTI_INTENT_POINTSET":
                    remedy = "Give the .func.gii; the mesh is found by itself"
                    raise InputError("This is a mesh, with no values on it", remedy, path)
                shapes.append((int(element.attrib["Dim0"]), int(element.get("Dim1", 1))))
                element.clear()
    if len({rows for rows, _ in shapes}) != 1:
        cause = f"Its {len(shapes)} arrays do not have one value for each vertex of one mesh"
        raise InputError(cause, "Give a .func.gii with one array for each volume", path)
    step = metadata.get("TimeStep", "")
    seconds = float(step) if step.replace(".", "", 1).isdecimal() else 0.0
    seconds /= 1000 if seconds > _LONGEST_TR else 1
    n_volumes = sum(columns for _, columns in shapes)
    return HemisphereFile(path, shapes[0][0], n_volumes, seconds, metadata.get(_STRUCTURE_KEY, ""))


def _open_freesurfer(path: Path) -> HemisphereFile:
    """Open an MGH or NIfTI file that holds vertices in the place of voxels."""
    with parsing(path):
        image: Any = nib.load(path)
    # FreeSurfer may fold the vertices along the third axis, but never along the second.
    shape, n_volumes = tuple(map(int, image.shape[:3])), math.prod(map(int, image.shape[3:]))
    if shape[1:2] != (1,) and not is_vertex_list(shape):
        cause = f"This is a volume of {' x '.join(map(str, shape))} voxels, not a surface"
        raise InputError(cause, "Convert it to NIfTI with mri_convert", path)
    if isinstance(image, nib.MGHImage):
        step = float(image.header["tr"]) / 1000
    else:
        unit = nib.nifti1.unit_codes.label.get(int(image.header["xyzt_units"]) & 0x38)
        step = float(image.header["pixdim"][4]) * SECONDS_PER_UNIT.get(str(unit), 0)
    return HemisphereFile(path, math.prod(shape), n_volumes, step)


def _volumes(half: HemisphereFile) -> Iterator[NDArray]:
    image: Any = nib.load(half.path)
    arrays = [each.data for each in image.darrays] if hasattr(image, "darrays") else [image.dataobj]
    for array in arrays:
        yield from np.asarray(array).reshape(half.n_vertices, -1, order="F").T


def write_pair(
    path: Path,
    rows: Iterable[NDArray],
    n_left: int,
    names: Sequence[str],
    time_step: float | None = None,
) -> None:
    """Writes each row as it comes, as a float32 array with that name in both GIFTI files.

    `path` is the left file, or what `atomic` gave for it.
    """
    _, right = hemisphere_files(destination(path))
    with atomic(right) as temporary, ExitStack() as stack:
        files = [stack.enter_context(each.open("wb")) for each in (path, temporary)]
        for file, structure in zip(files, STRUCTURES, strict=True):
            metadata = nib.gifti.GiftiMetaData({_STRUCTURE_KEY: structure})
            file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
            file.write(b'<GIFTI Version="1.0" NumberOfDataArrays="%d">' % len(names))
            file.write(metadata.to_xml() + b"<LabelTable/>\n")
        for name, row in zip(names, rows, strict=True):
            for file, values in zip(files, np.split(row, [n_left]), strict=True):
                file.write(_array(values, name, time_step).to_xml() + b"\n")
        for file in files:
            file.write(b"</GIFTI>\n")


def _array(values: NDArray, name: str, time_step: float | None) -> Any:
    """Only sparse maps are compressed: other floats barely shrink, and take long over it."""
    is_sparse = np.count_nonzero(values) < len(values) / 2
    array = nib.gifti.GiftiDataArray(
        values.astype(np.float32),
        intent="NIFTI_INTENT_TIME_SERIES" if time_step else "NIFTI_INTENT_NONE",
        encoding="GIFTI_ENCODING_B64GZ" if is_sparse else "GIFTI_ENCODING_B64BIN",
        meta={"Name": name} | ({"TimeStep": f"{1000 * time_step:f}"} if time_step else {}),
    )
    array.coordsys = None  # only a mesh has one
    return array
