"""What the image of any format can do. Writing equal data gives equal bytes."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.formats import ImageFormat

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class ImageInfo:
    """An image's checked header. It reads the values, and writes new images like this one."""

    format: ClassVar[ImageFormat]
    path: Path
    shape: tuple[int, ...]  # of one volume: three axes, or one of grayordinates
    n_volumes: int  # 1 for a 3D image

    @property
    def in_template(self) -> bool:
        """Whether the header says that the image is registered to a template."""
        return False

    @abstractmethod
    def time_step(self) -> tuple[float, str]:
        """Return the step between volumes, 0 if there is none, and nibabel's word for its unit."""

    @abstractmethod
    def space(self, mask: Mask | None = None) -> Space:
        """Return the space of the whole image, or of its part within `mask`."""

    def same_grid(self, other: "ImageInfo") -> bool:
        """Whether both images have their values at the same places, in the same order."""
        return self.space().same_grid(other.space())

    @abstractmethod
    def read(self, mask: Mask, threads: int = 1) -> NDArray[np.float32]:
        """Read volumes x the columns of `mask`, in the input's units."""

    def volumes(self) -> Iterator[NDArray[np.float32]]:
        """Read each volume as an array of `shape`, in the input's units. It may be read-only."""
        yield from self.read(np.ones(self.shape, bool))

    def single_volume(self) -> NDArray[np.float32]:
        """Read an image that must have one volume, with 0 for values that are not finite."""
        if self.n_volumes != 1:
            cause = f"It has {self.n_volumes} volumes, where one is expected"
            raise InputError(cause, "Give a 3D image", self.path)
        (values,) = self.volumes()
        return np.ascontiguousarray(np.nan_to_num(values, posinf=0, neginf=0))

    @abstractmethod
    def write_series(self, path: Path, volumes: Iterable[NDArray], timing: Timing) -> None:
        """Write float32 volumes as they come, with the run's true repetition time."""

    @abstractmethod
    def _write_named(self, path: Path, volumes: Iterable[NDArray], names: Sequence[str]) -> None:
        """Write one float32 map for each name."""

    def write_maps(
        self, path: Path, maps: NDArray, space: Space, names: Sequence[str] = ()
    ) -> None:
        """Write components x columns as float32, with 0 outside the space."""
        names = list(names) or [str(number + 1) for number in range(len(maps))]
        self._write_named(path, self._unmasked(maps, space), names)

    def _unmasked(self, maps: NDArray, space: Space) -> Iterator[NDArray]:
        return map(space.unmask, maps)

    def write_volume(self, path: Path, values: NDArray, name: str) -> None:
        """Write one volume, such as a mask or a mean."""
        self._write_named(path, [values], [name])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle also release 0.2's models, which hold this one class for every format."""
        if type(self) is ImageInfo:
            name = "GIFTI" if state["pair"] else "CIFTI" if len(state["shape"]) == 1 else "NIfTI"
            classes = {each.format.name: each for each in ImageInfo.__subclasses__()}
            object.__setattr__(self, "__class__", classes[name])
        self.__dict__.update(state)
