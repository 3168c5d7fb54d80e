"""The memory that a run needs, from its header."""

import math

from lca_pipeline.errors import InputError
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.system.limits import tightest_memory_limit
from lca_pipeline.system.text import distinct_sizes

_BASE_BYTES = 300 * 2**20  # Python and its libraries
_COPIES = 3.2  # of the masked series: the input, the whitened data and the search's work
_GRID_COPIES = 12  # single volumes held while reading and masking
_USUAL_BRAIN_SHARE = 0.3


def estimate_memory(info: ImageInfo, n_columns: int | None = None) -> int:
    """The peak bytes of one run. Until the mask is known, a usual one is assumed."""
    n_grid = math.prod(info.shape)
    if n_columns is None:
        n_columns = int(_USUAL_BRAIN_SHARE * n_grid) if info.format.has_background else n_grid
    return memory_of(n_columns, info.n_volumes, n_grid)


def memory_of(n_columns: int, n_volumes: int, n_grid: int) -> int:
    floats = _COPIES * n_columns * n_volumes + _GRID_COPIES * n_grid
    covariances = 4 * 8 * n_volumes**2
    return int(4 * floats) + covariances + _BASE_BYTES


def regression_memory(volume: ImageInfo, n_components: int) -> int:
    """The peak bytes of regressing a volume series, which is streamed, on the time courses."""
    return int(4 * (1.5 * n_components + 4 * _GRID_COPIES) * math.prod(volume.shape)) + _BASE_BYTES


def require_memory(info: ImageInfo, n_columns: int) -> None:
    """Refuses a run that cannot fit, before anything large is allocated."""
    needed, (limit, source) = estimate_memory(info, n_columns), tightest_memory_limit()
    if needed > limit:
        size = f"{n_columns:,} voxels" if n_columns else " x ".join(map(str, info.shape))
        needs, has = distinct_sizes(needed, limit)
        cause = (
            f"{info.n_volumes:,} volumes of {size} need about {needs} of memory, but {source} {has}"
        )
        remedy = "Give the job more memory, or use a tighter mask or a coarser resolution"
        raise InputError(cause, remedy, info.path)
