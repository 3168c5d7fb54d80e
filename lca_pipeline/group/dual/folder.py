"""The folder of one space's dual regression: FSL's files, our tables, and what resumes it."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.group.dual.inputs import Networks, RunSeries
from lca_pipeline.group.dual.regression import amplitudes, correlation, partial_correlation
from lca_pipeline.group.files import write_table
from lca_pipeline.io.formats import image_files
from lca_pipeline.io.images.loading import read_maps
from lca_pipeline.system.atomic import atomic, explained, remove, write_text
from lca_pipeline.system.checksums import fingerprint

ENDING = "_dualRegression"
RECORD = "dual_regression.json"  # written last: the folder is whole only with it
MATRICES = {"correlation": correlation, "partial_correlation": partial_correlation}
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

    def _of_run(self, index: int) -> list[Path]:
        matrices = [self.matrix(kind, index) for kind in MATRICES]
        return [self.stage1(index), *image_files(self.stage2(index)), *matrices]

    def _stacks(self) -> list[Path]:
        patterns = image_files(self.image(f"dr_stage2_ic{_DIGITS}"))
        return sorted(path for pattern in patterns for path in self.path.glob(pattern.name))

    def has_run(self, index: int, key: str) -> bool:
        return read_state(self._marker(index)) == _state(key, self._of_run(index))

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
        with explained(self.path):
            for path in stale:
                remove(path)

    def write_networks(self, networks: Networks) -> None:
        with atomic(self.image("mask")) as temporary:
            networks.grid.like.write_volume(temporary, networks.space.mask, "mask")
        _write(self.image("group_maps"), networks.maps, networks, networks.names)

    def write_run(
        self, index: int, key: str, timecourses: NDArray, maps: NDArray, networks: Networks
    ) -> None:
        with atomic(self.stage1(index)) as temporary:
            np.savetxt(temporary, timecourses, "%.10g", "  ")
        _write(self.stage2(index), maps, networks, networks.names)
        for kind, measure in MATRICES.items():
            self.write_matrix(self.matrix(kind, index).name, measure(timecourses), networks.names)
        write_json(self._marker(index), _state(key, self._of_run(index)))

    def timecourses(self, index: int) -> NDArray[np.float64]:
        return np.loadtxt(self.stage1(index), ndmin=2)

    def write_stacks(self, networks: Networks) -> None:
        """Writes each network's maps of all runs. They are sorted on disk, to save memory."""
        stems, shape = [row.stem for row in networks.grid.rows], networks.maps.shape
        with explained(self.path), tempfile.TemporaryFile(dir=self.path) as scratch:
            for index in range(len(stems)):
                scratch.write(read_maps(self.stage2(index), networks.space).tobytes())
            for number in range(shape[0]):
                stack = cast(NDArray, _Stack(scratch, shape, number, len(stems)))
                _write(self.image(f"dr_stage2_ic{number:04d}"), stack, networks, stems)

    def write_tables(self, runs: Sequence[RunSeries], names: list[str]) -> None:
        def identity(index: int) -> list[Any]:
            return [index, f"sub-{runs[index].row.subject}", runs[index].row.stem]

        cells = (
            [
                *(*identity(index), run.row.entities.get("ses"), run.row.entities.get("task")),
                *(run.method, run.name, len(run.kept), run.timing.repetition_time, run.intensity),
            ]
            for index, run in enumerate(runs)
        )
        write_table(self.path / "runs.tsv", _RUNS, cells)
        columns = dict(list(_RUNS.items())[:3])
        columns |= dict.fromkeys(names, "The standard deviation of its stage 1 time course.")
        cells = ([*identity(i), *amplitudes(self.timecourses(i))] for i in range(len(runs)))
        write_table(self.path / "amplitudes.tsv", columns, cells)

    def write_matrix(self, file: str, matrix: NDArray, names: Sequence[str]) -> None:
        rows = [[name, *(f"{r:.8g}" for r in row)] for name, row in zip(names, matrix, strict=True)]
        lines = ("\t".join(row) + "\n" for row in [["component", *names], *rows])
        write_text(self.path / file, "".join(lines))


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
