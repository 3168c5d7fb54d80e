"""The folder of one space's dual regression: FSL's files, our tables, and what resumes it."""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.group.dual.connectivity import correlation, partial_correlation
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.dual.preparation import Units
from lca_pipeline.group.dual.regression import amplitudes
from lca_pipeline.group.dual.series import RunSeries
from lca_pipeline.group.files import write_table
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.loading import read_maps
from lca_pipeline.system.atomic import atomic, explain_write_errors, remove, write_text
from lca_pipeline.system.checksums import fingerprint

ENDING = "_dualRegression"
RECORD = "dual_regression.json"  # written last: the folder is whole only with it
MATRICES = FULL, PARTIAL = "correlation", "partial_correlation"
Stages = tuple[NDArray[np.float64], NDArray[np.float32]]  # a run's time courses and maps
_DIGITS = "[0-9]" * 4
_RUNS = {
    "index": "The number in the run's file names, and its volume in dr_stage2_ic*, from 0.",
    "participant_id": "The participant.",
    "run": "The stem that the run's output files start with.",
    "session": "The session's label.",
    "task": "The task's label.",
    "denoising": "The denoising method of the series that was used, or none.",
    "series": "That series: its path in the output folder, or the input's BIDS URI.",
    "n_volumes": "The volumes used. Those that the fit left out are left out here too.",
    "repetition_time": "In seconds.",
    "intensity": "The median of the run's mean image in the mask; n/a for a demeaned series.",
}
_PREPARED = {
    "scale": "The factor that brought the series to an intensity of 10,000; 1 if it has none.",
    "degrees_of_freedom": "The number of independent volumes that its time courses are worth.",
}


@dataclass(frozen=True)
class Folder:
    """Names and writes the files. It removes no others, as users keep their tests beside them."""

    of_group: RunPaths

    @property
    def path(self) -> Path:
        return self.of_group.folder / f"{self.of_group.stem}{ENDING}"

    def image(self, name: str) -> Path:
        return self.path / self.of_group.format.maps_name(name)

    def stage1(self, index: int) -> Path:
        return self.path / f"dr_stage1_subject{index:05d}.txt"

    def stage2(self, index: int) -> Path:
        return self.image(f"dr_stage2_subject{index:05d}")

    def matrix(self, kind: str, index: int) -> Path:
        return self.path / f"{kind}_subject{index:05d}.tsv"

    def _marker(self, index: int) -> Path:
        return self.path / f"dr_stage2_subject{index:05d}.json"

    def _of_run(self, index: int, kinds: Sequence[str] = MATRICES) -> list[Path]:
        matrices = [self.matrix(kind, index) for kind in kinds]
        return [self.stage1(index), *image_files(self.stage2(index)), *matrices]

    def _run_state(self, index: int, key: str, is_raw: bool) -> dict[str, Any]:
        # A prepared run's partial correlations depend on the other runs, so each call writes them.
        return _state(key, self._of_run(index, MATRICES if is_raw else [FULL]))

    def _stacks(self) -> list[Path]:
        patterns = image_files(self.image(f"dr_stage2_ic{_DIGITS}"))
        return sorted(path for pattern in patterns for path in self.path.glob(pattern.name))

    def has_run(self, index: int, key: str) -> bool:
        state = read_state(self._marker(index))
        return self._run_state(index, key, "Units" not in state).items() <= state.items()

    def units(self, index: int) -> Units:
        return Units(**read_state(self._marker(index))["Units"])

    def holds_raw(self) -> bool:
        """Whether the results that are there, finished or not, are those of raw series."""
        markers = map(read_state, sorted(self.path.glob(f"dr_stage2_subject0{_DIGITS}.json")))
        return next(("Units" not in state for state in markers if "Inputs" in state), False)

    def has_stacks(self, key: str) -> bool:
        return read_state(self.path / RECORD).get("Stacks") == self.stacks_state(key)

    def stacks_state(self, key: str) -> dict[str, Any]:
        return _state(key, self._stacks())

    def clear(self, keep: set[int]) -> None:
        """Removes all that is out of date first, so that an interrupted call mixes nothing."""
        tables = ("runs", "amplitudes", "networks", *(f"mean_{kind}" for kind in MATRICES))
        stale = [self.path / RECORD, *self._stacks(), *(self.path / f"{x}.tsv" for x in tables)]
        numbered = self.path.glob(f"dr_stage[12]_subject[0-9]{_DIGITS}.*")
        for index in {int(path.name.partition("subject")[2][:5]) for path in numbered} - keep:
            stale += [self._marker(index), *self._of_run(index)]
        with explain_write_errors(self.path):
            for path in stale:
                remove(path)

    def write_networks(self, networks: Networks) -> None:
        with atomic(self.image("mask")) as temporary:
            networks.grid.like.write_volume(temporary, networks.space.mask, "mask")
        _write(self.image("group_maps"), networks.maps, networks, networks.names)

    def write_run(
        self, index: int, key: str, stages: Stages, units: Units | None, networks: Networks
    ) -> None:
        """Writes a run's files, and last its marker. A raw series has no `units`."""
        timecourses, maps = stages
        with atomic(self.stage1(index)) as temporary:
            np.savetxt(temporary, timecourses, "%.10g", "  ")
        _write(self.stage2(index), maps, networks, networks.names)
        write_matrix(self.matrix(FULL, index), correlation(timecourses), networks.names)
        if units is None:
            partial = partial_correlation(timecourses)
            write_matrix(self.matrix(PARTIAL, index), partial, networks.names)
        state = self._run_state(index, key, units is None)
        write_json(self._marker(index), state | ({"Units": asdict(units)} if units else {}))

    def timecourses(self, index: int) -> NDArray[np.float64]:
        return np.loadtxt(self.stage1(index), ndmin=2)

    def write_stacks(self, networks: Networks) -> None:
        stems = [row.stem for row in networks.grid.rows]
        maps = (read_maps(self.stage2(index), networks.space) for index in range(len(stems)))
        write_stacks(self.path, maps, stems, networks)

    def write_tables(
        self, runs: Sequence[RunSeries], names: list[str], more: Mapping[str, Sequence[float]]
    ) -> None:
        """Writes the runs' tables. `more` holds the further columns of prepared series."""

        def identity(index: int) -> list[Any]:
            return [index, f"sub-{runs[index].row.subject}", runs[index].row.stem]

        cells = (
            [
                *(*identity(index), run.row.entities.get("ses"), run.row.entities.get("task")),
                *(run.method, run.name, len(run.kept), run.timing.repetition_time, run.intensity),
                *(values[index] for values in more.values()),
            ]
            for index, run in enumerate(runs)
        )
        write_table(self.path / "runs.tsv", _RUNS | {name: _PREPARED[name] for name in more}, cells)
        columns = dict(list(_RUNS.items())[:3])
        columns |= dict.fromkeys(names, "The standard deviation of its stage 1 time course.")
        cells = ([*identity(i), *amplitudes(self.timecourses(i))] for i in range(len(runs)))
        write_table(self.path / "amplitudes.tsv", columns, cells)


