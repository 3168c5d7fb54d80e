"""The one series of each run that dual regression takes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.record import read_record
from lca_pipeline.errors import InputError, LcaError, OutputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Space
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.order import read_within, reordered
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images import loading
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.checksums import fingerprint


@dataclass(frozen=True)
class RunSeries:
    """The series to use, as the run's record describes it."""

    row: RunRow
    method: str  # of denoising, or "none"
    name: str  # the path in the output folder, or the input's BIDS URI
    fingerprints: tuple[str, ...]  # of its files
    timing: Timing
    dropped: tuple[int, ...]
    intensity: float  # the median of its mean image; NaN for a series without its mean
    rank: float  # the degrees of freedom that preprocessing and denoising have left in it

    @property
    def kept(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(self.timing.n_volumes), self.dropped)


def choose_series(row: RunRow, space: Space, output_dir: Path) -> RunSeries:
    """Chooses the run's denoised series where it has one, and otherwise its input."""
    record = read_record(row.stored.record)
    timing = Timing(record.number_of_volumes, record.repetition_time, record.start_time)
    bold = record.origin.files("bold")
    found = ("none", bold[0].uri, tuple(file.fingerprint for file in bold))
    for method in reversed(METHODS):
        if (path := row.stored.denoised(method)).name in record.files:
            marks = tuple(record.files.get(half.name, "") for half in image_files(path))
            found = (method, path.relative_to(output_dir).as_posix(), marks)
    rank = record.rank - record.degrees_of_freedom_removed.get(found[0], 0)
    return RunSeries(row, *found, timing, record.dropped_volumes, _intensity(row, space), rank)


def _intensity(row: RunRow, space: Space) -> float:
    try:
        mean = reordered(loading.read_mean(row.stored.mean), row.order)
    except LcaError:
        return np.nan  # the regression does not need it
    low, median = np.quantile(mean[space.mask], [0.05, 0.5])
    return float(median) if low > 0 else np.nan


def load(series: RunSeries, dataset: Dataset, space: Space) -> NDArray[np.float32]:
    """Reads every volume of the series, in the columns of `space`."""
    path = series.row.stored.denoised(series.method)
    if series.method == "none":
        path = _input(series.row, dataset)
    elif tuple(map(fingerprint, image_files(path))) != series.fingerprints:
        remedy = "Repeat the participant level, which makes it again"
        raise OutputError("is missing, or has changed since it was written", remedy, path)
    return read_within(loading.open_image(path), series.row.order, space.mask)


def _input(row: RunRow, dataset: Dataset) -> Path:
    origin = read_record(row.stored.record).origin
    for root in (*dataset.roots.values(), None):
        try:
            return locate_bold(origin, MovedInputs(root))
        except InputError:
            continue
    cause = "The run's input is not in the dataset, or has changed since it was fitted"
    remedy = "Restore it, or repeat the participant level"
    raise InputError(cause, remedy, origin.files("bold")[0].path)
