"""Named arrays in an .npz file whose bytes depend on the arrays alone. Nothing is pickled."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.system.atomic import atomic


def write_arrays(path: Path, arrays: Mapping[str, NDArray]) -> None:
    contiguous: dict = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    with atomic(path) as temporary:
        np.savez(temporary, **contiguous)


def read_arrays(path: Path) -> dict[str, NDArray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)
