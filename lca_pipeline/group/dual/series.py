"""Reads the denoised series of a run, whether or not it was written."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.errors import InputError
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.order import read_within, reordered
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.image import Mask
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.memory import require_memory
from lca_pipeline.pipeline.clean import denoised_series
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.system.checksums import fingerprint


def read_denoised(
    row: RunRow, method: str, dataset: Dataset, mask: Mask, threads: int
) -> NDArray[np.float32]:
    """Return volumes x the columns of the group's `mask`. A written series only saves time."""
    written = row.stored.denoised(method)
    if all(row.result.files.get(path.name) == fingerprint(path) for path in image_files(written)):
        return read_within(open_image(written), row.order, mask)
    image, n_columns = open_image(_find_input(row, dataset)), int(mask.sum())
    require_memory(image, n_columns)
    volumes = denoised_series(read_run(row.stored.record), image, method, threads).volumes
    columns = (reordered(volume, row.order)[mask] for volume in volumes)
    return np.fromiter(columns, (np.float32, (n_columns,)), image.n_volumes)


def _find_input(row: RunRow, dataset: Dataset) -> Path:
    for root in (*dataset.roots.values(), None):
        try:
            return locate_bold(row.result.origin, MovedInputs(root))
        except InputError:
            continue
    cause = "The run's input is not in the dataset, or has changed since it was fitted"
    remedy = "Restore it, or repeat the participant level"
    raise InputError(cause, remedy, row.result.origin.files("bold")[0].path)
