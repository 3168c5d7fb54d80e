"""What dual regression takes: the maps, and one series of each run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import component_names
from lca_pipeline.derivatives.record import read_record
from lca_pipeline.errors import InputError, LcaError, OutputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.group.dual.regression import are_independent
from lca_pipeline.group.files import PAGE, GroupMaps, RunRow
from lca_pipeline.group.grids import OnGrid, shared_space
from lca_pipeline.io.bids.layout import Dataset
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images import loading
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.system.checksums import fingerprint

PREFERRED = ("adaptive", "nonaggr", "orthaggr", "aggr")


@dataclass(frozen=True, eq=False)
class Networks:
    """The maps to regress on, in the voxels that all the runs have."""

    grid: OnGrid
    space: Space
    maps: NDArray[np.float32]
    names: list[str]
    source: Path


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

    @property
    def kept(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(self.timing.n_volumes), self.dropped)


def of_group(grids: list[OnGrid], found: list[GroupMaps]) -> list[Networks]:
    require_template(grids)
    networks = []
    for group in found:
        grid = next(grid for grid in grids if grid.paths == group.paths)
        space = shared_space(grid.rows, [])  # runs without a signal map may narrow it
        maps = group.components.maps[:, space.mask[group.shared.mask]]
        names = component_names(len(maps))
        networks.append(Networks(grid, space, maps, names, group.paths.components))
    if not networks:
        remedy = f"Follow the warning that says why (it is in {PAGE} too), or give --group-maps"
        raise InputError("There are no group components to regress on", remedy)
    return networks


def of_file(grids: list[OnGrid], info: ImageInfo) -> list[Networks]:
    """Reads the user's maps, for the runs on their grid."""
    require_template(grids)
    fitting = [grid for grid in grids if grid.like.same_grid(info)]
    if not fitting:
        ours = "; ".join(f"{grid.paths.stem} has {_size(grid.like)}" for grid in grids)
        raise InputError(
            f"The maps ({_size(info)}) are not on the grid of any run ({ours})",
            "Take maps in the runs' template, and resample them to a run's mask, as with "
            "nilearn.image.resample_to_img",
            info.path,
        )
    return [_given(grid, info) for grid in fitting]


def require_template(grids: list[OnGrid]) -> None:
    if not grids:
        raise InputError(
            "Dual regression needs runs in a standard space, and no selected result is in one",
            "Run the participant level on series in a template's space, with --space if there "
            "are several",
        )


def _given(grid: OnGrid, info: ImageInfo) -> Networks:
    space = shared_space(grid.rows, [])
    maps = np.nan_to_num(loading.read_maps(info.path, space), posinf=0, neginf=0)
    if len(maps) == 1 and len(np.unique(maps)) > 2 and not np.any(maps % 1):
        remedy = "Give one map for each network; a label image goes to --atlas"
        raise InputError("This is a label image", remedy, info.path)
    if flat := np.flatnonzero(np.ptp(maps, axis=1) == 0).tolist():
        cause = f"Map {flat[0] + 1} of {len(maps)} is flat in the voxels that the runs share"
        raise InputError(cause, "Remove that map, or check the runs' masks", info.path)
    if not are_independent(maps):
        cause = "One map is a mixture of the others and a constant, in the voxels of the runs"
        raise InputError(cause, "Remove a repeated map, or one of a set that sums to 1", info.path)
    names = [f"map_{number:03d}" for number in range(1, len(maps) + 1)]
    return Networks(grid, space, maps, names, info.path)


def _size(info: ImageInfo) -> str:
    if not isinstance(space := info.space(), Grid):
        return f"{info.shape[0]:,} grayordinates"
    corner = ", ".join(f"{value:g}" for value in space.affine[:3, 3])
    return f"{' x '.join(map(str, info.shape))} voxels from {corner} mm"


def choose_series(row: RunRow, space: Space, output_dir: Path) -> RunSeries:
    """Chooses the run's denoised series where it has one, and otherwise its input."""
    record = read_record(row.stored.record)
    timing = Timing(record.number_of_volumes, record.repetition_time, record.start_time)
    bold = record.origin.files("bold")
    found = ("none", bold[0].uri, tuple(file.fingerprint for file in bold))
    for method in reversed(PREFERRED):
        if (path := row.stored.denoised(method)).name in record.files:
            marks = tuple(record.files.get(half.name, "") for half in image_files(path))
            found = (method, path.relative_to(output_dir).as_posix(), marks)
    return RunSeries(row, *found, timing, record.dropped_volumes, _intensity(row, space))


def _intensity(row: RunRow, space: Space) -> float:
    try:
        low, median = np.quantile(loading.read_mean(row.stored.mean)[space.mask], [0.05, 0.5])
    except LcaError:
        return np.nan  # the regression does not need it
    return float(median) if low > 0 else np.nan


def load(series: RunSeries, dataset: Dataset, mask: Path) -> NDArray[np.float32]:
    """Reads every volume of the series, within the mask."""
    path = series.row.stored.denoised(series.method)
    if series.method == "none":
        path = _input(series.row, dataset)
    elif tuple(map(fingerprint, image_files(path))) != series.fingerprints:
        remedy = "Repeat the participant level, which makes it again"
        raise OutputError("is missing, or has changed since it was written", remedy, path)
    return loading.load_series(loading.open_image(path), mask, series.timing).data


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
