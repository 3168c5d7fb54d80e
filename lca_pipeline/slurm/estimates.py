"""The memory and time that runs need, from their headers and the study's own finished jobs.

A job that outgrows its request is killed, while a generous one only waits a little longer.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lca_pipeline.derivatives.jobs import ArrayRecord, read_records
from lca_pipeline.errors import LcaError
from lca_pipeline.fmri.fitting.scaling import SCALINGS
from lca_pipeline.group.chance import MAX_AUTO
from lca_pipeline.io.bids.layout import RunInputs
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import count_columns
from lca_pipeline.io.images.memory import estimate_memory, regression_memory
from lca_pipeline.settings import Settings

# For one of each thing that `work` counts. `python -m benchmarks estimate` measures these two.
# Its seconds are raised by half, as it ran on a fast core.
SECONDS = {"start": 2.4, "component": 0.11, "value": 8.6e-9, "file": 2.3e-8}
# Of the fit, what further CPUs speed up. Up to 1 - 1 / MARGIN, a task ends in time if they do not.
PARALLEL_SHARE = 0.5

GROUP_RUN, GROUP_COLUMN = 0.5, 1e-5  # the group step's seconds for each run, and each of its voxels
SPARE_SECONDS = 600  # for starting from a slow shared file system
MARGIN = 2.5  # for slower nodes and runs that converge slowly
MEASURED_MARGIN = 2.0  # over the slowest participant so far
_FEWEST_MEASURED, _MOST_MEASURED = 3, 200
_STEPS_OF_A_SEARCH = 150
_TIMED = re.compile(rb"^Participant (\d+) of the array took (\d+) s and ended with (\d+)$", re.M)

_BRAIN_SHARE = 0.55  # of the grid: an ellipsoid that touches its faces. MNI masks fill 0.26
_USUAL_BRAIN_SHARE = 0.3  # for the time, where no mask tells
_MEMORY_MARGIN = 1.25
_LEAST_BYTES = 2**30


class RunSize(NamedTuple):
    n_columns: int  # in the mask
    n_volumes: int
    n_grid: int
    n_others: int = 0  # the grids of the other spaces that are denoised
    n_regressed: int = 0  # the grid of the volume beside a surface run


def work(size: RunSize, settings: Settings, is_fit: bool = True) -> dict[str, float]:
    count, methods = expected_components(settings, size.n_volumes), settings.denoising_method
    shared = 1 - PARALLEL_SHARE + PARALLEL_SHARE / (settings.nprocs or 1)
    searched = is_fit * _effort(settings) * count * shared
    n_read, n_denoised = size.n_grid + size.n_regressed, size.n_grid + size.n_others
    return {
        "start": 1,  # imports, labels and the report
        "component": searched,  # densities and pooling, which do not grow with the data
        "value": searched * size.n_columns * size.n_volumes,  # the search's matrix products
        # Each denoised series takes two passes over its input, and one to write it.
        "file": size.n_volumes * (is_fit * n_read + 3 * len(methods) * n_denoised),
    }


def expected_components(settings: Settings, n_volumes: int) -> int:
    """In a real run, `auto` finds about as many as it seeks."""
    if settings.n_components != "auto":
        return min(settings.n_components, n_volumes)
    sought = SCALINGS[settings.standardize].most_components(n_volumes)
    return min(settings.max_components, sought)


def _effort(settings: Settings) -> float:
    """The steps that the settings allow, over those of the default settings."""

    def steps(of: Settings) -> int:
        if of.search == "restarts":
            return (of.n_starts + of.compare_ica) * of.max_iter
        return 2 * of.n_searches * _STEPS_OF_A_SEARCH + (1 + of.compare_ica) * of.max_iter

    return steps(settings) / steps(Settings())


def measured_pace(output_dir: Path, conditions: str) -> tuple[float, int]:
    """What to multiply the formula's seconds by, and how many finished participants show that.

    It follows the latest tasks under these conditions. One that was stopped can only raise it.
    """
    records = [record for record in read_records(output_dir) if record.conditions == conditions]
    timed = list(_timed(output_dir, records))
    slowest = MEASURED_MARGIN * max((ratio for ratio, _ in timed), default=0)
    if (n_ended := sum(has_ended for _, has_ended in timed)) >= _FEWEST_MEASURED:
        return slowest, n_ended
    return max(MARGIN, slowest), 0


def _timed(output_dir: Path, records: Sequence[ArrayRecord]) -> Iterator[tuple[float, bool]]:
    """Each participant's time over the formula's, and whether all went well."""
    tasks = [(record, task) for record in records for task in range(record.n_tasks)]
    logs = ((record, output_dir / record.log(task)) for record, task in reversed(tasks))
    started = ((record, path) for record, path in logs if path.is_file())
    for _, (record, path) in zip(range(_MOST_MEASURED), started, strict=False):
        with suppress(OSError, IndexError):
            for index, seconds, status in _TIMED.findall(path.read_bytes()):
                if 0 < (expected := record.seconds[int(index)]) < math.inf:
                    yield int(seconds) / expected, status == b"0"


class JobResources(NamedTuple):
    n_bytes: float = 0
    seconds: float = 0
    n_columns: int = 0

    @property
    def slurm_memory(self) -> str:
        return f"{math.ceil(max(self.n_bytes * _MEMORY_MARGIN, _LEAST_BYTES) / 2**28) * 256}M"

    @property
    def slurm_time(self) -> str:
        minutes = math.ceil((self.seconds + SPARE_SECONDS) / 300) * 5
        return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


class Estimator:
    """The formula's seconds, with no margin yet, and the most memory."""

    def __init__(self) -> None:
        self._mask_sizes: dict[tuple[int, ...], int] = {}

    def run(self, run: RunInputs, settings: Settings, is_fit: bool = True) -> JobResources:
        if not (headers := _headers([run])):
            return JobResources()  # its task fails at once, and records the cause
        info = headers[0]
        others = _headers(run.siblings) if settings.denoise_all_spaces else []
        n_grid, *n_others = (math.prod(each.shape) for each in (info, *others))
        size = RunSize(self._mask_size(run, info), info.n_volumes, n_grid, sum(n_others))
        n_bytes = max(estimate_memory(each, _columns(each)) for each in (info, *others))
        if run.volume:
            for volume in _headers([replace(run, bold=run.volume.bold)]):
                count = expected_components(settings, info.n_volumes)
                n_bytes = max(n_bytes, regression_memory(volume, count))
                size = size._replace(n_regressed=math.prod(volume.shape))
        seconds = sum(SECONDS[name] * n for name, n in work(size, settings, is_fit).items())
        return JobResources(n_bytes, seconds, _columns(info))

    def _mask_size(self, run: RunInputs, info: ImageInfo) -> int:
        shape = tuple(info.shape)
        if shape not in self._mask_sizes:
            with suppress(LcaError):
                if size := count_columns(info, run.mask):
                    self._mask_sizes[shape] = size
        return self._mask_sizes.get(shape) or _columns(info, _USUAL_BRAIN_SHARE)


