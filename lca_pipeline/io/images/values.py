"""The block of numbers in a NIfTI, Analyze or CIFTI file, read a part at a time."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from isal import igzip
from isal.igzip_lib import IsalError
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.system.shelf import SHELF
from lca_pipeline.system.text import explain_read_errors, format_size, read_start

COPY_AGAIN = "Copy or download it again"
_GZIP_MAGIC = b"\x1f\x8b"
_MAX_INFLATION = 1032  # deflate cannot pack more than this many bytes into one
# A large series that inflates more than this is mostly zeros: quick to read, and wasteful to keep.
_MOST_INFLATION_KEPT, _LARGE_BYTES = 3, 2**27


@dataclass(frozen=True)
class StoredValues:
    """Where an image's values are, and how they are encoded."""

    path: Path
    shape: tuple[int, ...]
    offset: int
    dtype: np.dtype
    slope: float
    intercept: float

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def require_whole(self) -> None:
        """Refuse a file that is too small to hold the values."""
        with explain_read_errors(self.path):
            size = self.path.stat().st_size
        compressed = read_start(self.path, 2) == _GZIP_MAGIC
        if self.offset + self.n_bytes > size * (_MAX_INFLATION if compressed else 1):
            raise self._too_short(f"the file has only {format_size(size)}")

    def blocks(self, size: int) -> Iterator[NDArray]:
        """Read flat blocks of unscaled values, in the file's order."""
        total = math.prod(self.shape)
        with open_bytes(self.path) as file:
            file.seek(self.offset)
            for start in range(0, total, size):
                wanted = min(size, total - start) * self.dtype.itemsize
                if len(content := file.read(wanted)) < wanted:
                    raise self._too_short(f"the data end after {start / total:.0%} of that")
                yield np.frombuffer(content, self.dtype)
            while file.read(2**20):  # gzip checks its checksum only at the end
                pass

    def kept_blocks(self, size: int, working_bytes: int) -> Iterator[NDArray]:
        """Return `blocks`. A job inflates them only once, if they fit beside `working_bytes`."""
        with explain_read_errors(self.path):
            file = self.path.stat()
        if not file.st_size < self.n_bytes < max(_MOST_INFLATION_KEPT * file.st_size, _LARGE_BYTES):
            return self.blocks(size)
        source = (file.st_ino, file.st_size, file.st_mtime_ns, self.path.resolve())
        return SHELF.items(source, self.blocks(size), self.n_bytes + working_bytes)

    def scaled(self, values: NDArray) -> NDArray[np.float32]:
        """Convert stored values to the input's units, rounding once."""
        with np.errstate(all="ignore"):
            if (self.slope, self.intercept) != (1, 0):
                values = values * np.float64(self.slope) + self.intercept
            return values.astype(np.float32, copy=False)

    def _too_short(self, evidence: str) -> InputError:
        shape = " x ".join(map(str, self.shape))
        cause = f"The header's {shape} values need {format_size(self.n_bytes)}, but {evidence}"
        return InputError(cause, f"The file is truncated or damaged. {COPY_AGAIN}", self.path)


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """Open the file's content, inflated if it is gzip, whatever its name says."""
    compressed = read_start(path, 64).startswith(_GZIP_MAGIC)
    with explain_read_errors(path):
        try:
            with igzip.open(path, "rb") if compressed else path.open("rb") as file:
                yield file
        except EOFError:
            raise InputError("The gzip file is cut short", COPY_AGAIN, path) from None
        except (igzip.BadGzipFile, IsalError) as error:  # type: ignore[misc]
            raise InputError(f"The gzip file is corrupt ({error})", COPY_AGAIN, path) from None


def read_ahead(blocks: Iterator[NDArray], count: int = 1) -> Iterator[NDArray]:
    """Yield the same blocks, while a second thread prepares the next `count`."""
    with ThreadPoolExecutor(1) as reader:
        coming = deque(reader.submit(next, blocks, None) for _ in range(count))
        while (block := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, blocks, None))
            yield block