def write_matrix(path: Path, matrix: NDArray, names: Sequence[str]) -> None:
    rows = [[name, *(f"{r:.8g}" for r in row)] for name, row in zip(names, matrix, strict=True)]
    write_text(path, "".join("\t".join(row) + "\n" for row in [["component", *names], *rows]))


def write_stacks(
    folder: Path, maps: Iterable[NDArray[np.float32]], names: Sequence[str], networks: Networks
) -> None:
    """Writes a file for each network, with a volume for each name. `maps` come name by name.

    They are sorted on disk, so that memory does not grow with the study.
    """
    with explain_write_errors(folder):
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as scratch:
            scratch.writelines(each.tobytes() for each in maps)
            for number in range(len(networks.maps)):
                stack = cast(NDArray, _Stack(scratch, networks.maps.shape, number, len(names)))
                name = networks.grid.paths.format.maps_name(f"dr_stage2_ic{number:04d}")
                _write(folder / name, stack, networks, names)


def _write(path: Path, maps: NDArray, networks: Networks, names: Sequence[str]) -> None:
    with atomic(path) as temporary:
        networks.grid.like.write_maps(temporary, maps, networks.space, names)


@dataclass(frozen=True)
class _Stack:
    """One network's map of every run, read from a file of runs x maps x columns when asked for."""

    file: IO[bytes]
    of_run: tuple[int, ...]
    number: int
    n_runs: int

    def __len__(self) -> int:
        return self.n_runs

    def __iter__(self) -> Iterator[NDArray[np.float32]]:
        return map(self.__getitem__, range(self.n_runs))

    def __getitem__(self, index: int) -> NDArray[np.float32]:
        n_maps, n_columns = self.of_run
        self.file.seek(4 * n_columns * (index * n_maps + self.number))
        return np.frombuffer(self.file.read(4 * n_columns), np.float32)


def _state(key: str, paths: list[Path]) -> dict[str, Any]:
    return {"Inputs": key, "Files": {path.name: fingerprint(path) for path in paths}}


def read_state(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