def in_turn(resources: Iterable[JobResources]) -> JobResources:
    """What a task needs that takes these one after another."""
    resources = [JobResources(), *resources]
    return largest(resources)._replace(seconds=sum(each.seconds for each in resources))


def largest(resources: Sequence[JobResources]) -> JobResources:
    return JobResources(*map(max, zip(*resources, strict=True)))


def group_resources(n_runs: int, task: JobResources, settings: Settings) -> JobResources:
    """The pool, the fit and one run's maps; and a table row and a few passes for each run."""
    count = MAX_AUTO if settings.group_components == "auto" else settings.group_components
    most = settings.max_components if settings.n_components == "auto" else settings.n_components
    n_maps = 200 + 8 * count + 3 * most
    n_bytes = 2.0**29 + 4 * task.n_columns * n_maps + 150_000 * n_runs
    seconds = GROUP_RUN + GROUP_COLUMN * task.n_columns
    if settings.dual_regression:  # it holds one series, and on a surface one map of every run
        n_bytes += task.n_bytes + 2**20 * n_runs
        seconds += 2 + 2 * SECONDS["file"] * (task.n_bytes + 8 * task.n_columns * count)
    return JobResources(n_bytes, n_runs * seconds)


def _headers(runs: Iterable[RunInputs]) -> list[ImageInfo]:
    """Those that can be read."""
    headers = []
    for run in runs:
        with suppress(LcaError):
            headers.append(read_header(run.bold))
    return headers


def _columns(info: ImageInfo, share: float = _BRAIN_SHARE) -> int:
    return math.ceil(math.prod(info.shape) * (share if info.format.has_background else 1))
