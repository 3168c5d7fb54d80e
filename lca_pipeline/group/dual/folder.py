"""The folder of one space's dual regression: its file names, and each run's own results."""

from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.record import write_json
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.dual.preparation import Units
from lca_pipeline.group.files import fingerprints, is_up_to_date, read_state
from lca_pipeline.io.formats import ImageFormat, image_files
from lca_pipeline.system.atomic import atomic, explain_write_errors

ENDING = "_dualRegression"
RECORD = "dual_regression.json"  # written last: the folder is whole only with it
MATRICES = FULL, PARTIAL = "correlation", "partial_correlation"


@dataclass(frozen=True)
class Folder:
    """Names the files as FSL does. `index` counts the runs, and `number` the networks, from 0."""

    path: Path
    format: ImageFormat

    def image(self, name: str) -> Path:
        return self.path / self.format.maps_name(name)

    def stage1(self, index: int) -> Path:
        return self.path / f"dr_stage1_subject{index:05d}.txt"

    def stage2(self, index: int) -> Path:
        return self.image(f"dr_stage2_subject{index:05d}")

    def stack(self, number: int) -> Path:
        return self.image(f"dr_stage2_ic{number:04d}")

    def matrix(self, kind: str, index: int) -> Path:
        return self.path / f"{kind}_subject{index:05d}.tsv"

    def run_files(self, index: int) -> list[Path]:
        """Return a run's time courses, its maps, and last the JSON file that marks it finished."""
        marker = self.path / f"dr_stage2_subject{index:05d}.json"
        return [self.stage1(index), *image_files(self.stage2(index)), marker]

    def numbered_files(self) -> set[Path]:
        """Find our files of every run and network. Users keep their own files beside them."""
        first = [*self.run_files(0), *image_files(self.stack(0))]
        first += [self.matrix(kind, 0) for kind in MATRICES]
        return {path for each in first for path in self.path.glob(each.name.replace("0", "[0-9]"))}

    def has_run(self, index: int, made_from: dict[str, Any]) -> bool:
        return is_up_to_date(self.run_files(index)[-1], made_from)

    def write_run(
        self,
        index: int,
        made_from: dict[str, Any],
        result: tuple[NDArray[np.float64], NDArray[np.float32], Units],
        networks: Networks,
    ) -> None:
        timecourses, maps, units = result
        *written, marker = self.run_files(index)
        with atomic(self.stage1(index)) as temporary:
            np.savetxt(temporary, timecourses, "%.10g", "  ")
        networks.write(self.stage2(index), maps, networks.names)
        state = {"MadeFrom": made_from, "Files": fingerprints(self.path, written)}
        write_json(marker, state | {"Units": asdict(units)})

    def units(self, index: int) -> Units:
        return Units(**read_state(self.run_files(index)[-1])["Units"])

    def timecourses(self, index: int) -> NDArray[np.float64]:
        return np.loadtxt(self.stage1(index), ndmin=2)

    def holds_raw(self) -> bool:
        """Whether an earlier release made these results from unfiltered, unscaled series."""
        markers = map(read_state, self.path.glob("dr_stage2_subject?????.json"))
        return any("Inputs" in marker and "Units" not in marker for marker in markers)


def set_aside(path: Path) -> str:
    """Rename a file or a folder to the first free name `keptN_<name>`, and return that name."""
    names = (f"kept{number}_{path.name}" for number in count(1))
    free = next(name for name in names if not path.with_name(name).exists())
    with explain_write_errors(path):
        path.rename(path.with_name(free))
    return free
